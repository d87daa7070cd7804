"""The model that tuning fits: how the parameters drift, where they change, and the noise."""

from dataclasses import dataclass

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import storable
from driftline.estimators.contracts.tables import Table
from driftline.estimators.samples import is_dynamic
from driftline.estimators.tuning.constants import FEWEST_SAMPLES, RENEWAL, SIZE_PRIOR
from driftline.estimators.tuning.noise import Noise
from driftline.estimators.tuning.path import Path


@storable
@dataclass(frozen=True)
class Rates:
    """How fast each parameter drifts, per unit of age; see `contracts.method.Tuning`."""

    walk: Floats
    bend: Floats
    slope: Floats  # the prior variance of each slope
    inflation: float
    """By how much whole blocks scatter more than the noise model would have it."""
    renewal: float = RENEWAL
    """The share of a slope's prior variance that a jump adds to it."""

    @property
    def point(self) -> Floats:
        """All of the above in one row."""
        return np.concatenate([self.walk, self.bend, self.slope, [self.renewal, self.inflation]])

    @classmethod
    def at(cls, point: Floats) -> "Rates":
        walk, bend, slope = point[:-2].reshape(3, -1)
        return cls(walk, bend, slope, float(point[-1]), float(point[-2]))

    @classmethod
    def given(cls, spec: Spec) -> "Rates":
        """The user's `drift` where there is one, and no drift elsewhere."""
        walk = np.array([(parameter.drift or 0.0) ** 2 / spec.drift_time for parameter in spec.parameters])
        return cls(walk, np.zeros(len(walk)), np.zeros(len(walk)), 1.0)


@storable
@dataclass(frozen=True)
class ChangePoints(Table):
    """In order of time: a parameter's level jumps just before a sample, or at a kink its slope does."""

    times: Floats
    ages: Floats
    parameters: Integers
    sizes: Floats  # as last estimated; at listed maintenance, as large as it might be
    kinks: Mask
    listed: Mask  # the user's maintenance, which is never in doubt
    detected_at: Floats

    @classmethod
    def of(cls, *columns: object, kink: bool = False, listed: bool = False, now: float) -> "ChangePoints":
        """From times, ages, parameters and sizes, which are broadcast."""
        count, kinds = np.broadcast(*columns).size, (float, float, np.int64, float, bool, bool, float)  # type: ignore[arg-type]
        found = cls(*[np.empty(count, kind) for kind in kinds])
        for array, column in zip(vars(found).values(), (*columns, kink, listed, now), strict=True):
            array[:] = column
        return found

    @classmethod
    def none(cls) -> "ChangePoints":
        return cls.of([], [], [], [], now=0.0)

    @property
    def variances(self) -> Floats:
        """Of each change, beforehand."""
        return SIZE_PRIOR * self.sizes**2

    def level_and_slope(self, rates: Rates) -> tuple[Floats, Floats]:
        """The variances that each adds to its parameter's level, and to its slope."""
        renewal = rates.renewal * rates.slope[self.parameters]
        return np.where(self.kinks, 0.0, self.variances), np.where(self.kinks, self.variances, renewal)


@storable
@dataclass(frozen=True)
class TunedModel:
    """The outcome of a review, from the samples before `time`."""

    time: float
    scale: float
    """The time scale: the length of a block, and how long a change must last to be drift."""
    noise: Noise
    whitened: bool
    """Generalised least squares; otherwise ordinary, with the variance widened for autocorrelation."""
    rates: Rates
    changes: ChangePoints
    path: Path
    width: Floats
    """A natural size for each parameter, from which vague priors are scaled; 0 until it has had an effect."""
    pace: float = 1.0
    """The age that a unit of time adds while the clock runs."""
    since: float = -np.inf
    """The age up to which changes are final, and no longer listed here."""

    @property
    def jump_times(self) -> Floats:
        return self.changes.times[~self.changes.kinks]

    @property
    def screening_noise(self) -> Noise:
        return self.noise if self.whitened else self.noise.as_white()

    def leaves_spikes_to_blocks(self, spec: Spec) -> bool:
        """Where a block is hardly more than a sample, its own heavy tail deals with them."""
        return self.scale < FEWEST_SAMPLES * spec.period

    def redundancy(self, spec: Spec) -> float:
        """How many screened samples tell as much about a level as one independent sample."""
        if self.whitened and not is_dynamic(spec):
            return 1.0
        return float(self.noise.long_run_factor(spec.period).mean())
