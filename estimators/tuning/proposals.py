"""Where a change point might be: the peaks of the smoother's tests, with jumps placed to the sample."""

from dataclasses import replace

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.samples import is_dynamic
from driftline.estimators.series import run_starts
from driftline.estimators.tuning import gate
from driftline.estimators.tuning.blocks import Blocks
from driftline.estimators.tuning.constants import (
    FEWEST_SAMPLES,
    KINK_WAITS,
    MATURE,
    SETTLING,
    SOONEST,
    SPIKE_SIZE,
    SUSPICIOUS,
)
from driftline.estimators.tuning.model import ChangePoints
from driftline.estimators.tuning.statespace import StateSpace
from driftline.estimators.tuning.window import Fit

_REACH = 6


def propose(fit: Fit, changes: ChangePoints, now: float, since: float) -> tuple[ChangePoints, Floats]:
    """Candidates for one more change than `changes`, and the z-score of each; 0 for a mere alternative."""
    system, p = replace(fit.system, changes=changes), len(fit.model.width)
    weights = (fit.posterior if changes is fit.model.changes else system.solve(fit.model.rates)).weights
    # An outlying block beside another, or at the end, may be a new level.
    outlying = np.concatenate([(False,), weights < 1, (True,)])
    system = replace(
        system,
        blocks=system.blocks.weighted(np.where(outlying[2:] | outlying[:-2] | (weights > 0.1), 1.0, weights)),
    )
    z, sizes = _tests(fit, system)
    z[: system.blocks.starts.searchsorted(since)] = 0.0
    jumps, scores = _jumps(fit, system, _peaks(z[:, :p]), now)
    blocks, wait = system.blocks, KINK_WAITS[bool(fit.model.rates.walk.any())] * fit.model.scale
    kinks = np.abs(z[1 : max(min(blocks.starts.searchsorted(now - wait), len(blocks) - 2), 1), p:])
    if kinks.max(initial=0.0) < SUSPICIOUS:
        return jumps, scores
    j = np.flatnonzero(kinks.max(axis=0) >= SUSPICIOUS)
    k, best = 1 + kinks.argmax(axis=0)[j], kinks.max(axis=0)[j]
    # The top of a parabola through the neighbouring tests places it between blocks.
    left, top, right = (z[k + side, p + j] ** 2 for side in (-1, 0, 1))
    place = k + np.clip((right - left) / np.maximum(4 * top - 2 * left - 2 * right, 1e-9 * top), -0.5, 0.5)
    times, ages = (np.interp(place, np.arange(len(blocks)), each) for each in (blocks.starts, blocks.ages))
    found = ChangePoints.of(times, ages, j, sizes[k, p + j], kink=True, now=now)
    return ChangePoints.join([jumps, found]), np.append(scores, np.where(best == best.max(), best, 0.0))


def _tests(fit: Fit, system: StateSpace) -> tuple[Floats, Floats]:
    """The z-score and size of a change in each state before each block, or 0 where there can be none."""
    scores, information = system.solve(fit.model.rates, np.ones(len(system.blocks))).tests()
    drifts = [each.drift for each in fit.spec.parameters]
    possible = (information > 0) & [*(each != 0 for each in drifts), *(each is None for each in drifts)]
    possible[0] = False
    scores, information = np.where(possible, scores, 0.0), np.where(possible, information, 1.0)
    return scores / np.sqrt(information), scores / information


def _peaks(z: Floats) -> Integers:
    """The highest block of each run in which some parameter's z-score is suspicious and of one sign."""
    height = np.abs(z).max(axis=1)
    high = np.flatnonzero(height > SUSPICIOUS)
    if not len(high):
        return high
    lead = np.abs(z[high]).argmax(axis=1)
    runs = np.cumsum((np.diff(high, prepend=-9) > 1) | (z[high, lead] * z[high - 1, lead] < 0))
    return highest_of_runs(high, height[high], runs)


def highest_of_runs(rows: Integers, heights: Floats, runs: Integers) -> Integers:
    """Of the `rows` that share a number in `runs`, which rise, the highest."""
    return rows[np.lexsort((-heights, runs))][run_starts(runs)]


