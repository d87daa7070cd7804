"""A unit's last good result. Telling whether it is still current needs none of the numerical libraries."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from driftline.pipelines.cache.calendar import FOREVER
from driftline.pipelines.cache.logs import UnitLogs
from driftline.pipelines.cache.store import (
    Objects,
    cache_dir,
    code_version,
    fingerprint,
    folder_name,
    load,
    save,
)
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.publishing.parts import Part

PartStage = Literal["filter", "smoother", "outlook", "checks", "quality"]
DIARY, LENT, LAST = "diary", "lent", "last"
"""The keys of `StoredPart.kept`."""


@dataclass(frozen=True)
class StoredPart:
    """A `Part` with the name of an object for its path, so that the output folder can be moved."""

    stage: PartStage
    model: str | None
    fingerprint: str
    rows: str
    start: float | None = None
    end: float | None = None
    kept: dict[str, str] = field(default_factory=dict)
    """An outlook's other objects, which the fleet's forecasts read."""


@dataclass(frozen=True)
class UnitResult:
    inputs: str
    """As `inputs_of` gave it; empty if `--to` left the later partitions out."""
    wiring: str
    code: str
    parts: list[StoredPart]
    warnings: list[str]
    needs_from: int = -FOREVER
    """Older readings are needed again only if the past changes."""


def units_dir(plant: Plant) -> Path:
    return cache_dir(plant) / "units"


def unit_dir(plant: Plant, unit: str) -> Path:
    return units_dir(plant) / folder_name(unit)


def inputs_of(plant: Plant, unit: str, logs: UnitLogs) -> str:
    """A fingerprint of everything that a unit's result depends on."""
    settings = plant.units[unit]
    models = [plant.settings(unit, model).model_dump() for model in settings.models]
    calendar = plant.timezone, plant.partition
    return fingerprint(code_version(), calendar, settings.model_dump(), models, logs.fingerprint)


def wiring_of(plant: Plant, unit: str) -> str:
    """A fingerprint of the settings that can be found wrong only against the logs."""
    settings = plant.units[unit]
    sources = [plant.sources[source].model_dump() for source in settings.sources]
    sizes = [(plant.models[model].period, plant.models[model].lookahead) for model in settings.models]
    return fingerprint(sources, sorted(tag.names for tag in settings.tags.values()), sizes, plant.partition)


def load_result(plant: Plant, unit: str) -> UnitResult | None:
    return load(unit_dir(plant, unit) / "result", UnitResult)


def save_result(plant: Plant, unit: str, result: UnitResult) -> None:
    save(unit_dir(plant, unit) / "result", result)


def is_sound(plant: Plant, unit: str, result: UnitResult) -> bool:
    """Whether this version could publish the result from its files."""
    objects = Objects(unit_dir(plant, unit) / "objects")
    names = (name for part in result.parts for name in (part.rows, *part.kept.values()))
    return result.code == code_version() and all(map(objects.intact, names))


def parts_of(plant: Plant, unit: str, result: UnitResult) -> list[Part]:
    folder = unit_dir(plant, unit) / "objects"
    return [
        Part(part.stage, part.model, part.fingerprint, folder / part.rows, part.start, part.end)
        for part in result.parts
    ]
