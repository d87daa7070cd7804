"""Files that are whole and unaltered, or else known not to be.

Everything under `<output>/cache` can be made again from the logs. So nothing is synced to disk:
each read is checked against a checksum instead, which also catches what a power cut leaves behind.
"""

import json
import re
import secrets
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO, TypeVar

import xxhash
from filelock import FileLock
from pydantic import TypeAdapter

from driftline.pipelines.config.plant import Plant

# Every reading is hashed about eight times on its way, and only against accidents: speed counts.
Hasher = xxhash.xxh3_128
CHECKSUM_LENGTH = 32

_RESULT_CODE = (
    "estimators",
    "pipelines/config",
    "pipelines/readings",
    "pipelines/samples",
    "pipelines/cache",
    "pipelines/decoding.py",
    "pipelines/publishing",
    "pipelines/forecasting",
)
_RESULT_LIBRARIES = ("numba", "numpy", "polars", "scipy", "sympy")

Stored = TypeVar("Stored")


class Damaged(Exception):
    """A cached file is missing or altered. The caller makes it again."""


def checksum(content: bytes) -> str:
    return Hasher(content).hexdigest()


def fingerprint(*values: object) -> str:
    """A checksum of plain values: those of JSON, and anything else by its `repr`."""
    return checksum(json.dumps(values, default=repr).encode())


@cache
def code_version() -> str:
    """Changes with any code that shapes a result, so that an upgrade never mixes old rows with new."""
    root = Path(__file__).parents[2]
    files = sorted(path for package in _RESULT_CODE for path in _sources(root / package))
    return fingerprint([checksum(path.read_bytes()) for path in files], [*map(version, _RESULT_LIBRARIES)])


def _sources(path: Path) -> list[Path]:
    return list(path.rglob("*.py")) if path.is_dir() else [path]


def cache_dir(plant: Plant) -> Path:
    return plant.output_dir / "cache"


def folder_name(name: str) -> str:
    """A name that is safe on any file system, and differs even for names that differ only by case."""
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:32]}-{fingerprint(name)[:12]}"


def lock(path: Path) -> FileLock:
    """A lock that a thread may take again, and that the system releases when its holder dies."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path.resolve(), is_singleton=True)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def remove_others(folder: Path, kept: Collection[str]) -> None:
    """Collect garbage, with the drafts of writers that died. The caller holds the folder's lock."""
    for path in folder.glob("*"):
        if path.name not in kept and not path.is_dir():
            path.unlink(missing_ok=True)


_adapter: Callable[[type], TypeAdapter] = cache(TypeAdapter)


def save(path: Path, value: object) -> None:
    """Write a dataclass as JSON, behind its checksum."""
    content = json.dumps(_adapter(type(value)).dump_python(value)).encode()
    with replacing(path) as file:
        file.write(checksum(content).encode() + content)


def load(path: Path, kind: type[Stored]) -> Stored | None:
    """What `save` wrote; `None` if it is missing, damaged or of another version's shape."""
    try:
        sealed = path.read_bytes()
        content = sealed[CHECKSUM_LENGTH:]
        if sealed[:CHECKSUM_LENGTH] != checksum(content).encode():
            return None
        return _adapter(kind).validate_python(json.loads(content))
    except (OSError, ValueError):
        return None


class Objects:
    """A folder of files that are named by their checksum."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def put(self, content: bytes) -> str:
        name = checksum(content)
        with replacing(self.folder / name) as file:
            file.write(content)
        return name

    def get(self, name: str) -> bytes:
        try:
            content = (self.folder / name).read_bytes()
        except OSError as error:
            raise Damaged(self.folder / name) from error
        if checksum(content) != name:
            raise Damaged(self.folder / name)
        return content

    def intact(self, name: str) -> bool:
        try:
            self.get(name)
        except Damaged:
            return False
        return True
