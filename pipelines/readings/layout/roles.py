"""The role of each column of a table: time, tag, value, quality or unit."""

import re
from bisect import bisect
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import polars as pl

from driftline.pipelines.config.source import Source
from driftline.pipelines.config.table import nearest
from driftline.pipelines.readings.base import names as words
from driftline.pipelines.readings.base.errors import SettingNeeded, printable, quoted
from driftline.pipelines.readings.base.limits import check_names
from driftline.pipelines.readings.base.names import fold, is_unnamed, stem, without_measure, word
from driftline.pipelines.readings.base.table import Table
from driftline.pipelines.readings.layout.header import is_value
from driftline.pipelines.readings.layout.time_roles import TimeFinder
from driftline.pipelines.readings.layout.verdicts import BY_QUALITY_WORD, Verdicts
from driftline.pipelines.readings.times.columns import TimeColumns
from driftline.pipelines.readings.values.codes import DOUBT_FLAG
from driftline.pipelines.readings.values.quality import QualityColumn

_OWN_QUALITY = re.compile(r"(.+?)[\s._:/(\[-]*(quality|qualität|status|confidence)(?:.?code)?[)\]]?")
# Q is also reactive power, heat and flow.
_OWN_CODE = re.compile(r"(.+?)[\s._:/(\[-]+(q|qc|qual)[)\]]?")


@dataclass(frozen=True)
class Channel:
    """Where the readings of one tag are, or in a long table those of all."""

    name: str | None
    values: tuple[int, ...]
    qualities: tuple[QualityColumn, ...] = ()


@dataclass
class Layout:
    blocks: list[tuple[TimeColumns, list[Channel]]] = field(default_factory=list)
    tag: int | None = None
    unit: int | None = None
    qualities: tuple[QualityColumn, ...] = ()
    """Those that speak for the whole row."""
    ignored: list[str] = field(default_factory=list)


def find_layout(
    table: Table, source: Source, wanted: Collection[str], folder_keys: Collection[int]
) -> Layout:
    """`wanted` are the configured tags, whose columns are never given another role."""
    check_names(table.names)
    return _Finder(table, source, wanted, folder_keys).find()


