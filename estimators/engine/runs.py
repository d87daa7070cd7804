"""The passes over named columns, with state as bytes."""

from collections.abc import Sequence

import numpy as np

from driftline.estimators.checking.marking import marked
from driftline.estimators.contracts.arrays import Codes, Columns, Floats, Integers, Mask
from driftline.estimators.contracts.results import Filtered, Smoothed, Status, Trajectory
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import decode, encode
from driftline.estimators.engine import checked, forward
from driftline.estimators.engine.feed import Estimates
from driftline.estimators.samples import Prepared, explained, from_columns, is_dynamic, is_linear


def run_filters(
    spec: Spec, times: Floats, columns: Columns, state: bytes | None, keep: Mask | None = None
) -> Filtered:
    """Filter the next samples, and return the rows `keep`. How a record is split makes no difference."""
    past, prepared = checked.PassState.of(state), from_columns(spec, times, columns)
    if not len(times):
        nothing = np.empty(0, np.uint8)
        return Filtered(
            {}, prepared.measured, nothing, [], encode(past), encode((forward.Trace.empty(spec), None))
        )
    result, findings, trace = checked.advance(spec, past, prepared, columns)
    rows = np.arange(len(times)) if keep is None else np.flatnonzero(keep)
    trajectories = {}
    for name in filter(result.estimates.__contains__, spec.methods):
        estimates = result.estimates[name]
        earlier = _a_horizon_ago(spec, past.carried, name, prepared.samples.times, estimates, rows)
        trajectories[name] = _trajectory(spec, prepared, estimates[rows], result.flags, rows, earlier)
    return Filtered(
        marked(spec, trajectories, findings, times[rows]),
        prepared.measured[rows],
        result.flags,
        result.settings,
        encode(past),
        encode(trace),
        findings,
    )


def run_smoothers(
    spec: Spec,
    times: Floats,
    columns: Columns,
    state: bytes | None,
    traces: Sequence[bytes],
    keep: Mask,
    *,
    until: float,
    lookahead: float | None = None,
) -> Smoothed:
    """Smooth a partition that ends before `until`, given with its lookahead, and return the rows `keep`.

    `state` is from before the partition, and `traces` are those of the forward passes over these samples.
    """
    prepared = from_columns(spec, times, columns)
    if not len(times):
        return Smoothed({}, prepared.measured, np.empty(0, np.uint8), [])
    rows = np.flatnonzero(keep)
    passes = [decode(trace) for trace in traces]
    result, findings = checked.smooth(
        spec, checked.PassState.of(state), prepared, columns, passes, rows, until, lookahead
    )
    trajectories = {
        name: _trajectory(spec, prepared, estimates, result.flags, rows, None)
        for name, estimates in result.estimates.items()
    }
    flags = result.flags[times < until]
    trajectories = marked(spec, trajectories, findings, times[rows])
    return Smoothed(trajectories, prepared.measured[rows], flags, result.jumps, findings=findings)


def _a_horizon_ago(
    spec: Spec, carried: forward.Carried, name: str, times: Floats, estimates: Estimates, rows: Integers
) -> Floats:
    """The last estimates at least a horizon before each of `rows`; NaN where there were none to trust."""
    p = len(spec.parameters)
    old_times, old_values = carried.recent_estimates.get(name, (np.array([-np.inf]), np.full((1, p), np.nan)))
    all_times = np.concatenate([old_times, times])
    index = np.searchsorted(all_times, np.append(times[rows], times[-1]) - spec.horizon, side="right") - 1

    def values(wanted: Integers) -> Floats:
        new = wanted[wanted >= len(old_times)] - len(old_times)
        found = estimates.value.take(new, axis=0)
        found[(estimates.status[new] > Status.FROZEN) | (times[new] < carried.calibrated_at)] = np.nan
        return np.concatenate([old_values[wanted[: len(wanted) - len(new)]], found])

    carried.recent_estimates[name] = all_times[index[-1] :], values(np.arange(index[-1], len(all_times)))
    return values(index[:-1])


def _trajectory(
    spec: Spec, prepared: Prepared, estimates: Estimates, flags: Codes, rows: Integers, earlier: Floats | None
) -> Trajectory:
    """`estimates`, and those from a horizon `earlier`, are of the `rows` of the samples."""
    samples = prepared.samples[rows]

    def outputs(levels: Floats | None) -> Floats:
        assert spec.model is not None
        if levels is None or is_dynamic(spec):
            return np.full(samples.y.shape, np.nan)
        if is_linear(spec):
            return explained(samples.X, np.ascontiguousarray(levels)) + prepared.offset[rows]
        return spec.model.evaluate(samples.inputs, levels)[0]

    simulated = estimates.modelled if is_dynamic(spec) else None
    return Trajectory(
        estimates.value,
        estimates.std_error,
        estimates.statuses(),
        outputs(estimates.value) if simulated is None else simulated,
        outputs(earlier),
        flags[rows] == Status.OK,
        estimates.diagnostics,
    )
