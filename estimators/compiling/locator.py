"""Tells numba where this package's kernels are cached.

numba watches only a kernel's own file, so after an upgrade it would run old code that was inlined from
another. Here a module's folder is named by the digest of all the source that its kernels can reach.
"""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Self

from filelock import FileLock
from numba.core import caching, config
from numba.core.runtime import rtsys

from driftline.estimators.compiling.caches import PACKAGE, cache_folder, source_digest

_KEPT_SECONDS = 30 * 86_400
"""How long unused code stays. It is not dropped at once, as another installation may share the folder."""


class Locator(caching._CacheLocator):
    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file, self._module, self._line = file, function.__module__, function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> Self | None:
        return cls(py_func, py_file) if (py_func.__module__ or "").startswith(f"{PACKAGE}.") else None

    def get_cache_path(self) -> str:
        return str(_folder_of(self._module))

    def get_source_stamp(self) -> str:
        return source_digest(self._module)

    def get_disambiguator(self) -> str:
        return str(self._line)


class QuickCache(caching.FunctionCache):
    """numba's own would first import all of its compiler, and SciPy: 0.3 s that loading has no use for."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
        return None


def install_locator() -> None:
    """Ahead of numba's own locators, which still serve everyone else's functions."""
    caching.CacheImpl._locator_classes.insert(0, Locator)
    if chosen := config.CACHE_LOCATOR_CLASSES:  # type: ignore[attr-defined]
        config.CACHE_LOCATOR_CLASSES = f"{__name__}.Locator,{chosen}"  # type: ignore[attr-defined]


@contextmanager
def turn_to_compile(function: Callable[..., Any]) -> Iterator[None]:
    """Wait for any other process that is compiling this kernel. Where there can be no lock, go ahead."""
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):
            if function.__module__.startswith(f"{PACKAGE}."):
                stack.enter_context(FileLock(_folder_of(function.__module__) / f"{function.__name__}.lock"))
        yield


@cache
def _folder_of(module: str) -> Path:
    folder = _kernels_folder() / f"{module.removeprefix(f'{PACKAGE}.')}-{source_digest(module)}"
    with suppress(OSError):
        os.utime(folder)
    return folder


@cache
def _kernels_folder() -> Path:
    folder = cache_folder() / "kernels"
    for each in folder.glob("*"):
        with suppress(OSError):
            if time.time() - each.stat().st_mtime > _KEPT_SECONDS:
                shutil.rmtree(each)
    return folder
