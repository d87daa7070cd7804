"""A coarse trajectory of the parameters, about which errors are measured and models are linearised."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats, kernel
from estimators.state import storable


@storable
@dataclass(frozen=True)
class Path:
    """Straight lines through `levels` (k, p), going on at `slope`. A time that stands twice is a step."""

    times: Floats
    levels: Floats
    slope: Floats

    @classmethod
    def constant(cls, time: float, levels: Floats) -> "Path":
        return cls(np.array([time]), levels[None].copy(), np.zeros(len(levels)))

    def at(self, times: Floats) -> Floats:
        """The levels (n, p) at increasing `times`."""
        return _interpolate(self.times, self.levels, self.slope, times)

    def step_at(self, time: float) -> Floats:
        before, after = self.at(np.array([np.nextafter(time, -np.inf), time]))
        return after - before

    def towards(self, other: "Path", fraction: float) -> "Path":
        """Part of the way to `other`, on its times."""
        own = self.at(other.times)
        return Path(
            other.times,
            own + fraction * (other.levels - own),
            self.slope + fraction * (other.slope - self.slope),
        )

    def followed_by(self, other: "Path") -> "Path":
        """This path until `other` begins."""
        end = int(np.searchsorted(self.times, other.times[0]))
        times, levels = np.r_[self.times[:end], other.times], np.r_[self.levels[:end], other.levels]
        return Path(times, levels, other.slope)


@kernel
def _interpolate(knots: Floats, levels: Floats, slope: Floats, times: Floats) -> Floats:
    out = np.empty((len(times), len(slope)))
    k = 0
    for i in range(len(times)):
        while k + 1 < len(knots) and knots[k + 1] <= times[i]:
            k += 1
        since = times[i] - knots[k]
        if k + 1 == len(knots):
            for j in range(len(slope)):
                out[i, j] = levels[k, j] + since * slope[j]
        else:
            fraction = max(since / (knots[k + 1] - knots[k]), 0.0) if knots[k + 1] > knots[k] else 0.0
            for j in range(len(slope)):
                out[i, j] = levels[k, j] + fraction * (levels[k + 1, j] - levels[k, j])
    return out
