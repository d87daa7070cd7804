"""The verdicts that need all of a unit's files: duplicates, conflicts, ranges and stray times."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from driftline.estimators.series import run_starts
from driftline.pipelines.config.tag import Tag
from driftline.pipelines.readings.base.schema import (
    CONFLICT,
    DAY,
    DUPLICATE,
    GOOD,
    INSTANT,
    OUT_OF_RANGE,
    SECOND,
    STRAY_TIME,
)
from driftline.pipelines.samples.meaning import interpreted
from driftline.pipelines.samples.streams import NO_TIME, Instants, Mask, Stream, Values, end_to_end

COUNTS = pl.Schema({"tag": pl.String(), "day": pl.Date(), "status": pl.String(), "readings": pl.Int64()})

_NO_DAY = int(np.iinfo(np.int32).min)


class Cleaned(dict[str, Stream]):
    """Readings with their final status, sorted by time, under the names that the logs give them."""

    def __init__(self) -> None:
        super().__init__()
        self.by_alias: dict[str, Stream] = {}
        """The same readings as each alias means them, with those of all its names together."""

    def between(self, start: int, end: int) -> dict[str, Stream]:
        """By alias, the readings in [start, end)."""
        return {alias: stream.between(start, end) for alias, stream in self.by_alias.items()}


def clean(readings: Mapping[str, Stream], tags: Mapping[str, Tag], stray: Collection[int] = ()) -> Cleaned:
    """One unit's readings of `tags`.

    Each verdict concerns one instant, so any range of time can be cleaned by itself, and neither the
    order of the rows nor the file that each came from matters. `stray` holds UTC day numbers.
    """
    meanings: dict[tuple[object, ...], dict[str, Tag]] = {}
    # A name that aliases read in different ways is counted once, by one that knows its states.
    for alias, tag in sorted(tags.items(), key=lambda item: (not item[1].states, item[0])):
        meanings.setdefault((*tag.names, *tag.scale, *tag.states.items()), {})[alias] = tag
    cleaned = Cleaned()
    for aliases in meanings.values():
        tag = next(iter(aliases.values()))
        if not (names := [name for name in tag.names if name in readings]):
            continue
        raw = end_to_end([readings[name] for name in names]) if len(names) > 1 else readings[names[0]]
        stream = _clean_tag(interpreted(raw, tag), list(aliases.values()), stray)
        cleaned.by_alias |= dict.fromkeys(aliases, stream)
        for origin, name in enumerate(names):
            own = stream if stream.origins is None else stream[np.flatnonzero(stream.origins == origin)]
            cleaned.setdefault(name, own)
    return cleaned


def out_of_range(values: Values, tags: Iterable[Tag]) -> Mask:
    """Whether a number is valid for none of the aliases of one tag."""
    outside = np.ones(len(values), dtype=bool)
    for tag in tags:
        outside &= (values < tag.valid[0]) | (values > tag.valid[1]) if tag.valid else False
    return outside


def _clean_tag(readings: Stream, aliases: list[Tag], stray: Collection[int]) -> Stream:
    if all(tag.valid for tag in aliases):
        readings = readings.marked(readings.has(GOOD) & out_of_range(readings.values, aliases), OUT_OF_RANGE)
    if not _strictly_ascending(readings.instants):
        readings = readings[np.argsort(readings.instants, kind="stable")]
        if not _strictly_ascending(readings.instants):
            readings = _resolve_repeats(readings)
    if stray:
        readings = readings.marked(np.isin(readings.instants // DAY, list(stray)), STRAY_TIME)
    return readings


def _strictly_ascending(instants: Instants) -> bool:
    return NO_TIME not in instants[:1] and bool((instants[1:] > instants[:-1]).all())


def _resolve_repeats(readings: Stream) -> Stream:
    """Equal readings count once. Good ones that disagree are all set aside: nothing says which is right.

    The readings come in order of time. Those of one instant are sorted by status, good last, and by value.
    """
    # -0.0 equals 0.0, and which of them survives must not depend on the order of the files.
    readings = replace(readings, values=readings.values + 0.0).alphabetical()
    numbers = np.where(np.isnan(readings.values), -np.inf, readings.values)
    repeated = _with_the_one_before(_repeats(readings.instants))
    keys = (numbers, readings.codes, readings.has(GOOD), readings.instants)
    order = np.arange(len(readings))
    order[repeated] = order[repeated][np.lexsort([key[repeated] for key in keys])]
    readings = readings[order]

    same_instant = _repeats(readings.instants) & (readings.instants != NO_TIME)
    readings = readings.marked(same_instant & _repeats(readings.codes) & _repeats(numbers[order]), DUPLICATE)
    good = readings.has(GOOD) & (readings.instants != NO_TIME)
    disputed = np.zeros(len(readings), dtype=bool)
    disputed[good] = _with_the_one_before(_repeats(readings.instants[good]))
    return readings.marked(disputed, CONFLICT)


def _repeats(column: np.ndarray) -> Mask:
    """Whether each row equals the one before."""
    same = np.zeros(len(column), dtype=bool)
    same[1:] = column[1:] == column[:-1]
    return same


def _with_the_one_before(rows: Mask) -> Mask:
    return rows | np.append(rows[1:], False)[: len(rows)]


def count(cleaned: Mapping[str, Stream], timezone: str) -> pl.DataFrame:
    """The number of readings by tag, local day and status. Readings with no time have no day."""
    # Converting each reading's time would cost more than all the cleaning, so runs are converted instead.
    slot = 900 * SECOND if timezone != "UTC" else DAY  # offsets from UTC are whole quarters of an hour
    rows: list[tuple[str, int | None, str, int]] = []
    for tag, stream in sorted(cleaned.items()):
        starts = run_starts(stream.instants // slot, stream.codes)
        runs = stream[starts].alphabetical()
        kinds = len(runs.statuses)
        keys, key_of_run = np.unique(_days(runs.instants, timezone) * kinds + runs.codes, return_inverse=True)
        totals = np.bincount(key_of_run, np.diff(starts, append=len(stream)))
        for key, total in zip(keys.tolist(), totals.tolist(), strict=True):
            day, code = divmod(key, kinds)
            rows.append((tag, None if day == _NO_DAY else day, runs.statuses[code], int(total)))
    return pl.DataFrame(list(zip(*rows, strict=True)), COUNTS, orient="col") if rows else COUNTS.to_frame()


def _days(instants: Instants, timezone: str) -> Instants:
    """Local days, counted from 1970."""
    timed = instants != NO_TIME
    days = np.where(timed, instants // DAY, _NO_DAY)
    if timezone != "UTC":
        dates = pl.Series(instants[timed]).cast(INSTANT).dt.convert_time_zone(timezone).dt.date()
        days[timed] = dates.cast(pl.Int32).to_numpy()
    return days
