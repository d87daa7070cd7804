"""Readings to the bytes of a pack's pieces, and back.

A piece is the length of its JSON header, the header (count, first time, step, status texts), the values
as they are, and, deflated, the steps if they are uneven and the status codes if they differ. A fleet has
tens of thousands of pieces, and a Parquet or Arrow file for each would cost more than parsing the logs.
"""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.readings.schema import DAY, GOOD, INSTANT
from pipelines.stages import packs
from pipelines.stages.calendar import Calendar
from pipelines.stages.packs import Piece

Integers = NDArray[np.int64]
Codes = NDArray[np.uint32]

_NO_TIME = np.iinfo(np.int64).min
_HEADER_BYTES = 4


def write_pieces(
    file: BinaryIO, frame: pl.DataFrame, calendar: Calendar
) -> Iterator[tuple[str | None, Piece]]:
    """Append a frame of readings to a pack; yields each piece with its unit, if the log names one."""
    if frame.is_empty():
        return
    times = frame["ts"].to_physical().fill_null(_NO_TIME).to_numpy()
    values, statuses = frame["value"].to_numpy(), frame["status"].to_physical().to_numpy()
    texts = frame["status"][:1] if statuses.min() == statuses.max() else frame["status"].unique()
    text_of = dict(zip(texts.to_physical(), texts, strict=True))
    streams = _rows_by_stream(frame)
    owners = frame.select("unit", "tag")[[int(rows[0]) for rows in streams]].rows()
    for (unit, tag), rows in zip(owners, streams, strict=True):
        stream = times[rows]
        if (stream[1:] < stream[:-1]).any():
            rows = rows[np.argsort(stream, kind="stable")]
            stream = times[rows]
        start = 0
        while start < len(rows):
            first = int(stream[start])
            edge = _NO_TIME + 1 if first == _NO_TIME else calendar.partition_at(first).end
            end = max(start + 1, int(stream.searchsorted(edge)))
            instants, chosen = stream[start:end], rows[start:end]
            names, codes = (
                _own_codes(statuses[chosen], text_of) if len(texts) > 1 else ([*text_of.values()], None)
            )
            block = packs.append(file, _encode(instants, values[chosen], names, codes))
            if first == _NO_TIME:
                yield unit, Piece(tag, None, None, None, [], block)
            else:
                last_good = _last_good(instants, names, codes)
                yield unit, Piece(tag, first, int(instants[-1]), last_good, _days(instants), block)
            start = end


def _rows_by_stream(frame: pl.DataFrame) -> list[Integers]:
    """The row numbers of each unit and tag, ascending."""
    units = (frame["unit"].to_physical().cast(pl.Int64) + 1).fill_null(0).to_numpy()
    tags = frame["tag"].to_physical().to_numpy()
    keys = (units - units.min()) * (int(tags.max()) - int(tags.min()) + 1) + (tags - tags.min())
    if keys.max() < 2**16:
        keys = keys.astype(np.uint16)  # which NumPy sorts by radix, in linear time
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    edges = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(order)]
    return [order[start:end] for start, end in pairwise(edges)]


def _own_codes(codes: Codes, text_of: Mapping[int, str]) -> tuple[list[str], Codes | None]:
    """Statuses numbered in alphabetical order, as the numbers of Polars differ between processes."""
    if codes.min() == codes.max():
        return [text_of[int(codes[0])]], None
    distinct, inverse = np.unique(codes, return_inverse=True)
    texts = [text_of[code] for code in distinct.tolist()]
    ranks = np.argsort(sorted(range(len(texts)), key=texts.__getitem__)).astype(np.uint32)
    return sorted(texts), ranks[inverse]


def _last_good(instants: Integers, names: list[str], codes: Codes | None) -> int | None:
    if GOOD not in names:
        return None
    return int((instants if codes is None else instants[codes == names.index(GOOD)])[-1])


def _days(instants: Integers) -> list[tuple[int, int]]:
    first, last = int(instants[0]) // DAY, int(instants[-1]) // DAY
    if first == last:
        return [(first, len(instants))]
    days, counts = np.unique(instants // DAY, return_counts=True)
    return list(zip(days.tolist(), counts.tolist(), strict=True))


def _encode(instants: Integers, values: NDArray[np.float64], names: list[str], codes: Codes | None) -> bytes:
    steps = instants[1:] - instants[:-1]
    even = not (steps != steps[:1]).any()
    step = (int(steps[0]) if len(steps) else 0) if even else None
    header = json.dumps([len(instants), int(instants[0]), step, names]).encode()
    extras = (b"" if even else steps.tobytes()) + (b"" if codes is None else codes.tobytes())
    packed = zlib.compress(extras, 1) if extras else b""
    return b"".join((len(header).to_bytes(_HEADER_BYTES), header, values.tobytes(), packed))


def _decode(content: bytes) -> tuple[Integers, NDArray[np.float64], list[str], Codes | None]:
    """Times, values, status texts, and the code of each reading's text unless there is only one."""
    start = _HEADER_BYTES + int.from_bytes(content[:_HEADER_BYTES])
    count, first, step, names = json.loads(content[_HEADER_BYTES:start])
    packed = content[start + 8 * count :]
    extras = zlib.decompress(packed) if packed else b""
    if step is None:
        instants = np.concatenate([[first], np.frombuffer(extras, np.int64, count - 1)]).cumsum()
    else:
        instants = first + step * np.arange(count)
    codes = np.frombuffer(extras[-4 * count :], np.uint32) if len(names) > 1 else None
    return instants, np.frombuffer(content, np.float64, count, start), names, codes


def read_pieces(pieces: Sequence[tuple[str, bytes]]) -> pl.DataFrame:
    """The readings in pieces, each given with its tag, as columns `ts`, `tag`, `value` and `status`."""
    decoded = [_decode(content) for _, content in pieces]
    counts = [len(instants) for instants, *_ in decoded]
    tags = pl.Series([tag for tag, _ in pieces], dtype=pl.Categorical)
    texts = pl.Series([name for _, _, names, _ in decoded for name in names], dtype=pl.Categorical)

    statuses = np.empty(sum(counts), np.uint32)
    shared, row, text = texts.to_physical().to_numpy(), 0, 0
    for count, (_, _, names, codes) in zip(counts, decoded, strict=True):
        statuses[row : row + count] = shared[text] if codes is None else shared[text + codes]
        row, text = row + count, text + len(names)
    times = np.concatenate([np.empty(0, np.int64), *(instants for instants, *_ in decoded)])
    values = np.concatenate([np.empty(0), *(values for _, values, *_ in decoded)])
    instants = pl.Series(times)
    if times.min(initial=0) == _NO_TIME:
        instants = instants.replace(_NO_TIME, None)
    return pl.DataFrame(
        {
            "ts": instants.cast(INSTANT),
            "tag": pl.Series(tags.to_physical().to_numpy().repeat(counts)).cat.to(pl.Categorical),
            "value": pl.Series(values, nan_to_null=True),
            "status": pl.Series(statuses).cat.to(pl.Categorical),
        }
    )
