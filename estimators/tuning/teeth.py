"""Cleanings that come so often that a time scale has to start from all of them at once."""

import math

import numpy as np

from driftline.estimators.series import median
from driftline.estimators.tuning import gate
from driftline.estimators.tuning.constants import ALARM, LONGEST_CYCLE, ONE_WAY, RECURRING, WILD
from driftline.estimators.tuning.model import ChangePoints
from driftline.estimators.tuning.priors import typical
from driftline.estimators.tuning.proposals import highest_of_runs
from driftline.estimators.tuning.window import Fit

_FOR_A_MEDIAN = 1024
"""Evenly spaced steps, which give it to a twenty-fifth of their scatter."""


def are_cleanings(changes: ChangePoints, scale: float) -> bool:
    """Some parameter jumps again and again, mostly one way, as weather would not have it do."""
    jumps = changes[~changes.kinks & ~changes.listed]
    for j in np.unique(jumps.parameters):
        own = jumps[jumps.parameters == j]
        along = own.sizes * own.sizes.sum() > 0
        is_one_way = abs(own.sizes[along].sum()) > ONE_WAY * abs(own.sizes[~along].sum())
        cycles = np.diff(own.times[along])
        if is_one_way and along.sum() >= RECURRING and np.median(cycles) < LONGEST_CYCLE * scale:
            return True
    return False


class Steps:
    """Running sums of a fit's samples, which give each parameter's level over any stretch of them."""

    def __init__(self, fit: Fit) -> None:
        screened, variance = fit.screened, fit.model.noise.white + fit.model.noise.coloured
        # One wild value would leave no digits in the sums.
        used = (np.abs(screened.residual) < WILD**2 * np.sqrt(variance)) & (screened.verdicts != gate.FROZEN)
        self._fit, self._rows = fit, np.flatnonzero(used.any(axis=1))
        self._sums, errors = {}, np.where(used, screened.residual, 0.0)
        for j, parameter in enumerate(fit.spec.parameters):
            if fit.window.gating and parameter.drift is None:
                x, sums = np.where(used, screened.jacobian[:, :, j], 0.0), np.zeros((2, len(self._rows) + 1))
                for total, values in zip(sums, (x, errors + x * screened.reference[:, j, None]), strict=True):
                    np.einsum("nm,nm->n", x / variance, values).take(self._rows).cumsum(out=total[1:])
                self._sums[j] = sums

    def sawtooth(self, scale: float) -> ChangePoints:
        """The abrupt steps of the parameter in which they look most like cleanings; none if they do in none.

        Each tooth hides the others from a test of one jump at a time, as noise or a walk takes them all in.
        """
        fit, reach = self._fit, math.ceil(scale / self._fit.spec.period / 3)
        best = 2 * RECURRING * ALARM, ChangePoints.none()  # chance alone may give a few slight steps one way
        for j, sums in self._sums.items() if len(self._rows) >= 2 * reach * RECURRING else ():
            information, level = sums[:, reach:] - sums[:, :-reach]
            if not (most := information.max()):
                continue
            doubt = 1 / np.maximum(information, 1e-9 * most)
            level *= doubt
            steps = level[reach:] - level[:-reach]
            steps -= median(steps[:: 1 + len(steps) // _FOR_A_MEDIAN])
            z = steps / np.sqrt(doubt[reach:] + doubt[:-reach])
            spread = typical(z) / 0.675 or np.inf
            high = np.flatnonzero(np.abs(z) > ALARM * spread)
            if len(high) < RECURRING:
                continue
            z = z[high] / spread
            runs = np.append(0, np.cumsum((high[1:] - high[:-1] > reach) | (z[1:] * z[:-1] < 0)))
            peaks = highest_of_runs(np.arange(len(high)), np.abs(z), runs)
            if abs(total := z[peaks].sum()) > best[0]:
                at = self._rows[high[peaks] + reach]
                times, ages = fit.screened.times[at], fit.screened.ages[at]
                found = ChangePoints.of(times, ages, j, steps[high[peaks]], now=fit.model.time)
                if are_cleanings(found, scale):
                    best = abs(total), found[z[peaks] * total > 0]
        return best[1]
