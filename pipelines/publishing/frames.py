"""The engine's results as frames, keyed by the table in `sql/tables` that they go to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from estimators.arrays import Codes, Floats, Mask
from estimators.results import Filtered, Forecast, Smoothed, Status, Trajectory
from estimators.spec import Spec
from pipelines.publishing.days import Days, timestamps

Frames = dict[str, pl.DataFrame]
Piece = tuple[str, pl.DataFrame]

_SIDES = {1: "upper", -1: "lower"}
_STATUS_NAMES = pl.Series([status.name.lower() for status in sorted(Status)])


def filter_frames(
    unit: str, model: str, spec: Spec, times: Floats, keep: Mask | None, result: Filtered, timezone: str
) -> Frames:
    """One partition's forward pass; `times` and `keep` are those given to the engine."""
    keep = np.ones(len(times), dtype=bool) if keep is None else keep
    pieces = list(_partition(spec, times, keep, result, timezone, "filter", provisional=False))
    if result.settings:
        settings = result.settings
        frame = _frame(
            method=[setting.method for setting in settings],
            name=[setting.name for setting in settings],
            subject=pl.Series([setting.subject for setting in settings], dtype=pl.String),
            value=_numbers([setting.value for setting in settings]),
            ts=timestamps([setting.time for setting in settings]),
            data_from=timestamps([setting.data_from for setting in settings]),
            data_to=timestamps([setting.data_to for setting in settings]),
            part_ts=timestamps(times[:1].repeat(len(settings))),
        )
        pieces.append(("settings", frame))
    return _collect(unit, model, pieces)


def smoother_frames(
    unit: str,
    model: str,
    spec: Spec,
    times: Floats,
    keep: Mask,
    result: Smoothed,
    timezone: str,
    *,
    until: float,
    provisional: bool,
) -> Frames:
    """One partition's offline pass. The samples from `until` on are its lookahead."""
    inside = int(np.searchsorted(times, until))
    pieces = list(_partition(spec, times[:inside], keep[:inside], result, timezone, "smoother", provisional))
    if result.jumps:
        jumps = result.jumps
        frame = _frame(
            parameter=[jump.parameter for jump in jumps],
            ts=timestamps([jump.time for jump in jumps]),
            detected_at=timestamps([jump.detected_at for jump in jumps]),
            size=_numbers([jump.size for jump in jumps]),
            std_error=_numbers([jump.std_error for jump in jumps]),
            known=[bool(jump.known) for jump in jumps],
            part_ts=timestamps(times[:1].repeat(len(jumps))),
        )
        pieces.append(("jumps", frame))
    return _collect(unit, model, pieces)


def outlook_frames(
    unit: str, model: str, spec: Spec, forecasts: Sequence[Forecast], units: Mapping[str, str | None]
) -> Frames:
    """What holds for a model's whole record; `units` gives each parameter's unit of measure."""
    from estimators.engine import kind_of

    filters = [method for method in spec.methods if kind_of(method) == "filter"]
    smoothers = [method for method in spec.methods if method not in filters]
    sides = {forecast.parameter: _SIDES.get(forecast.direction) for forecast in forecasts}
    names = [parameter.name for parameter in spec.parameters]
    parameters = _frame(
        parameter=names,
        position=np.arange(1, len(names) + 1, dtype=np.int32),
        value_unit=pl.Series([units.get(name) for name in names], dtype=pl.String),
        min_value=_numbers([parameter.min for parameter in spec.parameters]),
        max_value=_numbers([parameter.max for parameter in spec.parameters]),
        limit_value=_numbers([parameter.limit for parameter in spec.parameters]),
        limit_side=pl.Series([sides.get(name) for name in names], dtype=pl.String),
        drift_method=(smoothers + filters)[0],
        filter_method=pl.Series([filters[0] if filters else None] * len(names), dtype=pl.String),
        horizon_seconds=float(spec.horizon),
        equation="\n".join(spec.model.equations) if spec.model else "",
    )
    per_day = 86_400 / spec.drift_time
    outlook = _frame(
        parameter=[forecast.parameter for forecast in forecasts],
        as_of=timestamps([forecast.as_of for forecast in forecasts]),
        value=_numbers([forecast.value for forecast in forecasts]),
        rate_per_day=_numbers([forecast.rate * per_day for forecast in forecasts]),
        rate_std_error=_numbers([forecast.rate_std_error * per_day for forecast in forecasts]),
        limit_value=_numbers([forecast.limit for forecast in forecasts]),
        outlook=[forecast.outlook for forecast in forecasts],
        expected_at=timestamps([forecast.expected_at for forecast in forecasts]),
        earliest_at=timestamps([forecast.earliest_at for forecast in forecasts]),
        latest_at=timestamps([forecast.latest_at for forecast in forecasts]),
    )
    return _collect(unit, model, [("parameters", parameters), ("forecasts", outlook)])


def quality_frames(unit: str, counts: pl.DataFrame) -> Frames:
    """A unit's whole record of `tag, day, status, readings`."""
    if counts.is_empty():
        return {}
    keys = [pl.col("tag").cast(pl.String), pl.col("day").cast(pl.Date), pl.col("status").cast(pl.String)]
    totals = counts.group_by(keys).agg(pl.col("readings").cast(pl.Int64).sum()).sort("tag", "day", "status")
    return {"data_quality": totals.select(pl.lit(unit).alias("unit"), pl.all())}


