"""Which forecasts are out of date. When none is, this needs none of the numerical libraries."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from driftline.pipelines.cache.result import (
    DIARY,
    LAST,
    LENT,
    StoredPart,
    UnitResult,
    is_sound,
    load_result,
    unit_dir,
)
from driftline.pipelines.cache.store import Objects, code_version, fingerprint, folder_name, load
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.forecasting.jobs import Batch, Done, Job, Kept, Lender
from driftline.pipelines.publishing.parts import Part

BEHIND = 7 * 86_400
"""Seconds by which a unit's logs may lag those of the others in its source."""
BATCHES = 32
"""For each model at most. Each is sent the list of all the sisters."""

Run = Callable[[Callable[[Batch], Any], Sequence[Batch]], Iterable[tuple[Batch, Any]]]


@dataclass
class FleetForecasts:
    parts: dict[str, list[Part]] = field(default_factory=dict)
    days: int = 0
    """How many forecasts were made, and not taken from the cache."""
    errors: dict[str, str] = field(default_factory=dict)


def _here(function: Callable[[Batch], Any], batches: Sequence[Batch]) -> Iterable[tuple[Batch, Any]]:
    return ((batch, function(batch)) for batch in batches)


def forecast_fleet(plant: Plant, results: Mapping[str, UnitResult], run: Run = _here) -> FleetForecasts:
    """The forecasts of the units in `results`; the plant's others lend what their last results know.

    The caller holds the update's lock. `run` maps a function over batches, in any order.
    """
    everyone = {unit: results.get(unit) or _last_result(plant, unit) for unit in plant.units}
    outlooks = [
        (unit, part)
        for unit, result in sorted(everyone.items())
        for part in (result.parts if result else ())
        if DIARY in part.kept
    ]
    lenders: dict[str | None, list[Lender]] = defaultdict(list)
    newest: dict[str, float] = defaultdict(lambda: -float("inf"))
    last = {}
    for unit, part in outlooks:
        objects = _objects(plant, unit)
        lenders[part.model].append(Lender(unit, objects.folder / part.kept[LENT]))
        last[unit, part.model] = float(objects.get(part.kept[LAST]))
        for source in plant.units[unit].sources:
            newest[source] = max(newest[source], last[unit, part.model])
    pasts = {
        model: fingerprint([(each.unit, each.file.name) for each in lent]) for model, lent in lenders.items()
    }

    forecasts, jobs, waiting = FleetForecasts({unit: [] for unit in results}), [], defaultdict(list)
    for unit, part in outlooks:
        if unit in results:
            ahead = max(newest[source] for source in plant.units[unit].sources)
            # A unit that `--to` has cut short is not silent.
            if not results[unit].inputs or ahead - last[unit, part.model] <= BEHIND:
                ahead = last[unit, part.model]
            jobs.append((job := _job(plant, unit, part, pasts[part.model], ahead), part))
            if not _is_current(job):
                waiting[part.model].append(job)

    batches = [
        Batch(some, lenders[model])
        for model, each in waiting.items()
        for first in range(BATCHES)
        if (some := each[first::BATCHES])
    ]
    for batch, answer in run(_forecast, batches) if batches else ():
        done = answer if isinstance(answer, Done) else _forecast(batch)  # its worker has died
        forecasts.days += done.days
        forecasts.errors |= done.errors
    for job, part in jobs:
        if (kept := load(job.folder / "kept", Kept)) and kept.inputs == job.inputs:
            # Replacing the outlook's rows takes those of `forecasts` along, which were once among them.
            key = fingerprint(kept.rows, part.fingerprint)
            forecasts.parts[job.unit].append(Part("forecast", job.model, key, job.folder / kept.rows))
    return forecasts


def _forecast(batch: Batch) -> Done:
    from driftline.pipelines.forecasting.history import forecast_batch

    return forecast_batch(batch)


def _last_result(plant: Plant, unit: str) -> UnitResult | None:
    result = load_result(plant, unit)
    return result if result and is_sound(plant, unit, result) else None


def _objects(plant: Plant, unit: str) -> Objects:
    return Objects(unit_dir(plant, unit) / "objects")


def _job(plant: Plant, unit: str, part: StoredPart, pasts: str, newest: float) -> Job:
    assert part.model is not None
    folder: Path = unit_dir(plant, unit) / "forecasts" / folder_name(part.model)
    inputs = fingerprint(code_version(), part.kept[DIARY], pasts, newest)
    return Job(unit, part.model, _objects(plant, unit).folder / part.kept[DIARY], folder, newest, inputs)


def _is_current(job: Job) -> bool:
    kept = load(job.folder / "kept", Kept)
    return kept is not None and kept.inputs == job.inputs and Objects(job.folder).intact(kept.rows)
