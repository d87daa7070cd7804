"""Find jumps, and drop those that later data do not bear out.

A jump must predict better than the best drift rates can without it, by more than its price. So the start of
a ramp raises a drift rate, and a cleaning does not.
"""

from dataclasses import replace

import numpy as np

from estimators.arrays import Floats
from estimators.spec import Spec
from estimators.tuning.coarse import Evidence, Fit
from estimators.tuning.knowledge import Rates, Release
from estimators.tuning.onset import find_onset
from estimators.tuning.priors import WIDE
from estimators.tuning.rates import FEWEST_BLOCKS, choose_rates
from estimators.tuning.record import View

SUSPICIOUS = 3.8
"""The z-score of a step that is worth a closer look."""
PRICE = 6.5
"""Log-likelihood that a jump must gain beyond the cost of its size: about 4.2 standard errors."""
PRICE_OF_COMPANION = 3.0
"""The same for a further parameter that jumps at the same time."""
UNREST_BLOCKS, SLACK = 30, 1.2
"""Over how many blocks scatter is measured, and by what factor chance alone may raise it."""


def can_jump(spec: Spec) -> list[int]:
    return [j for j, parameter in enumerate(spec.parameters) if parameter.drift != 0]


def suspicion(spec: Spec, fit: Fit) -> Floats:
    """Absolute z-scores (k, p) of steps that are not yet allowed for."""
    weights = fit.notes.weights
    # Outlying blocks that nothing has contradicted yet may be the new level.
    trusted = np.flatnonzero(weights == 1)
    if len(trusted) and trusted[-1] + 1 < len(weights):
        fit = fit.evidence.fit(fit.rates, np.where(np.arange(len(weights)) > trusted[-1], 1.0, weights))
    z = fit.steps()[0]
    eligible = np.zeros(z.shape[1], bool)
    eligible[can_jump(spec)] = True
    return np.where(eligible & (fit.evidence.released == 0), np.abs(z), 0.0)


def add_jumps(view: View, now: float, expected: float | None) -> View:
    spec = view.record.spec
    tried: list[float] = []
    for _ in range(6):
        starts = view.evidence.blocks.starts
        if len(starts) < 3:
            break
        z = suspicion(spec, view.fit)
        for time in tried:
            z[np.abs(starts - time) < 1.5 * spec.horizon] = 0.0
        block, parameter = np.unravel_index(np.argmax(z), z.shape)
        if z[block, parameter] < SUSPICIOUS:
            break
        tried.append(starts[block])
        onset = find_onset(view, int(block), int(parameter))
        if onset is not None and (better := _with_jump(view, onset, int(parameter), now, expected)):
            view = better
    return view


def drop_jumps(view: View, expected: float | None) -> View:
    """Keep the jumps that still pay, singly, in pairs, and against more drift in place of the weak ones."""
    spec, knowledge, evidence = view.record.spec, view.knowledge, view.evidence
    open_to_doubt = [
        each for each in knowledge.releases if not each.known and each.time > evidence.prior.time
    ]
    if not open_to_doubt:
        return view
    releases, rates = knowledge.releases, knowledge.rates
    sizes = {each: knowledge.path.step_at(each.time)[each.parameter] for each in open_to_doubt}
    groups: list[set[Release]] = [{each} for each in open_to_doubt]
    for a in open_to_doubt:
        for b in open_to_doubt:
            if a.parameter == b.parameter and 0 < b.time - a.time < 4 * spec.horizon:
                groups.append({a, b})
                # There and back within a horizon is, by definition, not drift.
                if b.time - a.time < spec.horizon and abs(sizes[a] + sizes[b]) < abs(sizes[a]) / 2:
                    releases = _without(releases, {a, b})
    cost, weak = _cost(view, evidence, releases, rates), set()
    for group in groups:
        trial = _without(releases, group)
        if len(trial) == len(releases):
            continue
        if (trial_cost := _cost(view, evidence, trial, rates)) < cost:
            releases, cost = trial, trial_cost
        elif trial_cost < cost + 3 * PRICE:
            weak |= group
    if len(trial := _without(releases, weak)) < len(releases):
        kept, dropped = (_retuned(view, evidence, each, expected) for each in (releases, trial))
        if dropped[0] < kept[0]:
            releases, rates = trial, dropped[1]
    if releases == knowledge.releases:
        return view
    path = replace(evidence, releases=releases).fit(rates).path()
    return view.record.view(replace(knowledge, releases=releases, rates=rates, path=path))


