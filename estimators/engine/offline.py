"""The offline pass: smooth a span under all that was known by its last sample."""

from dataclasses import dataclass, replace

import numpy as np

from driftline.estimators import methods
from driftline.estimators.contracts.arrays import Codes, Integers
from driftline.estimators.contracts.method import Batch, Output, Smoother
from driftline.estimators.contracts.results import Jump, Status
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.core.projection import project_rows
from driftline.estimators.engine.checks import options_of, problem_of
from driftline.estimators.engine.clock import keep_sign
from driftline.estimators.engine.feed import (
    Estimates,
    batch_of,
    excitation_of,
    finish,
    flags_of,
    is_given,
    prior_of,
    tuning_of,
)
from driftline.estimators.engine.forward import Carried, Trace
from driftline.estimators.engine.identifiability import lacking_both_ways
from driftline.estimators.engine.knots import KNOTS_PER_HORIZON, at_times, knots_of, uses_knots
from driftline.estimators.samples import Prepared, Samples, explained, is_linear
from driftline.estimators.tuning.blocks import Blocks
from driftline.estimators.tuning.changepoints import with_latest_changes
from driftline.estimators.tuning.constants import SIZE_PRIOR, SUSPICIOUS
from driftline.estimators.tuning.frozen import mark_stuck
from driftline.estimators.tuning.model import ChangePoints, TunedModel
from driftline.estimators.tuning.path import Path
from driftline.estimators.tuning.screening import block_edges
from driftline.estimators.tuning.window import Fit, Window

SEAM = 0.25
"""The share of the lookahead over which a partition takes over from the one before."""
NEAR_ENOUGH = 0.25
"""Standard deviations of the noise, by which a reference may miss any block. Spikes begin at 4.5."""


@dataclass(frozen=True)
class Hindsight:
    estimates: dict[str, Estimates]  # of the rows that were asked for
    flags: Codes  # of all the samples
    jumps: list[Jump]


def smooth(
    spec: Spec,
    before: Carried,
    prepared: Prepared,
    traces: list[Trace],
    rows: Integers,
    until: float,
    lookahead: float | None = None,
) -> Hindsight:
    """`before` is the state ahead of the samples, and is used up; `traces` cover them."""
    if spec.robust:
        mark_stuck(prepared, before.runs)
    samples = before.clock.aged(spec, prepared)
    start, end = map(float, samples.times[[0, -1]])
    is_tuned = is_given(spec) or any(trace.calibrated_at <= end for trace in traces)
    window = replace(_window(spec, before, samples), gating=spec.robust and is_tuned)
    fit = _fit(window, before, traces)
    lookahead = end - until if lookahead is None else lookahead
    seam = (
        _seam(fit, start, lookahead, before, traces)
        if before.tuner and until < np.inf and not is_given(spec)
        else None
    )

    lead_in = len(window.samples) - len(samples)
    flags = flags_of(window.samples, fit.screened)
    status = np.maximum(flags[rows + lead_in], np.uint8(Status.OK if is_tuned else Status.CALIBRATING))
    estimates = {}
    for method in map(methods.load, spec.methods):
        if isinstance(method, Smoother):
            found = _solve(method, fit, rows + lead_in)
            if seam is not None:
                shift = seam.at(samples.ages[rows])
                value = project_rows(
                    found.value + shift,
                    found.std_error,
                    (problem := problem_of(spec)).normals,
                    problem.bounds,
                )
                found = replace(found, value=value, std_error=np.hypot(found.std_error, shift / 1.96))
            estimates[method.name] = replace(found, status=np.maximum(found.status, status))
    return Hindsight(estimates, flags[lead_in:], _jumps(fit, start, until))


def _fit(window: Window, before: Carried, traces: list[Trace]) -> Fit:
    """The forward pass's model, with any more changes that hindsight shows."""
    end = float(window.samples.times[-1])
    fit = window.fit(_model_at(end, float(window.samples.ages[-1]), before, traces))
    return with_latest_changes(fit if is_linear(window.spec) and _is_near(fit) else fit.settled(), end)


