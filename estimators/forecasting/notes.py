"""What a result of `track` keeps, so that it can be forecast from after its samples are gone."""

from dataclasses import dataclass, replace

import numpy as np

from driftline.estimators.contracts.arrays import Codes, Columns, Floats
from driftline.estimators.contracts.results import Status
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.forecasting.blocks import Estimated, diary_of, needs_samples
from driftline.estimators.forecasting.diary import Diary
from driftline.estimators.samples import Samples, from_columns, from_regression
from driftline.estimators.series import run_starts

BLOCKS = 60, 2000
"""A record is cut into horizons, but into at least and at most so many blocks."""
LONG_IN_DAYS = 10


@dataclass(frozen=True)
class Notes:
    spec: Spec
    times: Floats
    flags: Codes
    in_days: bool
    diary: Diary | None = None

    @property
    def block(self) -> float:
        span, period = float(self.times[-1] - self.times[0]), self.spec.period
        if self.in_days and span >= LONG_IN_DAYS:
            return max(1.0, period)
        length = max(min(self.spec.horizon, span / BLOCKS[0]), span / BLOCKS[1])
        return period * max(round(length / period), 1)

    def with_samples(self, columns: Columns, estimated: Estimated) -> "Notes":
        spec, times = self.spec, self.times
        if not needs_samples(spec):
            return replace(self, diary=self._diary(spec, None, columns, estimated))
        prepared = (
            from_columns(spec, times, columns)
            if spec.model
            else from_regression(times, columns["X"], columns["y"])
        )
        return replace(self, diary=self._diary(spec, prepared.samples, columns, estimated))

    def diary_for(self, estimated: Estimated) -> Diary:
        """Without the samples, the estimates have to stand in for them."""
        if self.diary is not None:
            return self.diary
        return self._diary(replace(self.spec, model=None, when=None, clock=None), None, {}, estimated)

    def _diary(self, spec: Spec, samples: Samples | None, columns: Columns, estimated: Estimated) -> Diary:
        times = self.times
        starts = run_starts(np.floor((times - times[0] + spec.period / 2) / self.block))
        is_flag = (self.flags >= np.uint8(Status.NO_DATA)) & (self.flags <= np.uint8(Status.FROZEN))
        return diary_of(spec, times, samples, columns, self.flags * is_flag, estimated, starts)
