"""Which units an update is about, which of them need work, and what stands for one that failed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import count
from numbers import Integral

from driftline.pipelines.cache.calendar import FOREVER, Calendar
from driftline.pipelines.cache.catalog import Survey
from driftline.pipelines.cache.logs import UnitLogs
from driftline.pipelines.cache.result import inputs_of, is_sound, load_result, wiring_of
from driftline.pipelines.config.mentions import has_states
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.config.table import nearest
from driftline.pipelines.errors import DriftlineError, UsageError
from driftline.pipelines.publishing.generations import DATABASE
from driftline.pipelines.recording.steps import has_ledger
from driftline.pipelines.runner.unit_task import Failure, UnitOutcome, UnitTask

_LAST_SAMPLES = "SELECT unit, epoch_us(max(as_of)) FROM forecasts WHERE as_of IS NOT NULL GROUP BY unit"


@dataclass(frozen=True)
class Scope:
    """The options of `driftline run`."""

    units: Sequence[str] = ()
    first: date | None = None
    last: date | None = None
    force: bool = False
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and not (isinstance(self.workers, Integral) and self.workers > 0):
            raise UsageError(f"workers: {self.workers!r} is no number of processes. Give 1 or more.")
        if self.workers and self.scheduler:
            raise UsageError("--workers counts processes on this machine, so it cannot go with --scheduler.")
        if self.first and self.last and self.first > self.last:
            raise UsageError(f"--from {self.first} is after --to {self.last}. Swap them.")


def read_day(option: str, given: date | str | None) -> date | None:
    if given is None:
        return None
    try:
        day = datetime.fromisoformat(str(given)).date()
        if not 1001 < day.year < 9000:
            raise ValueError
    except ValueError:
        raise UsageError(f'{option}: "{given}" is not a date. Write it as 2024-03-01.') from None
    return day


def select(plant: Plant, scope: Scope) -> list[str]:
    for unit in scope.units:
        if unit not in plant.units:
            raise UsageError(f'--unit: no unit "{unit}" in {plant.path.name}. {nearest(unit, plant.units)}')
    return [unit for unit in plant.units if not scope.units or unit in scope.units]


def plan(
    plant: Plant,
    scope: Scope,
    units: list[str],
    surveys: dict[str, Survey],
    outcomes: dict[str, UnitOutcome],
) -> list[UnitTask]:
    """The units that need work. The others' outcomes go straight into `outcomes`."""
    calendar = Calendar(plant.partition, plant.timezone)
    first, last = (calendar.partition_of(day) if day else None for day in (scope.first, scope.last))
    forced = (first.label if first else "", last.label if last else "~") if scope.force else None
    published = _published_until(plant) if last else {}
    tasks = []
    for unit in units:
        try:
            logs = UnitLogs.surveyed(plant, unit, surveys)
        except DriftlineError as error:
            outcomes[unit] = UnitOutcome(None, Failure.of(error))
            continue
        result = load_result(plant, unit)
        current = result and result.inputs == inputs_of(plant, unit, logs)
        if result and current and not forced and is_sound(plant, unit, result) and has_ledger(plant, unit):
            outcomes[unit] = UnitOutcome(result)
        else:
            # Rows that are published are never dropped, nor left behind a change before them.
            until = max(last.end, published.get(unit, -FOREVER) + 1) if last else FOREVER
            tasks.append(UnitTask(plant, unit, logs, until, forced))
    return _in_order(plant, tasks)


def _in_order(plant: Plant, tasks: list[UnitTask]) -> list[UnitTask]:
    """One unit of each set of models, then a second of each; and dynamic ones first, as they take longest.

    On a first run, the workers then compile different kernels.
    """
    turns: dict[tuple[str, ...], Iterator[int]] = defaultdict(count)

    def place(task: UnitTask) -> tuple[int, bool]:
        models = tuple(plant.units[task.unit].models)
        return next(turns[models]), not any(has_states(plant.models[model].equation) for model in models)

    return sorted(tasks, key=place)


def _published_until(plant: Plant) -> dict[str, int]:
    from driftline.pipelines.publishing.reading import open_database

    if not (plant.output_dir / DATABASE).is_symlink():
        return {}
    try:
        with open_database(plant.output_dir) as database:
            return dict(database.sql(_LAST_SAMPLES).fetchall())
    except DriftlineError:
        return dict.fromkeys(plant.units, FOREVER - 1)


def settle(plant: Plant, unit: str, outcome: UnitOutcome) -> UnitOutcome:
    """Give a failed unit its last good result. If the same settings have worked, they are not to blame."""
    result = load_result(plant, unit) if outcome.failure else None
    if not (result and outcome.failure):
        return outcome
    worked = result.wiring == wiring_of(plant, unit)
    failure = replace(outcome.failure, misstated=False) if worked else outcome.failure
    return UnitOutcome(result if is_sound(plant, unit, result) else None, failure)
