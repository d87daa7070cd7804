"""Parquet files as tables."""

import base64
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from driftline.pipelines.readings.base.errors import ReadError
from driftline.pipelines.readings.base.labels import Labels
from driftline.pipelines.readings.base.limits import FREE_ROWS, MAX_ROWS_PER_BYTE, check_columns
from driftline.pipelines.readings.base.table import BATCH_CELLS, SAMPLE_ROWS, Batch, Table
from driftline.pipelines.readings.formats.periods import frequency_of, period_starts

_BUFFER_BYTES = 1 << 20
_SAMPLED_FROM_ROWS = 2_000


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (
        pa.ArrowException,
        OSError,
        ValueError,
        OverflowError,
        IndexError,
        pl.exceptions.PolarsError,
    ) as error:
        cause = " ".join("".join(c for c in str(error) if c.isprintable()).split())[:120]
        raise ReadError(
            f"is not a whole Parquet file: it is half written or damaged ({cause}). "
            "It will be tried again on the next run; export it anew if this persists"
        ) from None


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._metadata: Any = None
        with _damage_reported(), self._open() as file:
            self._metadata = file.metadata
            check_columns(self._metadata.num_columns)
            self._fields = [
                field for field in file.schema_arrow if _is_scalar(field.type) or frequency_of(field)
            ]
            self._frequencies = [frequency_of(field) for field in self._fields]
            self._stored_names = [field.name for field in self._fields]
            self._utc_int96 = self._find_utc_int96(file)
        rows = self._metadata.num_rows
        if rows > FREE_ROWS and rows > MAX_ROWS_PER_BYTE * path.stat().st_size:
            raise ReadError(
                f"claims {rows:,} rows, over the limit of {MAX_ROWS_PER_BYTE:,} for each of its bytes"
            )
        self.names = [name.strip() for name in self._stored_names]
        self.details = {"format": "Parquet"}
        self._samples: dict[int, list[Any]] = {}

    @contextmanager
    def _open(self, dictionaries: list[str] | None = None) -> Iterator[pq.ParquetFile]:
        # By its bytes, as Arrow refuses a name that is not UTF-8.
        with pa.OSFile(os.fsencode(self._path)) as file:
            yield pq.ParquetFile(
                file,
                metadata=self._metadata,
                read_dictionary=dictionaries,
                coerce_int96_timestamp_unit="us",
                buffer_size=_BUFFER_BYTES,
                pre_buffer=False,
                page_checksum_verification=True,
            )

    def _find_utc_int96(self, file: pq.ParquetFile) -> set[str]:
        """INT96 carries no zone. Spark and Hive store UTC; an Arrow writer records what it meant."""
        if not any(pa.types.is_timestamp(field.type) and not field.type.tz for field in self._fields):
            return set()
        names = {column.name for column in file.schema if column.physical_type == "INT96"}
        if names and (written := (file.metadata.metadata or {}).get(b"ARROW:schema")):
            schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written)))
            return names & {field.name for field in schema if getattr(field.type, "tz", None)}
        return names

    def dtype(self, column: int) -> pl.DataType:
        stored = self._fields[column].type
        if pa.types.is_timestamp(stored) or self._frequencies[column]:
            return pl.Datetime()
        if pa.types.is_date(stored):
            return pl.Date()
        if pa.types.is_time(stored) or pa.types.is_duration(stored):
            return pl.Time()
        if pa.types.is_boolean(stored):
            return pl.Boolean()
        return pl.String() if _is_text(stored) else pl.Float64()

    def sample(self, column: int) -> list[Any]:
        if column not in self._samples:
            batch = next(self._read([column], (), _SAMPLED_FROM_ROWS), None)
            cells = batch.cells[column] if batch else pl.Series()
            cells = cells.to_physical() if cells.dtype.is_temporal() else cells
            known = [cell for cell in cells.to_list() if cell is not None]
            self._samples[column] = known[:: len(known) // SAMPLE_ROWS + 1]
        return self._samples[column]

    def batches(self, columns: Collection[int], labels: Collection[int] = ()) -> Iterator[Batch]:
        return self._read(columns, labels, max(BATCH_CELLS // max(len(columns), 2), 100))

    def _read(self, columns: Collection[int], labels: Collection[int], rows: int) -> Iterator[Batch]:
        names = {column: self._stored_names[column] for column in columns}
        dictionaries = [names[c] for c in columns if c in labels and _is_text(self._fields[c].type)]
        first = 1
        with _damage_reported(), self._open(dictionaries) as file:
            wanted = list(dict.fromkeys(names.values()))
            for stored in file.iter_batches(rows, columns=wanted, use_threads=False):
                batch = Batch(np.arange(first, first + stored.num_rows), {})
                for column, name in names.items():
                    namesakes = stored.schema.get_all_field_indices(name)
                    nth = self._stored_names[:column].count(name) if len(namesakes) > 1 else 0
                    array = stored.column(namesakes[nth])
                    if frequency := self._frequencies[column]:
                        batch.cells[column] = period_starts(array, frequency)
                    elif column in labels and pa.types.is_dictionary(array.type):
                        batch.coded[column] = Labels.of_dictionary(array)
                    else:
                        batch.cells[column] = _series(array, name in self._utc_int96)
                first += len(batch)
                if len(batch):
                    yield batch
        if first - 1 != self._metadata.num_rows:
            raise ReadError("holds fewer rows than its footer says, so it is damaged. Export it anew")


def _is_text(stored: pa.DataType) -> bool:
    if pa.types.is_dictionary(stored):
        return _is_text(stored.value_type)
    return stored in (pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.large_binary())


def _is_scalar(stored: pa.DataType) -> bool:
    return pa.types.is_primitive(stored) or pa.types.is_decimal(stored) or _is_text(stored)


def _series(array: pa.Array, is_utc: bool) -> pl.Series:
    stored = array.type
    if pa.types.is_timestamp(stored) and (stored.tz or is_utc):
        return pl.Series(array.view(pa.timestamp(stored.unit, "UTC")))
    if pa.types.is_decimal(stored):
        # Through text, because that rounds correctly.
        whole = stored.scale <= 0 and stored.precision < 19
        return pl.Series(array.cast(pa.int64()) if whole else array.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_float16(stored):
        return pl.Series(array.cast(pa.float32()))
    if not _is_text(stored):
        return pl.Series(array)
    array.validate(full=True)
    if pa.types.is_dictionary(stored):
        array = array.dictionary_decode()
    return pl.Series(array.cast(pa.large_string())).str.strip_chars().replace("", None)
