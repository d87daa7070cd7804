"""Old readings are not kept twice: pieces that repeat a log file are dropped, and parsed again at need."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from driftline.pipelines.cache import packs
from driftline.pipelines.cache.calendar import FOREVER
from driftline.pipelines.cache.catalog import Survey
from driftline.pipelines.cache.ingest import Reader, Request, Unread, ingest, packs_dir
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.errors import DriftlineError
from driftline.pipelines.readings.storage.folders import Folder

_BYTES_WORTH_DROPPING = 64 * 2**20


class Origin(NamedTuple):
    """What a pack was parsed from."""

    source: str
    file: str
    settled: str | None


def drop_spares(plant: Plant, surveys: Iterable[Survey], needs: Mapping[str, int]) -> None:
    """`needs` has the time from which each unit needs readings. One that is not in it needs all."""
    # A file with no stamp is still being written, or could not be read.
    files = [entry.parsed for survey in surveys for entry in survey.listing.files.values()]
    spare = [file for file in files if file.spare_bytes and file.stamp]
    if sum(file.spare_bytes for file in spare) < _BYTES_WORTH_DROPPING:
        return
    folder = packs_dir(plant)
    present = {path.stem for path in folder.glob(f"*{packs.PIECES}")}
    for file in spare:
        last, units = file.contents.last, file.contents.shares
        if file.pack in present and last is not None and all(last < needs.get(u, -FOREVER) for u in units):
            packs.pieces_of(folder / file.pack).unlink(missing_ok=True)


def restore(plant: Plant, pack: Path, origin: Origin) -> None:
    """Raises `DamagedPack` if the file has changed, and `DriftlineError` if it cannot be read."""
    file = Folder(plant.folder).file(origin.file)
    with suppress(FileNotFoundError):  # another process's survey may take the draft for garbage
        outcome = ingest(Request(Reader.of(plant, origin.source), file, settled=origin.settled))
        if isinstance(outcome, Unread):
            raise DriftlineError(
                f"{outcome.message} Its readings are needed again: mend the file, or delete it to go without."
            )
        if outcome.pack == pack.name:
            return
    raise packs.DamagedPack(pack)