def _is_near(fit: Fit) -> bool:
    """Whether the reference is so near its own smoothed path that screening again would change nothing."""
    if not len(blocks := fit.system.blocks[len(fit.window.older) :]):
        return False
    gap = fit.posterior.path().at(blocks.ages) - fit.model.path.at(blocks.ages)
    squares = (blocks.precision * explained(blocks.rows, gap) ** 2).sum(axis=1) * fit.model.redundancy(
        fit.spec
    )
    return bool((squares < NEAR_ENOUGH**2 * np.diff(fit.block_rows[len(fit.window.older) :])).all())


def _seam(fit: Fit, start: float, lookahead: float, before: Carried, traces: list[Trace]) -> Path | None:
    """What to add so as to start where the last partition ended, which saw less and may be tuned otherwise.

    That partition's path fades into this one's over the first part of its lookahead.
    """
    samples = fit.window.samples
    first, faded, seen = samples.times.searchsorted([start, start + SEAM * lookahead, start + lookahead])
    if faded <= first + 1 or seen >= len(samples):
        return None
    earlier = _fit(replace(fit.window, samples=samples[:seen]), before, traces)
    if (theirs := _as_smoothed(earlier)) is None or (ours := _as_smoothed(fit)) is None:
        return None
    ages = samples.ages[first:faded]
    gap = theirs.at(ages) - ours.at(ages)
    return Path(ages, gap * np.linspace(1, 0, len(ages))[:, None], np.zeros(gap.shape[1]))


def _as_smoothed(fit: Fit) -> Path | None:
    """A smoother's path, roughly: from blocks that weigh the samples as it does, and not as tuning does."""
    window, model, screened = fit.window, fit.model, fit.screened
    edges = block_edges(screened.times, model.jump_times, window.began[0], model.scale)
    recent = screened.sound_blocks(model.path, edges).weighted(1 / model.redundancy(window.spec))
    if not len(recent):
        return None
    weights = np.append(fit.posterior.weights[: len(window.older)], np.ones(len(recent)))
    system = replace(fit.system, blocks=Blocks.join([window.older, recent]))
    return system.solve(model.rates, weights).path()


def _model_at(time: float, age: float, before: Carried, traces: list[Trace]) -> TunedModel:
    """That of the last review by then, with the changes and a reference path from all that was known."""
    models = [before.tuner.model] if before.tuner else []
    models += [each for trace in traces for each in trace.models if each.time <= time]
    path, changes = models[0].path, models[0].changes
    for each in models[1:]:
        path = path.followed_by(each.path)
        changes = ChangePoints.join([changes[changes.ages <= each.since], each.changes])
    for ages, levels in ((trace.trail[:, 0], trace.trail[:, 1:]) for trace in traces):
        if (later := (ages > path.times[-1]) & (ages <= age)).any():
            path = path.followed_by(Path(ages[later], levels[later], path.slope))
    return replace(models[-1], path=path, changes=changes)


def _window(spec: Spec, before: Carried, samples: Samples) -> Window:
    """The samples, led in by the recent ones, after the blocks of all the past."""
    if before.tuner is None:
        began = float(samples.times[0]), float(samples.ages[0])
        return Window(spec, began, None, Blocks.empty(len(spec.parameters)), samples, False)
    past = before.tuner.lead_in(spec)
    return replace(past, samples=Samples.join([past.samples, samples]))


