"""Frames as the Parquet objects from which a publication is built."""

import io
from collections.abc import Mapping

import polars as pl

from pipelines.stages.ledger import Record
from pipelines.stages.store import Objects

_SUFFIX = ".parquet"


def encode_tables(frames: Mapping[str, pl.DataFrame]) -> dict[str, bytes]:
    encoded = {}
    for table, frame in frames.items():
        buffer = io.BytesIO()
        frame.write_parquet(buffer, compression="lz4", statistics=False)
        encoded[table + _SUFFIX] = buffer.getvalue()
    return encoded


def tables_of(record: Record) -> dict[str, str]:
    """The object that holds each table among a step's outputs."""
    return {key.removesuffix(_SUFFIX): name for key, name in record.outputs.items() if key.endswith(_SUFFIX)}


def read_table(objects: Objects, record: Record, table: str) -> pl.DataFrame | None:
    name = tables_of(record).get(table)
    return None if name is None else pl.read_parquet(objects.get(name))
