"""The grid of partitions, unit × time, as Dagster names it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING
from urllib.parse import quote, unquote

from pipelines.config.plant import Plant
from pipelines.stages.calendar import Calendar, Partition, epoch_microseconds

if TYPE_CHECKING:
    import dagster as dg

# What Dagster forbids in a partition key, or uses to join keys and ranges, and the escape itself.
_RESERVED = re.compile(r"[%|,\[\]\x00-\x1f]|\.(?=\.\.)|^\s|\s$")


def unit_key(unit: str) -> str:
    return _RESERVED.sub(lambda found: "%2E" if found[0] == "." else quote(found[0], safe=""), unit)


def partition_key(unit: str, partition: Partition) -> str:
    return f"{partition.label}|{unit_key(unit)}"


def split_key(key: str, calendar: Calendar) -> tuple[str, Partition]:
    label, unit = key.split("|")
    return unquote(unit), calendar.partition_of(date.fromisoformat(label))


@dataclass(frozen=True)
class Layout:
    units: tuple[str, ...]
    calendar: Calendar
    first: Partition
    last: Partition

    @classmethod
    def of(cls, plant: Plant, first: Partition, last: Partition) -> Layout:
        return cls(tuple(plant.units), Calendar(plant.partition, plant.timezone), first, last)

    @classmethod
    def of_logs(cls, plant: Plant) -> Layout:
        """From the first to the last partition with readings in the catalog; today's if there are none."""
        from pipelines.stages.catalog import load_catalog, survey_sources
        from pipelines.stages.logs import UnitLogs
        from pipelines.stages.readings import UnitReadings
        from pipelines.stages.store import Damaged

        listings = load_catalog(plant).sources
        if not listings:
            listings = {
                source: survey.listing for source, survey in survey_sources(plant, plant.units).items()
            }
        edges: list[int] = []
        for name, unit in plant.units.items():
            try:
                readings = UnitReadings(plant, name, UnitLogs.listed(plant, name, listings))
            except Damaged:
                continue
            tags = {tag.name for tag in unit.tags.values()}
            for period in {plant.models[model].period for model in unit.models}:
                edges += [edge for span in readings.spans(tags, period) for edge in span]
        edges = edges or [epoch_microseconds(datetime.now(UTC))]
        calendar = Calendar(plant.partition, plant.timezone)
        return cls.of(plant, calendar.partition_at(min(edges)), calendar.partition_at(max(edges)))

    def definition(self) -> dg.MultiPartitionsDefinition:
        import dagster as dg

        cron = {"month": "0 0 1 * *", "week": "0 0 * * 1", "day": "0 0 * * *"}[self.calendar.length]
        # Dagster lists only windows that have ended; the offset adds the open one and any later.
        now = epoch_microseconds(datetime.now(UTC))
        unfinished = len(list(self.calendar.covering(now, self.last.start))) + 1
        time = dg.TimeWindowPartitionsDefinition(
            start=self.first.label,
            end=self.calendar.partition_at(self.last.end).label,
            fmt="%Y-%m-%d",
            cron_schedule=cron,
            timezone=self.calendar.timezone,
            end_offset=unfinished,
        )
        units = dg.StaticPartitionsDefinition([unit_key(unit) for unit in self.units])
        return dg.MultiPartitionsDefinition({"time": time, "unit": units})
