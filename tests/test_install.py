"""Driftline as a user installs it, run from another directory."""

import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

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
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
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


def test_the_wheel_holds_every_file_of_the_packages(repository, wheel):
    tracked = call("git", "ls-files", *PACKAGES, cwd=repository).split()
    assert set(tracked) - set(zipfile.ZipFile(wheel).namelist()) == set()


def install(requirement, folder):
    """Into a new environment that borrows this one's dependencies, but not its editable Driftline."""
    venv.create(folder, symlinks=True)
    python = folder / "bin/python"
    packages = Path(call(python, "-c", "import site; print(site.getsitepackages()[0])").strip())
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--ignore-installed")
    call(python, "-m", "pip", "install", *options, requirement)

    # Compiling takes longer than all the rest. numba accepts its cache if the source has the same time stamp.
    for cached in (ROOT / "estimators").rglob("__pycache__"):
        target = packages / cached.relative_to(ROOT)
        shutil.copytree(cached, target, ignore=shutil.ignore_patterns("*.pyc", "*.tmp*"))
        for source in cached.parent.glob("*.py"):
            shutil.copystat(source, target.parent / source.name)
    return packages


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_copy_runs_the_demo_elsewhere(origin, repository, wheel, tmp_path):
    packages = install(wheel if origin == "wheel" else f"git+{repository.as_uri()}", tmp_path / "env")
    environment = {
        name: text for name, text in os.environ.items() if name not in ("PYTHONPATH", "DAGSTER_HOME")
    }
    (tmp_path / "elsewhere").mkdir()
    options = {"cwd": tmp_path / "elsewhere", "env": environment}

    script = "import estimators, pipelines, sql; print(estimators.__file__, pipelines.__file__, sql.__file__)"
    assert call(tmp_path / "env/bin/python", "-c", script, **options).count(str(packages)) == 3
    assert "Cleanings found: 4 of 4" in call(tmp_path / "env/bin/driftline", "demo", **options)
    assert "uPlot" in (tmp_path / "elsewhere/demo/out/report.html").read_text()
