"""Findings as people are told of them. Every run's summary needs this, so it imports little."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from driftline.estimators.contracts.findings import Finding


class Listed(NamedTuple):
    """A finding as people are told of it: once, however many parameters it touches."""

    unit: str
    model: str
    kind: str
    severity: str
    subject: str | None
    message: str
    ongoing: bool

    @classmethod
    def of(cls, unit: str, model: str, finding: Finding, ongoing: bool) -> "Listed":
        return cls(unit, model, finding.kind, finding.severity, finding.subject, finding.message, ongoing)


def listed(spells: Iterable[Listed]) -> list[Listed]:
    """For each cause on each unit, the gravest of its `spells` that go on, and the last that has ended."""
    in_order = sorted(spells, key=lambda each: each.severity == "warning")
    causes = {
        (each.unit, each.model, each.kind, each.subject or "", not each.ongoing): each for each in in_order
    }
    return [causes[cause] for cause in sorted(causes)]


def published_findings(output_dir: Path) -> list[Listed]:
    from driftline.pipelines.publishing.reading import open_database

    with open_database(output_dir) as database:
        query = f"SELECT {', '.join(Listed._fields)} FROM findings ORDER BY ts_to, parameter, message"
        return listed(map(Listed._make, database.execute(query).fetchall()))
