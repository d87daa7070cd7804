"""A tag's readings as plain arrays, the form in which they are cleaned, counted and aligned.

A backfill handles thousands of these, and a call to Polars costs as much as a pass over one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from driftline.estimators.series import run_starts
from driftline.pipelines.readings.base.schema import INSTANT

Instants = NDArray[np.int64]
Values = NDArray[np.float64]
Codes = NDArray[np.uint32]
Mask = NDArray[np.bool_]

NO_TIME = int(np.iinfo(np.int64).min)
"""Stands for a time that could not be read, and sorts before all others."""

_COLUMNS = pl.Schema(
    {"ts": INSTANT, "tag": pl.Categorical(), "value": pl.Float64(), "status": pl.Categorical()}
)


@dataclass(frozen=True)
class Stream:
    """The readings of one tag."""

    instants: Instants
    """Microseconds since 1970, UTC, or `NO_TIME`."""
    values: Values
    """NaN where a reading has no number."""
    codes: Codes
    """Each reading's status, as a position in `statuses`."""
    statuses: Sequence[str]
    """Distinct, but not all need occur."""
    origins: Codes | None = None
    """Of a tag with several names: the position of each reading's name."""

    def __len__(self) -> int:
        return len(self.instants)

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> "Stream":
        origins = None if self.origins is None else self.origins[rows]
        return Stream(self.instants[rows], self.values[rows], self.codes[rows], self.statuses, origins)

    def between(self, start: int, end: int) -> "Stream":
        """Of readings in order of time, those in [start, end)."""
        return self[slice(*self.instants.searchsorted([start, end]))]

    def has(self, status: str) -> Mask:
        if status not in self.statuses:
            return np.zeros(len(self), dtype=bool)
        return np.equal(self.codes, self.statuses.index(status))

    def marked(self, rows: Mask, status: str) -> "Stream":
        """The same readings, with another status in some rows."""
        if not rows.any():
            return self
        statuses = list(dict.fromkeys([*self.statuses, status]))
        return replace(self, codes=np.where(rows, statuses.index(status), self.codes), statuses=statuses)

    def renamed(self, statuses: Sequence[str]) -> "Stream":
        """The same readings, with another text for each status. The texts may repeat."""
        distinct = {status: code for code, status in enumerate(dict.fromkeys(statuses))}
        codes = np.array([distinct[status] for status in statuses], np.uint32)
        return replace(self, codes=codes.take(self.codes), statuses=list(distinct))

    def alphabetical(self) -> "Stream":
        """The same readings, with codes that sort as their statuses do."""
        order = sorted(range(len(self.statuses)), key=self.statuses.__getitem__)
        ranks = np.argsort(order).astype(np.uint32)
        return replace(self, codes=ranks.take(self.codes), statuses=sorted(self.statuses))


NO_READINGS = Stream(np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint32), ())


def end_to_end(streams: Sequence[Stream]) -> Stream:
    """The readings of several names as one stream, which knows the origin of each."""
    offsets = np.cumsum([0, *(len(stream.statuses) for stream in streams)]).tolist()
    return Stream(
        np.concatenate([stream.instants for stream in streams]),
        np.concatenate([stream.values for stream in streams]),
        np.concatenate([stream.codes + offset for stream, offset in zip(streams, offsets, strict=False)]),
        (),
        np.repeat(np.arange(len(streams), dtype=np.uint32), [len(stream) for stream in streams]),
    ).renamed([status for stream in streams for status in stream.statuses])


def stream_of(readings: pl.DataFrame) -> Stream:
    """The columns `ts`, `value` and `status` of a frame, whatever tags it holds."""
    instants, statuses = readings["ts"].cast(pl.Int64), readings["status"].cast(pl.Categorical)
    shared = statuses.to_physical().to_numpy()
    if len(shared) and shared.min() == shared.max():
        codes, texts = np.zeros(len(shared), np.uint32), [statuses[0]]
    else:
        distinct = statuses.unique()
        own = np.zeros(int(shared.max(initial=0)) + 1, np.uint32)
        own[distinct.to_physical().to_numpy()] = np.arange(len(distinct))
        codes, texts = own.take(shared), distinct.to_list()
    return Stream(
        (instants.fill_null(NO_TIME) if instants.has_nulls() else instants).to_numpy(),
        readings["value"].cast(pl.Float64).to_numpy(),
        codes,
        texts,
    )


def streams_of(readings: pl.DataFrame) -> dict[str, Stream]:
    """The readings of each tag in a frame, in their order."""
    tags = readings["tag"].cast(pl.Categorical)
    codes = tags.to_physical().to_numpy()
    order = np.argsort(codes, kind="stable")
    whole = stream_of(readings)[order]
    edges = [*run_starts(codes[order]).tolist(), len(order)]
    return {tags[int(order[start])]: whole[start:end] for start, end in pairwise(edges)}


def frame_of(streams: Mapping[str, Stream]) -> pl.DataFrame:
    """The columns `ts`, `tag`, `value` and `status`, one tag after the other."""
    frames = [
        pl.DataFrame(
            {
                "ts": pl.Series(stream.instants).scatter(np.flatnonzero(stream.instants == NO_TIME), None),
                "tag": pl.Series([tag], dtype=pl.Categorical).new_from_index(0, len(stream)),
                "value": pl.Series(stream.values, nan_to_null=True),
                "status": pl.Series(stream.statuses, dtype=pl.Categorical)[stream.codes],
            }
        )
        for tag, stream in streams.items()
    ]
    return pl.concat(frames).cast(_COLUMNS) if frames else _COLUMNS.to_frame()
