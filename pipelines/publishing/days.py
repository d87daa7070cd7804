"""Summaries by local day.

Sums run in NumPy, in the order of the samples, so that they have the same bits for any partitioning and any
number of threads.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# 0001-01-02 and 9999-12-30: what every client can show in every time zone.
_EARLIEST, _LATEST = -62_135_510_400, 253_402_128_000


def timestamps(seconds: Floats | list[float | None]) -> pl.Series:
    """Epoch seconds as UTC timestamps; null for what is no date."""
    values = np.asarray(seconds, dtype=np.float64)
    microseconds = np.where((values > _EARLIEST) & (values < _LATEST), np.round(values * 1e6), np.nan)
    return pl.Series(microseconds, nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))


class Days:
    """Increasing sample times, grouped by local day."""

    def __init__(self, times: Floats, timezone: str) -> None:
        numbers = timestamps(times).dt.convert_time_zone(timezone).dt.date().to_physical().to_numpy()
        # Where clocks go back across midnight, the date does too; those samples stay in the later day.
        numbers = np.maximum.accumulate(numbers)
        self.starts = np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))
        self.lengths = np.diff(self.starts, append=len(times))
        self.ends = self.starts + self.lengths - 1
        self.dates = pl.Series(numbers[self.starts]).cast(pl.Date)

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
