"""One update of a plant, phase by phase: read, estimate, forecast, publish, alert.

The command goes through them in one call, and a Dagster run in several steps. When nothing has changed,
neither Dagster nor numba is imported.
"""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

from filelock import Timeout

from driftline.pipelines.cache.catalog import Survey, survey_sources
from driftline.pipelines.cache.ingest import Parsed, Request, Unread, ingest
from driftline.pipelines.cache.result import parts_of, units_dir
from driftline.pipelines.cache.spares import drop_spares
from driftline.pipelines.cache.store import cache_dir, code_version, fingerprint, folder_name, lock, replacing
from driftline.pipelines.config.plant import Plant
from driftline.pipelines.errors import DriftlineError, UsageError
from driftline.pipelines.forecasting.fleet import FleetForecasts, forecast_fleet
from driftline.pipelines.forecasting.jobs import Batch
from driftline.pipelines.publishing.generations import check_format, publication_lock, stamp_format
from driftline.pipelines.publishing.parts import UnitResults
from driftline.pipelines.recording.account import PHASES, Account, Ending, Phase
from driftline.pipelines.recording.command import is_recorded, record
from driftline.pipelines.recording.history import describe
from driftline.pipelines.recording.uncounted import count_now
from driftline.pipelines.runner import warm_up
from driftline.pipelines.runner.compiling import COMPILING, Compilation
from driftline.pipelines.runner.planning import Scope, plan, select, settle
from driftline.pipelines.runner.summary import Summary, describe_run
from driftline.pipelines.runner.unit_task import Failure, UnitOutcome, UnitTask, update_unit
from driftline.pipelines.runner.workers import LocalWorkers, Lost, Workers, available_cores

# Starting workers takes about a second, in which this process parses about this much.
_BYTES_WORTH_WORKERS = 32 * 2**20
_FILES_WORTH_WORKERS = 64
_BATCHES_WORTH_WORKERS = 8

WAITING = "Waiting for another run to finish"

Progress = Callable[[str, float, int], None]
"""Takes the name of a phase, how much of it is done, and its size."""


def _silent(phase: str, done: float, total: int) -> None:
    pass


def _ignore(task: object, share: float) -> None:
    pass


def update(plant: Plant, scope: Scope | None = None, progress: Progress | None = None) -> Summary:
    """Bring the publication up to date, and tell Dagster's history.

    Raises `UsageError` if no unit can run as the plant file stands, and `DriftlineError` if the publication
    cannot be written; the last one then stays.
    """
    with open_update(plant, scope or Scope(), progress or _silent) as work:
        if problem := _finish_and_record(work):
            work.summary.warnings.append(problem)
        return work.summary


@contextmanager
def open_update(plant: Plant, scope: Scope, progress: Progress = _silent) -> Iterator[Update]:
    """Check the plant, and wait until no other update is at work on it."""
    units = select(plant, scope)
    with ExitStack() as stack:
        workers = stack.enter_context(closing(_workers(plant, scope)))
        prepare(plant, partial(_check_models, workers=workers, units=len(units)))
        with _disk_errors():
            stack.enter_context(_only_update(plant, progress))
        stack.callback(workers.close)  # no worker may outlast the lock
        yield Update(plant, scope, units, workers, progress)


