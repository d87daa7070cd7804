"""Summaries by local day.

Sums run in NumPy, in the order of the samples, so that they have the same bits for any partitioning and any
number of threads.
"""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Days:
    """Increasing sample times, grouped by local day."""

    def __init__(self, times: Floats, timezone: str) -> None:
        zone = ZoneInfo(timezone)
        dates = []
        if len(times):
            first, last = (datetime.fromtimestamp(time, zone).toordinal() for time in times[[0, -1]])
            # One day more: where clocks go back across midnight, the repeated hour is in the new day.
            dates = [date.fromordinal(ordinal) for ordinal in range(first, last + 2)]
        midnights = [datetime(day.year, day.month, day.day, tzinfo=zone).timestamp() for day in dates]
        starts = np.searchsorted(times, midnights)
        occupied = np.diff(starts, append=len(times)) > 0
        self.starts = starts[occupied]
        self.lengths = np.diff(self.starts, append=len(times))
        self.ends = self.starts + self.lengths - 1
        self.dates = np.array(dates, dtype="datetime64[D]")[occupied]

    def count(self, mask: Mask) -> NDArray[np.int32]:
        return np.add.reduceat(mask, self.starts, dtype=np.int32)

    def mean(self, values: Floats) -> Floats:
        """Of the finite values; NaN for a day without any."""
        finite = np.isfinite(values)
        with np.errstate(all="ignore"):
            return np.add.reduceat(np.where(finite, values, 0.0), self.starts) / self.count(finite)

    def root_mean_square(self, values: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.sqrt(self.mean(np.minimum(values**2, np.finfo(np.float64).max)))

    def least(self, values: NDArray) -> NDArray:
        return np.fmin.reduceat(values, self.starts)

    def greatest(self, values: NDArray) -> NDArray:
        return np.fmax.reduceat(values, self.starts)