def _solve(method: Smoother, fit: Fit, rows: Integers) -> Estimates:
    window, model = fit.window, fit.model
    spec, samples, p = window.spec, window.samples, len(model.width)
    problem, options = problem_of(spec, model.pace), options_of(spec, method.name)
    plain = options.wants_plain_rows()
    tuning, prior = tuning_of(spec, model, plain), prior_of(fit)
    by_knots = uses_knots(fit.spec) and not plain
    batch = (
        knots_of(fit, prior.time)
        if by_knots
        else batch_of(spec, samples, fit.screened, model, prior.time, plain)
    )
    if by_knots:
        tuning = replace(tuning, noise=np.full(p, tuning.noise[0]))
    if method.drift_model and window.has_past:
        altered, origin = method.drift_model(problem, options, tuning, window.origin(model), batch)
        if altered is not tuning:
            rates = replace(
                model.rates,
                walk=altered.walk,
                bend=altered.bend,
                slope=np.maximum(model.rates.slope, origin.D[p:]),
            )
            tuning, prior = altered, prior_of(fit.with_rates(rates))
    output = method.smooth(problem, options, tuning, prior, batch)
    if by_knots:
        spacing = model.scale / KNOTS_PER_HORIZON
        lacking = lacking_both_ways(replace(spec, period=spacing), batch.X, batch.y, output.std_error)
    else:
        lacking = lacking_both_ways(spec, *excitation_of(spec, samples, fit.screened), output.std_error)
    seen = np.asarray(np.isfinite(batch.y).any(axis=1))
    # A long stop takes nothing away from what the past has told.
    lacking &= not window.has_past or bool(seen.any())
    _allow_for_a_pause(output, batch, problem.horizon)
    found = finish(spec, problem, output, np.zeros(len(batch.times), np.uint8), lacking, model.width)
    keep_sign(
        found.value, found.std_error, seen, prior.mean[:p] if window.has_past else np.full(p, np.nan), True
    )
    return at_times(found, batch.times, samples.ages[rows]) if by_knots else found[rows]


def _allow_for_a_pause(output: Output, batch: Batch, horizon: float) -> None:
    """Long after the last sample the unit may be idle, so the band reaches back to the value then."""
    last = int(np.flatnonzero(np.isfinite(batch.y))[-1:].sum()) // batch.y.shape[1]
    idle = slice(int(np.searchsorted(batch.times, batch.times[last] + horizon, side="right")), None)
    output.std_error[idle] = np.hypot(
        output.std_error[idle], (output.value[idle] - output.value[last]) / 1.96
    )


def _jumps(fit: Fit, start: float, until: float) -> list[Jump]:
    """Each step's size and error are those of a regression on it, with everything else as it is."""
    system, changes, rates = fit.system, fit.model.changes, fit.model.rates
    places, inside = system.places, (start <= changes.times) & (changes.times < until)
    if not (inside := inside & ~changes.kinks & (places > 0) & (places < len(system.blocks))).any():
        return []
    # With a prior of variance v the information is 1 / (v + error²), which a vast v would leave no digits of.
    jumps, sizes = changes[inside], fit.posterior.sizes()[inside]
    variances, information = changes.variances.copy(), system.blocks.information()[jumps.parameters]
    variances[inside] = np.minimum(jumps.variances, 1e4 / np.maximum(information, 1e-300))
    tested = replace(system, changes=replace(changes, sizes=np.sqrt(variances / SIZE_PRIOR))).solve(
        rates, fit.posterior.weights
    )
    with np.errstate(all="ignore"):
        errors = np.sqrt(1 / tested.tests()[1][places[inside], jumps.parameters] - variances[inside])
        sizes *= 1 + errors**2 / jumps.variances
    names = [fit.spec.parameters[j].name for j in jumps.parameters]
    columns = (each.tolist() for each in (jumps.times, jumps.detected_at, sizes, errors, jumps.listed))
    found = (Jump(*row) for row in zip(names, *columns, strict=True))
    # The score has already chosen the others, but listed maintenance may have changed nothing.
    found = (jump for jump in found if abs(jump.size) > SUSPICIOUS * jump.known * jump.std_error)
    return sorted(found, key=lambda jump: (jump.time, jump.parameter))
