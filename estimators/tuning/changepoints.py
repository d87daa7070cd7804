"""Search for the change points and the drift rates that have the best score together.

Either can stand in for the other: a staircase for a ramp, a fast random walk for a sawtooth. So the search
starts from several sets of changes, and tunes the rates for each.
"""

from dataclasses import replace

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.samples import is_dynamic
from driftline.estimators.tuning.constants import GROSS, RECURRING, RIVAL, ROUNDS, SECOND_LOOK, SUSPICIOUS
from driftline.estimators.tuning.model import ChangePoints, Rates
from driftline.estimators.tuning.proposals import aligned, propose
from driftline.estimators.tuning.rates import RateSearch
from driftline.estimators.tuning.score import Score
from driftline.estimators.tuning.window import Fit

_LATEST = 8
"""So many of the newest gross jumps may still be dropped."""
_CONTENDING = 0.7
"""Jumps and kinks each get a start if their z-score is this share of the other's."""


def fit_drift(fit: Fit, now: float) -> Fit:
    """The settled fit with the best changes and rates that the search finds."""
    for turn in range(ROUNDS if len(fit.system.blocks) else 0):
        changes = fit.model.changes
        held, doubts = np.ones(len(changes), bool), _doubts(fit, now) if turn == 0 else []
        sources = [(fit, base) for base in (held, *doubts)] + [(calm, held) for calm in _calmed(fit)]
        score, (held, *bases), starts = _pooled(fit, sources, now)
        search = RateSearch(score, None if fit.spec.noise else 1 / fit.model.redundancy(fit.spec))
        # New kinds of drift are tried where they might stand in for changes: with the fewest of those.
        results = [
            _descend(search, fit.model.rates.point, each, True) for each in (held, *bases[: bool(doubts)])
        ]
        distinct = {(start.tobytes(), point.tobytes()): (point, start) for point, start in starts}
        results += [_descend(search, point, start, False) for point, start in distinct.values()]
        _, point, active = min(results, key=lambda result: result[0])
        fit = _adopted(fit, score, search.hedged(point, active), _with_rivals(score, point, active))
        if not (active & ~held).any() or not len(fit.system.blocks):
            break
    return fit


def with_latest_changes(fit: Fit, now: float, since: float = -np.inf) -> Fit:
    """The fit with any changes from the time `since` on that pay under its rates as they are."""
    if not len(fit.system.blocks):
        return fit
    score, (held,), _ = _pooled(fit, [(fit, np.ones(len(fit.model.changes), bool))], now, since)
    if held.all():
        return fit
    active, _ = _select(score, point := fit.model.rates.point, held, since)
    return fit if (active == held).all() else _adopted(fit, score, point, active)


def recurrence(fit: Fit, now: float) -> Fit | None:
    """The fit with one more gross jump, if there is one and they are usual. That needs no new rates."""
    changes = fit.model.changes
    if not len(fit.system.blocks) or (count := _is_gross(fit, changes).sum()) < RECURRING:
        return None
    found = with_latest_changes(fit, now, since=changes.times[-1])
    return found if _is_gross(fit, found.model.changes).sum() > count else None


def _is_gross(fit: Fit, changes: ChangePoints) -> Mask:
    information = fit.system.blocks.information()[changes.parameters] / fit.model.rates.inflation
    return ~changes.kinks & (changes.sizes**2 * information > GROSS**2)


def _calmed(fit: Fit) -> list[Fit]:
    """A drift that shows from block to block can hide any jump, so a steady rate is tried in its place."""
    rates, step = fit.model.rates, fit.model.scale * fit.model.pace
    moves = (rates.walk * step + rates.bend * step**3) * [each.drift is None for each in fit.spec.parameters]
    excess = np.maximum(moves * fit.system.blocks.information(), 1.0)
    if not (is_fast := excess > SUSPICIOUS**2).any():
        return []
    slope = np.where(is_fast, np.maximum(rates.slope, moves / step**2), rates.slope)
    return [fit.with_rates(replace(rates, walk=rates.walk / excess, bend=rates.bend / excess, slope=slope))]


