"""The `samples` stage: a partition's readings, cleaned once, counted, and aligned for each model."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers
from driftline.estimators.contracts.findings import Finding
from driftline.estimators.contracts.spec import Spec
from driftline.pipelines.cache.calendar import Calendar, Partition
from driftline.pipelines.cache.findings import as_facts
from driftline.pipelines.cache.ledger import SAMPLES, Computed, Facts, Ledger, Record, Step
from driftline.pipelines.cache.readings import OUTAGE, Located, Span, UnitReadings, fingerprint_of
from driftline.pipelines.cache.store import fingerprint
from driftline.pipelines.cache.tables import encode_tables
from driftline.pipelines.config.durations import microseconds_in
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.config.tag import Tag
from driftline.pipelines.errors import UsageError
from driftline.pipelines.readings.base.schema import GOOD, SECOND
from driftline.pipelines.samples import storage
from driftline.pipelines.samples.advice import coverage
from driftline.pipelines.samples.alignment import align, check_size, margins, sample_time
from driftline.pipelines.samples.cleaning import Cleaned, count

_JUDGED_SAMPLES = 10_000


@dataclass(frozen=True)
class Grid:
    """The samples of one model on one unit."""

    tags: dict[str, Tag]
    period: timedelta
    spans: dict[Partition, Span]
    """The first and last sample time in each partition that has any, in order."""
    complete_until: int
    """Samples after this time may still change as readings arrive."""
    outputs: frozenset[str]
    """The aliases that the model explains."""
    others: tuple[str, ...]
    """Those that only the checks read. Their gaps and their storage are no concern of this model."""

    @classmethod
    def of(cls, plant: Plant, unit: str, model: str, spec: Spec, readings: UnitReadings) -> "Grid":
        assert spec.model is not None
        tags = {alias: readings.tags[alias] for alias in sorted(spec.tags)}
        names = {name for alias in spec.model.tags for name in tags[alias].names}
        period = plant.models[model].period
        step, (_, after) = microseconds_in(period), margins(tags, period)
        filled = max(period, *(tag.longest_fill(period) for tag in tags.values()))
        spans = {}
        for span in readings.spans(names, period, max(OUTAGE, microseconds_in(filled))):
            for partition in Calendar(plant.partition, plant.timezone).covering(*span):
                first = sample_time(max(span.first, partition.start), period)
                last = min(span.last, partition.end - 1) // step * step
                if first <= last:
                    spans[partition] = Span(first, last)
        try:
            longest = max((span.last - span.first for span in spans.values()), default=0)
            check_size(period, timedelta(microseconds=longest))
        except UsageError as error:
            raise plant.error(f"models.{model}.period", f"{error}.") from None
        outputs = frozenset(alias for aliases in spec.model.output_tags for alias in aliases)
        sampled = tags | {alias: readings.tags[alias] for alias in spec.others}
        return cls(sampled, period, spans, (readings.last_good(names) or 0) - after, outputs, spec.others)

    def times(self, span: Span) -> Integers:
        return np.arange(span.first, span.last + 1, microseconds_in(self.period))


class Sampling:
    def __init__(
        self, plant: Plant, unit: str, readings: UnitReadings, grids: Mapping[str, Grid], ledger: Ledger
    ) -> None:
        self._readings, self._grids, self._ledger = readings, grids, ledger
        self._timezone = plant.timezone
        self._tags = readings.tags
        self._settings = fingerprint(
            plant.timezone,
            sorted((alias, tag.model_dump()) for alias, tag in self._tags.items()),
            sorted(
                (model, list(grid.tags), grid.period, sorted(grid.outputs)) for model, grid in grids.items()
            ),
        )
        self._records: dict[Partition, Record] = {}

    @property
    def first_sample(self) -> int:
        """The time of the unit's first, in any of its models."""
        return min((span.first for grid in self._grids.values() for span in grid.spans.values()), default=0)

    def inputs(self, partition: Partition) -> dict[str, str]:
        spans = sorted((model, grid.spans[partition]) for model, grid in self._active(partition).items())
        readings = fingerprint(
            partition, spans, fingerprint_of({*self._pieces(partition), *self._evidence(partition)})
        )
        return {"changed tags or models": self._settings, "changed readings": readings}

    def record(self, partition: Partition) -> Record:
        if partition not in self._records:
            step, inputs = Step("samples", partition.label), self.inputs(partition)
            self._records[partition] = self._ledger.ensure(step, inputs, lambda: self._compute(partition))
        return self._records[partition]

    def fingerprint(self, model: str, partition: Partition) -> str:
        """Of the samples themselves, so that readings which leave them as they were recompute nothing."""
        return fingerprint(
            self._grids[model].spans[partition], self.record(partition).outputs[_output(model)]
        )

    def load(self, model: str, partition: Partition) -> Floats:
        """The samples as (tags, times)."""
        content = self._ledger.objects.get(self.record(partition).outputs[_output(model)])
        return np.frombuffer(content).reshape(len(self._grids[model].tags), -1)

    def reads_from(self, partition: Partition) -> int:
        """The time from which a partition's samples need readings."""
        pieces = (*self._pieces(partition), *self._evidence(partition))
        return min([partition.start, *(piece.last for piece in pieces)])

    def _active(self, partition: Partition) -> dict[str, Grid]:
        return {model: grid for model, grid in self._grids.items() if partition in grid.spans}

    def _pieces(self, partition: Partition) -> list[Located]:
        windows = {
            name: Span(partition.start, partition.end - 1)
            for tag in self._tags.values()
            for name in tag.names
        }
        for grid in self._active(partition).values():
            span = grid.spans[partition]
            for alias, tag in grid.tags.items():
                before, after = margins({alias: tag}, grid.period)
                for name in tag.names:
                    first, last = windows[name]
                    windows[name] = Span(min(first, span.first - before), max(last, span.last + after))
        return self._readings.within(windows)

    def _judged(self, partition: Partition) -> Span:
        """When a tag's storage is judged: in the partition, and before it if that is short."""
        last = max(
            (grid.spans[partition].last for grid in self._active(partition).values()), default=partition.end
        )
        return Span(min(partition.start, last - storage.EVIDENCE), last)

    def _evidence(self, partition: Partition) -> list[Located]:
        """The pieces to judge a short partition by."""
        judged = self._judged(partition)
        if judged.first == partition.start or all(tag.stored for tag in self._tags.values()):
            return []
        return self._readings.within({name: judged for tag in self._tags.values() for name in tag.names})

    def _storage_findings(self, partition: Partition, cleaned: Cleaned) -> list[Finding]:
        judged, grids = self._judged(partition), self._active(partition)
        unsteady = [
            alias
            for alias, stream in cleaned.between(partition.start, partition.end).items()
            if not self._tags[alias].stored and not storage.is_steady(stream.instants)
        ]
        if not (unsteady and grids):
            return []
        if pieces := self._evidence(partition):
            cleaned = self._readings.cleaned(pieces)
        streams = cleaned.between(judged.first, judged.last + 1)
        found: dict[str, Finding] = {}
        for grid in grids.values():
            span = grid.spans[partition]
            earlier = min(
                span.first - sample_time(judged.first, grid.period),
                _JUDGED_SAMPLES * microseconds_in(grid.period),
            )
            times = grid.times(Span(span.first - max(earlier, 0), span.last))
            for alias in (alias for alias in unsteady if alias in grid.tags and alias not in grid.others):
                doubt = storage.doubt(
                    alias, self._tags, streams, times, grid.period, alias not in grid.outputs
                )
                if doubt and (alias not in found or doubt[0] == "warning"):
                    found[alias] = Finding(
                        "irregular_storage", *doubt, span.first / SECOND, span.last / SECOND, alias
                    )
        return list(found.values())

    def _compute(self, partition: Partition) -> Computed:
        cleaned = self._readings.cleaned(self._pieces(partition))
        own = {tag: stream.between(partition.start, partition.end) for tag, stream in cleaned.items()}
        counts = count(own, self._timezone)
        outputs = encode_tables({"counts": counts})
        facts: Facts = {
            "readings": sum(map(len, own.values())),
            "good": sum(int(np.count_nonzero(stream.has(GOOD))) for stream in own.values()),
            "coverage": {},
        }
        for model, grid in self._active(partition).items():
            span = grid.spans[partition]
            samples = align(cleaned, grid.tags, grid.period, span.first, span.last + 1)
            outputs[_output(model)] = b"".join(samples.columns[alias].data for alias in grid.tags)
            cells = coverage(samples)
            facts["coverage"][model] = {alias: cells[alias] for alias in cells if alias not in grid.others}
        return outputs, facts | as_facts(self._storage_findings(partition, cleaned))


def _output(model: str) -> str:
    return f"{SAMPLES}{model!r}"
