import io

import polars as pl
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from pipelines.readings.schema import DAY, SCHEMA
from pipelines.stages.calendar import Calendar
from pipelines.stages.pieces import read_pieces, write_pieces

CALENDAR = Calendar("week", "Europe/Oslo")

readings = st.lists(
    st.tuples(
        st.none() | st.integers(-3 * DAY, 20 * DAY) | st.sampled_from([0, DAY, 2 * DAY, 2**61]),
        st.sampled_from([None, "a", "b"]),
        st.sampled_from(["X", "Y"]),
        st.none() | st.floats(allow_nan=False),
        st.sampled_from(["good", "good", "I/O Timeout", "bad_quality"]),
    ),
    max_size=60,
)


def written(rows):
    frame = pl.DataFrame(rows, schema={**SCHEMA, "ts": pl.Int64}, orient="row").cast(SCHEMA)
    file = io.BytesIO()
    pieces = list(write_pieces(file, frame, CALENDAR))
    return frame, pieces, file.getvalue()


@given(readings)
def test_every_reading_comes_back(rows):
    frame, pieces, pack = written(rows)
    for unit in (None, "a", "b"):
        own = [piece for owner, piece in pieces if owner == unit]
        found = read_pieces([(piece.tag, pack[piece.block.offset :][: piece.block.length]) for piece in own])
        expected = frame.filter(pl.col("unit").eq_missing(unit)).drop("unit")
        assert_frame_equal(found, expected, check_row_order=False, check_exact=True)
    for _, piece in pieces:
        assert piece.first is None or CALENDAR.partition_at(piece.first) == CALENDAR.partition_at(piece.last)
    assert sum(count for _, piece in pieces for _, count in piece.days) == frame["ts"].count()


@given(readings)
def test_the_order_of_rows_does_not_show(rows):
    rows = list({row[:3]: row for row in rows}.values())
    checksums = [
        sorted(piece.block.checksum for _, piece in written(order)[1]) for order in (rows, rows[::-1])
    ]
    assert checksums[0] == checksums[1]
