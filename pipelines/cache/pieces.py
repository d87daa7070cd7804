"""Readings to the bytes of a pack's pieces, and back.

A piece is the length of its JSON header, the header (count, first time, step, status texts), the values,
and, deflated, the steps if they are uneven and the status codes if they differ. Many values are squeezed,
behind their length. A fleet has tens of thousands of pieces, and a Parquet or Arrow file for each would
cost more than parsing the logs.
"""

import json
import zlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import BinaryIO

import numpy as np
import polars as pl
from numpy.typing import NDArray

from driftline.estimators.series import run_starts
from driftline.pipelines.cache import packs
from driftline.pipelines.cache.calendar import Calendar
from driftline.pipelines.cache.packs import Piece
from driftline.pipelines.publishing.squeezing import WORD, expand, squeeze
from driftline.pipelines.readings.base.schema import DAY, GOOD
from driftline.pipelines.samples.streams import NO_READINGS, NO_TIME, Codes, Instants, Stream, stream_of

Rows = NDArray[np.intp]

_HEADER_BYTES = 4
_WORTH_SQUEEZING = 128
"""Values. Fewer take less room than their header and index."""


def write_pieces(
    file: BinaryIO, frame: pl.DataFrame, calendar: Calendar
) -> Iterator[tuple[str | None, Piece]]:
    """Append a frame of readings to a pack; yields each piece with its unit, if the log names one."""
    if frame.is_empty():
        return
    readings = stream_of(frame)
    order, starts, times = _sorted_by_stream(frame, readings.instants)
    starts = _cut_at_partitions(times, starts, calendar)
    ends = np.append(starts[1:], len(order))
    values = readings.values.take(order).data
    statuses = tuple(sorted(readings.statuses))
    codes = readings.alphabetical().codes.take(order) if len(statuses) > 1 else None

    contents = []
    summaries: list[tuple[int | None, int | None, int | None, list[tuple[int, int]]]] = []
    columns = starts, ends, times[starts], times[ends - 1], _are_even(times, starts, ends)
    for start, end, first, last, even in zip(*(column.tolist() for column in columns), strict=True):
        instants = times[start:end]
        names, own = (statuses, None) if codes is None else _own_codes(codes[start:end], statuses)
        step = (last - first) // max(end - start - 1, 1) if even else None
        extras = (b"" if even else np.diff(instants).tobytes()) + (b"" if own is None else own.tobytes())
        packed = zlib.compress(extras, 1) if extras else b""
        header = _header(end - start, first, step, names)
        contents.append(b"".join((header, _stored(values[start:end]), packed)))
        if first == NO_TIME:
            summaries.append((None, None, None, []))
        else:
            summaries.append((first, last, _last_good(instants, names, own), _days(instants, first, last)))

    rows = order[starts].astype(np.uint32)
    units, tags = frame["unit"][rows].to_list(), frame["tag"][rows].to_list()
    # The numbers of categories depend on what the process read before, and a pack's bytes must not.
    by_name = sorted(range(len(tags)), key=lambda at: (units[at] or "", tags[at]))
    for at, block in zip(by_name, packs.append(file, [contents[at] for at in by_name]), strict=True):
        yield units[at], Piece(tags[at], *summaries[at], block)


def _stored(values: memoryview) -> bytes | memoryview:
    if len(values) < _WORTH_SQUEEZING:
        return values
    squeezed = squeeze(values)
    return len(squeezed).to_bytes(WORD) + squeezed


def _restored(content: memoryview, count: int) -> tuple[bytes | memoryview, memoryview]:
    """So many values, and what follows them."""
    if count < _WORTH_SQUEEZING:
        return content[: WORD * count], content[WORD * count :]
    end = WORD + int.from_bytes(content[:WORD])
    return expand(content[WORD:end], WORD * count), content[end:]


def _sorted_by_stream(frame: pl.DataFrame, times: Instants) -> tuple[Rows, Rows, Instants]:
    """The rows in order of unit, tag and time; where each unit's tag starts among them; and their times."""
    (units, unit_count), (tags, tag_count) = _numbered(frame["unit"]), _numbered(frame["tag"])
    # NumPy sorts keys of up to 16 bits by radix, in linear time.
    narrowest = np.min_scalar_type(unit_count * tag_count)
    keys = units.astype(narrowest) * tag_count + tags.astype(narrowest)
    order = np.argsort(keys, kind="stable")
    starts, times = run_starts(keys.take(order)), times.take(order)
    steps_back = times[1:] < times[:-1]
    steps_back[starts[1:] - 1] = False
    if steps_back.any():
        for start, end in pairwise([*starts.tolist(), len(order)]):
            by_time = np.argsort(times[start:end], kind="stable")
            order[start:end], times[start:end] = order[start:end][by_time], times[start:end][by_time]
    return order, starts, times


