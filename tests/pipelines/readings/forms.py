"""One data set, written in a random combination of the forms that exports take."""

import csv
import gzip
import io
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

from tests.pipelines.readings.exports import write

TIMEZONE = "Europe/Oslo"
MISSING = -9999
TAGS = ("Flow, inlet", "Température °C", 'PT-1 "north"')


def _readings():
    """Three days around the autumn clock change, and one whose day could be a month."""
    starts = [datetime(2024, 10, 26, 22, tzinfo=UTC), datetime(2024, 10, 28, 10, tzinfo=UTC)]
    starts.append(datetime(2024, 11, 3, 9, tzinfo=UTC))
    times = [start + timedelta(minutes=30 * n) for start in starts for n in range(10)]
    readings = {}
    for n, time in enumerate(times):
        for tag, value in zip(
            TAGS, (1234.5 + 100.25 * n, round(-3 + 0.377 * n, 3), 1000 * n + 7), strict=True
        ):
            readings[time, tag] = value
    readings[times[3], TAGS[0]], readings[times[17], TAGS[1]] = "I/O Timeout", MISSING
    del readings[times[1], TAGS[2]], readings[times[25], TAGS[0]]
    return readings


READINGS = _readings()


def expected():
    def row(time, tag, cell):
        if isinstance(cell, str):
            return time, tag, None, cell
        return time, tag, float(cell), "missing" if cell == MISSING else "good"

    return sorted((row(*key, cell) for key, cell in READINGS.items()), key=lambda row: row[:2])


def _local(time):
    return time.astimezone(ZoneInfo(TIMEZONE))


def _serial(time):
    return (_local(time).replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)


def _by_pattern(*patterns):
    return lambda time: [_local(time).strftime(pattern) for pattern in patterns]


_DAY_FIRST = [["%d/%m/%Y %H:%M:%S"], ["%d.%m.%y %H:%M"], ["%d/%m/%Y", "%H.%M.%S"], ["%d-%m-%Y", "%I:%M %p"]]
_MONTH_FIRST = [["%m/%d/%Y %I:%M:%S %p"], ["%m/%d/%y %H:%M"], ["%m/%d/%Y", "%H:%M"]]
_PLAIN = [
    ["%Y-%m-%d %H:%M:%S.%f"],
    ["%d-%b-%y %H:%M:%S"],
    ["%B %d, %Y %I:%M %p"],
    ["%Y%m%d%H%M%S"],
    ["%Y-%m-%d", "%H:%M"],
]
_OTHER_TIMES = [
    lambda time: [time.isoformat().replace("+00:00", "Z")],
    lambda time: [_local(time).isoformat()],
    lambda time: [int(time.timestamp())],
    lambda time: [int(time.timestamp()) * 1000],
    lambda time: [round(_serial(time), 6)],
]


@dataclass
class Export:
    paths: list
    story: list
    """The choices made, for a failure's message."""


def write_export(folder, random):
    """The data set in one file or a file a day, each in a form of its own but all with one date order."""
    ordered = random.choice([_DAY_FIRST, _MONTH_FIRST])
    parts = {}
    daily = random.random() < 0.5
    for (time, tag), cell in READINGS.items():
        parts.setdefault(_local(time).date() if daily else None, {})[time, tag] = cell
    # A day that could be a month is settled only by files that spell their dates by number too.
    spellings = random.choice([ordered, _PLAIN, None])
    export = Export([], [])
    for number, readings in enumerate(parts.values()):
        story = []

        def choose(*options, story=story):
            story.append(choice := random.choice(options))
            return choice

        kind = choose("text", "text", "text", "parquet", "xlsx")
        spell = (
            _by_pattern(*choose(*spellings)) if spellings else _OTHER_TIMES[choose(*range(len(_OTHER_TIMES)))]
        )
        if not spellings and kind != "text" and choose("typed", "spelled") == "typed":
            spell = lambda time: [_local(time).replace(tzinfo=None)]  # noqa: E731
        header, rows = _table(readings, spell, choose)
        path = folder / f"{number}.{choose('csv', 'TXT', 'tsv') if kind == 'text' else kind}"
        content = {"text": _text, "parquet": _parquet, "xlsx": _workbook}[kind](header, rows, choose)
        if choose("gzip", "plain", "plain") == "gzip":
            path, content = path.with_name(f"{path.name}.gz"), gzip.compress(content, mtime=0)
        export.paths.append(write(path, content))
        export.story.append(story)
    random.shuffle(export.paths)
    return export


