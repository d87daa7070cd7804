"""The forward pass: the tuner reviews, and every filter starts again from each new tuning."""

from dataclasses import dataclass, field

import numpy as np

from driftline.estimators import methods
from driftline.estimators.contracts.arrays import Codes, Floats
from driftline.estimators.contracts.method import Filter, State
from driftline.estimators.contracts.results import Setting, Status
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import storable
from driftline.estimators.engine.checks import options_of, problem_of
from driftline.estimators.engine.clock import Clock, keep_sign
from driftline.estimators.engine.feed import (
    Estimates,
    Sheet,
    batch_of,
    calibration_samples,
    excitation_of,
    finish,
    flags_of,
    is_given,
    is_textbook,
    prior_of,
    tuning_of,
)
from driftline.estimators.engine.identifiability import Excitation
from driftline.estimators.engine.settings import settings_of
from driftline.estimators.engine.textbook import Textbook
from driftline.estimators.samples import Prepared, Samples, is_linear
from driftline.estimators.tuning.frozen import mark_stuck
from driftline.estimators.tuning.model import TunedModel
from driftline.estimators.tuning.online import Stretch, Tuner
from driftline.estimators.tuning.priors import opening_prior
from driftline.estimators.tuning.screening import Screened, block_edges
from driftline.estimators.tuning.window import Fit

COASTING_SAMPLES, COASTING_ERROR = 100, 0.03
"""The latter is a share of each parameter's size."""
COASTING_ROWS = 100_000
"""Taken at a time, so that they are still in the processor's cache when they join the earlier ones."""


@storable
@dataclass
class Trace:
    """What a forward pass learned, for the smoothers."""

    trail: Floats  # (k, 1 + p): the age at which each time scale's cell opens, and the monitor's levels then
    models: list[TunedModel] = field(default_factory=list)
    calibrated_at: float = np.inf

    @classmethod
    def empty(cls, spec: Spec) -> "Trace":
        return cls(np.empty((0, 1 + len(spec.parameters))))


@storable
@dataclass
class Carried:
    """All that the forward pass needs of the past."""

    last: float = -np.inf
    clock: Clock = field(default_factory=Clock)
    tuner: Tuner | None = None
    textbook: Textbook | None = None
    runs: list[Floats] | None = None
    filters: dict[str, State] = field(default_factory=dict)
    excitation: dict[str, Excitation] = field(default_factory=dict)
    calibrated_at: float = np.inf
    last_seen: dict[str, Floats] = field(default_factory=dict)  # see `keep_sign`
    recent_estimates: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)  # times, values


@dataclass(frozen=True)
class Pass:
    estimates: dict[str, Estimates]
    flags: Codes
    settings: list[Setting]
    trace: Trace


def advance(spec: Spec, carried: Carried, prepared: Prepared, supervise: bool = True) -> Pass:
    """Run the filters over at least one sample, and bring `carried` up to date.

    Textbook filters need no tuner; leave it out if there will be no smoother either.
    """
    samples = prepared.samples
    if samples.times[0] <= carried.last:
        raise ValueError("samples must come after those that the state has seen")
    samples = carried.clock.aged(spec, prepared)
    if is_textbook(spec) and carried.textbook is None:
        carried.textbook = Textbook.start(spec, samples)
    if spec.robust:
        carried.runs = mark_stuck(prepared, carried.runs)
    supervised = _Supervised(spec, carried, len(samples))
    if supervise or carried.textbook is None:
        supervised.run(samples, supervise)
    sheets, step = supervised.sheets, COASTING_ROWS if supervised.filtered else len(samples)
    for first in range(supervised.filtered, len(samples), step):
        if carried.textbook:
            for name, estimates in carried.textbook.advance(spec, samples[first : first + step]).items():
                sheets[name].append(estimates)
    carried.last = float(samples.times[-1])
    flags = np.concatenate([np.empty(0, np.uint8), *supervised.flags])
    return Pass(
        {name: sheet.estimates for name, sheet in sheets.items()},
        flags,
        supervised.settings,
        supervised.trace,
    )


