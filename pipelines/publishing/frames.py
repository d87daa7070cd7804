"""The engine's results as frames, keyed by the table in `sql/tables` that they go to."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from estimators.arrays import Codes, Floats, Mask
from estimators.results import Filtered, Forecast, Smoothed, Status, Trajectory
from estimators.spec import Spec
from pipelines.publishing.days import Days

Frames = dict[str, pl.DataFrame]
Piece = tuple[str, dict[str, Any]]
"""Some rows of a table, by column. Times are epoch seconds, and statuses codes."""

# 0001-01-02 and 9999-12-30: what every client can show in every time zone.
_EARLIEST, _LATEST = -62_135_510_400, 253_402_128_000
_SIDES = {1: "upper", -1: "lower"}
_TIME_COLUMNS = {
    *("ts", "last_ts", "part_ts", "detected_at", "data_from", "data_to"),
    *("as_of", "expected_at", "earliest_at", "latest_at"),
}
_STATUS_NAMES = pl.Series([status.name.lower() for status in sorted(Status)])


def filter_frames(
    unit: str, model: str, spec: Spec, times: Floats, keep: Mask | None, result: Filtered, timezone: str
) -> Frames:
    """One partition's forward pass; `times` and `keep` are those given to the engine."""
    keep = np.ones(len(times), dtype=bool) if keep is None else keep
    pieces = list(_partition(spec, times, keep, result, timezone, "filter", provisional=False))
    if result.settings:
        settings = result.settings
        columns = {
            "method": [setting.method for setting in settings],
            "name": [setting.name for setting in settings],
            "subject": [setting.subject for setting in settings],
            "value": _numbers([setting.value for setting in settings]),
            "ts": _numbers([setting.time for setting in settings]),
            "data_from": _numbers([setting.data_from for setting in settings]),
            "data_to": _numbers([setting.data_to for setting in settings]),
            "part_ts": times[:1].repeat(len(settings)),
        }
        pieces.append(("settings", columns))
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
        columns = {
            "parameter": [jump.parameter for jump in jumps],
            "ts": _numbers([jump.time for jump in jumps]),
            "detected_at": _numbers([jump.detected_at for jump in jumps]),
            "size": _numbers([jump.size for jump in jumps]),
            "std_error": _numbers([jump.std_error for jump in jumps]),
            "known": np.array([jump.known for jump in jumps], dtype=bool),
            "part_ts": times[:1].repeat(len(jumps)),
        }
        pieces.append(("jumps", columns))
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
    parameters = {
        "parameter": names,
        "position": np.arange(1, len(names) + 1, dtype=np.int32),
        "value_unit": [units.get(name) for name in names],
        "min_value": _numbers([parameter.min for parameter in spec.parameters]),
        "max_value": _numbers([parameter.max for parameter in spec.parameters]),
        "limit_value": _numbers([parameter.limit for parameter in spec.parameters]),
        "limit_side": [sides.get(name) for name in names],
        "drift_method": (smoothers + filters)[0],
        "filter_method": [filters[0] if filters else None] * len(names),
        "horizon_seconds": float(spec.horizon),
        "equation": "\n".join(spec.model.equations) if spec.model else "",
    }
    per_day = 86_400 / spec.drift_time
    outlook = {
        "parameter": [forecast.parameter for forecast in forecasts],
        "as_of": _numbers([forecast.as_of for forecast in forecasts]),
        "value": _numbers([forecast.value for forecast in forecasts]),
        "rate_per_day": _numbers([forecast.rate * per_day for forecast in forecasts]),
        "rate_std_error": _numbers([forecast.rate_std_error * per_day for forecast in forecasts]),
        "limit_value": _numbers([forecast.limit for forecast in forecasts]),
        "outlook": [forecast.outlook for forecast in forecasts],
        "expected_at": _numbers([forecast.expected_at for forecast in forecasts]).round(),
        "earliest_at": _numbers([forecast.earliest_at for forecast in forecasts]).round(),
        "latest_at": _numbers([forecast.latest_at for forecast in forecasts]).round(),
    }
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
    ts = times[keep]
    all_days, days = Days(times, timezone), Days(times[keep], timezone)
    for method, trajectory in result.trajectories.items():
        pieces = [
            *_estimates(spec, trajectory, ts, days, provisional),
            *_outputs(outputs, trajectory, result.measured, flags[keep], ts),
            *_fit_quality(outputs, trajectory, result.measured, flags, keep, all_days),
        ]
        for name, values in trajectory.diagnostics.items():
            known = np.isfinite(values)
            pieces.append(
                ("diagnostics", {"name": name, "ts": ts[known], "value": values[known].astype(float)})
            )
        for table, columns in pieces:
            yield table, {"method": method, "kind": kind, **columns}