class Update:
    """An update that holds the plant's lock. Each of `PHASES` is the method of that name."""

    def __init__(
        self, plant: Plant, scope: Scope, units: list[str], workers: Workers, progress: Progress
    ) -> None:
        self.plant, self.workers, self.summary = plant, workers, Summary()
        self._scope, self._units, self._progress = scope, units, progress
        self.surveys: dict[str, Survey] = {}
        """If they are set before the first phase, the logs are not looked at."""
        self._forecasts = FleetForecasts()
        self._phases_done = 0

    def advance(self, phase: Phase) -> Account:
        """Go through the phases that are not yet done, as far as this one."""
        with _disk_errors():
            for name in PHASES[self._phases_done : PHASES.index(phase) + 1]:
                getattr(self, f"_{name}")()
                self._phases_done += 1
        return self._account()

    def _read(self) -> None:
        # One more worker costs little if the new files turn out to concern a single unit.
        on_new_files = partial(warm_up.expect_units, self.workers, min(len(self._units), 2))
        self.surveys = self.surveys or read_logs(
            self.plant,
            self._units,
            self.workers,
            self._progress,
            trust_stamps=not self._scope.force,
            on_new_files=on_new_files,
        )
        self.summary = Summary.of(self.surveys)
        self.summary.warnings += self.plant.notes
        self.summary.files = count_now(self.plant, self.summary.files)

    def _estimate(self) -> None:
        plant, summary = self.plant, self.summary
        tasks = plan(plant, self._scope, self._units, self.surveys, summary.units)
        summary.units |= _estimate_units(tasks, self.workers, self._progress)
        summary.units = {unit: settle(plant, unit, summary.units[unit]) for unit in self._units}
        failures = summary.failures.values()
        if len(failures) == len(self._units) and all(failure.misstated for failure in failures):
            raise UsageError("\n".join(dict.fromkeys(failure.message for failure in failures)))

    def _forecast(self) -> None:
        def run(
            function: Callable[[Batch], object], batches: Sequence[Batch]
        ) -> Iterator[tuple[Batch, object]]:
            self._progress("Forecasting", 0, len(batches))
            heavy = len(batches) > _BATCHES_WORTH_WORKERS
            answers = self.workers.map(function, batches, heavy=heavy, on_progress=_ignore)
            for done, answer in enumerate(answers, 1):
                self._progress("Forecasting", done, len(batches))
                yield answer

        results = {unit: outcome.result for unit, outcome in self.summary.units.items() if outcome.result}
        self._forecasts = forecast_fleet(self.plant, results, run)
        self.summary.errors += [f"{unit}: {error}" for unit, error in self._forecasts.errors.items()]

    def _publish(self) -> None:
        from driftline.pipelines.publishing.listed import published_findings
        from driftline.pipelines.publishing.publish import publish
        from driftline.pipelines.report.page import refresh_report

        plant, summary = self.plant, self.summary
        self._progress("Publishing", 0, 2)
        units = [self._results_of(unit) for unit in plant.units]
        summary.published = publish(plant.output_dir, units, plant.timezone).changed
        summary.findings = [
            each for each in published_findings(plant.output_dir) if each.unit in summary.units
        ]
        self._progress("Publishing", 1, 2)
        try:
            summary.report = refresh_report(plant.output_dir)
        except Exception as error:
            summary.errors.append(f"The report is not up to date: {describe(error)}")
        results = {unit: outcome.result for unit, outcome in summary.units.items() if not outcome.failure}
        needs = {unit: result.needs_from for unit, result in results.items() if result and result.inputs}
        drop_spares(plant, self.surveys.values(), needs)
        _tidy(plant)
        self._progress("Publishing", 2, 2)

    def _alert(self) -> None:
        """Comes after the publication, which it must never hold up."""
        if self.plant.alerts:
            from driftline.pipelines.alerts.sending import send_alerts

            sent = send_alerts(self.plant, self._units)
            self.summary.alerts = sent.text
            self.summary.warnings += sent.problems

    def _results_of(self, unit: str) -> UnitResults:
        plant, outcome = self.plant, self.summary.units.get(unit)
        if outcome is None:
            return UnitResults(unit, None)
        sources = [self.surveys[source] for source in plant.units[unit].sources]
        unread = [why.message for survey in sources for why in survey.unread.values()]
        result, error = outcome.result, _valid(outcome.failure.message) if outcome.failure else None
        warnings = [*(result.warnings if result else ()), *unread]
        parts = parts_of(plant, unit, result) + self._forecasts.parts[unit] if result else None
        return UnitResults(unit, parts, error, plant.fingerprint, list(map(_valid, warnings)))

    def _account(self) -> Account:
        summary, failures = self.summary, self.summary.failures
        is_published = self._phases_done > PHASES.index("publish")
        return Account(
            self.plant,
            dict(summary.files),
            {unit: _valid(failures[unit].message) if unit in failures else None for unit in summary.units},
            any(outcome.recomputed for outcome in summary.units.values()),
            self._forecasts.days,
            [(kind, _valid(text)) for kind, text in describe_run(self.plant, summary) if is_published],
        )


def prepare(plant: Plant, check_models: Callable[[Plant], None] = Plant.check_models) -> None:
    """Check the output folder's format and the plant's models, the latter once for each plant file."""
    if "?" in str(plant.output_dir):
        problem = f'DuckDB and Dagster cannot write under a path with a "?": {plant.output_dir}.'
        raise plant.error("output", f"{problem} Choose another folder.")
    check_format(plant.output_dir)
    marker, checked = cache_dir(plant) / "checked", fingerprint(plant.fingerprint, code_version()).encode()
    with suppress(OSError):
        if marker.read_bytes() == checked:
            return
    check_models(plant)
    try:
        with publication_lock(plant.output_dir):
            stamp_format(plant.output_dir)
            with replacing(marker) as file:
                file.write(checked)
    except OSError as error:
        raise DriftlineError(f"{plant.path.name}: output: cannot write there: {describe(error)}") from error


def _check_models(plant: Plant, workers: Workers, units: int) -> None:
    """In a worker if the units are worth some, as that needs the same slow imports for them."""
    warm_up.expect_units(workers, units)
    if isinstance(workers, LocalWorkers):
        ((_, outcome),) = workers.map(Plant.check_models, [plant], heavy=False, on_progress=_ignore)
        if not isinstance(outcome, Lost):
            return
    plant.check_models()


