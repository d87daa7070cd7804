"""The two passes, with the stated cures ahead of them and the checks of the equation behind."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from driftline.estimators.checking import hindsight, wording
from driftline.estimators.checking.cures import Cure, is_cured
from driftline.estimators.checking.examiner import Examiner, Seen, filter_findings
from driftline.estimators.checking.rows import Equation, Rows
from driftline.estimators.checking.verdicts import at_times
from driftline.estimators.compiling.kernels import is_finite
from driftline.estimators.contracts.arrays import Codes, Columns, Floats, Integers, Mask
from driftline.estimators.contracts.findings import Finding
from driftline.estimators.contracts.results import Status
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import decode, storable
from driftline.estimators.engine import forward, offline
from driftline.estimators.engine.checks import default_methods
from driftline.estimators.engine.feed import Estimates
from driftline.estimators.samples import Prepared, is_linear


@storable
@dataclass
class PassState:
    """All that the next pass needs of the samples so far."""

    carried: forward.Carried = field(default_factory=forward.Carried)
    examiner: Examiner | None = None
    cure: Cure | None = None

    @classmethod
    def of(cls, state: bytes | None) -> "PassState":
        return cls() if state is None else decode(state)

    def started(self, equation: Equation, time: float) -> Examiner:
        if self.examiner is None:
            self.examiner = Examiner.start(equation, time)
            self.cure = Cure(np.empty((0, 0)), np.empty((0, 0))) if is_cured(equation) else None
        return self.examiner


Trace = tuple[forward.Trace, Seen | None]
"""What smoothers need to know of a forward pass."""


def advance(
    spec: Spec, past: PassState, prepared: Prepared, columns: Columns
) -> tuple[forward.Pass, list[Finding], Trace]:
    """As `forward.advance`, with the findings that were known at each sample."""
    equation, times = Equation(spec, columns), prepared.samples.times
    examiner = past.started(equation, float(times[0]))
    values = equation.table(columns)
    # Always the default filter, so that findings do not depend on which methods are listed.
    reference = default_methods(spec.model)[0]
    methods = tuple(dict.fromkeys((*spec.methods, reference)))
    result = forward.advance(
        replace(spec, methods=methods), past.carried, _cured(equation, past, prepared, values)
    )
    rows = _running(equation, columns, values)
    sound = _rows(equation, times, values, result.flags, rows, result.estimates[reference][rows])
    with np.errstate(all="ignore"):
        seen = examiner.advance(equation, *sound)
    found = filter_findings(equation, seen) + _weak_instruments(spec, past)
    settings = [each for each in result.settings if each.method != reference or reference in spec.methods]
    return replace(result, settings=settings), at_times(found, times), (result.trace, seen)


def smooth(
    spec: Spec,
    past: PassState,
    prepared: Prepared,
    columns: Columns,
    traces: Sequence[Trace],
    rows: Integers,
    until: float,
    lookahead: float | None = None,
) -> tuple[offline.Hindsight, list[Finding]]:
    """As `offline.smooth`, with the findings about the samples before `until`."""
    equation, times = Equation(spec, columns), prepared.samples.times
    examiner = past.started(equation, float(times[0]))
    values, seen = equation.table(columns), [each for _, each in traces if each]
    running = _running(equation, columns, values)
    thinned = running[examiner.thinned(spec, times[running])]
    unthinned = hindsight.may_miss_cleanings(equation)
    is_wanted = np.zeros(len(times), bool)
    is_wanted[rows] = is_wanted[running if unthinned else thinned] = True
    wanted = np.flatnonzero(is_wanted)
    cured, passes = _cured(equation, past, prepared, values), [each for each, _ in traces]
    result = offline.smooth(spec, past.carried, cured, passes, wanted, until, lookahead)
    smoothed = every = None
    if result.estimates:
        first = next(iter(result.estimates.values()))
        smoothed = _rows(equation, times, values, result.flags, thinned, first[wanted.searchsorted(thinned)])[
            0
        ]
        if unthinned:
            live = running[result.flags[running] != Status.FROZEN]
            at = wanted.searchsorted(live)
            good = result.flags[live] == Status.OK
            every = Rows(times[live], values[live], first.value[at], first.std_error[at], good)
    end = float(times[-1])
    with np.errstate(all="ignore"):
        found = hindsight.findings(equation, examiner, seen, smoothed, every, end)
    estimates = {name: each[wanted.searchsorted(rows)] for name, each in result.estimates.items()}
    result = replace(result, estimates=estimates, jumps=hindsight.cleanings(spec, result.jumps, seen, end))
    return result, at_times(found + _weak_instruments(spec, past), times[times < until])


def _cured(equation: Equation, past: PassState, prepared: Prepared, values: Floats) -> Prepared:
    if past.cure is None:
        return prepared
    with np.errstate(all="ignore"):
        return replace(
            prepared, samples=past.cure.apply(equation, prepared.samples, values, prepared.measured)
        )


def _weak_instruments(spec: Spec, past: PassState) -> list[Finding]:
    if not (past.cure and past.cure.weak):
        return []
    start, end, *_ = *past.cure.weak, np.inf
    return [
        Finding("feedback", "warning", wording.of_weak_instruments(spec), start, end, spec.instruments[0])
    ]


def _running(equation: Equation, columns: Columns, values: Floats) -> Integers:
    """The samples that meet `when` and have every input."""
    when = equation.spec.when
    running = np.ones(len(values), bool) if when is None else when.holds(columns).copy()
    for column in values.T[: equation.inputs]:
        running &= np.isfinite(column)
    return np.flatnonzero(running)


def _rows(
    equation: Equation, times: Floats, values: Floats, flags: Codes, rows: Integers, estimates: Estimates
) -> tuple[Rows, Mask]:
    """Those `rows`, with the `estimates` of them, and which of these are to be trusted."""
    values, good = values.take(rows, axis=0), flags[rows] == Status.OK
    if equation.is_dynamic:
        levels = equation.measured(values)
        return Rows(times[rows], values, levels, np.zeros(levels.shape), good), good[:, None]
    levels, status = estimates.value, estimates.statuses()
    if is_linear(equation.spec):
        levels = levels if is_finite(levels) else np.nan_to_num(levels)
    else:
        # Far from the truth, the curvature of the equation would pass for a flaw.
        good &= np.isfinite(levels).all(axis=1) & (estimates.status == Status.OK)
    return Rows(times[rows], values, levels, estimates.std_error, good), status == Status.OK
