"""All the stages of one unit, under its lock, with damage to the cache healed on the way."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

import polars as pl

from driftline.pipelines.cache import packs
from driftline.pipelines.cache.calendar import FOREVER, SECOND, Calendar, Partition
from driftline.pipelines.cache.catalog import survey_sources
from driftline.pipelines.cache.estimation import Estimation
from driftline.pipelines.cache.ledger import BOOKMARK, STATE, TRACE, Computed, Ledger, Record, Step
from driftline.pipelines.cache.logs import UnitLogs
from driftline.pipelines.cache.readings import UnitReadings, fingerprint_of
from driftline.pipelines.cache.result import PartStage, StoredPart, unit_dir
from driftline.pipelines.cache.sampling import Grid, Sampling
from driftline.pipelines.cache.store import Damaged, cache_dir, fingerprint, lock, remove_others
from driftline.pipelines.cache.tables import ROWS, encode_rows, read_table, tables_of
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.errors import DriftlineError
from driftline.pipelines.publishing.frames import quality_frames
from driftline.pipelines.samples.advice import fill_advice, quality_advice
from driftline.pipelines.samples.cleaning import count

# One for the packs, one for the objects, one for a file that changed meanwhile.
_REPAIRS = 3
_SAMPLES_FOR_A_STATE = 16
"""An old state is kept once the samples since the last are so many times its size."""

Answer = TypeVar("Answer")


class UnitStages:
    """Any method may raise `Damaged`; call them through `UnitWork.attempt`."""

    def __init__(self, plant: Plant, unit: str, logs: UnitLogs, ledger: Ledger) -> None:
        self._plant, self._unit, self.ledger = plant, unit, ledger
        self.timezone = plant.timezone
        self._readings = UnitReadings(plant, unit, logs)
        self._readings.require_tags()
        specs = {model: plant.spec(unit, model) for model in plant.units[unit].models}
        self.grids = {
            model: Grid.of(plant, unit, model, spec, self._readings) for model, spec in specs.items()
        }
        self.sampling = Sampling(plant, unit, self._readings, self.grids, ledger)
        self.models = {
            model: Estimation(plant, unit, model, spec, self.grids[model], self.sampling, ledger)
            for model, spec in specs.items()
        }
        self.partitions = sorted({partition for grid in self.grids.values() for partition in grid.spans})

    def active(self, partition: Partition) -> Iterator[tuple[str, Estimation, int]]:
        """The models that have samples in a partition, each with the partition's position."""
        for model, estimation in self.models.items():
            if (position := estimation.position(partition)) is not None:
                yield model, estimation, position

    def parts(self, until: int) -> tuple[list[StoredPart], list[str]]:
        """Everything to publish of the partitions that start before `until`, checked, and the warnings."""
        if not self.partitions or self.partitions[-1].start < until:
            until = FOREVER  # readings after the last sample count too
        parts, warnings = [], []
        for model, estimation in self.models.items():
            partitions = [partition for partition in estimation.partitions if partition.start < until]
            for position, partition in enumerate(partitions):
                parts.append(self._part("filter", model, estimation.filtered(position), partition))
                parts.append(self._part("smoother", model, estimation.smoothed(position), partition))
            parts.append(
                self._part("outlook", model, estimation.outlook(len(partitions) - 1 if partitions else None))
            )
            parts.append(self._part("checks", model, estimation.checks(len(partitions))))
            self._keep_states(estimation, len(partitions))
            coverages = (self.sampling.record(partition).facts["coverage"][model] for partition in partitions)
            warnings += fill_advice(coverages, self.grids[model].tags) + estimation.advice(len(partitions))
        quality = self._quality(until)
        parts.append(self._part("quality", None, quality))
        return parts, list(dict.fromkeys(warnings + quality.facts["warnings"]))

    def needs_from(self) -> int:
        """The time from which the next night, or a late file, will need readings."""
        starts = (
            model.partitions[max(model.first_provisional(len(model.partitions)) - 1, 0)]
            for model in self.models.values()
            if model.partitions
        )
        return min(map(self.sampling.reads_from, starts), default=-FOREVER)

    def _keep_states(self, estimation: Estimation, partitions: int) -> None:
        """Those that the next night or a late file will need, and a few to start from after an old change."""
        provisional, since = estimation.first_provisional(partitions), 0
        for position in range(partitions):
            record = estimation.filtered(position)
            since += record.facts["sample bytes"]
            if position >= provisional - 2:
                self.ledger.keep(record, BOOKMARK if BOOKMARK in record.outputs else STATE, TRACE)
            elif since >= _SAMPLES_FOR_A_STATE * record.facts["state bytes"]:
                self.ledger.keep(record, STATE)
                since = 0

    def _part(
        self, stage: PartStage, model: str | None, record: Record, partition: Partition | None = None
    ) -> StoredPart:
        kept = {key: name for key, name in record.outputs.items() if stage == "outlook" and key != ROWS}
        for name in (record.outputs[ROWS], *kept.values()):
            self.ledger.objects.get(name)
        start, end = (partition.start / SECOND, partition.end / SECOND) if partition else (None, None)
        return StoredPart(stage, model, record.key + record.edition, record.outputs[ROWS], start, end, kept)

    def _quality(self, until: int) -> Record:
        """The count of every reading, also of those that lie outside all models' samples or have no time."""
        calendar, readings = Calendar(self._plant.partition, self._plant.timezone), self._readings
        spans = {(piece.first, piece.last) for piece in readings.pieces()}
        partitions = {partition for span in spans for partition in calendar.covering(*span)}
        records = [
            self.sampling.record(partition) for partition in sorted(partitions) if partition.start < until
        ]

        def compute() -> Computed:
            frames = [read_table(self.ledger.objects, record, "counts") for record in records]
            frames.append(count(readings.cleaned(readings.untimed), self._plant.timezone))
            counts = pl.concat(frame for frame in frames if frame is not None)
            return encode_rows(quality_frames(self._unit, counts)), {"warnings": quality_advice(counts)}

        inputs = fingerprint([tables_of(record) for record in records], fingerprint_of(readings.untimed))
        tags = fingerprint([tag.model_dump() for tag in self._plant.units[self._unit].tags.values()])
        return self.ledger.ensure(
            Step("quality"), {"changed readings": inputs, "changed tags": tags}, compute
        )


