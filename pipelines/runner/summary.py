"""What an update did, and the words for it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from driftline.pipelines.cache.catalog import Survey
from driftline.pipelines.cache.ledger import Recomputed
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.errors import DriftlineError, UsageError
from driftline.pipelines.publishing.generations import DATABASE
from driftline.pipelines.publishing.listed import Listed
from driftline.pipelines.runner.unit_task import Failure, UnitOutcome

_NAMES_SHOWN = 4
_MESSAGES_SHOWN = 10
_NOTES_SHOWN = 4

_Causes = Mapping[tuple[str, str, str | None, bool], list[Listed]]


@dataclass
class Summary:
    files: Counter[str] = field(default_factory=Counter)
    """Log files that are new, changed, deleted or unchanged."""
    units: dict[str, UnitOutcome] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    """About files, and the report. Those of units are in `units`."""
    warnings: list[str] = field(default_factory=list)
    findings: list[Listed] = field(default_factory=list)
    """Those that are published about these units."""
    published: bool = False
    """Whether there is a new publication."""
    report: Path | None = None
    alerts: str = ""
    """What was sent, in a line."""

    @classmethod
    def of(cls, surveys: Mapping[str, Survey]) -> Summary:
        summary = cls()
        for survey in surveys.values():
            summary.files += survey.changes
            summary.errors += [why.message for why in survey.unread.values() if why is not survey.problem]
            summary.warnings += survey.notes
        return summary

    @property
    def failures(self) -> dict[str, Failure]:
        return {unit: outcome.failure for unit, outcome in self.units.items() if outcome.failure}

    @property
    def exit_status(self) -> int:
        # A unit whose logs have not arrived is no fault of a plant file under which others run.
        if any(failure.misstated and not failure.absent for failure in self.failures.values()):
            return UsageError.exit_status
        return DriftlineError.exit_status if self.failures or self.errors else 0


class Line(NamedTuple):
    kind: Literal["plain", "warning", "error"]
    text: str


def describe_run(plant: Plant, summary: Summary) -> Iterator[Line]:
    """Units to which the same happened share a line, so that a fleet's summary fits a screen."""
    kinds = ("new", "changed", "deleted", "unchanged")
    if counts := [f"{summary.files[kind]:,} {kind}" for kind in kinds if summary.files[kind]]:
        yield Line("plain", f"Log files: {', '.join(counts)}.")

    work, warnings, errors = defaultdict(list), defaultdict(list), defaultdict(list)
    for unit, outcome in summary.units.items():
        if outcome.failure:
            errors[outcome.failure.message].append(unit)
        elif outcome.result:
            work[_describe_work(outcome.recomputed)].append(unit)
            for warning in outcome.result.warnings:
                warnings[warning].append(unit)
    commonest = sorted(work.items(), key=lambda item: -len(item[1]))
    for text, units in commonest[:_MESSAGES_SHOWN]:
        yield Line("plain", f"{_names(units)}:{text}")
    if rest := [unit for _, units in commonest[_MESSAGES_SHOWN:] for unit in units]:
        yield Line("plain", f"{_names(rest)}: other partitions.")
    yield from _some(
        "warning", [*summary.warnings, *(f"{_names(units)}: {text}" for text, units in warnings.items())]
    )
    yield from describe_findings(summary.findings)
    failures = [
        f"{_names(units)} failed; any earlier results stay, marked stale: {text}"
        for text, units in errors.items()
    ]
    yield from _some("error", failures)
    yield from _some("error", summary.errors)

    database = _short(plant.output_dir / DATABASE)
    yield Line(
        "plain",
        f"Published {database}" if summary.published else f"{database} is up to date; nothing published.",
    )
    if summary.report:
        yield Line("plain", f"Report    {_short(summary.report)}")
    if summary.alerts:
        yield Line("plain", summary.alerts)


def describe_findings(findings: Sequence[Listed]) -> Iterator[Line]:
    """A line for each cause, in the words of its first unit. Warnings that hold now come first."""
    doubts, notes = defaultdict(list), defaultdict(list)
    warned = {(each.unit, each.model, each.kind, each.subject) for each in findings if _is_pressing(each)}
    for each in findings:
        cause = each.model, each.kind, each.subject, each.ongoing
        if _is_pressing(each) or (each.severity == "warning" and (each.unit, *cause[:3]) not in warned):
            doubts[cause].append(each)
        elif each.severity == "note" and each.ongoing:
            notes[cause].append(each)

    def told(group: list[Listed]) -> str:
        first, units = group[0], [each.unit for each in group]
        state = (
            "" if first.severity == "note" else "; estimates are suspect" if first.ongoing else "; now over"
        )
        example = f" On {first.unit}," if len({each.message for each in group}) > 1 else ""
        return f"{_names(units)}, model {first.model} ({first.kind}{state}):{example} {first.message}"

    shown = 0
    kinds: tuple[tuple[Literal["warning", "note"], _Causes, int], ...] = (
        ("warning", doubts, _MESSAGES_SHOWN),
        ("note", notes, _NOTES_SHOWN),
    )
    for kind, causes, most in kinds:
        for group in sorted(causes.values(), key=lambda group: (not group[0].ongoing, -len(group)))[:most]:
            yield Line("warning" if _is_pressing(group[0]) else "plain", f"{kind}: {told(group)}")
            shown += 1
    if more := len(doubts) + len(notes) - shown:
        yield Line("plain", f"... and {more:,} more in the table findings.")


def _is_pressing(finding: Listed) -> bool:
    return finding.severity == "warning" and finding.ongoing


def _describe_work(recomputed: Sequence[Recomputed]) -> str:
    steps = defaultdict(list)
    for step, reason in recomputed:
        if step.stage in ("filtered", "smoothed"):
            steps[step.model, step.stage].append((step.partition, reason))
    lines = []
    for (model, stage), done in sorted(steps.items()):
        labels = sorted({label for label, _ in done})
        span = (
            f"partition {labels[0]}"
            if len(labels) == 1
            else f"{len(labels)} partitions, {labels[0]} to {labels[-1]}"
        )
        reasons = list(dict.fromkeys(reason for _, reason in sorted(done)))
        own = [reason for reason in reasons if reason != "an earlier change"] or reasons
        lines.append(f"\n  {model}: {stage} {span} ({', '.join(own)})")
    if lines:
        return "".join(lines)
    if any(step.stage in ("outlook", "quality") for step, _ in recomputed):
        return " no estimate recomputed; counts or forecasts updated."
    return " nothing recomputed."


def _names(units: Sequence[str]) -> str:
    if len(units) <= _NAMES_SHOWN:
        return ", ".join(units)
    return f"{', '.join(units[: _NAMES_SHOWN - 1])} and {len(units) - _NAMES_SHOWN + 1} more units"


def _some(kind: Literal["warning", "error"], messages: Sequence[str]) -> Iterator[Line]:
    messages = list(dict.fromkeys(messages))
    for message in messages[:_MESSAGES_SHOWN]:
        yield Line(kind, f"{kind}: {message}")
    if len(messages) > _MESSAGES_SHOWN:
        yield Line(kind, f"{kind}: ... and {len(messages) - _MESSAGES_SHOWN:,} more.")


def _short(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