def _table(readings, spell, choose):
    times = sorted({time for time, _ in readings}, reverse=choose("oldest", "oldest", "newest") == "newest")
    clock = (
        ["Date", "Time"] if len(spell(times[0])) == 2 else [choose("ts", "Time Stamp", "Datum & Uhrzeit", "")]
    )
    case = {"as is": str, "upper": str.upper, "lower": str.lower}[choose("as is", "upper", "lower")]
    if choose("wide", "long") == "wide":
        header = [*clock, *TAGS]
        rows = [[*spell(time), *(readings.get((time, tag)) for tag in TAGS)] for time in times]
    else:
        keys = [(time, tag) for time in times for tag in TAGS if (time, tag) in readings]
        if choose("by time", "by tag") == "by tag":
            keys.sort(key=lambda key: key[1])
        header = [*clock, choose("tag", "TagName", "Sensor"), choose("value", "Wert")]
        rows = [[*spell(time), case(tag), readings[time, tag]] for time, tag in keys]
        if good := choose(None, "Good", 192):
            header, rows = [*header, "Quality"], [[*row, good] for row in rows]
    if choose("time first", "time first", "time last") == "time last":
        header, *rows = ([*row[len(clock) :], *row[: len(clock)]] for row in (header, *rows))
    return [case(name) for name in header], rows


def _surround(header, rows, choose):
    table = [header, *rows]
    if choose("units", "no units") == "units":
        table.insert(1, ["bar" if name.lower() in map(str.lower, TAGS) else None for name in header])
    if choose("gaps", "no gaps") == "gaps":
        table = [[None, row[0], None, *row[1:]] for row in table]
        table[5:5] = [[], [None] * len(table[0])]
    if choose("title", "no title") == "title":
        table[:0] = [["Unit 7; trend report"], ["Exported", "2024-12-01 08:00"], []]
    return table


def _text(header, rows, choose):
    separator, decimal = choose(",", ";", "\t", "|"), choose(".", ",")
    group = choose("", "", " ", {".": ",", ",": "."}[decimal])
    pad, trailing = choose("", "", " "), [""] * choose(0, 0, 2)

    def cell(value):
        if isinstance(value, int | float):
            value = f"{value:,}".translate({ord(","): group, ord("."): decimal})
        return "" if value is None else f"{pad}{value}{pad}"

    text = io.StringIO()
    quoting, ending = choose(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), choose("\n", "\r\n", "\r")
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerows([*map(cell, row), *trailing] for row in _surround(header, rows, choose))
    text = text.getvalue().removesuffix(choose("", ending))
    return text.encode(choose("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"))


def _parquet(header, rows, choose):
    columns = []
    for cells in zip(*rows, strict=True):
        has_text = any(isinstance(cell, str) for cell in cells)
        columns.append(pa.array([str(cell) if has_text and cell is not None else cell for cell in cells]))
    file = io.BytesIO()
    options = {"row_group_size": choose(7, 1000), "use_dictionary": choose(True, False)}
    pq.write_table(pa.table(columns, names=header), file, compression=choose("none", "zstd"), **options)
    return file.getvalue()


def _workbook(header, rows, choose):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"default_date_format": "dd/mm/yy hh:mm", "in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(_surround(header, rows, choose)):
            sheet.write_row(number, 0, row)
    return file.getvalue()
