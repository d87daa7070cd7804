"""Whether a column called "unit" names the plant's units, as opposed to bar and °C."""

from collections.abc import Collection

import polars as pl

from pipelines.readings.conventions import ONLY_UNIT, UNIT_COLUMN, Inquiry
from pipelines.readings.names import fold, is_measure
from pipelines.readings.table import Labels, as_labels


class UnitEvidence:
    def __init__(self, inquiry: Inquiry, configured: Collection[str] | None, may_be_measures: bool) -> None:
        self._inquiry = inquiry
        self._configured = None if configured is None else {fold(name) for name in configured}
        self._may_be_measures = may_be_measures
        self._unit_of_tag: dict[str | None, str] = {}

    def observe(self, units: Labels, tags: pl.Series | None) -> None:
        if self._inquiry.found(UNIT_COLUMN):
            return
        names = {name for name in units.distinct if name}
        others = {name for name in names if fold(name) not in (self._configured or ())}
        measures = [name for name in others if self._may_be_measures and is_measure(name)]
        # A, C and K are units of both kinds.
        if any(len(name) > 1 for name in measures) and 2 * len(measures) >= len(others):
            self._inquiry.note(UNIT_COLUMN, "measures")
        elif (
            others != names
            or self._shares_tags(units, tags)
            or (names and self._configured is None and not measures)
        ):
            self._inquiry.note(UNIT_COLUMN, "names")
        elif len(names) == 1 and not measures:
            self._inquiry.note(ONLY_UNIT, names.pop())

    def _shares_tags(self, units: Labels, tags: pl.Series | None) -> bool:
        """Whether one tag appears under two names, as no unit of measurement would."""
        pairs = pl.DataFrame(
            {"unit": units.replaced(units.distinct), "tag": None if tags is None else as_labels(tags)}
        )
        rows = pairs.drop_nulls("unit").unique().iter_rows()
        return any(self._unit_of_tag.setdefault(tag, unit) != unit for unit, tag in rows)

    def names_units(self) -> bool:
        """With no evidence anywhere, the column is ignored: the source then holds a single unit."""
        doubt = "has a column that may name units. Name it with unit, or set unit = false"
        return self._inquiry.ask(UNIT_COLUMN, doubt, "measures") == "names"
