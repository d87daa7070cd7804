"""Parse one log file into a pack, unless a pack of the same content and settings is there."""

import secrets
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from driftline.pipelines.cache import packs
from driftline.pipelines.cache.archive import Archive, file_checksum
from driftline.pipelines.cache.calendar import Calendar
from driftline.pipelines.cache.libraries import reading_libraries
from driftline.pipelines.cache.packs import Contents, Piece, Share
from driftline.pipelines.cache.store import cache_dir, code_version, fingerprint, replacing
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.config.source import WHEREABOUTS, Source
from driftline.pipelines.readings.base.errors import ReadError, SettingNeeded, Unsettled
from driftline.pipelines.readings.files import Copy, LocalFile, LogFile, Unreachable


@dataclass(frozen=True)
class Reader:
    """Everything but the file that decides what a pack holds."""

    source: Source
    calendar: Calendar
    tags: dict[str, list[str]]
    """The historian's tag names that each unit of the source uses."""
    folder: Path

    @classmethod
    def of(cls, plant: Plant, source: str) -> "Reader":
        tags = {
            name: sorted({known for tag in unit.tags.values() for known in tag.names})
            for name, unit in sorted(plant.units.items())
            if source in unit.sources
        }
        return cls(plant.sources[source], Calendar(plant.partition, plant.timezone), tags, packs_dir(plant))

    @cached_property
    def meaning(self) -> str:
        """Changes when the same bytes may give other readings."""
        settings = self.source.model_dump(exclude={*WHEREABOUTS, "stored"})
        return fingerprint(packs.FORMAT, settings, self.calendar.timezone)

    @cached_property
    def fingerprint(self) -> str:
        libraries = reading_libraries(self.calendar.timezone, self.source.timezone)
        return fingerprint(code_version(), libraries, self.meaning, self.calendar, self.tags)

    @cached_property
    def wanted(self) -> list[str]:
        """The tags of all its units."""
        return sorted({tag for tags in self.tags.values() for tag in tags})


@dataclass(frozen=True)
class Request:
    reader: Reader
    file: LogFile
    is_new: bool = False
    """No earlier run has read a file of this name."""
    settled: str | None = None
    """The conventions of the whole source, for a file that cannot be read on its own evidence."""
    archive: Archive | None = None
    """Where to keep a copy, if the file reads well."""

    @property
    def label(self) -> str:
        return self.file.label


@dataclass(frozen=True)
class Parsed:
    stamp: str | None
    """`None` if the file might change without its stamp doing so."""
    content: str
    pack: str
    contents: Contents
    archived: bool = False
    spare_bytes: int = 0
    """The size of its pieces, if they merely repeat a file that is at hand, and so may be dropped."""


@dataclass(frozen=True)
class Unread:
    message: str
    evidence: str | None = None
    needs_setting: bool = False
    unsettled: bool = False
    outage: bool = False


def packs_dir(plant: Plant) -> Path:
    return cache_dir(plant) / "readings"


def ingest(request: Request) -> Parsed | Unread:
    """Raises `OSError` only if the pack or the kept copy cannot be written."""
    file, archive = request.file, request.archive
    with ExitStack() as stack:
        try:
            # Among the packs, a download that a killed run leaves behind is collected as garbage.
            copy = stack.enter_context(
                file.opened(request.reader.folder, archive.path(file.name) if archive else None)
            )
            content = file_checksum(copy.path)
        except Unreachable as error:
            return Unread(str(error), outage=True)
        except ReadError as error:
            return Unread(f"{file.label}: {error}")
        except OSError as error:
            return Unread(f"{file.label}: cannot be read: {error.strerror}. It is left for the next run.")
        outcome = _pack(request, copy, content)
        if archive and isinstance(outcome, Parsed):
            return replace(outcome, archived=archive.keep(file.name, copy.path, content))
        return outcome


def _pack(request: Request, copy: Copy, content: str) -> Parsed | Unread:
    reader, log = request.reader, request.file
    name = fingerprint(reader.fingerprint, content, log.name, log.keys(), request.settled)
    pack, draft = reader.folder / name, reader.folder / secrets.token_hex(16)
    with suppress(packs.DamagedPack, FileNotFoundError):
        spare = _spare_bytes(request, packs.pieces_of(pack).stat().st_size)
        return Parsed(copy.stamp, content, name, packs.read_contents(pack), spare_bytes=spare)

    try:
        with replacing(draft) as file, replacing(packs.pieces_of(draft)) as pieces:
            contents = _parse(request, copy, file, pieces)
            spare = _spare_bytes(request, pieces.tell())
    except _Refused as refusal:
        return refusal.unread
    except OSError:
        raise
    except Exception as error:  # one odd file must not stop the others
        return Unread(f"{log.label}: cannot be read: unexpected {type(error).__name__}: {error}")
    # A historian may append while we parse. Such readings are used, but not under the old content's name.
    if copy.has_changed():
        return Parsed(None, content, draft.name, contents)
    packs.pieces_of(draft).replace(packs.pieces_of(pack))
    draft.replace(pack)
    return Parsed(copy.stamp, content, name, contents, spare_bytes=spare)


def _spare_bytes(request: Request, size: int) -> int:
    """Pieces much smaller than their file are worth their room: it is text, or mostly other tags."""
    file = request.file
    is_at_hand = isinstance(file, LocalFile) and not request.reader.source.keep_purged
    return size if is_at_hand and 2 * size > file.size() else 0


class _Refused(Exception):
    def __init__(self, unread: Unread) -> None:
        self.unread = unread


def _parse(request: Request, copy: Copy, file: BinaryIO, readings: BinaryIO) -> Contents:
    from driftline.pipelines.cache.pieces import write_pieces
    from driftline.pipelines.readings.base.conventions import Conventions
    from driftline.pipelines.readings.log import Log

    reader = request.reader
    log = Log(
        request.file,
        reader.source,
        reader.calendar.timezone,
        tags=reader.wanted,
        units=list(reader.tags),
        settled=None if request.settled is None else Conventions.from_json(request.settled),
        copy=copy,
    )
    streams: dict[tuple[str | None, str], list[Piece]] = defaultdict(list)
    try:
        for frame in log.readings():
            for unit, piece in write_pieces(readings, frame, reader.calendar):
                streams[unit, piece.tag].append(piece)
    except ReadError as error:
        kinds = isinstance(error, SettingNeeded), isinstance(error, Unsettled)
        raise _Refused(Unread(str(error), log.evidence.to_json(), *kinds)) from None

    shares = {}
    for unit, tags in reader.tags.items():
        pieces = [piece for tag in tags for owner in (unit, None) for piece in streams.get((owner, tag), ())]
        if pieces:
            checksums = sorted((piece.tag, piece.block.checksum) for piece in pieces)
            shares[unit] = Share(packs.append_json(file, pieces), fingerprint(checksums))
    names = packs.append_json(file, {"tags": sorted(log.tags_seen), "units": sorted(log.units_seen)})
    ends = {piece.last for pieces in streams.values() for piece in pieces}
    last = None if None in ends else max(filter(None, ends), default=0)
    contents = Contents(shares, names, log.evidence.to_json(), list(log.notes), last)
    packs.finish(file, contents)
    return contents
