"""Find jumps and kinks, and drop those that later data do not bear out.

A change must predict better than the best drift rates can without it, by more than its price. So a cleaning
is a jump, the start of a ramp is a kink, and a wandering parameter gets a higher drift rate.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from estimators.arrays import Floats
from estimators.spec import Spec
from estimators.tuning.coarse import Evidence, Fit
from estimators.tuning.knowledge import Rates, Release
from estimators.tuning.onset import find_onset, is_young
from estimators.tuning.priors import WIDE
from estimators.tuning.rates import choose_rates
from estimators.tuning.record import View

SUSPICIOUS = 3.5
"""The z-score of a step that is worth a closer look."""
PRICE = 6.5
"""Log-likelihood that a change must gain beyond the cost of its size: about 4.2 standard errors."""
PRICE_OF_COMPANION = 3.0
"""The same for a further parameter that changes at the same time."""
PRICE_OF_NEWCOMER = 2.0
"""More for the first jump of a steady parameter, while another one drifts."""
UNREST_BLOCKS, SLACK = 30, 1.2
"""Over how many blocks scatter is measured, and by what factor chance alone may raise it."""
SECOND_LOOK = 2.0
"""Horizons after which a new change is placed and attributed afresh."""
KINK_BLOCKS = 48
"""How far before a suspicious block a kink may lie, and for how long a change is revised as data come in."""

Releases = tuple[Release, ...]


def can_jump(spec: Spec) -> list[int]:
    return [j for j, parameter in enumerate(spec.parameters) if parameter.drift != 0]


def suspicion(spec: Spec, fit: Fit) -> Floats:
    """For each block, the largest absolute z-score of a step before it that is not yet allowed for."""
    weights = fit.notes.weights
    # Outlying blocks that nothing has contradicted yet may be the new level.
    trusted = np.flatnonzero(weights == 1)
    if len(trusted) and trusted[-1] + 1 < len(weights):
        fit = fit.evidence.fit(fit.rates, np.where(np.arange(len(weights)) > trusted[-1], 1.0, weights))
    return np.where(fit.evidence.jumps, 0.0, np.abs(fit.steps()[0]))[:, can_jump(spec)].max(
        axis=1, initial=0.0
    )


@dataclass(frozen=True)
class _Market:
    """Costs of sets of changes. `expected` is the inflation that the noise model predicts."""

    view: View
    expected: float | None

    def price(self, releases: Releases) -> float:
        """Where blocks have been scattering more than the model says, a change costs as much more."""
        times, distances = self.view.evidence.blocks.times, self.view.fit.notes.distances
        found, total = [(each.time, each.kink) for each in releases if not each.known], 0.0
        for time, kink in sorted(set(found)):
            end = max(int(np.searchsorted(times, time)) - 1, 0)
            before = np.minimum(distances[max(end - UNREST_BLOCKS, 0) : end], 9.0)
            unrest = 1 + (before.sum() - len(before)) / UNREST_BLOCKS
            total += (PRICE + PRICE_OF_COMPANION * (found.count((time, kink)) - 1)) * max(unrest / SLACK, 1.0)
        # What has drifted or jumped before is the likelier one to have jumped.
        jumping = [each.parameter for each in releases if not (each.known or each.kink)]
        restless = self.view.knowledge.rates.table.any(axis=0)
        return total + PRICE_OF_NEWCOMER * sum(not restless[j] for j in set(jumping)) * bool(restless.any())

    def cost(self, evidence: Evidence, releases: Releases) -> float:
        rates = self.view.knowledge.rates
        return replace(evidence, releases=releases).cost(rates.table, rates.inflation) + self.price(releases)

    def retuned(self, evidence: Evidence, releases: Releases) -> tuple[float, Rates]:
        spec, start = self.view.record.spec, self.view.knowledge.rates
        choice = choose_rates(spec, replace(evidence, releases=releases), start, self.expected)
        return choice.cost + self.price(releases), choice.rates

    def adopt(self, evidence: Evidence, releases: Releases, rates: Rates) -> View:
        path = replace(evidence, releases=releases).fit(rates).path()
        return self.view.record.view(replace(self.view.knowledge, releases=releases, rates=rates, path=path))


def add_changes(view: View, now: float, expected: float | None) -> View:
    spec, tried = view.record.spec, list[float]()
    for time, detected_at in _open_to_revision(view, now):
        others = tuple(
            each
            for each in view.knowledge.releases
            if each.known or (each.time, each.detected_at) != (time, detected_at)
        )
        if others == view.knowledge.releases:
            continue
        view = replace(view, knowledge=replace(view.knowledge, releases=others))
        block = int(
            np.clip(np.searchsorted(view.evidence.blocks.times, time), 1, len(view.evidence.blocks) - 1)
        )
        market = _Market(view, expected)
        view = _best_change(market, block, detected_at) or market.adopt(
            view.evidence, others, view.knowledge.rates
        )
        tried.append(time)
    for _ in range(6):
        starts = view.evidence.blocks.starts
        if len(starts) < 3:
            break
        z = suspicion(spec, view.fit)
        for time in tried:
            z[np.abs(starts - time) < 1.5 * spec.horizon] = 0.0
        if z[block := int(np.argmax(z))] < SUSPICIOUS:
            break
        tried.append(starts[block])
        view = _best_change(_Market(view, expected), block, now) or view
    return view


def _open_to_revision(view: View, now: float) -> list[tuple[float, float]]:
    horizon = view.record.spec.horizon
    recent = {
        (each.time, each.detected_at)
        for each in view.knowledge.releases
        if not each.known
        and now - each.detected_at <= (KINK_BLOCKS if each.kink else SECOND_LOOK + 1) * horizon
    }
    return sorted(recent) if len(view.evidence.blocks) >= 3 else []


def drop_changes(view: View, expected: float | None) -> View:
    """Keep the changes that still pay: singly, in pairs, and against more drift in place of the weak ones."""
    knowledge, evidence, market = view.knowledge, view.evidence, _Market(view, expected)
    horizon, releases, rates = view.record.spec.horizon, knowledge.releases, knowledge.rates
    doubted = sorted(
        (
            each
            for each in releases
            if not each.known and each.time > evidence.prior.time and not is_young(view, each.time)
        ),
        key=lambda each: each.time,
    )
    if not doubted:
        return view
    groups = [{each} for each in doubted]
    for a, b in combinations(doubted, 2):
        if a.parameter == b.parameter and b.time - a.time < 4 * horizon:
            groups.append({a, b})
            there, back = (knowledge.path.step_at(each.time)[a.parameter] for each in (a, b))
            # There and back within a horizon is, by definition, not drift.
            if b.time - a.time < horizon and not (a.kink or b.kink) and abs(there + back) < abs(there) / 2:
                releases = _without(releases, {a, b})
    cost, weak = market.cost(evidence, releases), set[Release]()
    for group in groups:
        if (trial := _without(releases, group)) == releases:
            continue
        if (trial_cost := market.cost(evidence, trial)) < cost:
            releases, cost = trial, trial_cost
        elif trial_cost < cost + 3 * PRICE or any(each.kink for each in group):
            weak |= group
    for each in doubted:
        if each in releases and not each.kink and each.time > knowledge.time - KINK_BLOCKS * horizon:
            options = [(*_without(releases, {each}), other) for other in _reattributed(view, each, releases)]
            releases = min([releases, *options], key=lambda option: market.cost(evidence, option))
    if (trial := _without(releases, weak)) != releases:
        kept, dropped = market.retuned(evidence, releases), market.retuned(evidence, trial)
        if dropped[0] < kept[0]:
            releases, rates = trial, dropped[1]
    return view if releases == knowledge.releases else market.adopt(evidence, releases, rates)


def _reattributed(view: View, jump: Release, releases: Releases) -> list[Release]:
    """The same step in the output, put down to each of the other parameters."""
    width, taken = view.knowledge.width, {each.parameter for each in releases if each.time == jump.time}
    return [
        replace(jump, parameter=j, variance=float(jump.variance * (width[j] / width[jump.parameter]) ** 2))
        for j in can_jump(view.record.spec)
        if j not in taken and width[j] > 0
    ]


def _without(releases: Releases, dropped: set[Release]) -> Releases:
    return tuple(each for each in releases if each not in dropped)


def _best_change(market: _Market, block: int, now: float) -> View | None:
    """The view with a jump near `block` or a kink before it, whichever gains more, if either pays."""
    options = [option for option in (_jump(market, block, now), _kink(market, block, now)) if option]
    gain, view = max(options, key=lambda option: option[0], default=(0.0, None))
    return view if gain > 0 else None


def _jump(market: _Market, block: int, now: float) -> tuple[float, View] | None:
    view, knowledge = market.view, market.view.knowledge
    old, rates = knowledge.releases, knowledge.rates
    free = [j for j in can_jump(view.record.spec) if knowledge.width[j] > 0]
    if (onset := find_onset(view, block, free)) is None:
        return None
    if not (free := [j for j in free if not any((each.time, each.parameter) == (onset, j) for each in old)]):
        return None

    def opened(parameters: list[int]) -> Releases:
        return (*old, *(Release(onset, j, (WIDE * knowledge.width[j]) ** 2, now) for j in parameters))

    cut = replace(view, knowledge=replace(knowledge, releases=opened(free))).evidence
    # A young step gets here only if it has settled, which sets it apart from an outlying block.
    trusted = np.count_nonzero(cut.blocks.times >= onset) if is_young(view, onset) else 0
    cut = replace(cut, trusted=int(trusted))

    def sized(parameters: list[int]) -> tuple[float, Releases]:
        sizes = replace(cut, releases=opened(parameters)).fit(rates).path().step_at(onset)
        releases = (*old, *(Release(onset, j, float(2 * sizes[j] ** 2), now) for j in parameters))
        return market.cost(cut, releases), releases

    options = [sized([j]) for j in free]
    while len(free) > 1:
        options.append(sized(free))
        free = min(([j for j in free if j != left] for left in free), key=lambda rest: sized(rest)[0])
    cost, releases = min(options, key=lambda option: option[0])
    if cost > market.cost(cut, old):
        return None
    trial = market.adopt(cut, releases, rates)
    evidence = replace(trial.evidence, trusted=cut.trusted)
    (with_it, rates), (without_it, _) = (market.retuned(evidence, each) for each in (releases, old))
    return without_it - with_it, trial.with_rates(rates)


def _kink(market: _Market, block: int, now: float) -> tuple[float, View] | None:
    """A kink may also stand in for the small jumps that its first effects were taken for."""
    view, knowledge, evidence = market.view, market.view.knowledge, market.view.evidence
    spec, old, starts = view.record.spec, knowledge.releases, evidence.blocks.starts
    # In a parameter that wanders, a few days' climb is no reason to expect more of it.
    steady = (knowledge.width > 0) & (knowledge.rates.walk == 0)
    free = [j for j, each in enumerate(spec.parameters) if each.drift is None and steady[j]]
    first, last = max(block - KINK_BLOCKS, 3), min(block + KINK_BLOCKS // 4, len(starts) - 3)
    if not free or first > last:
        return None
    nearby = {each for each in old if not each.known and starts[first] <= each.time}

    def tried(base: Releases, j: int, at: int, variance: float | None = None) -> tuple[float, Releases]:
        variance = (knowledge.width[j] / spec.horizon) ** 2 if variance is None else variance
        releases = (*base, Release(float(starts[at]), j, variance, now, kink=True))
        return market.cost(evidence, releases), releases

    options = []
    for base in dict.fromkeys((old, _without(old, nearby))):
        places = sorted({int(np.clip(block - back, first, last)) for back in (-4, 0, 2, 5, 10, 20, 40)})
        cost, j, at = min((tried(base, j, at)[0], j, at) for j in free for at in places)
        for stride in (8, 4, 2, 1):
            moves = [near for near in (at - stride, at + stride) if first <= near <= last]
            cost, at = min([(cost, at), *((tried(base, j, near)[0], near) for near in moves)])
        slopes = replace(evidence, releases=tried(base, j, at)[1]).fit(knowledge.rates).slopes[:, j]
        options.append(tried(base, j, at, float(2 * (slopes[at] - slopes[at - 1]) ** 2)))
    cost, releases = min(options, key=lambda option: option[0])
    fits = (replace(evidence, releases=releases).fit(knowledge.rates).notes.weights[block:][-2:] == 1).all()
    if cost > market.cost(evidence, old) or not fits:
        return None
    (with_it, rates), (without_it, _) = (market.retuned(evidence, each) for each in (releases, old))
    return (without_it - with_it, market.adopt(evidence, releases, rates)) if with_it < without_it else None
