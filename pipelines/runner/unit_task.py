"""Bring one unit up to date. This is what a worker does, on this machine or another. It needs no Dagster."""

from __future__ import annotations

import traceback
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

from driftline.pipelines.cache.calendar import FOREVER
from driftline.pipelines.cache.ledger import Recomputed, Step
from driftline.pipelines.cache.logs import NothingToRead, UnitLogs
from driftline.pipelines.cache.result import UnitResult, inputs_of, save_result, unit_dir, wiring_of
from driftline.pipelines.cache.store import code_version, lock
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.errors import DriftlineError, UsageError
from driftline.pipelines.recording.history import describe
from driftline.pipelines.runner.compiling import reporting_compilation
from driftline.pipelines.runner.shipping import Shipped
from driftline.pipelines.runner.workers import report_progress

if TYPE_CHECKING:
    from driftline.pipelines.cache.unit import UnitStages


@dataclass(frozen=True)
class UnitTask:
    plant: Plant
    unit: str
    logs: UnitLogs
    until: int = FOREVER
    """Partitions that start here or later are left out."""
    forced: tuple[str, str] | None = None
    """The labels of the first and last partition to compute even if nothing has changed."""

    def forces(self, step: Step) -> bool:
        return self.forced is not None and self.forced[0] <= step.partition <= self.forced[1]

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return UnitTask, (Shipped(self.plant), self.unit, self.logs, self.until, self.forced)


@dataclass(frozen=True)
class Failure:
    message: str
    misstated: bool = False
    """The plant file asks for what cannot be done."""
    absent: bool = False
    """No file holds the unit's readings."""
    trace: str = ""

    @classmethod
    def of(cls, error: Exception) -> Failure:
        expected = isinstance(error, DriftlineError | OSError)
        trace = "" if expected else "".join(traceback.format_exception(error))
        return cls(describe(error), isinstance(error, UsageError), isinstance(error, NothingToRead), trace)


@dataclass(frozen=True)
class UnitOutcome:
    result: UnitResult | None
    """After a failure, the last good one if that is still sound."""
    failure: Failure | None = None
    recomputed: list[Recomputed] = field(default_factory=list)


def update_unit(task: UnitTask) -> UnitOutcome:
    """Never raises: one unit's failure must not stop the others."""
    try:
        return _update(task)
    except Exception as error:
        return UnitOutcome(None, Failure.of(error))


def _update(task: UnitTask) -> UnitOutcome:
    from driftline.pipelines.cache.unit import open_unit

    plant, unit = task.plant, task.unit
    with lock(unit_dir(plant, unit) / "lock"), reporting_compilation():
        with open_unit(plant, unit, task.logs, task.forces) as work:
            work.attempt(partial(_estimate, task.until))
            parts, warnings = work.attempt(lambda stages: stages.parts(task.until))
            needs_from = work.attempt(lambda stages: stages.needs_from())
            result = UnitResult("", wiring_of(plant, unit), code_version(), parts, warnings, needs_from)
            save_result(plant, unit, result)
            work.ledger.collect_garbage()
        # Only now may a later run skip the unit, as Dagster's colours go by the ledger being complete.
        if task.until == FOREVER:
            result = replace(result, inputs=inputs_of(plant, unit, work.logs))
            save_result(plant, unit, result)
    return UnitOutcome(result, None, work.ledger.recomputed)


def _estimate(until: int, stages: UnitStages) -> None:
    """A partition at a time, only so as to tell how far it is: `parts` would do the same."""
    partitions = [partition for partition in stages.partitions if partition.start < until]
    for done, partition in enumerate(partitions, 1):
        for _, estimation, position in stages.active(partition):
            estimation.smoothed(position)
        report_progress(done / len(partitions))