def read_logs(
    plant: Plant,
    units: Sequence[str],
    workers: Workers,
    progress: Progress = _silent,
    *,
    trust_stamps: bool = True,
    on_new_files: Callable[[], None] = lambda: None,
) -> dict[str, Survey]:
    def ingest_all(requests: Sequence[Request]) -> Iterator[tuple[Request, Parsed | Unread]]:
        if any(request.is_new for request in requests):
            on_new_files()
        heavy = len(requests) > _FILES_WORTH_WORKERS or _size(requests) > _BYTES_WORTH_WORKERS
        progress("Reading logs", 0, len(requests))
        results = workers.map(ingest, requests, heavy=heavy, on_progress=_ignore)
        for done, (request, result) in enumerate(results, 1):
            progress("Reading logs", done, len(requests))
            if isinstance(result, Lost):
                result = Unread(f"{request.label}: the process that read it died ({result.cause}).")
            yield request, result

    return survey_sources(plant, units, ingest_all, trust_stamps=trust_stamps)


def _size(requests: Iterable[Request]) -> int:
    with suppress(OSError):
        return sum(request.file.size() for request in requests)
    return 0


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DriftlineError(
            f"The run has stopped, and the last publication stays: {describe(error)}"
        ) from error


@contextmanager
def _only_update(plant: Plant, progress: Progress) -> Iterator[None]:
    """A second update waits for the first, and then finds little or nothing to do."""
    turn = lock(cache_dir(plant) / "update.lock")
    try:
        turn.acquire(timeout=0)
    except Timeout:
        progress(WAITING, 0, 1)
        turn.acquire()
        progress(WAITING, 1, 1)
    try:
        yield
    finally:
        turn.release()


def _workers(plant: Plant, scope: Scope) -> Workers:
    if not scope.scheduler:
        return LocalWorkers(scope.workers or available_cores())
    try:
        from driftline.pipelines.runner.cluster import DaskWorkers
    except ImportError:
        raise UsageError('--scheduler needs Dask. Install Driftline with it: pip install ".[dask]"') from None
    return DaskWorkers(scope.scheduler, plant)


def _estimate_units(tasks: list[UnitTask], workers: Workers, progress: Progress) -> dict[str, UnitOutcome]:
    shares: dict[str, float] = {}
    outcomes: dict[str, UnitOutcome] = {}
    done, compilation = 0.0, Compilation(progress)

    def advance(task: UnitTask, share: float) -> None:
        nonlocal done
        if share == COMPILING:
            compilation.note(task.unit)
            return
        done += share - shares.get(task.unit, 0)
        shares[task.unit] = share
        progress("Estimating units", round(done, 6), len(tasks))

    if tasks:
        advance(tasks[0], 0)
    warm_up.before_units(workers, len(tasks))
    for task, outcome in workers.map(update_unit, tasks, heavy=True, on_progress=advance):
        advance(task, 1)
        compilation.end(task.unit)
        if isinstance(outcome, Lost):
            cure = 'If memory ran out, use fewer --workers, a shorter lookahead or partition = "day".'
            outcome = UnitOutcome(None, Failure(f"its worker died ({outcome.cause}). {cure}"))
        outcomes[task.unit] = outcome
        if len(outcomes) == len(tasks) - 1:
            warm_up.during_last_unit()
    compilation.end()
    return outcomes


def _valid(message: str) -> str:
    """A library's message may quote a file's name, which need not be UTF-8."""
    return message.encode(errors="replace").decode()


def _finish_and_record(work: Update) -> str | None:
    """Returns what went wrong with the history. A free worker records the partitions during publishing."""
    begun, conclude = work.advance("forecast"), None
    if begun.recomputed and isinstance(work.workers, LocalWorkers):
        conclude = work.workers.begin(_record_meanwhile, begun)
    try:
        account = work.advance("alert")
    except Exception as error:
        if conclude:
            conclude(describe(error))
        raise
    if conclude and not isinstance(problem := conclude(account), Lost):
        return problem
    return None if is_recorded(account) else record(account, lambda: account)


def _record_meanwhile(begun: Account, ending: Ending) -> str | None:
    warm_up.before_recording()
    return record(begun, ending)


def _tidy(plant: Plant) -> None:
    """Remove the units that the plant no longer has, and the drafts that a kill has left."""
    with lock(cache_dir(plant) / "catalog.lock"), publication_lock(plant.output_dir):
        for name in ("", "recorded", "runs"):
            for draft in (cache_dir(plant) / name).glob("*.draft"):
                draft.unlink(missing_ok=True)
    kept = set(map(folder_name, plant.units))
    for folder in units_dir(plant).glob("*"):
        if folder.name not in kept:
            shutil.rmtree(folder, ignore_errors=True)