def _partition(
    spec: Spec,
    times: Floats,
    keep: Mask,
    result: Filtered | Smoothed,
    timezone: str,
    kind: str,
    provisional: bool,
) -> Iterator[Piece]:
    if not len(times):
        return
    flags = result.flags[: len(times)]
    outputs = list(spec.model.outputs) if spec.model else ["y"]
    ts = timestamps(times[keep])
    all_days, days = Days(times, timezone), Days(times[keep], timezone)
    for method, trajectory in result.trajectories.items():
        pieces = [
            *_estimates(spec, trajectory, ts, days, provisional),
            *_outputs(outputs, trajectory, result.measured, flags[keep], ts),
            *_fit_quality(outputs, trajectory, result.measured, flags, keep, all_days),
        ]
        for name, values in trajectory.diagnostics.items():
            pieces.append(("diagnostics", _frame(name=name, ts=ts, value=_numbers(values)).drop_nulls()))
        for table, frame in pieces:
            yield table, _labelled(frame, method=method, kind=kind)


def _estimates(
    spec: Spec, trajectory: Trajectory, ts: pl.Series, days: Days, provisional: bool
) -> Iterator[Piece]:
    if ts.is_empty():
        return
    for index, parameter in enumerate(spec.parameters):
        value = _finite(trajectory.value[:, index])
        std_error = np.where(np.isnan(value), np.nan, _finite(trajectory.std_error[:, index]))
        status = _honest(trajectory.status[:, index], value)
        estimates = _frame(
            parameter=parameter.name,
            ts=ts,
            value=_numbers(value),
            std_error=_numbers(std_error),
            provisional=provisional,
            status=_STATUS_NAMES.gather(status),
        )
        yield "estimates", estimates

        mildest = days.least(status)
        chosen = status == mildest.repeat(days.lengths)
        trusted = np.where(chosen, value, np.nan)
        summary = _frame(
            parameter=parameter.name,
            day=days.dates,
            value=_numbers(days.mean(trusted)),
            min_value=_numbers(days.least(trusted)),
            max_value=_numbers(days.greatest(trusted)),
            std_error=_numbers(days.mean(np.where(chosen, std_error, np.nan))),
            estimates=days.count(chosen),
            provisional=provisional,
            status=_STATUS_NAMES.gather(mildest),
            last_ts=ts.gather(days.ends),
            last_value=_numbers(value[days.ends]),
            last_std_error=_numbers(std_error[days.ends]),
            last_status=_STATUS_NAMES.gather(status[days.ends]),
        )
        yield "days", summary


def _outputs(
    outputs: list[str], trajectory: Trajectory, measured: Floats, flags: Codes, ts: pl.Series
) -> Iterator[Piece]:
    if ts.is_empty():
        return
    for index, output in enumerate(outputs):
        absent = np.isnan(measured[:, index]) & (flags == Status.OK)
        frame = _frame(
            output=output,
            ts=ts,
            measured=_numbers(measured[:, index]),
            modelled=_numbers(trajectory.modelled[:, index]),
            predicted=_numbers(trajectory.predicted[:, index]),
            status=_STATUS_NAMES.gather(np.where(absent, Status.NO_DATA, flags)),
        )
        yield "outputs", frame


def _fit_quality(
    outputs: list[str], trajectory: Trajectory, measured: Floats, flags: Codes, keep: Mask, days: Days
) -> Iterator[Piece]:
    def on_all_samples(values: np.ndarray, fill: float) -> np.ndarray:
        spread = np.full(len(keep), fill, dtype=values.dtype)
        spread[keep] = values
        return spread

    trusted = ((trajectory.status == Status.OK) & np.isfinite(trajectory.value)).all(axis=1)
    for index, output in enumerate(outputs):
        sound = np.where(flags[keep] == Status.OK, measured[:, index], np.nan)
        error = on_all_samples(_finite(sound - trajectory.modelled[:, index]), np.nan)
        ahead = on_all_samples(_finite(sound - trajectory.predicted[:, index]), np.nan)
        frame = _frame(
            output=output,
            day=days.dates,
            samples=days.lengths.astype(np.int32),
            missing=days.count(flags == Status.NO_DATA),
            spikes=days.count(flags == Status.SPIKE),
            frozen=days.count(flags == Status.FROZEN),
            published=days.count(keep),
            used=days.count(on_all_samples(trajectory.used, False)),
            trusted=days.count(on_all_samples(trusted, False)),
            compared=days.count(np.isfinite(error)),
            rmse=_numbers(days.root_mean_square(error)),
            bias=_numbers(days.mean(error)),
            ahead_compared=days.count(np.isfinite(ahead)),
            ahead_rmse=_numbers(days.root_mean_square(ahead)),
        )
        yield "fit_quality", frame


def _honest(status: Codes, value: Floats) -> Codes:
    """A row without a value is never `ok`."""
    return np.where(np.isnan(value) & (status == Status.OK), Status.NOT_IDENTIFIABLE, status).astype(np.uint8)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _numbers(values: Floats | Sequence[float | None]) -> pl.Series:
    return pl.Series(_finite(np.asarray(values, dtype=np.float64)), nan_to_null=True)


def _frame(**columns: object) -> pl.DataFrame:
    return pl.DataFrame(columns)


def _labelled(frame: pl.DataFrame, **labels: str) -> pl.DataFrame:
    return frame.with_columns(**{name: pl.lit(text) for name, text in labels.items()}).select(
        *labels, *frame.columns
    )


def _collect(unit: str, model: str, pieces: Sequence[Piece]) -> Frames:
    tables = defaultdict(list)
    for table, frame in pieces:
        if not frame.is_empty():
            tables[table].append(frame)
    return {table: _labelled(pl.concat(frames), unit=unit, model=model) for table, frames in tables.items()}
