"""Rows of the database as dictionaries."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import duckdb

Record = dict[str, Any]


def records(connection: duckdb.DuckDBPyConnection, query: str, **parameters: object) -> list[Record]:
    result = connection.execute(query, parameters)
    names = [column[0] for column in result.description]
    return [dict(zip(names, row, strict=True)) for row in result.fetchall()]


def grouped(rows: Iterable[Record], *keys: str) -> defaultdict[tuple[Any, ...], list[Record]]:
    """Groups and their rows stay in the order given."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups
