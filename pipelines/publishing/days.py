"""Summaries by local day.

Sums run in NumPy, in the order of the samples, so that they have the same bits for any partitioning and any
number of threads.
"""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Places = NDArray[np.intp]


@dataclass(frozen=True)
class Days:
    """Increasing sample times, grouped by local day. Summaries run along an array's last axis."""

    dates: NDArray[np.datetime64]
    starts: Places
    lengths: Places
    given: Places | None = None
    """The samples that values are given for, if not for all."""

    @classmethod
    def of(cls, times: Floats, timezone: str) -> "Days":
        zone = ZoneInfo(timezone)
        ordinals = range(0)
        if len(times):
            first, last = (datetime.fromtimestamp(time, zone).toordinal() for time in times[[0, -1]])
            # One day more: where clocks go back across midnight, the repeated hour is in the new day.
            ordinals = range(first, last + 2)
        dates, midnights = _midnights(ordinals, zone)
        edges = np.append(np.searchsorted(times, midnights), len(times))
        lengths = edges[1:] - edges[:-1]
        occupied = lengths > 0
        return cls(dates[occupied], edges[:-1][occupied], lengths[occupied])

    @property
    def ends(self) -> Places:
        return self.starts + self.lengths - 1

    def among(self, samples: Places) -> "Days":
        """The same days, for values of these samples only."""
        return replace(self, given=samples)

    def count(self, mask: Mask) -> NDArray[np.int32]:
        if self.given is None:
            return np.add.reduceat(mask, self.starts, axis=-1, dtype=np.int32)
        counted = self.given[mask]
        return (counted.searchsorted(self.ends, "right") - counted.searchsorted(self.starts)).astype(np.int32)

    def mean(self, values: Floats) -> Floats:
        """Of the finite values; NaN for a day without any."""
        finite = np.isfinite(values)
        terms = self._spread(np.where(finite, values, 0.0), 0.0)
        with np.errstate(all="ignore"):
            return np.add.reduceat(terms, self.starts, axis=-1) / self.count(finite)

    def root_mean_square(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.sqrt(self.mean(np.minimum(values**2, np.finfo(np.float64).max)))

    def least(self, values: NDArray) -> NDArray:
        return np.fmin.reduceat(self._spread(values, np.nan), self.starts, axis=-1)

    def greatest(self, values: NDArray) -> NDArray:
        return np.fmax.reduceat(self._spread(values, np.nan), self.starts, axis=-1)

    def _spread(self, values: NDArray, fill: float) -> NDArray:
        if self.given is None:
            return values
        spread = np.full(self.lengths.sum(), fill)
        spread[self.given] = values
        return spread


@lru_cache(maxsize=256)
def _midnights(ordinals: range, zone: ZoneInfo) -> tuple[NDArray[np.datetime64], Floats]:
    dates = [date.fromordinal(ordinal) for ordinal in ordinals]
    midnights = [datetime(day.year, day.month, day.day, tzinfo=zone).timestamp() for day in dates]
    return np.array(dates, dtype="datetime64[D]"), np.array(midnights)
