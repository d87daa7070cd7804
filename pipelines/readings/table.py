"""What Parquet files, text files and worksheets have in common: named columns, read in batches."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

BATCH_CELLS = 2_000_000
SAMPLE_ROWS = 40

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass
class Batch:
    """Consecutive rows of some columns, by column index. Blank cells are null."""

    lines: Integers
    """The line or row number of each, from 1, as an editor shows it."""
    cells: dict[int, pl.Series]
    numbers: dict[int, pl.Series] = field(default_factory=dict)
    """For a worksheet's columns: the cells stored as numbers, which no decimal mark can affect."""
    faults: pl.Series | None = None
    """The status of rows that are cut short or overfull; null for sound ones."""

    def __len__(self) -> int:
        return len(self.lines)

    def filter(self, keep: Mask) -> "Batch":
        mask = pl.Series(keep)
        return Batch(
            self.lines[keep],
            {column: cells.filter(mask) for column, cells in self.cells.items()},
            {column: numbers.filter(mask) for column, numbers in self.numbers.items()},
            None if self.faults is None else self.faults.filter(mask),
        )


class Table(ABC):
    names: list[str]
    """The header, stripped. An unnamed column has an empty name."""
    details: dict[str, str]
    """What was detected, for `inspect`."""
    row_word = "row"
    separator: str | None = None
    decimal: str | None = None
    """The decimal mark, if the format leaves no choice."""

    def dtype(self, column: int) -> pl.DataType:
        return pl.String()

    @abstractmethod
    def sample(self, column: int) -> list[Any]:
        """A few of the first cells that are not blank."""

    @abstractmethod
    def batches(self, columns: Collection[int], labels: Collection[int] = ()) -> Iterator[Batch]:
        """All rows, from the start. `labels` are the columns that repeat a few texts."""

    def place(self, line: int) -> str:
        return f"{self.row_word} {line}"


class WithFolderKeys(Table):
    """A table with one more column for each of its `key=value` folders."""

    def __init__(self, table: Table, keys: dict[str, str | None]) -> None:
        self._table = table
        keys = {key: value for key, value in keys.items() if key not in table.names}
        self.constants = dict(enumerate(keys.values(), len(table.names)))
        self.names = [*table.names, *keys]
        self.details = table.details
        self.separator, self.decimal = table.separator, table.decimal

    def place(self, line: int) -> str:
        return self._table.place(line)

    def dtype(self, column: int) -> pl.DataType:
        return pl.String() if column in self.constants else self._table.dtype(column)

    def sample(self, column: int) -> list[Any]:
        if column not in self.constants:
            return self._table.sample(column)
        return [self.constants[column]] if self.constants[column] else []

    def batches(self, columns: Collection[int], labels: Collection[int] = ()) -> Iterator[Batch]:
        for batch in self._table.batches([c for c in columns if c not in self.constants], labels):
            for column in self.constants.keys() & columns:
                dtype = pl.Categorical if column in labels else pl.String
                cell = pl.Series([self.constants[column]], dtype=dtype)
                batch.cells[column] = cell.new_from_index(0, len(batch))
            yield batch


def as_text(cells: pl.Series) -> pl.Series:
    """Cells of any type as stripped text. A whole number is written without a fraction."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells.cast(pl.String).str.strip_chars().replace("", None)


def as_labels(cells: pl.Series) -> pl.Series:
    """Cells of any type as a categorical column."""
    return cells if cells.dtype == pl.Categorical else as_text(cells).cast(pl.Categorical)


class Labels:
    """A column of a few distinct texts, which can be replaced at the cost of one look-up a row."""

    def __init__(self, cells: pl.Series) -> None:
        self._cells = as_labels(cells)
        codes = self._cells.to_physical()
        self._codes = (codes.cast(pl.Int64).fill_null(-1) if codes.has_nulls() else codes).to_numpy()
        self._codes = self._codes.astype(np.int64) + 1
        row_of_code = np.full(self._codes.max(initial=0) + 1, -1)
        row_of_code[self._codes[::-1]] = np.arange(len(self._codes))[::-1]
        present = np.flatnonzero(row_of_code >= 0)
        self._present = present[row_of_code[present].argsort()]
        self.first_rows = row_of_code[self._present]
        self.distinct: list[str | None] = self._cells.gather(self.first_rows).to_list()
        """In the order of their first rows."""

    def spread(self, per_label: Sequence[Any] | np.ndarray) -> np.ndarray:
        """For each row, the entry of `per_label` that stands where the row's text does in `distinct`."""
        values = np.asarray(per_label)
        table = np.zeros(self._codes.max(initial=0) + 1, dtype=values.dtype)
        table[self._present] = values
        return table[self._codes]

    def replaced(self, texts: list[str | None]) -> pl.Series:
        if texts == self.distinct:
            return self._cells
        return pl.Series(texts, dtype=pl.Categorical).gather(
            self.spread(np.arange(len(texts), dtype=np.uint32))
        )