class _Finder:
    def __init__(
        self, table: Table, source: Source, wanted: Collection[str], folder_keys: Collection[int]
    ) -> None:
        self._table = table
        self._source = source
        self._wanted = wanted
        self._folder_keys = folder_keys
        self._words = [word(name) for name in table.names]
        self._verdicts = Verdicts(table, source)
        # Niagara's trend flags speak of the log, as of its start, and not of the value.
        self._free = dict.fromkeys(c for c, name in enumerate(self._words) if name != "trendflags")
        # In a long table, a tag called "status" has no claim on the column of that name.
        has_tags = source.tag or not set(words.TAG_WORDS).isdisjoint(self._words)
        has_values = source.value or not {*words.VALUE_WORDS, *words.TYPED_VALUE_WORDS}.isdisjoint(
            self._words
        )
        self._wanted_columns = () if has_tags and has_values else wanted

    def find(self) -> Layout:
        source, layout = self._source, Layout()
        stated_time = [self._take_stated("time", name) for name in source.time or ()]
        layout.tag, value, quality, layout.unit = (
            self._take_stated(key, name) if isinstance(name := getattr(source, key), str) else None
            for key in ("tag", "value", "quality", "unit")
        )
        if source.unit is None:
            layout.unit = self._take(
                column for column in self._named(words.UNIT_WORDS) if self._may_name_units(column)
            )
        layout.tag, values = self._tag_and_values(layout.tag, value)
        # The export of a single tag is a long table that lacks only the names.
        is_single = layout.tag is None and sum(self._words[c] in words.VALUE_WORDS for c in self._free) == 1
        layout.qualities = self._row_qualities(quality, is_long=layout.tag is not None or is_single)
        if (layout.tag is not None or is_single) and source.quality is None:
            layout.qualities += self._likely_quality(bool(layout.qualities), has_tags=layout.tag is not None)

        own = [column for column in self._free if column not in self._folder_keys]
        finder = TimeFinder(
            self._table, source, [c for c in [*stated_time, *own] if not self._is_wanted(c)] or own
        )
        if set(finder.kinds.values()) == {"clock"} and self._folder_keys and not stated_time:
            # Spark takes the column that it partitions by out of the files.
            finder = TimeFinder(self._table, source, [c for c in self._free if not self._is_wanted(c)])
        repeated = [] if stated_time or layout.tag is not None else finder.repeated()
        times = repeated or [finder.choose(stated_time)]
        used = {column for time in times for column in time.used}
        for column in {*finder.kinds, *used}:
            self._free.pop(column, None)

        if layout.tag is None:
            layout.tag, values = self._unnamed_long(times[0], value)
        if layout.tag is not None:
            layout.blocks = [(times[0], [Channel(None, values or self._only_value())])]
        else:
            layout.blocks = self._by_time(times, self._wide_channels())
        layout.ignored = [self._table.names[c] for c in sorted({*self._free, *finder.kinds} - used)]
        self._check_codes_apply(layout)
        return layout

    def _by_time(
        self, times: list[TimeColumns], channels: list[Channel]
    ) -> list[tuple[TimeColumns, list[Channel]]]:
        """A tag goes by the time that is named after it, or else by the nearest to its left."""
        starts = [time.columns[0] for time in times]
        stems = [stem(self._table.names[column]) for column in starts]
        named = {name: n for n, name in enumerate(stems)} if len(set(stems)) == len(stems) else {}
        blocks: list[tuple[TimeColumns, list[Channel]]] = [(time, []) for time in times]
        for channel in channels:
            to_the_left = max(bisect(starts, channel.values[0]) - 1, 0)
            blocks[named.get(stem(channel.name or "") or "?", to_the_left)][1].append(channel)
        return blocks

    def _take(self, columns: Iterable[int]) -> int | None:
        column = next(iter(columns), None)
        self._free.pop(column, None)  # type: ignore[arg-type]
        return column

    def _named(self, choices: Iterable[str]) -> list[int]:
        present = {self._words[column] for column in self._free}
        return [
            column
            for choice in choices
            if choice in present
            for column in self._free
            if self._words[column] == choice and not self._is_wanted(column)
        ]

    def _is_wanted(self, column: int) -> bool:
        return self._table.names[column] in self._wanted_columns

    def _take_stated(self, key: str, name: str) -> int:
        names = self._table.names
        found = [c for c, known in enumerate(names) if known == name]
        found += [c for c, known in enumerate(names) if fold(known) == fold(name)] if not found else []
        if not found:
            raise SettingNeeded(
                f"has no column {quoted(name)}, which {key} names. {printable(nearest(name, names))}"
            )
        self._free.pop(found[0], None)
        return found[0]

    def _is_text(self, column: int) -> bool:
        if self._table.dtype(column) != pl.String:
            return False
        sample = self._table.sample(column)
        return 2 * sum(map(is_value, sample)) < len(sample)

    def _may_name_units(self, column: int) -> bool:
        if column in self._folder_keys or self._table.dtype(column) == pl.String:
            return True
        return all(float(cell).is_integer() for cell in self._table.sample(column))

    def _tag_and_values(self, tag: int | None, value: int | None) -> tuple[int | None, tuple[int, ...]]:
        """By name. In a wide table, "name" and "value" may be a remark and a tag."""
        values = [value] if value is not None else self._named(words.TYPED_VALUE_WORDS)
        values = values or self._named(words.VALUE_WORDS)[:1]
        if not values and "entityid" in self._words:
            values = self._named(["state"])  # Home Assistant
        if tag is None:
            tags = self._named(words.TAG_WORDS)
            if not tags and values:
                likely = self._named(words.LIKELY_TAG_WORDS)
                tags = (
                    likely
                    if len(likely) == 1 and self._words[likely[0]] != "id"
                    else list(filter(self._is_text, likely))
                )
            if not tags and not values:
                tags = self._names_beside_one_value()
            if len(tags) > 1 and self._wanted:
                tags.sort(key=lambda c: not any(str(cell) in self._wanted for cell in self._table.sample(c)))
            if not values and any(map(self._is_wanted, self._free)):
                return None, ()
            tag = self._take(tags)
        if tag is None:
            return None, ()
        for column in values:
            self._free.pop(column, None)
        return tag, tuple(values)

    def _names_beside_one_value(self) -> list[int]:
        """A column such as "sensor" that holds several names, beside a single column of numbers."""
        likely = [c for c in self._named(words.LIKELY_TAG_WORDS) if self._is_text(c)]
        numeric = [c for c in self._free if not (self._is_text(c) or words.names_time(self._table.names[c]))]
        return [c for c in likely if len(numeric) == 1 and len(set(self._table.sample(c))) > 1]

    def _unnamed_long(self, time: TimeColumns, value: int | None) -> tuple[int | None, tuple[int, ...]]:
        """A long table in any language: one column of names and one of numbers."""
        columns = [
            c for c in self._free if c not in self._folder_keys and not is_unnamed(self._table.names[c])
        ]
        if value is None and (len(columns) != 2 or any(map(self._is_wanted, columns))):
            return None, ()
        texts = list(filter(self._is_text, columns))
        if value is not None:
            if len(texts) != 1:
                raise SettingNeeded("has no column that is plainly the tags' names. Name it with tag")
            return self._take(texts), (value,)
        if len(texts) == 1:
            names, times = self._table.sample(texts[0]), self._table.sample(time.columns[-1])
            other = next(column for column in columns if column not in texts)
            repeats_times = len(set(times)) < len(times) and len(set(names)) > 1
            if (
                repeats_times
                or self._words[other] in words.VALUE_WORDS
                or not set(names).isdisjoint(self._wanted)
            ):
                return self._take(texts), ()
        return None, ()

    def _only_value(self) -> tuple[int, ...]:
        names = self._table.names
        columns = [c for c in self._free if c not in self._folder_keys and not is_unnamed(names[c])]
        numeric = (
            columns if len(columns) == 1 else [column for column in columns if not self._is_text(column)]
        )
        if len(numeric) != 1:
            choices = " or ".join(quoted(names[column]) for column in (numeric or columns)[:6])
            raise SettingNeeded(
                f"has no column that is plainly the values. Set value = {choices or 'its name'}"
            )
        del self._free[numeric[0]]
        return (numeric[0],)

    def _row_qualities(self, stated: int | None, is_long: bool) -> tuple[QualityColumn, ...]:
        if self._source.quality is False:
            return ()
        main = stated
        if main is None:
            if is_long:
                main = self._take(self._named((*words.QUALITY_WORDS, *words.GOOD_FLAG_WORDS, "status")))
            elif not self._repeated_qualities():
                main = self._take(
                    filter(self._verdicts.holds_codes, self._named((*words.QUALITY_WORDS, "status")))
                )
            if main is None and not is_long and not self._repeated_qualities():
                main = self._take(
                    c for c in self._free if not self._is_wanted(c) and self._verdicts.speaks_for_row(c)
                )
        qualities = [] if main is None else [QualityColumn(main, self._verdicts.convention(main))]
        if is_long:
            for column in self._named(
                (
                    "opcquality",
                    "qualitydetail",
                    *words.GOOD_FLAG_WORDS,
                    *words.BAD_FLAG_WORDS,
                    *words.DOUBT_FLAG_WORDS,
                )
            ):
                qualities.append(
                    QualityColumn(column, BY_QUALITY_WORD.get(self._words[column], DOUBT_FLAG), True)
                )
                del self._free[column]
        return tuple(qualities)

    def _likely_quality(self, is_extra: bool, has_tags: bool) -> tuple[QualityColumn, ...]:
        columns = [c for c in self._free if not (self._is_wanted(c) or c in self._folder_keys)]
        # Numbers under a value's header are no quality, and in Parquet a look at them would cost a page.
        values = [c for c in columns if self._words[c] in words.VALUE_WORDS]
        if not has_tags or [self._table.dtype(c) for c in values] == [pl.Float64]:
            columns = [c for c in columns if c not in values]
        if quality := self._verdicts.of_long_table(columns, is_extra, has_tags):
            del self._free[quality.column]
        return (quality,) if quality else ()

    def _repeated_qualities(self) -> list[int]:
        """Several columns of one name, as in "FT101, Quality, TT102, Quality". pandas numbers them."""
        for name in (*words.QUALITY_WORDS, "status"):
            alike = [c for c in self._free if self._words[c].rstrip("0123456789") == name]
            if (
                len(alike) > 1
                and not any(map(self._is_wanted, alike))
                and any(map(self._verdicts.holds_codes, alike))
            ):
                return alike
        return []

    def _wide_channels(self) -> list[Channel]:
        names = self._table.names
        columns = [
            column
            for column in self._free
            if self._is_wanted(column) or (column not in self._folder_keys and not _is_made_up(names[column]))
        ]
        by_name = {spell(names[c]): c for spell in (without_measure, stem, fold) for c in columns}
        own: dict[int, QualityColumn] = {}
        if self._source.quality is None:
            own = {c - 1: QualityColumn(c) for c in self._repeated_qualities() if c - 1 in self._free}
        for column in columns if self._source.quality is not False else ():
            if self._is_wanted(column):
                continue
            name = fold(names[column])
            named = _OWN_QUALITY.fullmatch(name) or (self._source.quality_codes and _OWN_CODE.fullmatch(name))
            if named and named[1] in by_name and self._verdicts.holds_codes(column):
                own[by_name[named[1]]] = QualityColumn(column, BY_QUALITY_WORD.get(named[2]))
            elif column - 1 in self._free and column > 0:
                follows_its_tag = (without_measure(names[column - 1]) or "\0") in name
                if follows_its_tag and self._verdicts.speaks_for_neighbour(column):
                    own[column - 1] = QualityColumn(column)
        for column in columns:
            del self._free[column]
        taken = {quality.column for quality in own.values()}
        return [
            Channel(names[column], (column,), (own[column],) if column in own else ())
            for column in columns
            if column not in taken
        ]

    def _check_codes_apply(self, layout: Layout) -> None:
        """Stated codes with no column to apply them to would let every bad reading through."""
        source = self._source
        own = [
            name for c, name in enumerate(self._table.names) if c in self._free and c not in self._folder_keys
        ]
        own = [name for name in own if not is_unnamed(name)]
        if source.quality_codes and source.quality is None and not layout.qualities and own:
            choices = " or ".join(map(quoted, own[:6]))
            raise SettingNeeded(f"has no column that is plainly the quality. Set quality = {choices}")


def _is_made_up(name: str) -> bool:
    return not name or name.lower().startswith(("unnamed: ", "__index_level_"))
