"""For each partitioned asset: bring a partition up to date, and say what Dagster should show of it."""

from collections.abc import Callable
from typing import Any

import dagster as dg
import numpy as np
import polars as pl

from pipelines.orchestration.sketch import drift_sketch
from pipelines.stages.calendar import Partition
from pipelines.stages.ledger import Record
from pipelines.stages.tables import read_table
from pipelines.stages.unit import UnitStages

Metadata = dict[str, Any]

ROWS = "dagster/partition_row_count"


def _samples(partition: Partition, stages: UnitStages) -> Metadata:
    if partition not in stages.marks:
        return {ROWS: 0}
    facts = stages.sampling.record(partition).facts
    metadata = {ROWS: 0, "readings": facts["readings"], "good readings": facts["good"]}
    for model, tags in facts["coverage"].items():
        filled, _, cells = min(tags.values())
        metadata[ROWS] += cells
        metadata[f"{model}: coverage of its sparsest tag"] = round(filled / cells, 4)
    return metadata


def _filtered(partition: Partition, stages: UnitStages) -> Metadata:
    metadata: Metadata = {ROWS: 0}
    for model, estimation, position in stages.active(partition):
        record = estimation.filtered(position)
        metadata[ROWS] += record.facts["estimates"]
        metadata |= _fit(stages, model, record)
    return metadata


def _smoothed(partition: Partition, stages: UnitStages) -> Metadata:
    metadata: Metadata = {ROWS: 0}
    for model, estimation, position in stages.active(partition):
        record = estimation.smoothed(position)
        metadata[ROWS] += record.facts["estimates"]
        metadata |= _fit(stages, model, record)
        metadata[f"{model}: jumps"] = record.facts["jumps"]
        metadata[f"{model}: provisional"] = estimation.provisional(position)
        shown = record if record.facts["estimates"] else estimation.filtered(position)
        if (estimates := read_table(stages.ledger.objects, shown, "estimates")) is not None:
            sketch = drift_sketch(estimates.filter(method=estimates["method"][0]), stages.timezone)
            metadata[f"{model}: drift"] = dg.MetadataValue.md(sketch)
    return metadata


def _fit(stages: UnitStages, model: str, record: Record) -> Metadata:
    days = read_table(stages.ledger.objects, record, "fit_quality")
    return {} if days is None else dict(_errors(model, days))


def _errors(model: str, days: pl.DataFrame) -> list[tuple[str, float]]:
    errors = []
    for (method, output), rows in days.partition_by("method", "output", as_dict=True).items():
        for prefix, name in (("", "RMSE"), ("ahead_", "RMSE one horizon ahead")):
            counts, daily = rows[f"{prefix}compared"].to_numpy(), rows[f"{prefix}rmse"].to_numpy()
            if counts.any():
                error = np.sqrt(np.nansum(counts * daily**2) / counts.sum())
                errors.append((f"{model}: {method}: {name} of {output}", float(f"{error:.4g}")))
    return errors


STAGES: dict[str, Callable[[Partition, UnitStages], Metadata]] = {
    "samples": _samples,
    "filtered": _filtered,
    "smoothed": _smoothed,
}