def _doubts(fit: Fit, now: float) -> list[Mask]:
    """What is left of the changes without those that later data may move, or explain in another way."""
    changes = fit.model.changes
    recent = ~changes.kinks & (changes.detected_at >= now - 2 * SECOND_LOOK * fit.model.scale)
    # A misplaced kink leaves a step, which may be gross.
    beside = np.abs(changes.times[:, None] - changes.times[changes.kinks]) < 2 * SECOND_LOOK * fit.model.scale
    doubted = [~_is_gross(fit, changes) | beside.any(axis=1)]
    for kind in (changes.kinks, recent):
        doubted.append(kind & (changes.times == changes.times[kind].max(initial=-np.inf)))
    bases = (~each | changes.listed for each in doubted)
    return list({each.tobytes(): each for each in bases if not each.all()}.values())


def _pooled(
    fit: Fit, sources: list[tuple[Fit, Mask]], now: float, since: float = -np.inf
) -> tuple[Score, list[Mask], list[tuple[Floats, Mask]]]:
    """The score over the changes and all that is proposed by each source: a fit, and a choice among them.

    Also those choices in its terms, and each with its best proposals and its source's rates.
    """
    changes, bases = fit.model.changes, [base for _, base in sources]
    proposals = [
        propose(each, changes if base.all() else changes[base], now, since)
        for each, base in sources
        if fit.window.gating
    ]
    pool = ChangePoints.join([changes, *(each for each, _ in proposals)])
    if len(pool) == len(changes):
        return Score(fit, fit.system), bases, []
    # What is placed afresh was still detected at the first time.
    near = np.abs(pool.times[len(changes) :, None] - changes.times) < fit.model.scale
    pool.detected_at[len(changes) :] = np.where(near, changes.detected_at, now).min(axis=1, initial=now)
    keys = np.column_stack([pool.ages, pool.kinks, pool.parameters])
    _, order, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    places = places.ravel()  # NumPy 2.0.0 gives a column

    def chosen(rows: Integers) -> Mask:
        return np.bincount(places[rows], minlength=len(order)) > 0

    bases, starts, first = [chosen(np.flatnonzero(base)) for base in bases], [], len(changes)
    for (source, _), base, (found, z) in zip(sources, bases, proposals, strict=True):
        for kind in (found.kinks, ~found.kinks):
            if z[kind].max(initial=0.0) > _CONTENDING * z.max(initial=0.0):
                starts.append(
                    (source.model.rates.point, base | chosen(first + np.flatnonzero(kind & (z > 0))))
                )
        first += len(found)
    return Score(fit, fit.system_with(pool[order])), bases, starts


def _descend(search: RateSearch, point: Floats, start: Mask, exploring: bool) -> tuple[float, Floats, Mask]:
    point, _ = search.run(point, start, exploring)
    active, cost = _select(search.score, point, start)
    if (active != start).any():
        point, cost = search.run(point, active, exploring=False)
    return cost, point, active


