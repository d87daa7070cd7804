"""The grid of partitions, unit × time, as Dagster names it."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from urllib.parse import quote, unquote

import dagster as dg

from driftline.pipelines.cache.calendar import Calendar, Partition, epoch_microseconds
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.errors import DriftlineError
from driftline.pipelines.publishing.generations import check_format

# What Dagster forbids in a partition key, or uses to join keys and ranges, and the escape itself.
_RESERVED = re.compile(r"[%|,\[\]\x00-\x1f]|\.(?=\.\.)|^\s|\s$")

# Logs that reach as near to today are taken to be still growing.
_RECENT = timedelta(days=62)


def unit_key(unit: str) -> str:
    return _RESERVED.sub(lambda found: "%2E" if found[0] == "." else quote(found[0], safe=""), unit)


def partition_key(unit: str, partition: Partition) -> str:
    return f"{partition.label}|{unit_key(unit)}"


def tagged_key(unit: str, label: str) -> dg.MultiPartitionKey:
    """The same text as `partition_key`, as a type from which Dagster can tell the two dimensions."""
    return dg.MultiPartitionKey({"time": label, "unit": unit_key(unit)})


def split_key(key: str, calendar: Calendar) -> tuple[str, Partition]:
    label, unit = key.split("|")
    return unquote(unit), calendar.partition_of(date.fromisoformat(label))


@dataclass(frozen=True)
class Layout:
    units: tuple[str, ...]
    calendar: Calendar
    first: Partition
    last: Partition | None
    """`None` to go on with the calendar, so that a new partition shows without a reload."""

    @classmethod
    def of(cls, plant: Plant, start: date | None = None) -> Layout:
        """From `start` until today, or else as far as the logs reach; only today if there are none."""
        units, calendar = tuple(plant.units), Calendar(plant.partition, plant.timezone)
        if start:
            return cls(units, calendar, calendar.partition_of(start), None)
        now, edges = datetime.now(UTC), []
        # Logs that cannot be read must not keep a host's other definitions from loading.
        with suppress(DriftlineError, OSError):
            edges = _edges(plant)
        edges = edges or [epoch_microseconds(now)]
        first, last = calendar.partition_at(min(edges)), calendar.partition_at(max(edges))
        is_growing = epoch_microseconds(now - _RECENT) < last.end and last.start <= epoch_microseconds(now)
        return cls(units, calendar, first, None if is_growing else last)

    def definition(self) -> dg.MultiPartitionsDefinition:
        cron = {"month": "0 0 1 * *", "week": "0 0 * * 1", "day": "0 0 * * *"}[self.calendar.length]
        # Dagster lists only windows that have ended; the offset adds the open one and any later.
        now = epoch_microseconds(datetime.now(UTC))
        unfinished = len(list(self.calendar.covering(now, self.last.start))) + 1 if self.last else 1
        time = dg.TimeWindowPartitionsDefinition(
            start=self.first.label,
            end=self.calendar.partition_at(self.last.end).label if self.last else None,
            fmt="%Y-%m-%d",
            cron_schedule=cron,
            timezone=self.calendar.timezone,
            end_offset=unfinished,
        )
        units = dg.StaticPartitionsDefinition([unit_key(unit) for unit in self.units])
        return dg.MultiPartitionsDefinition({"time": time, "unit": units})


def _edges(plant: Plant) -> list[int]:
    """The first and last sample time of each stretch of readings. Logs that were never read are read now."""
    from driftline.pipelines.cache.catalog import load_catalog, survey_sources
    from driftline.pipelines.cache.logs import UnitLogs
    from driftline.pipelines.cache.readings import UnitReadings
    from driftline.pipelines.cache.store import Damaged
    from driftline.pipelines.recording.uncounted import count_later

    listings = load_catalog(plant).sources
    if not listings:
        check_format(plant.output_dir)
        count_later(plant, surveys := survey_sources(plant, plant.units))
        listings = {source: survey.listing for source, survey in surveys.items()}
    edges: list[int] = []
    for name, unit in plant.units.items():
        tags = {known for tag in unit.tags.values() for known in tag.names}
        with suppress(Damaged, DriftlineError):
            readings = UnitReadings(plant, name, UnitLogs.listed(plant, name, listings))
            for period in {plant.settings(name, model).period for model in unit.models}:
                edges += [edge for span in readings.spans(tags, period) for edge in span]
    return edges
