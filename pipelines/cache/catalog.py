"""Which log files there are, and the pack that holds the readings of each.

The rule throughout: a file that was deleted takes its readings with it, but one that merely cannot be
seen or read just now does not.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from driftline.pipelines.cache.archive import Archive
from driftline.pipelines.cache.ingest import Parsed, Reader, Request, Unread, ingest, packs_dir
from driftline.pipelines.cache.packs import PIECES
from driftline.pipelines.cache.store import cache_dir, fingerprint, load, lock, remove_others, save
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.errors import DriftlineError, UsageError
from driftline.pipelines.readings.base.conventions import Conventions, settle
from driftline.pipelines.readings.files import LocalFile, LogFile, Unreachable
from driftline.pipelines.readings.storage.finding import Found, find_logs, is_on_server
from driftline.pipelines.readings.storage.folders import Folder

_SECONDS_BETWEEN_LOOKS = 30
_SECONDS_BETWEEN_REQUESTS = 900

Ingestor = Callable[[Sequence[Request]], Iterable[tuple[Request, Parsed | Unread]]]


@dataclass(frozen=True)
class Entry:
    parsed: Parsed
    reader: str
    meaning: str
    settled: str | None
    mount: str


@dataclass
class Listing:
    """One source. Files are named by their URL, or by their path from the plant file's folder."""

    files: dict[str, Entry] = field(default_factory=dict)
    patterns: list[str] = field(default_factory=list)
    """The globs that have matched a file."""
    ahead: dict[str, Entry] = field(default_factory=dict)
    """Fetched by a run that could not get the rest. Not used yet, but not fetched again either."""


@dataclass
class Catalog:
    sources: dict[str, Listing] = field(default_factory=dict)


@dataclass
class Survey:
    """What one look at a source found."""

    listing: Listing
    changes: Counter[str] = field(default_factory=Counter)
    """Files that are new, changed, deleted or unchanged."""
    unread: dict[str, Unread] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problem: Unread | None = None
    """Why the source's units cannot be updated without losing history."""


def catalog_path(plant: Plant) -> Path:
    return cache_dir(plant) / "catalog"


def load_catalog(plant: Plant) -> Catalog:
    return load(catalog_path(plant), Catalog) or Catalog()


def ingest_here(requests: Sequence[Request]) -> Iterable[tuple[Request, Parsed | Unread]]:
    return ((request, ingest(request)) for request in requests)


def survey_sources(
    plant: Plant, units: Collection[str], ingestor: Ingestor = ingest_here, *, trust_stamps: bool = True
) -> dict[str, Survey]:
    """Bring the catalog up to date for the sources of some units, parsing what is new or changed."""
    used = {source for unit in units for source in plant.units[unit].sources}
    with lock(cache_dir(plant) / "catalog.lock"):
        before = load_catalog(plant)
        surveys = {
            source: _Surveyor(
                plant, source, before.sources.get(source, Listing()), ingestor, trust_stamps
            ).survey()
            for source in plant.sources
            if source in used
        }
        listings = {source: listing for source, listing in before.sources.items() if source in plant.sources}
        after = Catalog(listings | {source: survey.listing for source, survey in surveys.items()})
        if after != before:
            save(catalog_path(plant), after)
        in_use = [files for listing in after.sources.values() for files in (listing.files, listing.ahead)]
        names = {entry.parsed.pack for files in in_use for entry in files.values()}
        remove_others(packs_dir(plant), names | {name + PIECES for name in names})
    return surveys


def logs_fingerprint(plant: Plant) -> str:
    """Changes when logs come, change or go, and when an outage begins or ends. It opens no file."""
    stamps: list[tuple[str, str | None]] = []
    for name, source in plant.sources.items():
        reader = Reader.of(plant, name)
        try:
            files = (
                find_logs(source, plant.folder, plant.output_dir, reader.wanted).files if reader.tags else {}
            )
        except DriftlineError:
            stamps.append((name, None))
        else:
            stamps += [(file.name, file.stamp()) for file in files.values()]
    return fingerprint(stamps)


def seconds_between_looks(plant: Plant) -> int:
    """How often a sensor may ask for `logs_fingerprint`: a server has to work for each answer."""
    on_server = any(map(is_on_server, plant.sources.values()))
    return _SECONDS_BETWEEN_REQUESTS if on_server else _SECONDS_BETWEEN_LOOKS


