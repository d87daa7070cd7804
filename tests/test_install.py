"""Driftline as a user installs it, run from another directory."""

import os
import re
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from tests.pipelines.sites import Site

ROOT = Path(__file__).parents[1]
PACKAGES = ("estimators", "pipelines", "sql")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree's product as a fresh git repository, so that no earlier build is in the way."""
    folder = tmp_path_factory.mktemp("repository")
    for name in (*PACKAGES, "driftline", "compat"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    identity = ("-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false")
    for step in (("init",), ("add", "."), (*identity, "commit", "-m", "All")):
        call("git", *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, repository)
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_under_one_package(repository, wheel):
    tracked = [f"driftline/{name}" for name in call("git", "ls-files", *PACKAGES, cwd=repository).split()]
    held = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert set(tracked) - held == set()
    assert {name.split("/")[0] for name in held} == {"driftline", "estimators.py", "pipelines.py"}


def install(requirement, folder):
    """Into a new environment that borrows this one's dependencies, but not its editable Driftline."""
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    packages = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--ignore-installed")
    call(python, "-m", "pip", "install", *options, requirement, env=environment())
    return packages


def environment(*ahead):
    """With these folders first on the path. `make test` installs those that are named by a word."""
    folders = [Path(sys.prefix) / name for name in ahead]
    for folder in folders:
        if not folder.is_dir():
            pytest.skip(f"no {folder}: `make test` installs it")
    kept = {name: text for name, text in os.environ.items() if name not in ("PYTHONPATH", "DAGSTER_HOME")}
    return kept | ({"PYTHONPATH": os.pathsep.join(map(str, folders))} if folders else {})


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    return folder / "bin/python", install(wheel, folder)


def write_host(folder, names, file="__init__.py"):
    for name in names:
        (folder / name).mkdir(parents=True)
        (folder / name / file).write_text("OWNER = 'host'")
    return folder


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_beside_jupysql_and_a_hosts_packages(
    origin, repository, wheel, tmp_path
):
    """The wheel does so with the lowest versions that it allows."""
    install(wheel if origin == "wheel" else f"git+{repository.as_uri()}", tmp_path / "env")
    host = write_host(tmp_path / "host", ["pipelines", "estimators"])
    options = {"cwd": host, "env": environment(host, "jupysql", *["lowest"] * (origin == "wheel"))}
    options["env"].pop("PYTHONDONTWRITEBYTECODE", None)  # or each worker would compile every module again
    command = tmp_path / "env/bin/driftline"

    assert "--workers" in call(command, "run", "--help", **options)
    printed = call(command, "demo", **options)
    assert (
        re.search(r"Cleanings found: ([1-9]\d*) of \1\b", printed) and "missing from Dagster" not in printed
    )
    assert "uPlot" in (host / "demo/out/report.html").read_text()


SAME_MODULES = """
import sys, estimators.core.ud, driftline, driftline.estimators.core.ud, pipelines.errors
from estimators import track
assert track is driftline.track and pipelines.errors.DriftlineError is driftline.DriftlineError
assert estimators.core.ud is driftline.estimators.core.ud
assert not {module.__name__.split(".")[0] for module in sys.modules.values()} & {"estimators", "pipelines"}
print(estimators.__file__)
"""


def test_the_released_names_are_the_same_modules(installed, tmp_path):
    python, packages = installed
    (tmp_path / "pipelines").mkdir()  # of data, which is no package
    assert str(packages) in call(python, "-c", SAME_MODULES, cwd=tmp_path, env=environment())
    assert str(ROOT) in call(sys.executable, "-c", SAME_MODULES, cwd=ROOT)
    assert "driftline" in call(python, "-m", "pipelines", "--version", cwd=tmp_path, env=environment())


def test_the_released_code_location_loads(installed, tmp_path):
    plant = {"DRIFTLINE_PLANT": str(Site(tmp_path, days=2).plant)}
    script = (
        "from pipelines.orchestration.definitions import defs; print(defs.resolve_job_def('update').name)"
    )
    assert call(installed[0], "-c", script, cwd=tmp_path, env=environment() | plant) == "update\n"


def test_a_hosts_package_wins_even_from_further_along_the_path(installed, tmp_path):
    write_host(write_host(tmp_path, ["estimators"]), ["pipelines"], file="jobs.py")
    script = (
        f"import sys; sys.path.append({str(tmp_path)!r}); import estimators, pipelines.jobs, driftline; "
        "print(estimators.OWNER, pipelines.jobs.OWNER, driftline.DriftlineError.exit_status)"
    )
    assert call(installed[0], "-c", script, cwd="/", env=environment()) == "host host 1\n"


TWO_STATES = """
import sys
from driftline.estimators.equations import parse_model
parse_model(["d(u)/dt = k * (x - u)", "d(v)/dt = u - v", "y = v"], ["x", "y"], ["k"]).compiled()
print("estimators" in sys.modules)
"""


def test_a_compiled_model_does_not_import_the_name_that_a_host_may_own():
    assert call(sys.executable, "-c", TWO_STATES, cwd="/") == "False\n"


def test_a_change_to_an_inlined_kernel_recompiles_its_callers(wheel, tmp_path):
    zipfile.ZipFile(wheel).extractall(tmp_path)
    package = tmp_path / "driftline/estimators"
    opening = "from driftline.estimators.compiling.kernels import kernel, part\n"
    (package / "outer.py").write_text(
        f"{opening}from driftline.estimators.inner import inner\n@kernel\ndef outer(): return inner()"
    )
    script = (
        "from driftline.estimators.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
    )
    settings = environment() | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    for value, expected in ((1, "1 0\n"), (1, "1 1\n"), (2, "2 0\n")):
        (package / "inner.py").write_text(f"{opening}@part\ndef inner(): return {value}")
        assert call(sys.executable, "-c", script, cwd=tmp_path, env=settings) == expected
