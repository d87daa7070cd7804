PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile
# Python keeps no bytecode where PYTHONDONTWRITEBYTECODE is set. pip would write it on one core, for the packages' tests too.
# As pip does, pass over a file that will not compile: importing it says why.
COMPILE := $(BIN)/python -m compileall -qq -j0 -x /tests/ driftline estimators pipelines sql .venv/lib || true
export DAGSTER_DISABLE_TELEMETRY := 1

.PHONY: demo test test-cluster lint papers accuracy bench

demo: .venv/.product
	$(BIN)/driftline demo demo

test: .venv/.dev
	$(BIN)/pytest -n 3 --dist worksteal -m "not cluster"

test-cluster: .venv/.dev
	$(BIN)/pytest -m cluster

# The type checker and import-linter read no build settings, so they get the wheel's layout as links.
lint: .venv/.dev
	rm -rf build/lint/driftline && mkdir -p build/lint/driftline
	ln -rs driftline/*.py estimators pipelines sql build/lint/driftline && ln -rsfn benchmarks build/lint/benchmarks
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/lint && PYTHONPATH= $(abspath $(BIN))/lint-imports --no-logo ../../pyproject.toml
	cd build/lint && PYTHONPATH= $(abspath $(BIN))/mypy --config-file ../../pyproject.toml

papers: .venv/.dev
	$(BIN)/python -m benchmarks.papers

accuracy: .venv/.dev
	$(BIN)/python -m benchmarks.accuracy

bench: .venv/.dev
	$(COMPILE)
	$(BIN)/python -m benchmarks.kernels
	$(BIN)/python -m benchmarks.kernels.variants
	$(BIN)/python -m benchmarks.pipeline

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt -e .
	$(COMPILE)
	touch $@

.venv/.dev: pyproject.toml setup.py constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt -e ".[dask,dev]"
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target .venv/duckdb-1.4 duckdb==1.4.5
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target .venv/jupysql -c constraints.txt jupysql
	rm -rf .venv/lowest && $(INSTALL) --no-warn-conflicts --target .venv/lowest $$($(BIN)/python tests/lowest.py)
	$(COMPILE)
	touch $@ .venv/.product
