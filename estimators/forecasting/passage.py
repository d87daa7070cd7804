"""From paths to the distribution of the time at which they first reach a limit."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from driftline.estimators.compiling.kernels import kernel, part
from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.forecasting.belief import AHEAD, Paths
from driftline.estimators.forecasting.pasts import Limit

PACE = ((0.75, 0.08), (0.25, 0.45))
"""Plants change pace without notice: chances, and standard deviations of the logarithm of the time left."""
FAN = (0.05, 0.25, 0.5, 0.75, 0.95)
_NO_CHANCE, _RUN = 1e-4, 128
_SLICES = np.array([NormalDist().inv_cdf((each + 0.5) / 20) for each in range(20)])
_LOG = np.linspace(np.log(AHEAD[1]), np.log(AHEAD[-1]), 3 * (len(AHEAD) - 2) + 1)
TIMES = np.r_[0.0, np.exp(_LOG)]
"""At which chances are given, in units of `Belief.reach`."""
_REFINING = np.array([np.interp(TIMES, AHEAD, row) for row in np.eye(len(AHEAD))])
_BETWEEN = (TIMES[2:5] - TIMES[1]) / (TIMES[4] - TIMES[1])


def first_passage(paths: Paths, limit: Limit, direction: int, duty_spread: float) -> Floats:
    """The chance of having reached the limit by each of `TIMES`.

    A path that ends short of the limit may have touched it: that is the chance for a Brownian bridge,
    averaged over its end. It is exact for a walk about a straight line whose slope is normal.
    """
    goal = float(limit.value), float(limit.spread) ** 2, float(direction)
    mixed = _reached(paths.weight, paths.mean, paths.variance, paths.rough, goal, _BETWEEN)
    return np.maximum.accumulate(np.minimum(_blur(round(duty_spread, 2)) @ mixed, 1.0))


@kernel
def _reached(
    weight: Floats,
    mean: Floats,
    variance: Floats,
    rough: Floats,
    goal: tuple[float, float, float],
    between: Floats,
) -> Floats:
    """`between` are the shares of the way from one of the paths' times to the next at which `TIMES` lie."""
    finer, times, (limit, doubt, direction) = len(between), mean.shape[1], goal
    mixed = np.zeros(2 + finer * (times - 2))
    for c in range(len(weight)):
        margin = max(direction * (limit - mean[c, 0]), math.sqrt(variance[c, 0] + doubt) / 2)
        z, chance, past = -np.inf, 0.0, 0.0
        for t in range(times):
            z_before, before, past_before = z, chance, past
            if chance < 1:
                error = math.sqrt(variance[c, t] + doubt + 1e-300)
                now = min(max(direction * (mean[c, t] - limit) / error, -1e6), 1e6)
                z = max(z, now)
                if now > -7:
                    steep = 2 * margin * error / (rough[c, t] + 1e-12 * error * error)
                    ended = _normal(now)
                    past, chance = max(past, ended), max(chance, min(ended + _touched(now, steep), 1.0))
            if t < 2:
                mixed[t] += weight[c] * chance
                continue
            # A path's chance can leap from none to all between two times, but its z-score does not.
            is_sharp = past - past_before > 0.1
            for i in range(finer):
                share = between[i]
                found = before + share * (chance - before)
                if is_sharp:
                    found += _normal(z_before + share * (z - z_before))
                    found -= past_before + share * (past - past_before)
                mixed[2 + finer * (t - 2) + i] += weight[c] * found
    for i in range(1, len(mixed)):
        mixed[i] = max(mixed[i], mixed[i - 1])
    return mixed


@part
def _normal(z: float) -> float:
    return math.erfc(-z / math.sqrt(2.0)) / 2


@part
def _touched(z: float, steep: float) -> float:
    far = z + steep
    if far > 8:  # Mills' ratio, as the two factors would overflow
        return math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * (far + 1 / far))
    return math.exp((far * far - z * z) / 2) * _normal(-far)


def fan(paths: Paths, duty_spread: float, until: float) -> tuple[Floats, Floats]:
    """Those of `TIMES` up to the first past `until`, and at each the level's quantiles `FAN`."""
    places = np.unique(np.searchsorted(TIMES, np.linspace(0, min(until, TIMES[-1]), 25)))
    paces = _blur(round(duty_spread, 2))[places]
    reached = np.flatnonzero(paces.max(axis=0) > _NO_CHANCE)
    refining = _REFINING[:, reached]
    mean, error = paths.mean @ refining, np.sqrt(paths.variance) @ refining
    # Each path at each pace, as a normal cut into slices of equal chance.
    levels = (mean[:, :, None] + error[:, :, None] * _SLICES).transpose(1, 0, 2).ravel()
    order = np.argsort(levels)
    time, path = np.divmod(order // len(_SLICES), len(paths.weight))
    weights = paths.weight[path]
    # Each time's quantiles are first found to a run of levels, and only then to a level.
    runs, paces = np.arange(len(order)) // _RUN, paces[:, reached]
    shares = np.bincount(runs * len(reached) + time, weights, (runs[-1] + 1) * len(reached))
    below = np.cumsum(paces @ shares.reshape(-1, len(reached)).T, axis=1)
    wanted = below[:, -1:] * FAN
    run = (below[:, None] < wanted[:, :, None]).sum(axis=2)
    rows, ranks = (
        np.arange(len(paces))[:, None],
        np.minimum(run[:, :, None] * _RUN + np.arange(_RUN), len(order) - 1),
    )
    within = np.cumsum(paces[rows[:, :, None], time[ranks]] * weights[ranks], axis=2)
    wanted -= np.where(run > 0, below[rows, run - 1], 0.0)
    place = run * _RUN + (within < wanted[:, :, None]).sum(axis=2)
    return TIMES[places], levels[order[np.minimum(place, len(order) - 1)]]


@lru_cache(maxsize=64)
def _blur(duty_spread: float) -> Floats:
    """The matrix that averages a function of `TIMES` over the changes of pace and of duty."""
    count, paces = len(_LOG), [(share, NormalDist(0, math.hypot(each, duty_spread))) for share, each in PACE]
    edges = (np.arange(-count, count) + 0.5) * (_LOG[1] - _LOG[0])
    below = np.array([sum(share * pace.cdf(edge) for share, pace in paces) for edge in edges.tolist()])
    blur, places = np.eye(len(TIMES)), np.arange(count)
    blur[1:, 1:] = np.diff(below[count + places[:-1] - places[:, None]], prepend=0.0, append=1.0)
    return blur
