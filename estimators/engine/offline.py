"""The offline pass: smooth a span under all that was known by its last sample."""

from dataclasses import dataclass, replace

import numpy as np

from estimators import methods
from estimators.arrays import Codes, Floats
from estimators.engine.checks import options_of, problem_of
from estimators.engine.feed import (
    Estimates,
    batch_of,
    excitation_of,
    finish,
    flags_of,
    is_given,
    tuning_of,
)
from estimators.engine.forward import Carried, Trace
from estimators.engine.knots import at_samples, knots_of, uses_knots
from estimators.methods.base import Output, Smoother
from estimators.results import Jump, Status
from estimators.samples import Prepared, Samples
from estimators.spec import Spec
from estimators.tuning.blocks import Blocks
from estimators.tuning.frozen import mark_stuck
from estimators.tuning.identifiability import lacking_both_ways
from estimators.tuning.jumps import SUSPICIOUS
from estimators.tuning.knowledge import Knowledge, Rates
from estimators.tuning.path import Path
from estimators.tuning.record import Record, View
from estimators.tuning.supervisor import Supervisor


@dataclass(frozen=True)
class Hindsight:
    """Results for the span's samples, which come after `lead_in` earlier ones."""

    lead_in: int
    estimates: dict[str, Estimates]
    flags: Codes
    jumps: list[Jump]


def smooth(spec: Spec, before: Carried, prepared: Prepared, traces: list[Trace], until: float) -> Hindsight:
    """`before` is the state ahead of the samples, and is used up; `traces` cover them."""
    if spec.robust:
        mark_stuck(prepared, before.runs)
    end = float(prepared.samples.times[-1])
    knowledge, record = _knowledge_at(end, before, traces), _record(spec, before, prepared.samples)
    is_tuned = is_given(spec) or any(trace.calibrated_at <= end for trace in traces)
    view = replace(record, gating=spec.robust and is_tuned).view(knowledge).settled()

    flags = flags_of(record.samples, view.screened)
    status = np.maximum(flags, np.uint8(Status.OK if is_tuned else Status.CALIBRATING))
    estimates = {}
    for method in map(methods.load, spec.methods):
        if isinstance(method, Smoother):
            output = _solve(method, view)
            lacking = lacking_both_ways(
                spec, *excitation_of(spec, record.samples, view.screened), output.std_error
            )
            estimates[method.name] = finish(spec, problem_of(spec), output, status, lacking, knowledge.width)
    jumps = _jumps(view, float(prepared.samples.times[0]), until)
    return Hindsight(len(record.samples) - len(prepared.samples), estimates, flags, jumps)


def _knowledge_at(end: float, before: Carried, traces: list[Trace]) -> Knowledge:
    """The last review by `end`, with a reference path pieced together from all that was known."""
    reviews = [before.memory.knowledge] if before.memory else []
    reviews += [each for trace in traces for each in trace.knowledge if each.time <= end]
    trail = list(before.memory.trail) if before.memory else []
    trail += [(time, levels) for trace in traces for known, time, levels in trace.trail if known <= end]
    path = reviews[0].path
    for each in reviews[1:]:
        path = path.followed_by(each.path)
    if trail := [point for point in trail if point[0] > path.times[-1]]:
        times, levels = map(np.array, zip(*trail, strict=True))
        path = path.followed_by(Path(times, levels, path.slope))
    return replace(reviews[-1], path=path)


def _record(spec: Spec, before: Carried, samples: Samples) -> Record:
    """The samples, led in by a few horizons of earlier ones, after the blocks of all the past."""
    if before.memory is None:
        nothing = Blocks.empty(len(spec.parameters))
        return Record(spec, float(samples.times[0]), None, (nothing, nothing), samples, False)
    past = Supervisor(spec, before.memory).record(least_samples=1)
    return replace(past, samples=Samples.join([past.samples, samples]))


def _solve(method: Smoother, view: View) -> Output:
    spec, samples, knowledge = view.record.spec, view.record.samples, view.knowledge
    problem, options = problem_of(spec), options_of(spec, method.name)
    plain = options.wants_plain_rows()
    tuning, prior = tuning_of(spec, knowledge, plain), view.prior_for_methods()
    by_knots = uses_knots(spec) and not plain
    batch = (
        knots_of(view, prior.time)
        if by_knots
        else batch_of(spec, samples, view.screened, knowledge, prior.time, plain)
    )
    if by_knots:
        tuning = replace(tuning, noise=np.full(len(spec.parameters), tuning.noise[0]))
    if method.drift_model and view.has_past:
        altered, origin = method.drift_model(problem, options, tuning, view.record.origin(knowledge), batch)
        if altered is not tuning:
            slope = np.maximum(knowledge.rates.slope, origin.D[len(spec.parameters) :])
            rates = Rates(altered.walk, altered.bend, slope, knowledge.rates.inflation)
            tuning, prior = altered, view.with_rates(rates).prior_for_methods()
    output = method.smooth(problem, options, tuning, prior, batch)
    return at_samples(output, batch.times, samples.times) if by_knots else output


def _jumps(view: View, start: float, until: float) -> list[Jump]:
    """Each step's size and error are those of a regression on it, with everything else as it is."""
    evidence, jumps = view.evidence, []
    for release in evidence.releases:
        block = int(np.searchsorted(evidence.blocks.times, release.time))
        if release.kink or not (start <= release.time < until and block < len(evidence.blocks)):
            continue
        others = replace(evidence, releases=tuple(each for each in evidence.releases if each != release))
        steps: tuple[Floats, Floats] = others.fit(view.knowledge.rates, view.fit.notes.weights).steps()
        z, size = (float(each[block, release.parameter]) for each in steps)
        if abs(z) > (SUSPICIOUS if release.known else 0.0):
            name = view.record.spec.parameters[release.parameter].name
            jumps.append(Jump(name, release.time, release.detected_at, size, size / z, release.known))
    return sorted(jumps, key=lambda jump: (jump.time, jump.parameter))