def _without(releases: tuple[Release, ...], dropped: set[Release]) -> tuple[Release, ...]:
    return tuple(each for each in releases if each not in dropped)


def _price(view: View, releases: tuple[Release, ...]) -> float:
    """Where blocks have been scattering more than the model says, a jump costs as much more."""
    times, distances, total = view.evidence.blocks.times, np.minimum(view.fit.notes.distances, 9.0), 0.0
    found = [each.time for each in releases if not each.known]
    for time in set(found):
        block = int(np.searchsorted(times, time))
        before = distances[max(block - 1 - UNREST_BLOCKS, 0) : max(block - 1, 0)]
        unrest = (before.sum() + UNREST_BLOCKS - len(before)) / UNREST_BLOCKS
        total += (PRICE + PRICE_OF_COMPANION * (found.count(time) - 1)) * max(unrest / SLACK, 1.0)
    return total


def _cost(view: View, evidence: Evidence, releases: tuple[Release, ...], rates: Rates) -> float:
    return replace(evidence, releases=releases).cost(rates.table, rates.inflation) + _price(view, releases)


def _retuned(
    view: View, evidence: Evidence, releases: tuple[Release, ...], expected: float | None
) -> tuple[float, Rates]:
    choice = choose_rates(
        view.record.spec, replace(evidence, releases=releases), view.knowledge.rates, expected
    )
    return choice.cost + _price(view, releases), choice.rates


def _with_jump(view: View, onset: float, parameter: int, now: float, expected: float | None) -> View | None:
    """The view with a jump at `onset`, of `parameter` or of several, if it pays."""
    record, knowledge = view.record, view.knowledge
    old, rates = knowledge.releases, knowledge.rates
    taken = {each.parameter for each in old if each.time == onset}
    free = [j for j in can_jump(record.spec) if knowledge.width[j] > 0 and j not in taken]
    if parameter not in free:
        return None

    def opened(parameters: list[int]) -> tuple[Release, ...]:
        return (*old, *(Release(onset, j, (WIDE * knowledge.width[j]) ** 2, now) for j in parameters))

    cut = replace(view, knowledge=replace(knowledge, releases=opened([parameter]))).evidence

    def sized(parameters: list[int]) -> tuple[float, tuple[Release, ...]]:
        path = replace(cut, releases=opened(parameters)).fit(rates).path()
        sizes = path.step_at(onset)
        releases = (*old, *(Release(onset, j, float(2 * sizes[j] ** 2), now) for j in parameters))
        return _cost(view, cut, releases, rates), releases

    best = min((sized([j]) for j in free), key=lambda option: option[0])
    while len(free) > 1:
        best = min(best, sized(free), key=lambda option: option[0])
        free = min(([j for j in free if j != left] for left in free), key=lambda rest: sized(rest)[0])
    if best[0] > _cost(view, cut, old, rates):
        return None
    releases = best[1]
    trial = record.view(
        replace(knowledge, releases=releases, path=replace(cut, releases=releases).fit(rates).path())
    )
    if len(trial.evidence.blocks) < FEWEST_BLOCKS:
        return trial
    (with_it, rates), (without_it, _) = (
        _retuned(view, trial.evidence, each, expected) for each in (releases, old)
    )
    return trial.with_rates(rates) if with_it < without_it else None
