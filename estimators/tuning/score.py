"""The one score: the negative log of the probability of the data and of the model together."""

import math
from functools import cached_property

import numpy as np

from driftline.estimators.compiling.kernels import loop
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.tuning.constants import (
    COMPANION_REBATE,
    CURVE_PRICE,
    DRIFT_PRICE,
    FEWEST_SAMPLES,
    INFLATION_SPREAD,
    KINK_PLACES,
    QUIET_BLOCKS,
    QUIET_STOPS,
    RECURRING,
    RENEWAL,
    RENEWAL_SPREAD,
    SLIGHT,
    SPIKE_SIZE,
    UNREST_BLOCKS,
    UNREST_CAP,
    UNREST_SLACK,
)
from driftline.estimators.tuning.statespace import StateSpace
from driftline.estimators.tuning.window import Fit

_IMPOSSIBLE = 1e7
"""Finite, so that a search can mend such faults one at a time."""


class Score:
    """Of rates and changes, given the noise and the time scale, which is the horizon of `spec`."""

    def __init__(self, fit: Fit, system: StateSpace) -> None:
        self.fit, self.spec, self.system = fit, (spec := fit.spec), system
        self.tuned = np.array([each.drift is None for each in spec.parameters])
        self._prices: dict[bytes, Floats] = {}
        self._costs: dict[tuple[bytes, bytes], Floats] = {}

    def __call__(self, points: Floats, active: Mask) -> Floats:
        """For each `Rates.point` with its `active` changes; a single row of either serves all.

        Searches from different starts often meet, so the answers are kept.
        """
        choice = active.tobytes()
        if (key := (points.tobytes(), choice)) not in self._costs:
            if choice not in self._prices:
                self._prices[choice] = self.change_prices(active)
            self._costs[key] = self.system.costs(points, active) + self._prices[choice]
            _add_rate_prices(np.ascontiguousarray(points), self.tuned, self._costs[key])
        return self._costs[key]

    def change_prices(self, active: Mask) -> Floats:
        """Each kind of change of each parameter comes at a rate of its own. So the more, the cheaper."""
        changes = self.system.changes
        if changes.listed.all():
            return np.zeros(len(active))
        own, kinds, factorials, together, (first, second) = self._layout
        found = active & ~changes.listed
        jumps = np.add.reduceat(found & ~changes.kinks, together, axis=1, dtype=np.int64)
        prices = found @ own - factorials[(found @ kinds).astype(np.int64)].sum(axis=1)
        prices -= COMPANION_REBATE * np.maximum(jumps - 1, 0).sum(axis=1)
        return prices + _IMPOSSIBLE * (found[:, first] & found[:, second]).sum(axis=1)

    @cached_property
    def _layout(self) -> tuple[Floats, Floats, Floats, Integers, tuple[Integers, ...]]:
        spec, changes, starts = self.spec, self.system.changes, self.system.blocks.starts
        # Cleanings tend to come in stops, so the jumps there have rates of their own.
        stops = np.diff(starts, prepend=starts[0], append=starts[-1]) > 1.5 * spec.horizon
        in_stop = stops[self.system.places] & ~changes.kinks
        p = len(spec.parameters)
        chances = np.where(in_stop, p * (QUIET_STOPS + stops.sum()), QUIET_BLOCKS + p * len(starts))
        places = np.clip((starts[-1] - changes.times) / spec.horizon / 2, 1.0, KINK_PLACES)
        own = np.log(chances / np.where(changes.kinks, places, 1.0)) * self._unrest()
        kind = np.where(changes.kinks, 4, 2 * in_stop + (changes.sizes > 0))
        kinds = np.eye(6 * p)[6 * changes.parameters + np.where(self._is_slight(), 5, kind)]
        factorials = np.array([math.lgamma(count + 1) for count in range(len(changes) + 1)])
        # A level that lasts less than the time scale is, by definition, not drift.
        apart, j = changes.times - changes.times[:, None], changes.parameters
        apart[changes.kinks & changes.kinks[:, None] & (j != j[:, None])] = 0.0
        close = np.nonzero((apart > 0) & (apart < max(spec.horizon, (FEWEST_SAMPLES - 0.5) * spec.period)))
        return own, kinds, factorials, np.unique(changes.times, return_index=True)[1], close

    def _is_slight(self) -> Mask:
        """Jumps far smaller than their parameter's recurring ones, which are no reason to expect them."""
        changes, known = self.system.changes, self.fit.model.changes
        usual = np.zeros(len(self.tuned))
        for j in range(len(usual)):
            if len(sizes := known.sizes[(known.parameters == j) & ~known.kinks & ~known.listed]) >= RECURRING:
                usual[j] = np.median(np.abs(sizes))
        return ~changes.kinks & (np.abs(changes.sizes) < SLIGHT * usual[changes.parameters])

    def _unrest(self) -> Floats:
        """Where the blocks before a change scatter more than the model says, its evidence counts for less."""
        innovations, precisions = np.moveaxis(self.fit.posterior.gains[:, :, -2:], 2, 0)
        distances = (innovations**2 * precisions).sum(axis=1) / np.maximum((precisions > 0).sum(axis=1), 1)
        # An outlying block of a sample or two is a spike, and says nothing of the weather.
        outlying = 1.0 if self.fit.model.leaves_spikes_to_blocks(self.spec) else UNREST_CAP
        distances = np.where(self.fit.posterior.weights < 1, outlying, np.minimum(distances, UNREST_CAP))
        excess = np.r_[0.0, np.cumsum(distances - 1)]
        ends = np.maximum(self.fit.system.blocks.ages.searchsorted(self.system.changes.ages) - 1, 0)
        unrest = 1 + (excess[ends] - excess[np.maximum(ends - UNREST_BLOCKS, 0)]) / UNREST_BLOCKS
        return np.maximum(unrest / UNREST_SLACK, 1.0)


@loop
def _add_rate_prices(points: Floats, tuned: Mask, costs: Floats) -> None:
    p = len(tuned)
    for c in range(len(costs)):
        point = points[c if c < len(points) else 0]
        for j in range(p):
            walk, bend, slope = point[j] > 0, point[p + j] > 0, point[2 * p + j] > 0
            costs[c] += tuned[j] * (DRIFT_PRICE * (walk + (bend | slope)) + CURVE_PRICE * (bend & slope))
        renewal, inflation = (
            math.log(point[-2] / RENEWAL) / RENEWAL_SPREAD,
            math.log(point[-1]) / INFLATION_SPREAD,
        )
        costs[c] += 0.5 * (renewal * renewal + inflation * inflation)
    short_loops(ANY_SIZE)


def sample_score(fit: Fit) -> float:
    """The same over the samples of a whitened fit, so that time scales can be compared.

    For any path, p(data) = p(data | path) p(path) / p(path | data). The samples give the first factor and
    the blocks the rest.
    """
    system, rates, screened, posterior = fit.system, fit.model.rates, fit.screened, fit.posterior
    blocks, used = system.blocks, np.isfinite(screened.errors)
    given_path = np.minimum(screened.errors[used] ** 2, SPIKE_SIZE**2) / 2 - np.log(screened.scales[used])
    misfit = posterior.weights @ blocks.squared_errors(posterior.path().at(blocks.ages)) / rates.inflation
    misfit += np.count_nonzero(blocks.precision) * np.log(rates.inflation)
    whole = Score(fit, system)(rates.point[None], np.ones((1, len(system.changes)), bool))[0]
    return float(given_path.sum() + whole - misfit / 2)
