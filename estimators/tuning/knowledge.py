"""What has been learned of a model on a unit, up to some time."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats
from estimators.spec import Spec
from estimators.state import storable
from estimators.tuning.noise import Noise
from estimators.tuning.path import Path

JUMP, KINK, KINK_AGE = range(3)
SLOPE_AFTER_JUMP = 0.25
"""The share of a slope's prior variance that a jump adds: fouling resumes at about its old rate."""


@storable
@dataclass(frozen=True)
class Rates:
    """How fast each parameter drifts; see `methods.base.Tuning`."""

    walk: Floats
    bend: Floats
    slope: Floats  # the prior variance of each slope
    inflation: float
    """By how much whole blocks scatter more than their samples would have it."""

    @property
    def table(self) -> Floats:
        return np.array([self.walk, self.bend, self.slope])

    @classmethod
    def given(cls, spec: Spec) -> "Rates":
        """The user's `drift` where there is one, and no drift elsewhere."""
        walk = np.array([(parameter.drift or 0.0) ** 2 / spec.drift_time for parameter in spec.parameters])
        return cls(walk, np.zeros(len(walk)), np.zeros(len(walk)), 1.0)


@storable
@dataclass(frozen=True)
class Release:
    """Leave for one parameter to jump just before the sample at `time`; for a kink, its slope does."""

    time: float
    parameter: int
    variance: float
    detected_at: float
    known: bool = False
    kink: bool = False
    blur: float = 0.0
    """A kink's time is uncertain by about this much."""

    def parts(self) -> tuple["Release", ...]:
        """A blurred kink has one more on either side. They can move it, and the band allows for that."""
        sides = (self.time - self.blur, self.time + self.blur) if self.blur else ()
        return (self, *(replace(self, time=time, variance=self.variance / 8) for time in sides))


@storable
@dataclass(frozen=True)
class Knowledge:
    """The outcome of a review, from the samples up to `time`."""

    time: float
    noise: Noise
    whitened: bool
    """Generalised least squares; otherwise ordinary, with autocorrelation left to `Rates.inflation`."""
    rates: Rates
    releases: tuple[Release, ...]
    path: Path
    width: Floats
    """A natural size for each parameter, from which vague priors are scaled; 0 until it has had an effect."""

    @property
    def jump_times(self) -> Floats:
        return np.array(sorted(release.time for release in self.releases if not release.kink))

    def noise_for(self, whitened: bool) -> Noise:
        return self.noise if whitened else self.noise.as_white()


def release_table(releases: tuple[Release, ...], after: float, times: Floats, p: int) -> Floats:
    """What happens just before each of `times`, (len(times), 3, p).

    That is the variance of each level's jump, the variance of its kink, and the kink's age by then.
    """
    table = np.zeros((len(times), 3, p))
    for release in (part for each in releases for part in each.parts()):
        if len(times) and after < release.time <= times[-1]:
            row = np.searchsorted(times, release.time)
            table[row, KINK if release.kink else JUMP, release.parameter] += release.variance
            if release.kink:
                table[row, KINK_AGE, release.parameter] = times[row] - release.time
    return table
