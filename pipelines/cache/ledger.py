"""What has been computed for one unit, and from what: a step runs again only if its inputs differ.

Samples, and a filter's states, traces and bookmarks, are *working outputs*. They would be most of the cache,
and only steps read them. So few are kept, and a step that has lost one is repeated when it is asked for.
"""

import gc
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from driftline.pipelines.cache.store import (
    Damaged,
    Objects,
    checksum,
    code_version,
    fingerprint,
    load,
    remove_others,
    save,
)

SAMPLES, STATE, TRACE, BOOKMARK = _WORKING = "samples of ", "state", "trace", "bookmark"
"""How the names of working outputs begin."""

_SAVE_EVERY_SECONDS = 3.0
_SAMPLE_BYTES_IN_MEMORY = 32 * 2**20

Facts = dict[str, Any]
Computed = tuple[Mapping[str, bytes], Facts]


class Step(NamedTuple):
    stage: str
    partition: str = ""
    model: str = ""


class Recomputed(NamedTuple):
    step: Step
    reason: str


@dataclass(frozen=True)
class Record:
    """The result of a step."""

    inputs: dict[str, str]
    """Fingerprints, each under the reason to give when it changes."""
    outputs: dict[str, str]
    """Names of objects."""
    facts: Facts
    edition: str = ""
    """Set by `--force`, so that the same rows are published anew."""

    @property
    def key(self) -> str:
        return fingerprint(self.inputs)


@dataclass
class _Stored:
    records: dict[str, Record] = field(default_factory=dict)


def read_records(folder: Path) -> dict[Step, Record]:
    """What a unit's ledger held when it was last saved. This needs no lock."""
    stored = load(folder / "ledger", _Stored) or _Stored()
    return {Step(*name.split("/", 2)): record for name, record in stored.records.items()}


class _Outputs(Objects):
    """Makes a working output again, and gives it only if it has the very bytes that it had."""

    def __init__(self, folder: Path, on_loss: Callable[[], None]) -> None:
        super().__init__(folder)
        self.recipes: dict[str, Callable[[], Computed]] = {}
        self._on_loss, self._is_remaking = on_loss, False
        self._samples: dict[str, bytes] = {}
        self._room = _SAMPLE_BYTES_IN_MEMORY

    def store(self, output: str, content: bytes) -> str:
        """No samples outlast the unit's run, so as many as there is room for never go to disk."""
        if not output.startswith(SAMPLES) or len(content) > self._room:
            return self.put(content)
        self._samples[name := checksum(content)] = content
        self._room -= len(content)
        return name

    def release(self) -> None:
        """The recipes hold all the unit's stages, in a cycle that the collector would be slow to find."""
        self.recipes.clear()
        self._samples.clear()

    def get(self, name: str) -> bytes:
        if name in self._samples:
            return self._samples[name]
        try:
            return super().get(name)
        except Damaged:
            if name not in self.recipes or self._is_remaking:
                raise
        self._is_remaking = True
        try:
            self._remake(name)
        finally:
            self._is_remaking = False
        return self._samples[name] if name in self._samples else super().get(name)

    def _remake(self, name: str) -> None:
        """Each state needs the one before, back to one that was kept: too far for recursion."""
        waiting, asked = [name], {name}
        while waiting:
            try:
                contents, _ = self.recipes[waiting[-1]]()
            except Damaged as damage:
                if (needed := damage.args[0].name) in asked or needed not in self.recipes:
                    raise
                waiting.append(needed)
                asked.add(needed)
                continue
            made = [self.store(key, content) for key, content in contents.items() if _is_working(key)]
            if waiting.pop() not in made:
                self._on_loss()
                raise Damaged(self.folder / name)


def _is_working(output: str) -> bool:
    return output.startswith(_WORKING)


class Ledger:
    """The caller holds the unit's lock."""

    def __init__(self, folder: Path, forced: Callable[[Step], bool]) -> None:
        self.recomputed: list[Recomputed] = []
        self._path = folder / "ledger"
        self._stored = load(self._path, _Stored) or _Stored()
        self._forced = forced
        self._known = {name.split("/", 2)[2] for name in self._stored.records}
        self._visited: set[str] = set()
        self._damaged: set[str] = set()
        self._kept: set[str] = set()
        self.objects = _Outputs(folder / "objects", lambda: self._damaged.update(self._stored.records))
        self._saved_at, self._is_saved = time.monotonic(), False

    def ensure(self, step: Step, inputs: Mapping[str, str], compute: Callable[[], Computed]) -> Record:
        """The step's record, after computing it unless one for these inputs is there."""
        name = "/".join(step)
        inputs = {"new version": code_version(), **inputs}
        old = self._stored.records.get(name)
        forced = name not in self._visited and self._forced(step)
        if old is None or old.inputs != inputs or forced or name in self._damaged:
            contents, facts = compute()
            outputs = {output: self.objects.store(output, content) for output, content in contents.items()}
            self._stored.records[name] = Record(
                inputs, outputs, facts, secrets.token_hex(4) if forced else ""
            )
            self._is_saved = False
            self.recomputed.append(Recomputed(step, "--force" if forced else self._reason(step, old, inputs)))
            self._damaged.discard(name)
            # A step leaves a few objects in cycles that hold large arrays: too few to wake the collector.
            gc.collect(0)
            if time.monotonic() - self._saved_at > _SAVE_EVERY_SECONDS:
                self.save()
        self._visited.add(name)
        record = self._stored.records[name]
        self.objects.recipes |= {made: compute for key, made in record.outputs.items() if _is_working(key)}
        return record

    def left_by(self, step: Step, output: str) -> bytes | None:
        """An output of the step's last run, unless that is gone, in doubt, or of another version."""
        name = "/".join(step)
        old = self._stored.records.get(name)
        if (
            not old
            or old.inputs["new version"] != code_version()
            or name in self._damaged
            or self._forced(step)
        ):
            return None
        try:
            return Objects(self.objects.folder).get(old.outputs[output])
        except (KeyError, Damaged):
            return None

    def keep(self, record: Record, *outputs: str) -> None:
        """Spare these working outputs when garbage is collected."""
        self._kept.update(record.outputs[output] for output in outputs if output in record.outputs)

    def _reason(self, step: Step, old: Record | None, inputs: Mapping[str, str]) -> str:
        if old is None:
            return "new readings" if step.model in self._known else "first run"
        return next(
            (reason for reason in inputs if old.inputs.get(reason) != inputs[reason]), "damaged cache"
        )

    def audit(self) -> None:
        """Check all but the working outputs, so that the steps whose outputs are damaged run again."""
        for name, record in self._stored.records.items():
            if not all(map(self.objects.intact, _lasting(record))):
                self._damaged.add(name)

    def save(self) -> None:
        save(self._path, self._stored)
        self._saved_at, self._is_saved = time.monotonic(), True

    def collect_garbage(self) -> None:
        """After a pass over the whole unit: drop what it did not ask for, or can do without."""
        records = {name: record for name, record in self._stored.records.items() if name in self._visited}
        self._stored = _Stored(records)
        self.save()
        remove_others(self.objects.folder, self._kept.union(*map(_lasting, records.values())))

    def close(self) -> None:
        self.objects.release()
        if not self._is_saved:
            self.save()


def _lasting(record: Record) -> list[str]:
    return [name for output, name in record.outputs.items() if not _is_working(output)]