class UnitWork:
    """A unit whose lock is held."""

    def __init__(self, plant: Plant, unit: str, logs: UnitLogs, ledger: Ledger) -> None:
        self.plant, self.unit, self.logs, self.ledger = plant, unit, logs, ledger
        self._stages: UnitStages | None = None

    def attempt(self, action: Callable[[UnitStages], Answer]) -> Answer:
        """Do something with the stages. If it meets a damaged file, make all such again and start over."""
        for _ in range(1 + _REPAIRS):
            try:
                self._stages = self._stages or UnitStages(self.plant, self.unit, self.logs, self.ledger)
                return action(self._stages)
            except packs.DamagedPack as damage:
                self._parse_again(damage)
            except Damaged:
                self.ledger.audit()
            self._stages = None
        raise DriftlineError(f"{cache_dir(self.plant)}: files keep getting damaged here. Check the disk.")

    def _parse_again(self, damage: packs.DamagedPack) -> None:
        damaged = [pack for pack, share in self.logs.shares if not packs.is_intact(pack, share)]
        with lock(cache_dir(self.plant) / "catalog.lock"):
            for pack in damaged or damage.args:
                pack.unlink(missing_ok=True)
            self.logs = UnitLogs.surveyed(self.plant, self.unit, survey_sources(self.plant, [self.unit]))


@contextmanager
def open_unit(
    plant: Plant, unit: str, logs: UnitLogs, forced: Callable[[Step], bool] = lambda step: False
) -> Iterator[UnitWork]:
    """Wait for the unit's lock. The steps that were done are kept, however the work ends."""
    folder = unit_dir(plant, unit)
    with lock(folder / "lock"):
        ledger = Ledger(folder, forced)
        try:
            yield UnitWork(plant, unit, logs, ledger)
        finally:
            with suppress(OSError):
                ledger.close()
                remove_others(folder, {"ledger", "lock", "result"})
