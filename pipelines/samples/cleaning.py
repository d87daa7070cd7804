"""The verdicts that need all of a unit's files: duplicates, conflicts, ranges and stray times."""

from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise

import numpy as np
import polars as pl

from pipelines.config.tag import Tag
from pipelines.readings.schema import (
    CONFLICT,
    DAY,
    DUPLICATE,
    GOOD,
    INSTANT,
    OUT_OF_RANGE,
    SECOND,
    STRAY_TIME,
    label,
)

_COLUMNS = pl.Schema(
    {"ts": INSTANT, "tag": pl.Categorical(), "value": pl.Float64(), "status": pl.Categorical()}
)
COUNTS = pl.Schema({"tag": pl.String(), "day": pl.Date(), "status": pl.String(), "readings": pl.Int64()})

IS_GOOD = pl.col("status") == GOOD


def clean(readings: pl.DataFrame, tags: Mapping[str, Tag], stray: Collection[int] = ()) -> pl.DataFrame:
    """One unit's readings of `tags` with their final status, sorted by tag and time.

    Each verdict concerns one instant, so any range of time can be cleaned by itself, and neither the
    order of the rows nor the file that each came from matters. `stray` holds UTC day numbers.
    """
    by_name = split_by_tag(readings.select(pl.col(name).cast(dtype) for name, dtype in _COLUMNS.items()))
    aliases: dict[str, list[Tag]] = {}
    for tag in tags.values():
        aliases.setdefault(tag.name, []).append(tag)
    cleaned = [_clean_tag(by_name[name], aliases[name], stray) for name in sorted(aliases.keys() & by_name)]
    return pl.concat(cleaned) if cleaned else _COLUMNS.to_frame()


def split_by_tag(readings: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The rows of each tag, in their order."""
    tags = readings["tag"].cast(pl.Categorical)
    codes = tags.to_physical().to_numpy()
    starts = np.flatnonzero(codes[1:] != codes[:-1]) + 1
    if 0 < len(codes) > 100 * len(starts) and len(set(codes[starts]) - {codes[0]}) == len(starts):
        edges = [0, *starts.tolist(), len(codes)]
        return {tags[start]: readings[start:end] for start, end in pairwise(edges)}
    return {str(name): rows for (name,), rows in readings.partition_by("tag", as_dict=True).items()}


def within_range(tags: Iterable[Tag]) -> pl.Expr:
    """Whether the value is valid for any of the aliases of one tag."""
    return pl.any_horizontal(
        pl.col("value").is_between(tag.valid[0], tag.valid[1]) if tag.valid else True for tag in tags
    )


def _clean_tag(readings: pl.DataFrame, aliases: list[Tag], stray: Collection[int]) -> pl.DataFrame:
    if all(tag.valid for tag in aliases):
        readings = _mark(readings, IS_GOOD & ~within_range(aliases), OUT_OF_RANGE)
    if not _strictly_ascending(readings["ts"]):
        readings = readings.sort("ts")
        if not _strictly_ascending(readings["ts"]):
            readings = _resolve_repeats(readings)
    if stray:
        readings = _mark(readings, (pl.col("ts").to_physical() // DAY).is_in(list(stray)), STRAY_TIME)
    return readings


def _strictly_ascending(times: pl.Series) -> bool:
    if times.has_nulls():
        return False
    instants = times.to_physical().to_numpy()
    return bool((instants[1:] > instants[:-1]).all())


def _resolve_repeats(readings: pl.DataFrame) -> pl.DataFrame:
    """Equal readings count once. Good ones that disagree are all set aside: nothing says which is right."""
    # -0.0 equals 0.0, and which of them survives must not depend on the order of the files.
    value = pl.when(pl.col("value") == 0).then(0.0).otherwise("value").alias("value")
    readings = readings.with_columns(value).sort("ts", IS_GOOD, pl.col("status").cast(pl.String), "value")
    same_instant = (pl.col("ts") == pl.col("ts").shift()).fill_null(False)
    same_reading = (pl.col("status") == pl.col("status").shift()) & (
        pl.col("value").eq_missing(pl.col("value").shift())
    )
    readings = _mark(readings, same_instant & same_reading, DUPLICATE)
    good_times = readings.filter(IS_GOOD)["ts"]
    disputed = good_times.filter(good_times == good_times.shift())
    return _mark(readings, IS_GOOD & pl.col("ts").is_in(disputed.implode()), CONFLICT)


def _mark(readings: pl.DataFrame, condition: pl.Expr, status: str) -> pl.DataFrame:
    return readings.with_columns(status=pl.when(condition).then(label(status)).otherwise("status"))


def count(cleaned: pl.DataFrame, timezone: str) -> pl.DataFrame:
    """The number of readings by tag, local day and status. Readings with no time have no day."""
    # Converting each reading's time would cost more than all the cleaning, so runs are converted instead.
    instants = cleaned["ts"].to_physical()
    slot = 900 * SECOND if timezone != "UTC" else DAY  # offsets from UTC are whole quarters of an hour
    keys = [
        instants.fill_null(np.iinfo(np.int64).min).to_numpy() // slot,
        cleaned["tag"].cast(pl.Categorical).to_physical().to_numpy(),
        cleaned["status"].cast(pl.Categorical).to_physical().to_numpy(),
    ]
    opens_run = np.ones(len(cleaned), dtype=bool)
    opens_run[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    starts = np.flatnonzero(opens_run)
    runs = cleaned.filter(opens_run).select(
        pl.col("tag").cast(pl.String),
        day=pl.col("ts").dt.convert_time_zone(timezone).dt.date(),
        status=pl.col("status").cast(pl.String),
        readings=pl.Series(np.diff(starts, append=len(cleaned)), dtype=pl.Int64),
    )
    return runs.group_by("tag", "day", "status").sum().sort("tag", "day", "status")