class _Supervised:
    """Filters that follow the tuner, unless or until `Carried.textbook` takes them over."""

    def __init__(self, spec: Spec, carried: Carried, rows: int) -> None:
        self.spec, self.carried = spec, carried
        filters = [each for each in map(methods.load, spec.methods) if isinstance(each, Filter)]
        self.filters = [] if carried.textbook else [(each, options_of(spec, each.name)) for each in filters]
        self.sheets = {each.name: Sheet(rows) for each in filters}
        self.filtered = 0
        self.queue: list[Stretch] = []
        self.flags: list[Codes] = []
        self.settings: list[Setting] = []
        self.trace = Trace.empty(spec)

    def run(self, samples: Samples, to_the_end: bool) -> None:
        spec, carried, trace = self.spec, self.carried, self.trace
        known = carried.tuner and carried.tuner.model
        tuner = carried.tuner = carried.tuner or Tuner.start(spec, samples)
        before, trail = carried.last, [trace.trail]
        for stretch in tuner.advance(spec, samples):
            if stretch.fit or known is None:
                self._flush(samples)
                self._restart(stretch, tuner, samples[:0])
                if self.filters and stretch.fit and _can_coast(spec, stretch.fit):
                    carried.textbook = Textbook(stretch.model.width, carried.last, carried.filters, {})
                    carried.filters, carried.excitation, self.filters = {}, {}, []
                    if not to_the_end:
                        return
            if stretch.model is not known:
                trace.models.append(known := stretch.model)
            if len(stretch.levels):
                times = np.append(before, stretch.screened.times)
                rows = block_edges(times, times[:0], tuner.began[0], stretch.model.scale)[1:-1] - 1
                trail.append(np.column_stack([stretch.screened.ages[rows], stretch.levels[rows]]))
            before = float(stretch.screened.times[-1])
            self.queue.append(stretch)
        self._flush(samples)
        trace.calibrated_at, trace.trail = carried.calibrated_at, np.concatenate(trail)

    def _restart(self, stretch: Stretch, tuner: Tuner, nothing: Samples) -> None:
        spec, carried, model, fit = self.spec, self.carried, stretch.model, stretch.fit
        now, own, problem = float(stretch.screened.times[0]), {}, problem_of(spec, model.pace)
        samples, screened = (fit.window.samples, fit.screened) if fit else (nothing, stretch.screened[:0])
        prior = (
            prior_of(fit, widths=1.0)
            if fit
            else opening_prior(spec, tuner.began[1], model.width, widths=None if is_linear(spec) else 1.0)
        )
        for method, options in self.filters:
            plain = options.wants_plain_rows()
            tuning, recent = (
                tuning_of(spec, model, plain),
                batch_of(spec, samples, screened, model, prior.time, plain),
            )
            carried.filters[method.name], own[method.name] = method.start(
                problem, options, tuning, prior, recent
            )
            carried.excitation.setdefault(method.name, Excitation.start(spec))
            if fit:
                method.advance(problem, options, tuning, carried.filters[method.name], recent)
        if carried.calibrated_at == np.inf and tuner.reviewed >= calibration_samples(spec):
            carried.calibrated_at = now
        if fit and tuner.reviewed:
            span = tuner.began[0], float(samples.times[-1])
            self.settings += settings_of(
                spec, model, own, span, ends_calibration=carried.calibrated_at == now
            )

    def _flush(self, whole: Samples) -> None:
        """Filter the queued stretches, which are the next of the `whole`."""
        if not self.queue:
            return
        spec, carried, model = self.spec, self.carried, self.queue[-1].model
        screened, problem = (
            Screened.join([each.screened for each in self.queue]),
            problem_of(spec, model.pace),
        )
        first = sum(map(len, self.flags))
        samples, self.queue = whole[first : first + len(screened)], []
        self.flags.append(flags := flags_of(samples, screened))
        status = np.maximum(
            flags, np.uint8(Status.CALIBRATING if carried.calibrated_at == np.inf else Status.OK)
        )
        after = np.nextafter(samples.ages[0], -np.inf)
        for method, options in self.filters:
            plain = options.wants_plain_rows()
            batch = batch_of(spec, samples, screened, model, after, plain)
            output = method.advance(
                problem, options, tuning_of(spec, model, plain), carried.filters[method.name], batch
            )
            lacking = carried.excitation[method.name].lacking(
                *excitation_of(spec, samples, screened), output.std_error
            )
            found = finish(spec, problem, output, status, lacking, model.width)
            before = carried.last_seen.get(method.name, np.full(len(model.width), np.nan))
            carried.last_seen[method.name] = keep_sign(
                found.value, found.std_error, flags == Status.OK, before, False
            )
            self.sheets[method.name].append(found)
        self.filtered += len(samples) if self.filters else 0
        carried.last = float(samples.times[-1])


def _can_coast(spec: Spec, fit: Fit) -> bool:
    """A nonlinear model with nothing to tune is supervised only until it is safe to linearise as it goes."""
    if spec.robust or not is_given(spec) or len(fit.screened) < COASTING_SAMPLES:
        return False
    posterior, p = fit.posterior.final, len(spec.parameters)
    return bool((posterior.U[:p] ** 2 @ posterior.D < (COASTING_ERROR * fit.model.width) ** 2).all())
