"""The `filtered` and `smoothed` stages of one model on one unit, and its forecast.

A filter step's inputs include its predecessor's key, and asking for a partition first settles all those
before it. So partitions may be asked for in any order, and by any process, with the same result.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from driftline.estimators import engine
from driftline.estimators.checking.marking import marked
from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.contracts.findings import Finding
from driftline.estimators.contracts.results import Filtered, Smoothed
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.equations import Definitions
from driftline.estimators.equations.history.stage import Derived, History, declared
from driftline.pipelines.cache.calendar import SECOND, Partition
from driftline.pipelines.cache.diaries import as_listed, outlook_record, partition_diary, with_a_filter
from driftline.pipelines.cache.findings import as_facts, checks_record, findings_in
from driftline.pipelines.cache.ledger import BOOKMARK, Computed, Facts, Ledger, Record, Step
from driftline.pipelines.cache.readings import Span
from driftline.pipelines.cache.result import DIARY
from driftline.pipelines.cache.resuming import ForwardPass
from driftline.pipelines.cache.sampling import Grid, Sampling
from driftline.pipelines.cache.store import checksum, fingerprint
from driftline.pipelines.cache.tables import encode_rows
from driftline.pipelines.config.durations import microseconds_in
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.publishing.frames import filter_frames, smoother_frames
from driftline.pipelines.publishing.rows import Frames, length, numbers
from driftline.pipelines.samples.alignment import MAX_SAMPLES

Pass = TypeVar("Pass", Filtered, Smoothed)

_UNSETTLED = 3600 * SECOND
"""The newest readings may yet be joined by others. If older ones are, the partition is filtered afresh."""


class Estimation:
    """Partitions are given by their position in `partitions`."""

    def __init__(
        self, plant: Plant, unit: str, model: str, spec: Spec, grid: Grid, sampling: Sampling, ledger: Ledger
    ) -> None:
        self.partitions = list(grid.spans)
        self._plant, self._unit, self._model, self._grid = plant, unit, model, grid
        self._sampling, self._ledger = sampling, ledger
        self._settings = plant.settings(unit, model)
        self._spec = replace(
            spec, held=tuple(alias for alias, tag in grid.tags.items() if tag.may_stand_still)
        )
        self._spans = list(grid.spans.values())
        self._step = microseconds_in(grid.period)
        self._check_size()
        self._began = sampling.first_sample / SECOND if History(spec).counts_days else None
        self._filtered: list[Record] = []
        unused: dict[str, Any] = {"lookahead": True, "parameters": {"__all__": {"unit"}}}
        self._fingerprint = fingerprint(
            self._settings.model_dump(exclude=unused),
            list(grid.tags),
            self._spec.held,
            plant.timezone,
            [(each.when.text, each.parameters) for each in spec.triggers],
            self._began,
        )

    def position(self, partition: Partition) -> int | None:
        return bisect_left(self.partitions, partition) if partition in self._grid.spans else None

    def filtered(self, position: int) -> Record:
        while len(self._filtered) <= position:
            self._filtered.append(self._settle_filter(len(self._filtered)))
        return self._filtered[position]

    def smoothed(self, position: int) -> Record:
        window = self.window(position)
        inputs = {
            "changed filter": self.filtered(position).key,
            "changed lookahead": fingerprint(self._settings.lookahead),
            "later readings": fingerprint(
                [self._head(later, span) for later, span in window.items() if later != position],
                self.provisional(position),
            ),
            "later maintenance": fingerprint(self._spec_until(window[max(window)]).maintenance),
        }
        return self._ensure("smoothed", position, inputs, self._smooth)

    def outlook(self, position: int | None) -> Record:
        """The parameters, and what the fleet's forecasts need of the record up to the end of a partition."""
        spec, filtered = self._spec, []
        if position is not None:
            filtered = [self.filtered(earlier) for earlier in range(position + 1)]
            spec = self._history(self._spans[position]).spec_after(self._output(position, "past"))
        return outlook_record(self._ledger, self._plant, self._unit, self._model, spec, filtered)

    def checks(self, partitions: int) -> Record:
        """The findings of the first so many partitions."""
        steps = [step(position) for position in range(partitions) for step in (self.filtered, self.smoothed)]
        found = [finding for record in steps for finding in findings_in(record)]
        found += [finding for position in range(partitions) for finding in self._doubts(position)]
        last = self._spans[partitions - 1].last / SECOND if partitions else 0.0
        return checks_record(self._ledger, self._unit, self._model, found, self._spec.horizon, last)

    def _doubts(self, position: int) -> list[Finding]:
        """What sampling has found about the tags that this model reads."""
        return findings_in(self._sampling.record(self.partitions[position]), self._spec.tags)

    def _completed(self, result: Pass, position: int, derived: Derived, keep: Mask) -> Pass:
        """With the searched durations among the parameters, and marked by what sampling has found."""
        trajectories, doubts = derived.trajectories(result.trajectories, keep), self._doubts(position)
        return replace(
            result,
            trajectories=marked(_as_declared(self._spec), trajectories, doubts, derived.times[keep]),
            findings=result.findings + derived.findings(until=self.partitions[position].end / SECOND),
        )

    def advice(self, partitions: int) -> list[str]:
        """Warnings about the model, over the first so many partitions."""
        settings, tags = self._settings, self._plant.units[self._unit].tags
        problems = Definitions(settings.let, settings.constants).advice(tags, settings.parameters)
        if partitions and self.filtered(partitions - 1).facts["waiting"]:
            problems.append(
                f"there are no estimates until {self._spec.durations[0].name} has been searched for, which "
                "takes some dozens of complete samples after its max has passed. If the record has those, "
                "look for a tag with gaps, and give it a fill"
            )
        return [f"models.{self._model}: {text}" for text in problems]

    def window(self, position: int) -> dict[int, Span]:
        """The samples that a partition's smoother sees: its own, then its lookahead."""
        last = self._reach(position)
        window = {}
        for later in range(position, len(self._spans)):
            if self._spans[later].first > last:
                break
            window[later] = Span(self._spans[later].first, min(self._spans[later].last, last))
        return window

    def provisional(self, position: int) -> bool:
        return self._grid.complete_until < self._reach(position)

    def first_provisional(self, partitions: int) -> int:
        """Among the first so many; the last of them if none is."""
        return next(filter(self.provisional, range(partitions)), partitions - 1)

    def _reach(self, position: int) -> int:
        """The last sample time within a partition's lookahead."""
        return (
            (self.partitions[position].end + microseconds_in(self._settings.lookahead) - 1)
            // self._step
            * self._step
        )

    def _settle_filter(self, position: int) -> Record:
        inputs = {
            "changed model": self._fingerprint,
            "changed partition": fingerprint(self.partitions[position]),
            "changed readings": self._sampling.fingerprint(self._model, self.partitions[position]),
            "changed findings": fingerprint(self._doubts(position)),
            "changed maintenance": fingerprint(self._spec_until(self._spans[position]).maintenance),
            "an earlier change": self._filtered[position - 1].key if position else "",
        }
        return self._ensure("filtered", position, inputs, self._filter)

    def _ensure(
        self, stage: str, position: int, inputs: dict[str, str], compute: Callable[[int], Computed]
    ) -> Record:
        return self._ledger.ensure(self._step_of(stage, position), inputs, lambda: compute(position))

    def _step_of(self, stage: str, position: int) -> Step:
        return Step(stage, self.partitions[position].label, self._model)

    def _settled(self, position: int, instants: Integers) -> int:
        """How many samples of a growing partition are unlikely to change; none of any other."""
        if position < len(self._spans) - 1 or instants[-1] + self._step >= self.partitions[position].end:
            return 0
        return int(instants.searchsorted(self._grid.complete_until - _UNSETTLED))

    def _filter(self, position: int) -> Computed:
        span = self._spans[position]
        instants, columns = self._samples({position: span})
        times, keep = instants / SECOND, self._published(instants)
        state, past = self._before(position)
        derived = self._history(span).forward(times, columns, past)
        context = fingerprint(self._fingerprint, self._filtered[position - 1].key if position else "")
        forward = ForwardPass(with_a_filter(derived.spec), times, derived.columns, keep, state, context)
        earlier = self._ledger.left_by(self._step_of("filtered", position), BOOKMARK)
        result, bookmark = forward.run(earlier, self._settled(position, instants))
        result, spec = self._completed(result, position, derived, keep), _as_declared(derived.spec)
        timezone = self._plant.timezone
        diary = partition_diary(derived.spec, self._settings, timezone, times, derived.columns, keep, result)
        frames = filter_frames(self._unit, self._model, spec, times, keep, as_listed(spec, result), timezone)
        outputs = {**encode_rows(frames), "state": result.state, "trace": result.trace, DIARY: diary}
        outputs |= {"past": derived.state, "searches": derived.trace} if derived.state else {}
        outputs |= {BOOKMARK: bookmark} if bookmark else {}
        sizes = {"sample bytes": len(columns) * times.nbytes, "state bytes": len(result.state)}
        return outputs, _facts(frames) | as_facts(result.findings) | sizes | {"waiting": derived.is_waiting}

    def _smooth(self, position: int) -> Computed:
        window, end = self.window(position), self.partitions[position].end
        traces, searches = ([self._output(later, name) for later in window] for name in ("trace", "searches"))
        instants, columns = self._samples(window)
        times, keep = instants / SECOND, self._published(instants) & (instants < end)
        state, past = self._before(position)
        derived = self._history(window[max(window)]).hindsight(times, columns, past, searches)
        result = engine.run_smoothers(
            derived.spec,
            times,
            derived.columns,
            state,
            traces,
            keep,
            until=end / SECOND,
            lookahead=self._settings.lookahead.total_seconds(),
        )
        result, spec = self._completed(result, position, derived, keep), _as_declared(derived.spec)
        frames = smoother_frames(
            self._unit,
            self._model,
            spec,
            times,
            keep,
            result,
            self._plant.timezone,
            until=end / SECOND,
            provisional=self.provisional(position),
        )
        facts = _facts(frames) | as_facts(result.findings)
        return encode_rows(frames), facts | {"jumps": len(result.jumps)}

    def _check_size(self) -> None:
        windows = (self.window(position).values() for position in range(len(self._spans)))
        samples = max((sum(map(self._length, window)) for window in windows), default=0)
        if samples > MAX_SAMPLES:
            problem = f"with its partition it spans {samples:,} samples, and the limit is {MAX_SAMPLES:,}."
            raise self._plant.error(f"models.{self._model}.lookahead", f"{problem} Shorten it.")

    def _length(self, span: Span) -> int:
        return (span.last - span.first) // self._step + 1

    def _head(self, position: int, span: Span) -> str:
        """A fingerprint of a partition's samples up to the end of `span`, blind to those after it."""
        partition = self.partitions[position]
        whole = self._sampling.fingerprint(self._model, partition)
        if span == self._spans[position]:
            return whole

        def compute() -> Computed:
            content = self._sampling.load(self._model, partition)[:, : self._length(span)].tobytes()
            return {}, {"fingerprint": fingerprint(span, checksum(content))}

        step = Step(f"samples until {span.last}", partition.label, self._model)
        return str(self._ledger.ensure(step, {"changed readings": whole}, compute).facts["fingerprint"])

    def _samples(self, window: dict[int, Span]) -> tuple[Integers, dict[str, Floats]]:
        instants = np.concatenate([self._grid.times(span) for span in window.values()])
        blocks = [self._sampling.load(self._model, self.partitions[position]) for position in window]
        return instants, {
            alias: np.concatenate([block[row] for block in blocks])[: len(instants)]
            for row, alias in enumerate(self._grid.tags)
        }

    def _state(self, position: int) -> bytes:
        return self._output(position, "state")

    def _before(self, position: int) -> tuple[bytes | None, bytes | None]:
        """The states of the engine and of the functions of history, as a partition begins."""
        return (self._state(position - 1), self._output(position - 1, "past")) if position else (None, None)

    def _output(self, position: int, name: str) -> bytes:
        """One of a filter step; empty if the model has no need of it."""
        outputs = self.filtered(position).outputs
        return self._ledger.objects.get(outputs[name]) if name in outputs else b""

    def _history(self, span: Span) -> History:
        return History(self._spec_until(span), self._plant.timezone, self._began)

    def _published(self, instants: Integers) -> Mask:
        every = microseconds_in(self._settings.publish_every or self._grid.period)
        return instants // every * every == instants  # NumPy's `%` is several times slower

    def _spec_until(self, span: Span) -> Spec:
        """Without later maintenance, so that listing a new cleaning recomputes only from there on."""
        past = tuple(entry for entry in self._spec.maintenance if entry.time <= span.last / SECOND)
        return replace(self._spec, maintenance=past)


def _as_declared(spec: Spec) -> Spec:
    return replace(spec, parameters=declared(spec))


def _facts(frames: Frames) -> Facts:
    """The number of estimates, and the RMSE of each method and output over the whole partition."""
    errors = []
    for days in frames.get("fit_quality", ()):
        for prefix in ("", "ahead_"):
            counts, daily = numbers(days, f"{prefix}compared"), numbers(days, f"{prefix}rmse")
            if counts.any():
                with np.errstate(over="ignore"):
                    error = np.sqrt(np.nansum(counts * daily**2) / counts.sum())
                errors.append([days["method"], days["output"], bool(prefix), float(error)])
    return {"estimates": sum(map(length, frames.get("estimates", ()))), "errors": errors}