def _select(score: Score, point: Floats, active: Mask, since: float = -np.inf) -> tuple[Mask, float]:
    """Descend by adding or dropping a change, dropping two neighbours, or trading one for its neighbour."""
    pool, places = score.system.changes, score.system.places
    free = np.flatnonzero(~pool.listed & (pool.times >= since) & ~_beyond_doubt(score, active))
    while len(free):
        on, off = free[active[free]], free[~active[free]]
        moves = [np.column_stack([free, free]), np.column_stack([on[:-1], on[1:]])]
        if len(on):
            after = on.searchsorted(off)
            moves.append(np.column_stack([off[after > 0], on[after[after > 0] - 1]]))
            moves.append(np.column_stack([off[after < len(on)], on[after[after < len(on)]]]))
        pairs = np.concatenate(moves)
        options = np.tile(active, (len(pairs) + 1, 1))
        options[np.arange(1, len(options))[:, None], pairs] = ~active[pairs]
        costs = score(point[None], options)
        order = np.argsort(costs[1:], kind="stable")
        if not len(order := order[costs[1:][order] < costs[0] - 1e-3]):
            return active, float(costs[0])
        # Moves that are far apart hardly interact, so the best 1, 2, 4, ... of them are tried at once.
        joint, taken = [active], np.zeros(places.max() + 3, bool)
        for pair in pairs[order]:
            if not taken[near := slice(places[pair].min(), places[pair].max() + 3)].any():
                taken[near] = True
                joint.append(joint[-1].copy())
                joint[-1][pair] = ~active[pair]
        options = np.array(
            [joint[min(2**n, len(joint) - 1)] for n in range((len(joint) - 2).bit_length() + 1)]
        )
        active = options[np.argmin(score(point[None], options)) if len(options) > 1 else 0]
    return active, float(score(point[None], active[None])[0])


def _beyond_doubt(score: Score, active: Mask) -> Mask:
    """Gross jumps with no rival nearby, that many more have followed. Trying each would cost the most."""
    if active.sum() <= _LATEST:
        return np.zeros(len(active), bool)
    settled = active & _is_gross(score.fit, score.system.changes)
    settled[np.flatnonzero(settled)[-_LATEST:]] = False
    is_apart = np.diff(score.system.places, prepend=-np.inf, append=np.inf) > 2
    return settled & is_apart[:-1] & is_apart[1:]


def _with_rivals(score: Score, point: Floats, active: Mask) -> Mask:
    """Also any other parameter's kink that would do about as well in place of the latest one."""
    pool = score.system.changes
    if not len(kinks := np.flatnonzero(active & pool.kinks)):
        return active
    rivals = np.flatnonzero(~active & pool.kinks & (pool.parameters != pool.parameters[kinks[-1]]))
    if not len(rivals):
        return active
    options = np.tile(active, (len(rivals) + 1, 1))
    options[1:, kinks[-1]], options[range(1, len(options)), rivals] = False, True
    costs, hedged = score(point[None], options), active.copy()
    for j in np.unique(pool.parameters[rivals]):
        own = np.where(pool.parameters[rivals] == j, costs[1:], np.inf)
        hedged[rivals[own.argmin()]] = own.min() <= costs[0] + RIVAL
    return hedged


def doubted_since(fit: Fit) -> float:
    """The time of the latest change, unless it is a gross jump of one parameter; else infinity."""
    changes = fit.model.changes[~fit.model.changes.listed]
    is_plain = not len(changes) or (
        _is_gross(fit, changes)[-1] and (changes.times == changes.times[-1]).sum() == 1
    )
    return np.inf if is_plain else float(changes.times[-1])


def _adopted(fit: Fit, score: Score, point: Floats, active: Mask) -> Fit:
    """Screened again about the new path, with each change's prior sized to its estimate."""
    changes, rates = score.system.changes[active], Rates.at(point)
    posterior = replace(score.system, changes=changes).solve(rates)
    sizes = np.where(changes.listed, changes.sizes, posterior.sizes())
    model = replace(fit.model, changes=replace(changes, sizes=sizes), rates=rates)
    if np.array_equal(model.jump_times, fit.model.jump_times):
        return replace(fit, model=model).settled()
    is_new = ~changes.kinks & ~changes.listed & ~np.isin(changes.times, fit.model.jump_times)
    fit = fit.window.fit(replace(model, path=posterior.path()))
    if is_dynamic(fit.spec) or not model.noise.coloured.any():
        return fit
    if np.array_equal((changes := aligned(fit, is_new)).times, model.changes.times):
        return fit
    return replace(fit, model=replace(fit.model, changes=changes)).settled()