def _estimates(
    spec: Spec, trajectory: Trajectory, ts: Floats, days: Days, provisional: bool
) -> Iterator[Piece]:
    if not len(ts):
        return
    for index, parameter in enumerate(spec.parameters):
        value = _finite(trajectory.value[:, index])
        std_error = np.where(np.isnan(value), np.nan, _finite(trajectory.std_error[:, index]))
        status = _honest(trajectory.status[:, index], value)
        estimates = {
            "parameter": parameter.name,
            "ts": ts,
            "value": value,
            "std_error": std_error,
            "provisional": provisional,
            "status": status,
        }
        yield "estimates", estimates

        mildest = days.least(status)
        chosen = status == mildest.repeat(days.lengths)
        trusted = np.where(chosen, value, np.nan)
        summary = {
            "parameter": parameter.name,
            "day": days.dates,
            "value": days.mean(trusted),
            "min_value": days.least(trusted),
            "max_value": days.greatest(trusted),
            "std_error": days.mean(np.where(chosen, std_error, np.nan)),
            "estimates": days.count(chosen),
            "provisional": provisional,
            "status": mildest,
            "last_ts": ts[days.ends],
            "last_value": value[days.ends],
            "last_std_error": std_error[days.ends],
            "last_status": status[days.ends],
        }
        yield "days", summary


def _outputs(
    outputs: list[str], trajectory: Trajectory, measured: Floats, flags: Codes, ts: Floats
) -> Iterator[Piece]:
    if not len(ts):
        return
    for index, output in enumerate(outputs):
        absent = np.isnan(measured[:, index]) & (flags == Status.OK)
        columns = {
            "output": output,
            "ts": ts,
            "measured": measured[:, index],
            "modelled": trajectory.modelled[:, index],
            "predicted": trajectory.predicted[:, index],
            "status": np.where(absent, Status.NO_DATA, flags),
        }
        yield "outputs", columns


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
        columns = {
            "output": output,
            "day": days.dates,
            "samples": days.lengths.astype(np.int32),
            "missing": days.count(flags == Status.NO_DATA),
            "spikes": days.count(flags == Status.SPIKE),
            "frozen": days.count(flags == Status.FROZEN),
            "published": days.count(keep),
            "used": days.count(on_all_samples(trajectory.used, False)),
            "trusted": days.count(on_all_samples(trusted, False)),
            "compared": days.count(np.isfinite(error)),
            "rmse": days.root_mean_square(error),
            "bias": days.mean(error),
            "ahead_compared": days.count(np.isfinite(ahead)),
            "ahead_rmse": days.root_mean_square(ahead),
        }
        yield "fit_quality", columns


def _honest(status: Codes, value: Floats) -> Codes:
    """A row without a value is never `ok`."""
    return np.where(np.isnan(value) & (status == Status.OK), Status.NOT_IDENTIFIABLE, status).astype(np.uint8)


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _numbers(values: Sequence[float | None]) -> Floats:
    return np.array(values, dtype=np.float64)


def _collect(unit: str, model: str, pieces: Sequence[Piece]) -> Frames:
    tables = defaultdict(list)
    for table, columns in pieces:
        if _length(columns):
            tables[table].append({"unit": unit, "model": model, **columns})
    return {table: _join(members) for table, members in tables.items()}


def _join(pieces: list[dict[str, Any]]) -> pl.DataFrame:
    """Each column of a piece is a list of texts, an array, or one label for all its rows.

    Most of this is done in NumPy, since one call to Polars costs as much as a month of rows.
    """
    first = pieces[0]
    labels = {name: [piece[name] for piece in pieces] for name in first if not _has_rows(first[name])}
    owners = np.arange(len(pieces), dtype=np.uint32).repeat([_length(piece) for piece in pieces])
    columns = pl.DataFrame(labels)[owners].to_dict()
    for name in first.keys() - labels:
        columns[name] = _column(name, [piece[name] for piece in pieces])
    return pl.DataFrame({name: columns[name] for name in first})


def _column(name: str, pieces: list[Any]) -> pl.Series:
    if isinstance(pieces[0], list):
        return pl.Series([text for piece in pieces for text in piece], dtype=pl.String)
    values = np.concatenate(pieces)
    if name.endswith("status"):
        return _STATUS_NAMES[values]
    if name in _TIME_COLUMNS:
        microseconds = np.where((values > _EARLIEST) & (values < _LATEST), np.round(values * 1e6), np.nan)
        return pl.Series(microseconds, nan_to_null=True).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
    return pl.Series(_finite(values), nan_to_null=True) if values.dtype.kind == "f" else pl.Series(values)


def _has_rows(column: object) -> bool:
    return isinstance(column, list | np.ndarray)


def _length(columns: dict[str, Any]) -> int:
    return next(len(column) for column in columns.values() if _has_rows(column))
