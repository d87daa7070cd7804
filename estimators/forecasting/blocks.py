"""From samples and a filter's estimates to a diary."""

from dataclasses import dataclass, replace

import numpy as np

from driftline.estimators.contracts.arrays import Codes, Columns, Floats, Integers, Mask
from driftline.estimators.contracts.results import Status
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.forecasting.diary import Diary
from driftline.estimators.samples import Samples, is_dynamic, is_linear
from driftline.estimators.series import run_starts


@dataclass(frozen=True)
class Estimated:
    """One method's estimates at some of the samples, of these parameters; durations may be among them."""

    names: list[str]
    rows: Integers
    value: Floats
    std_error: Floats
    status: Codes


def diary_of(
    spec: Spec,
    times: Floats,
    samples: Samples | None,
    columns: Columns,
    flags: Codes,
    estimated: Estimated,
    starts: Integers,
) -> Diary:
    """`starts` are the first rows of the blocks. Without `samples`, only the estimates count."""
    lengths = np.diff(starts, append=len(times))
    block, ends = np.repeat(np.arange(len(starts)), lengths), np.maximum.reduceat(times, starts)

    def total(values: Floats | Mask) -> Floats:
        return np.add.reduceat(values, starts, axis=0, dtype=np.float64)

    def last(chosen: Mask) -> Floats:
        return ends if chosen.all() else np.fmax.reduceat(np.where(chosen, times, np.nan), starts)

    pace, still = _clock(spec, columns, len(times))
    # The first samples after a cleaning look like spikes, and are the very news that a forecast waits for.
    sound, spike = flags == Status.OK, flags == Status.SPIKE
    spiky = total(spike) > total(sound)
    usable = (sound | (spike & spiky.repeat(lengths))) & ~still
    seen = last(usable)

    known = np.isfinite(pace)
    steps = np.where(known, pace, 0.0) * spec.period
    so_far = np.concatenate([np.cumsum(part) for part in np.split(steps, starts[1:])]) if spec.clock else 0.0

    value, std_error, reference, founded, suspect = _estimates(estimated, usable, block, starts)
    if samples is not None and needs_samples(spec):
        places = [estimated.names.index(each.name) for each in spec.parameters]
        equations = _normal_equations(
            spec, samples, usable, reference.repeat(lengths, axis=0), places, starts
        )
    else:
        equations = _no_equations(*value.shape)
    with np.errstate(invalid="ignore"):
        time = times[starts] + total((times - times[starts].repeat(lengths)) * usable) / total(usable)
        worn_by = total(so_far * usable) / total(usable)
    heard = [last(np.isfinite(columns[tag])) for tag in watched(spec)]
    return Diary(
        times[starts],
        ends,
        time,
        seen,
        spiky,
        total(steps),
        worn_by,
        total(known) * spec.period,
        total(still & ~(times <= seen.repeat(lengths))) * spec.period,
        np.array(heard).reshape(len(heard), len(starts)).T,
        last(flags == Status.FROZEN),
        value,
        std_error,
        reference,
        founded,
        suspect,
        *equations,
    )


def needs_samples(spec: Spec) -> bool:
    """Whether a diary holds their normal equations.

    Least squares would bring back the bias that instruments or a stated input noise have taken out.
    """
    return not (is_dynamic(spec) or spec.instruments or spec.input_noise)


def watched(spec: Spec) -> tuple[str, ...]:
    """The tags whose silence matters. One that only shows maintenance may well say nothing for months."""
    return replace(spec, triggers=()).tags


def _clock(spec: Spec, columns: Columns, length: int) -> tuple[Floats, Mask]:
    """How fast wear advances at each sample, and where the unit is known to stand still."""
    pace = np.ones(length) if spec.clock is None else np.maximum(spec.clock.values(columns), 0.0)
    still = pace == 0
    if spec.when is not None:
        still = still | (spec.when.values(columns) == 0)
    return pace, still


def _estimates(
    estimated: Estimated, usable: Mask, block: Integers, starts: Integers
) -> tuple[Floats, Floats, Floats, Mask, Mask]:
    value, std_error, reference = np.full((3, len(starts), estimated.value.shape[1]), np.nan)
    founded, suspect = np.zeros((2, *value.shape), bool)
    # Where few estimates are published, the one that a block has may be from an unusable sample.
    place = block[estimated.rows]
    good = usable[estimated.rows]
    lacks_good = np.logical_or.reduceat(usable, starts)
    lacks_good[place[good]] = False
    if len(chosen := np.flatnonzero(good | lacks_good[place])):
        first = run_starts(place[chosen])
        places, counts = place[chosen[first]], np.diff(first, append=len(chosen))
        final, values, status = chosen[first + counts - 1], estimated.value, estimated.status
        if len(chosen) < len(values):
            values, status = values.take(chosen, axis=0), status.take(chosen, axis=0)
        value[places], std_error[places] = estimated.value[final], estimated.std_error[final]
        mean = np.add.reduceat(values, first) / counts[:, None]
        reference[places] = np.where(np.isfinite(mean), mean, value[places])
        best = np.minimum.reduceat(status, first)
        founded[places] = (best < Status.NOT_IDENTIFIABLE) & np.isfinite(value[places])
        if (is_suspect := status == np.uint8(Status.SUSPECT)).any():
            suspect[places] = np.logical_or.reduceat(is_suspect, first)
    return value, std_error, reference, founded, suspect


def _normal_equations(
    spec: Spec, samples: Samples, usable: Mask, reference: Floats, places: list[int], starts: Integers
) -> tuple[Floats, Floats, Floats, Floats]:
    """Zero for the parameters other than those at `places`, which are the engine's."""
    size, p, reference = reference.shape[1], len(places), reference[:, places]
    with np.errstate(all="ignore"):
        if is_linear(spec):
            # A parameter has no estimate while its regressor has been zero.
            jacobian, theta = samples.X, np.nan_to_num(reference)
            residual = samples.y - sum(jacobian[:, :, j] * theta[:, j, None] for j in range(p))
        else:
            assert spec.model is not None
            modelled, jacobian = spec.model.evaluate(samples.inputs, reference)
            residual = samples.y - modelled
        good = usable[:, None] & np.isfinite(residual)
        residual = np.where(good, residual, 0.0)
        slopes = [np.where(good, jacobian[:, :, j], 0.0) for j in range(p)]
        gram = np.zeros((len(starts), residual.shape[1], size, size))
        moment = np.zeros(gram.shape[:3])
        for i, (row, slope) in enumerate(zip(places, slopes, strict=True)):
            moment[:, :, row] = np.add.reduceat(slope * residual, starts)
            for column, other in zip(places[i:], slopes[i:], strict=True):
                gram[:, :, row, column] = gram[:, :, column, row] = np.add.reduceat(slope * other, starts)
        return gram, moment, np.add.reduceat(residual**2, starts), np.add.reduceat(good, starts, dtype=float)


def _no_equations(blocks: int, p: int) -> tuple[Floats, Floats, Floats, Floats]:
    return np.empty((blocks, 0, p, p)), np.empty((blocks, 0, p)), np.empty((blocks, 0)), np.empty((blocks, 0))
