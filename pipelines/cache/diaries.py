"""What a unit's steps leave for the fleet's forecasts: each partition's diary, and the whole record's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from driftline.estimators import engine
from driftline.estimators.contracts.arrays import Columns, Floats, Mask
from driftline.estimators.contracts.findings import Finding
from driftline.estimators.contracts.results import Filtered
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import decode, encode
from driftline.estimators.equations.history.stage import declared
from driftline.estimators.forecasting.blocks import Estimated, diary_of, needs_samples, watched
from driftline.estimators.forecasting.career import Career
from driftline.estimators.forecasting.diary import Diary, Dossier
from driftline.estimators.forecasting.question import SIDES, Question
from driftline.estimators.samples import from_columns
from driftline.pipelines.cache.ledger import Computed, Ledger, Record, Step
from driftline.pipelines.cache.result import DIARY, LAST, LENT
from driftline.pipelines.cache.store import fingerprint
from driftline.pipelines.cache.tables import encode_rows
from driftline.pipelines.config.model import DAY, ModelSettings
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.config.unit import epoch_seconds
from driftline.pipelines.publishing.days import Days
from driftline.pipelines.publishing.parameters import parameter_frames

_DAY = DAY.total_seconds()
FAR = 90 * _DAY


def with_a_filter(spec: Spec) -> Spec:
    """A forecast may use no later data, so it needs a filter even where only smoothers are published."""
    if any(engine.kind_of(method) == "filter" for method in spec.methods):
        return spec
    return replace(spec, methods=(*spec.methods, engine.default_methods(spec.model)[0]))


def as_listed(spec: Spec, result: Filtered) -> Filtered:
    """Without the filter that `with_a_filter` has added."""
    return replace(
        result,
        trajectories={name: each for name, each in result.trajectories.items() if name in spec.methods},
        settings=[each for each in result.settings if each.method in spec.methods],
    )


def partition_diary(
    spec: Spec,
    settings: ModelSettings,
    timezone: str,
    times: Floats,
    columns: Columns,
    keep: Mask,
    result: Filtered,
) -> bytes:
    starts = Days.of(times, timezone).starts
    if (block := _block(spec, settings)) < _DAY:
        starts = np.union1d(starts, np.flatnonzero(np.diff(times // block)) + 1)
    trajectory = next(iter(result.trajectories.values()))
    estimated = Estimated(
        [each.name for each in declared(spec)],
        np.flatnonzero(keep),
        trajectory.value,
        trajectory.std_error,
        trajectory.status,
    )
    samples = from_columns(spec, times, columns).samples if needs_samples(spec) else None
    diary = diary_of(spec, times, samples, columns, result.flags, estimated, starts)
    return encode(_voided(diary, result.findings))


def _voided(diary: Diary, findings: Sequence[Finding]) -> Diary:
    """Estimates from a tag whose scale has changed are off by the factor, and tell nothing of wear."""
    founded = diary.founded.copy()
    for each in findings:
        if (each.kind, each.severity) == ("scale_change", "warning"):
            founded[(diary.end >= each.start) & (diary.start <= each.end)] = False
    return replace(diary, founded=founded)


def outlook_record(
    ledger: Ledger,
    plant: Plant,
    unit: str,
    model: str,
    spec: Spec,
    filtered: Sequence[Record],
) -> Record:
    """The step that follows the `filtered` ones."""
    questions = _questions(plant, unit, model, spec)
    units = {name: each.unit for name, each in plant.settings(unit, model).parameters.items()}

    def rows(sides: Mapping[str, int]) -> dict[str, bytes]:
        return encode_rows(
            parameter_frames(unit, model, replace(spec, parameters=declared(spec)), units, sides)
        )

    def compute() -> Computed:
        if not filtered:
            return rows({}), {}
        diary = Diary.join([decode(ledger.objects.get(record.outputs[DIARY])) for record in filtered])
        careers = {name: Career(diary, each) for name, each in questions.items() if each.has_limit}
        return {
            **rows({name: career.side(len(career.wear)) for name, career in careers.items()}),
            DIARY: encode(Dossier(diary, questions, watched(spec), plant.timezone)),
            LENT: encode({name: career.lent() for name, career in careers.items()}),
            LAST: repr(float(diary.end[-1])).encode(),
        }, {}

    inputs = {
        "changed model": fingerprint(rows({}), questions),
        "changed filter": filtered[-1].key if filtered else "",
    }
    return ledger.ensure(Step("outlook", model=model), inputs, compute)


def _questions(plant: Plant, unit: str, model: str, spec: Spec) -> dict[str, Question]:
    settings = plant.settings(unit, model)
    failures = tuple(sorted({epoch_seconds(each, plant.timezone) for each in plant.units[unit].failures}))
    return {
        each.name: Question(
            parameter=j,
            limit=each.limit,
            learned=settings.parameters[each.name].limit == "learned",
            side=SIDES[each.limit_side],
            constant=each.drift == 0,
            has_clock=spec.clock is not None,
            period=spec.period,
            block=max(_block(spec, settings), spec.period, _published_every(settings)),
            day=_DAY,
            far=FAR,
            maintenance=tuple(
                visit.time
                for visit in spec.maintenance
                if not visit.parameters or each.name in visit.parameters
            ),
            failures=failures,
            is_duration=each in spec.durations,
        )
        for j, each in enumerate(declared(spec))
    }


def _block(spec: Spec, settings: ModelSettings) -> float:
    """A day, unless the plant file says that drift is faster."""
    return min(max(spec.horizon, _published_every(settings)), _DAY)


def _published_every(settings: ModelSettings) -> float:
    return (settings.publish_every or settings.period).total_seconds()