def _numbered(labels: pl.Series) -> tuple[Codes, int]:
    """A number for each text of a categorical column, null included, and a bound above them all."""
    codes = labels.to_physical()
    numbers = ((codes + 1).fill_null(0) if codes.has_nulls() else codes).to_numpy()
    lowest = numbers.min()
    return numbers - lowest, int(numbers.max() - lowest) + 1


def _cut_at_partitions(times: Instants, starts: Rows, calendar: Calendar) -> Rows:
    """Where the pieces start, given where the streams do. Readings with no time make a piece of their own."""
    cuts = []
    for start, end in pairwise([*starts.tolist(), len(times)]):
        last = times.item(end - 1)
        while start < end:
            cuts.append(start)
            first = times.item(start)
            edge = NO_TIME + 1 if first == NO_TIME else calendar.partition_at(first).end
            start = end if last < edge else start + max(1, int(times[start:end].searchsorted(edge)))
    return np.array(cuts)


def _are_even(times: Instants, starts: Rows, ends: Rows) -> NDArray[np.bool_]:
    """Whether all steps within each piece are equal."""
    steps = np.diff(times)
    changes = np.flatnonzero(steps[1:] != steps[:-1])
    return changes.searchsorted(starts) >= changes.searchsorted(ends - 2)


def _own_codes(codes: Codes, statuses: tuple[str, ...]) -> tuple[tuple[str, ...], Codes | None]:
    """The statuses that occur, and codes among those alone: a piece's bytes depend on nothing outside it."""
    if codes.min() == codes.max():
        return (statuses[codes[0]],), None
    distinct, inverse = np.unique(codes, return_inverse=True)
    return tuple(statuses[code] for code in distinct.tolist()), inverse.astype(np.uint32)


def _last_good(instants: Instants, names: tuple[str, ...], codes: Codes | None) -> int | None:
    if GOOD not in names:
        return None
    return (instants if codes is None else instants[codes == names.index(GOOD)]).item(-1)


def _days(instants: Instants, first: int, last: int) -> list[tuple[int, int]]:
    if first // DAY == last // DAY:
        return [(first // DAY, len(instants))]
    days = instants // DAY
    starts = run_starts(days)
    return list(zip(days[starts].tolist(), np.diff(starts, append=len(days)).tolist(), strict=True))


# The tags of a file tend to share their times, and so their headers.
@lru_cache(maxsize=256)
def _header(count: int, first: int, step: int | None, names: tuple[str, ...]) -> bytes:
    text = json.dumps([count, first, step, names]).encode()
    return len(text).to_bytes(_HEADER_BYTES) + text


_parse_header = lru_cache(maxsize=1024)(json.loads)


def read_pieces(pieces: Sequence[bytes]) -> Stream:
    """The readings in some pieces of one tag, end to end."""
    times: list[range | Instants] = []
    values, statuses = [], []
    for content in pieces:
        start = _HEADER_BYTES + int.from_bytes(content[:_HEADER_BYTES])
        count, first, step, names = _parse_header(content[_HEADER_BYTES:start])
        own, packed = _restored(memoryview(content)[start:], count)
        values.append(own)
        extras = zlib.decompress(packed) if packed else b""
        statuses.append((count, names, extras[-4 * count :]))
        if step is None:
            times.append(np.append(first, np.frombuffer(extras, np.int64, count - 1)).cumsum())
        elif not step:
            times.append(np.full(count, first))
        elif times and isinstance(run := times[-1], range) and (run.stop, run.step) == (first, step):
            times[-1] = range(run.start, first + step * count, step)
        else:
            times.append(range(first, first + step * count, step))
    parts = [
        np.arange(part.start, part.stop, part.step) if isinstance(part, range) else part for part in times
    ]
    instants = parts[0] if len(parts) == 1 else np.concatenate([NO_READINGS.instants, *parts])
    return Stream(instants, np.frombuffer(b"".join(values)), *_shared_codes(statuses))


def _shared_codes(pieces: Sequence[tuple[int, list[str], bytes]]) -> tuple[Codes, list[str]]:
    """One numbering of the statuses, from each piece's count, status texts, and codes if it has several."""
    codes = np.zeros(sum(count for count, _, _ in pieces), np.uint32)
    code_of: dict[str, int] = {}
    row = 0
    for count, names, own in pieces:
        if len(names) > 1:
            shared = [code_of.setdefault(name, len(code_of)) for name in names]
            codes[row : row + count] = np.take(shared, np.frombuffer(own, np.uint32))
        elif code := code_of.setdefault(names[0], len(code_of)):
            codes[row : row + count] = code
        row += count
    return codes, list(code_of)