def _jumps(fit: Fit, system: StateSpace, peaks: Integers, now: float) -> tuple[ChangePoints, Floats]:
    """Test again with the two blocks at each peak taken apart into samples, where those are still held."""
    if not len(peaks):
        return ChangePoints.none(), np.empty(0)
    blocks, screened, p = system.blocks, fit.screened, len(fit.model.width)
    starts, near = np.append(blocks.starts, np.inf), np.zeros(len(blocks), bool)
    near[peaks] = near[peaks - 1] = True
    near[: len(fit.window.older)] = False
    fine = Blocks.join([blocks[~near], _single_samples(fit, near)])
    fine = fine[np.argsort(fine.ages, kind="stable")]
    z, sizes = (each[:, :p] for each in _tests(fit, replace(system, blocks=fine)))
    height = np.abs(z).max(axis=1)
    spans = zip(
        fine.starts.searchsorted(starts[peaks - 1], "right"),
        fine.starts.searchsorted(starts[peaks + 1]),
        strict=True,
    )
    k = np.unique([low + np.argmax(height[low:high]) for low, high in spans if low < high]).astype(np.int64)

    # A step must have held for a while, as sound samples show.
    usable = screened.times[(np.isfinite(screened.errors) & (screened.verdicts != gate.FROZEN)).any(axis=1)]
    if len(usable) < FEWEST_SAMPLES:
        return ChangePoints.none(), np.empty(0)
    k = k[
        fine.starts[k]
        <= min(usable[-FEWEST_SAMPLES], usable[-1] + fit.spec.period - SOONEST * fit.model.scale)
    ]
    mature = usable[-1] - MATURE * fit.model.scale
    k = k[np.array([start <= mature or _has_settled(fit, start) for start in fine.starts[k]], bool)]
    at, j = np.nonzero(z[k])
    k = k[at]
    found = ChangePoints.of(fine.starts[k], fine.start_ages[k], j, sizes[k, j], now=now)
    return found, np.where(np.abs(z[k, j]) == height[k], height[k], 0.0)


def _has_settled(fit: Fit, start: float) -> bool:
    """Whether new constant levels leave only ordinary noise, as after a cleaning but not in passing weather.

    Blocks cannot tell: the mean of a hump that is still going on is that of a step.
    """
    after, noise = fit.screened[int(fit.screened.times.searchsorted(start)) :], fit.model.noise
    after = after[int(SETTLING * len(after)) :]
    scale = np.ones_like(noise.white) if is_dynamic(fit.spec) else np.sqrt(noise.white + noise.coloured)
    used = np.isfinite(after.residual) & (after.verdicts != gate.FROZEN) & (after.verdicts != gate.SPIKE)
    if used.sum() < FEWEST_SAMPLES:
        return False
    # About the level where the step begins, as the path may have followed some of it.
    moved = np.einsum("nmp,np->nm", after.jacobian, after.reference - after.reference[0])
    errors, effects = ((after.residual + moved) / scale)[used], (after.jacobian / scale[:, None])[used]
    effects /= np.maximum(np.linalg.norm(effects, axis=0), 1e-300)
    change, _, rank, _ = np.linalg.lstsq(effects, errors, rcond=1e-6)
    freedom, left = len(errors) - rank, np.minimum((errors - effects @ change) ** 2, SPIKE_SIZE**2).sum()
    return bool(left <= freedom + SUSPICIOUS * np.sqrt(2 * freedom) or not freedom)


def _single_samples(fit: Fit, chosen: Mask) -> Blocks:
    """A block for each sample of the `chosen` blocks, not whitened, as that would blur a step."""
    screened, model, edges = fit.screened, fit.model, fit.block_rows
    spans = zip(edges[:-1][chosen], edges[1:][chosen], strict=True)
    screened = screened[np.concatenate([edges[:0], *(np.arange(*span) for span in spans)])]
    if not is_dynamic(fit.spec):
        scale, model = np.sqrt(model.noise.white + model.noise.coloured), replace(model, whitened=False)
        rows = np.ascontiguousarray(screened.jacobian / scale[:, None])
        screened = replace(screened, rows=rows, errors=screened.residual / scale)
    return screened.blocks(fit.spec, model, np.arange(len(screened) + 1))


def aligned(fit: Fit, chosen: Mask) -> ChangePoints:
    """The changes, with the `chosen` jumps moved by a few samples if the residuals' innovations say so.

    Blocks know a step in slow noise only by the levels on either side, and not by its sharp edge.
    """
    screened, changes, noise = fit.screened, fit.model.changes, fit.model.noise
    times, ages, rho = changes.times.copy(), changes.ages.copy(), noise.correlation(fit.spec.period)
    scale = SPIKE_SIZE**2 * (noise.white + noise.coloured) * (1 - rho**2)
    usable = np.flatnonzero(np.isfinite(screened.residual).any(axis=1))
    for age in np.unique(changes.ages[chosen & (changes.times > screened.times[0])]):
        at = int(screened.ages[usable].searchsorted(age))
        rows = usable[max(at - _REACH, 0) : at + _REACH]
        effect = screened.jacobian[rows] @ fit.model.path.step_at(age)
        onsets = screened.ages[rows[1:]]
        moves = 1.0 * (screened.ages[rows] >= age) - (screened.ages[rows] >= onsets[:, None])
        errors = screened.residual[rows] + moves[:, :, None] * effect
        losses = np.nansum(np.log1p((errors[:, 1:] - rho * errors[:, :-1]) ** 2 / scale), axis=(1, 2))
        if len(losses):
            row, own = rows[1 + np.argmin(losses)], chosen & (changes.ages == age)
            times[own], ages[own] = screened.times[row], screened.ages[row]
    return replace(changes, times=times, ages=ages)[np.argsort(ages, kind="stable")]
