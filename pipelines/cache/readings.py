"""A unit's readings, out of the packs: when they lie, and the cleaned readings of any stretch of time."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from driftline.pipelines.cache import packs
from driftline.pipelines.cache.logs import NothingToRead, UnitLogs
from driftline.pipelines.cache.packs import Block
from driftline.pipelines.cache.pieces import read_pieces
from driftline.pipelines.cache.spares import restore
from driftline.pipelines.cache.store import fingerprint
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.config.tag import Storage, Tag
from driftline.pipelines.readings.base.schema import DAY, GOOD
from driftline.pipelines.readings.messages import no_such_tag, no_such_unit
from driftline.pipelines.samples.alignment import sample_time
from driftline.pipelines.samples.cleaning import Cleaned, clean
from driftline.pipelines.samples.meaning import settled_tags
from driftline.pipelines.samples.strays import stray_days

OUTAGE = 32 * DAY
"""No piece or partition is this long. So a longer silence shows between pieces, whatever `partition` is."""

_first = attrgetter("first")


class Span(NamedTuple):
    """From one time to another, both included, in epoch microseconds."""

    first: int
    last: int


class Located(NamedTuple):
    """A piece and its pack."""

    first: int
    last: int
    last_good: int | None
    tag: str
    stray: bool
    pack: Path
    block: Block


class UnitReadings:
    def __init__(self, plant: Plant, unit: str, logs: UnitLogs) -> None:
        self._plant, self._unit, self._logs = plant, unit, logs
        names = {name for tag in plant.units[unit].tags.values() for name in tag.names}
        indexes = [(pack, packs.read_index(pack, share)) for pack, share in logs.shares]
        pieces = [(pack, piece) for pack, index in indexes for piece in index if piece.tag in names]
        self._stored: dict[str, set[Storage | None]] = defaultdict(set)
        for (_, index), stored in zip(indexes, logs.stored, strict=True):
            for name in {piece.tag for piece in index}:
                self._stored[name].add(stored)
        days: dict[int, int] = defaultdict(int)
        for _, piece in pieces:
            for day, count in piece.days:
                days[day] += count
        self._stray_days = stray_days(days)

        self._by_tag: dict[str, list[Located]] = {piece.tag: [] for _, piece in pieces}
        self.untimed: list[Located] = []
        for pack, (tag, first, last, last_good, _, block) in pieces:
            if first is None or last is None:
                self.untimed.append(Located(0, 0, None, tag, False, pack, block))
            else:
                stray = first // DAY in self._stray_days
                self._by_tag[tag].append(Located(first, last, last_good, tag, stray, pack, block))
        for located in self._by_tag.values():
            located.sort(key=_first)

    @cached_property
    def tags(self) -> dict[str, Tag]:
        """By alias, each stored as the source that holds it says, unless it says so itself."""
        return settled_tags(self._plant, self._unit, self._stored)

    def require_tags(self) -> None:
        """Refuse a unit with a tag that no file holds under any of its names."""
        configured = self._plant.units[self._unit].tags.items()
        missing = [
            (alias, tag.names[-1]) for alias, tag in configured if self._by_tag.keys().isdisjoint(tag.names)
        ]
        if not missing:
            return
        plant, unit = self._plant, self._unit
        where = ", ".join(
            path for source in plant.units[unit].sources for path in plant.sources[source].places
        )
        seen = [packs.read_json(pack, block) for pack, block in self._logs.names]
        tags, units = ({name for names in seen for name in names[kind]} for kind in ("tags", "units"))
        alias, name = missing[0]
        if not self._by_tag and units and unit.casefold() not in {other.casefold() for other in units}:
            error = plant.error(f"units.{unit}", no_such_unit(unit, units, where))
        elif name in tags:
            error = plant.error(f"units.{unit}.tags.{alias}", f'{where} holds no reading of "{name}" for it.')
        else:
            error = plant.error(
                f"units.{unit}.tags.{alias}", no_such_tag(plant, unit, name, tags, where, units)
            )
        raise error if self._by_tag else NothingToRead(str(error))

    def pieces(self, names: Iterable[str] | None = None) -> Iterator[Located]:
        """Those that have a time, of some tags or of all."""
        for name in self._by_tag if names is None else names:
            yield from self._by_tag.get(name, ())

    def last_good(self, names: Collection[str]) -> int | None:
        good = (piece.last_good for piece in self.pieces(names) if not piece.stray)
        last = max((instant for instant in good if instant is not None), default=None)
        # A pack does not know which texts are states, so the newest pieces of such tags are looked into.
        stated = {
            name for tag in self._plant.units[self._unit].tags.values() if tag.states for name in tag.names
        }
        for piece in sorted(self.pieces(stated.intersection(names)), key=attrgetter("last"), reverse=True):
            if last is not None and piece.last <= last:
                break
            stream = self.cleaned([piece])[piece.tag]
            if len(instants := stream.instants[stream.has(GOOD)]):
                last = int(instants[-1]) if last is None else max(last, int(instants[-1]))
        return last

    def spans(self, names: Collection[str], period: timedelta, outage: int = OUTAGE) -> list[Span]:
        """The sample times from these tags' first reading to their last good one, less the outages."""
        last_good = self.last_good(names)
        if last_good is None:
            return []
        edges = {(piece.first, piece.last) for piece in self.pieces(names) if not piece.stray}
        spans: list[list[int]] = []
        for first, last in sorted(edges):
            if first > last_good:
                break
            first, last = sample_time(first, period), sample_time(min(last, last_good), period)
            if spans and first - spans[-1][1] <= outage:
                spans[-1][1] = max(spans[-1][1], last)
            else:
                spans.append([first, last])
        return [Span(*span) for span in spans]

    def within(self, windows: Mapping[str, Span]) -> list[Located]:
        """The pieces that reach into each tag's window."""
        found = []
        for name, window in sorted(windows.items()):
            pieces = self._by_tag.get(name, [])
            low, high = (
                bisect_left(pieces, edge, key=_first) for edge in (window.first - OUTAGE, window.last + 1)
            )
            found += [piece for piece in pieces[low:high] if piece.last >= window.first]
        return found

    def cleaned(self, pieces: Sequence[Located]) -> Cleaned:
        blocks: dict[Path, list[Block]] = defaultdict(list)
        for piece in pieces:
            blocks[piece.pack].append(piece.block)
        contents = {pack: iter(self._read(pack, wanted)) for pack, wanted in blocks.items()}
        by_tag = defaultdict(list)
        for piece in pieces:
            by_tag[piece.tag].append(next(contents[piece.pack]))
        return clean({tag: read_pieces(own) for tag, own in by_tag.items()}, self.tags, self._stray_days)

    def _read(self, pack: Path, blocks: list[Block]) -> list[bytes]:
        if (origin := self._logs.origins.get(pack.name)) and not packs.pieces_of(pack).exists():
            restore(self._plant, pack, origin)
        return packs.read(pack, blocks)


def fingerprint_of(pieces: Iterable[Located]) -> str:
    return fingerprint(sorted((piece.tag, piece.block.checksum, piece.stray) for piece in pieces))