class _Surveyor:
    def __init__(
        self, plant: Plant, source: str, before: Listing, ingestor: Ingestor, trust_stamps: bool
    ) -> None:
        self.plant, self.before, self.ingestor, self.trust_stamps = plant, before, ingestor, trust_stamps
        self.reader = Reader.of(plant, source)
        self.source = self.reader.source
        self.place = f"{plant.path.name}: sources.{source}" + ".path" * bool(self.source.path)
        self.folder = Folder(plant.folder)
        self.archive = Archive(plant, source)
        self.packs = {path.name for path in self.reader.folder.glob("*")}
        self.result = Survey(Listing())
        self.files = self.result.listing.files

    def survey(self) -> Survey:
        try:
            found = find_logs(self.source, self.plant.folder, self.plant.output_dir, self.reader.wanted)
        except (Unreachable, UsageError) as error:
            why = Unread(f"{self.place}: {error}", needs_setting=isinstance(error, UsageError))
            return Survey(self.before, problem=why)
        self.result.listing.patterns = [
            place for place in self.source.places if place not in found.empty or place in self.before.patterns
        ]
        live = dict(sorted((self._hidden(found) | found.files).items()))
        purged = self._purged(live, found) if self.source.keep_purged else {}
        if problem := self._absence(live | purged, found.empty):
            return Survey(self.before, problem=problem)
        if purged and not live:
            self.result.notes.append(f"{self.place}: no file matches; only the kept copies are used.")
        if self.source.keep_purged and found.tables:
            self.result.notes.append(
                f"{self.place}: keep_purged does not apply to a Delta table, whose log says which rows count."
            )
        self._read(live, purged)
        if held := self._held_back(live):
            return held
        self._fall_back()
        self._drop_renamed(live, purged)
        self._count_changes()
        self.result.notes += [note for entry in self.files.values() for note in entry.parsed.contents.notes]
        return self.result

    def _hidden(self, found: Found) -> dict[str, LogFile]:
        """Files that are no longer listed, but may still be there."""
        if not set(self.before.patterns) <= set(self.source.path):
            return {}
        return {
            name: self.folder.file(name)
            for name, entry in self.before.files.items()
            if not found.accounts_for(name)
            and self.folder.may_hide(name, None if self.source.keep_purged else entry.mount)
        }

    def _purged(self, live: dict[str, LogFile], found: Found) -> dict[str, LogFile]:
        gone = (name for name in self.archive.names() if name not in live and not found.in_table(name))
        return {
            name: LocalFile(name, self.folder.label(name), self.archive.path(name))
            for name in gone
            if not self.folder.holds(name)
        }

    def _absence(self, files: dict[str, LogFile], empty_patterns: list[str]) -> Unread | None:
        emptied = [pattern for pattern in empty_patterns if pattern in self.before.patterns]
        if self.source.connection and not files:
            message = f"{self.place}: {empty_patterns[0]} has no rows{' any more' * bool(emptied)}."
            return Unread(f"{message} Is it the right database?", needs_setting=not emptied)
        if emptied and not (files and self.source.keep_purged):
            question = "Is it the right server?" if is_on_server(self.source) else "Is the folder mounted?"
            return Unread(
                f'{self.place}: no files match "{emptied[0]}" any more. {question} '
                "If they are gone for good, take the glob out of the plant file."
            )
        if not files:
            patterns = " or ".join(f'"{pattern}"' for pattern in empty_patterns)
            hint = "" if is_on_server(self.source) else f" Paths are relative to {self.plant.folder}."
            return Unread(f"{self.place}: no files match {patterns}.{hint}", needs_setting=True)
        return None

    def _read(self, live: dict[str, LogFile], purged: dict[str, LogFile]) -> None:
        requests = {
            name: Request(
                self.reader,
                file,
                is_new=name not in self.before.files,
                archive=self.archive
                if self.source.keep_purged and name in live and not file.in_table
                else None,
            )
            for name, file in (live | purged).items()
        }
        current = {name: entry for name, request in requests.items() if (entry := self._current(request))}
        self.files |= current
        self._ingest([request for name, request in requests.items() if name not in current])

        waiting = {name: why for name, why in self.result.unread.items() if why.unsettled}
        dependent = [name for name, entry in current.items() if entry.settled is not None]
        if waiting or dependent:
            evidence = [entry.parsed.contents.evidence for entry in self.files.values()]
            evidence += [why.evidence or self._old_evidence(name) for name, why in self.result.unread.items()]
            settled = settle([Conventions.from_json(text) for text in evidence if text]).to_json()
            again = [*waiting, *(name for name in dependent if current[name].settled != settled)]
            self._ingest([replace(requests[name], settled=settled) for name in again])

    def _current(self, request: Request) -> Entry | None:
        """The entry of a file that need not even be opened."""
        name = request.file.name
        entry = self.before.ahead.get(name) or self.before.files.get(name)
        if not entry or entry.reader != self.reader.fingerprint or not self._is_held(entry.parsed):
            return None
        if request.archive and not (entry.parsed.archived and self.archive.path(name).exists()):
            return None
        stamp = entry.parsed.stamp
        return entry if self.trust_stamps and stamp and stamp == request.file.stamp() else None

    def _is_held(self, parsed: Parsed) -> bool:
        return parsed.pack in self.packs and (parsed.spare_bytes > 0 or parsed.pack + PIECES in self.packs)

    def _old_evidence(self, name: str) -> str:
        entry = self.before.files.get(name)
        return entry.parsed.contents.evidence if entry else ""

    def _ingest(self, requests: list[Request]) -> None:
        for request, outcome in self.ingestor(requests) if requests else ():
            name = request.file.name
            self.files.pop(name, None)
            self.result.unread.pop(name, None)
            if isinstance(outcome, Unread):
                self.result.unread[name] = outcome
                continue
            reader, mount = request.reader, self.folder.mount_of(request.file)
            self.files[name] = Entry(outcome, reader.fingerprint, reader.meaning, request.settled, mount)

    def _held_back(self, live: dict[str, LogFile]) -> Survey | None:
        """The last listing, if a server or a table gave only a part of the new one.

        What is missing may have replaced files that are gone, as after a compaction.
        """
        for name, why in sorted(self.result.unread.items()):
            if why.outage or (name in live and live[name].in_table):
                ahead = {name: new for name, new in self.files.items() if new != self.before.files.get(name)}
                problem = replace(why, message=f"{self.place}: {why.message}")
                return Survey(replace(self.before, ahead=ahead), unread={name: problem}, problem=problem)
        return None

    def _fall_back(self) -> None:
        """Keep the readings that an unreadable file gave before, or else leave its units as they are."""
        unread = self.result.unread = dict(sorted(self.result.unread.items()))
        for name, why in unread.items():
            if entry := self.before.files.get(name):
                self.files[name] = replace(entry, parsed=replace(entry.parsed, stamp=None))
                if entry.meaning != self.reader.meaning or not self._is_held(entry.parsed):
                    self.result.problem = self.result.problem or why
        if unread and not self.files.keys() - unread:
            # Earlier readings bridge a file that is being rewritten, not a source that needs a setting.
            blocking = (why for why in unread.values() if why.needs_setting or not self.files)
            self.result.problem = self.result.problem or next(blocking, None)
        self.files = self.result.listing.files = dict(sorted(self.files.items()))

    def _drop_renamed(self, live: dict[str, LogFile], purged: dict[str, LogFile]) -> None:
        read = (self.files[name] for name in live.keys() & self.files.keys() - self.result.unread.keys())
        kept = {_identity(entry) for entry in read if entry.parsed.archived}
        for name in purged:
            if name in self.files and _identity(self.files[name]) in kept:
                self.archive.discard(name)
                del self.files[name]

    def _count_changes(self) -> None:
        for name, entry in self.files.items():
            old = self.before.files.get(name)
            same = old and old.parsed.content == entry.parsed.content
            self.result.changes["unchanged" if same else "changed" if old else "new"] += 1
        self.result.changes["deleted"] = len(self.before.files.keys() - self.files)


def _identity(entry: Entry) -> tuple[str, tuple[str, ...]]:
    """The same bytes in another unit's hive folder are other readings."""
    return entry.parsed.content, tuple(entry.parsed.contents.shares)
