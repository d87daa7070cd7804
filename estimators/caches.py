"""Where compiled code is kept between runs."""

import atexit
import getpass
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_COMPILED = re.compile(rb"@(part|step|loop|\w*kernel|intrinsic)\b")


def cache_folder() -> Path:
    """The first cache folder that this user owns and can write to. Code is loaded from it."""
    for folder in _candidates():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            ours = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
            if ours and os.access(folder, os.W_OK):
                return folder
    return passing_folder()


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "driftline"
    with suppress(RuntimeError):  # there is no home folder
        yield user_cache_path("driftline")
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    yield Path(tempfile.gettempdir()) / f"driftline-cache-{user}"


@cache
def passing_folder() -> Path:
    """A folder that lasts as long as this process."""
    folder = Path(tempfile.mkdtemp(prefix="driftline-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def forget_stale_kernels() -> None:
    """Drop the kernels that are cached beside the source, if any source of a kernel has changed since.

    numba only watches a kernel's own file, so after `git pull` it would run old code inlined from another.
    """
    package = Path(__file__).parent
    digest = hashlib.sha256()
    for file in sorted(package.rglob("*.py")):
        if _COMPILED.search(source := file.read_bytes()):
            digest.update(source)
    stamp = package / "__pycache__" / "kernels.sha256"
    with suppress(OSError):
        if not stamp.exists() or stamp.read_text() != digest.hexdigest():
            for index in package.rglob("*.nbi"):
                index.unlink(missing_ok=True)
            stamp.parent.mkdir(exist_ok=True)
            stamp.write_text(digest.hexdigest())
