"""`driftline.run`, over which the command is a thin layer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from os import PathLike
from pathlib import Path

from driftline.pipelines.config.loading import read_plant
from driftline.pipelines.errors import DriftlineError
from driftline.pipelines.publishing.generations import DATABASE
from driftline.pipelines.publishing.listed import Listed
from driftline.pipelines.runner.planning import Scope, read_day
from driftline.pipelines.runner.summary import Line, describe_run
from driftline.pipelines.runner.update import Progress, update


@dataclass(frozen=True, repr=False)
class RunSummary:
    """What a run did. It prints as the command's summary."""

    database: Path
    report: Path | None
    published: bool
    """Whether there is a new publication."""
    files: dict[str, int]
    """How many log files were `new`, `changed`, `deleted` and `unchanged`."""
    recomputed: list[str]
    """The units for which anything was computed."""
    failed: dict[str, str]
    """The units that failed, each with the reason. Their earlier results stay, marked stale."""
    errors: list[str]
    """About all but units: files that could not be read, the report."""
    warnings: list[str]
    findings: list[Listed]
    """One for each cause on each unit, with `unit`, `model`, `kind`, `severity`, `subject`, `message` and
    `ongoing`."""
    exit_status: int
    """The command's."""
    _lines: list[Line] = field(compare=False)

    @property
    def ok(self) -> bool:
        """Whether everything was read, estimated and published."""
        return not self.exit_status

    def __repr__(self) -> str:
        return "\n".join(line.text for line in self._lines)


def run(
    plant: str | PathLike[str],
    *,
    units: str | Iterable[str] | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> RunSummary:
    """Bring a plant's database and report up to date with its logs, as `driftline run` does.

    A unit or a file that fails does not stop the others, and raises nothing: see the summary's `ok`.

    Args:
        plant: The plant file.
        units: Update only these, as `--unit` does.
        start: `--from`: before this day, compute only what is missing or out of date.
        end: `--to`: add no partition after the one that holds this day.
        force: Recompute even what has not changed.
        workers: Processes to use; by default one for each core. With 1, all runs in this process.
        scheduler: The address of a Dask cluster to run the units on, in place of `workers`.
        progress: Called with the name of a phase, how much of it is done, and its size.

    Raises:
        DriftlineError: Nothing was published: an argument or the plant file is wrong, or the output cannot
            be written.
    """
    chosen = [units] if isinstance(units, str) else list(units or ())
    scope = Scope(chosen, read_day("--from", start), read_day("--to", end), force, workers, scheduler)
    try:
        settings = read_plant(Path(plant))
        summary = update(settings, scope, progress)
    except OSError as error:
        raise DriftlineError(f"{error.filename or plant}: {error.strerror or error}.") from error
    of_units = [
        f"{unit}: {warning}"
        for unit, outcome in summary.units.items()
        if outcome.result and not outcome.failure
        for warning in outcome.result.warnings
    ]
    return RunSummary(
        settings.output_dir / DATABASE,
        summary.report,
        summary.published,
        {kind: summary.files[kind] for kind in ("new", "changed", "deleted", "unchanged")},
        [unit for unit, outcome in summary.units.items() if outcome.recomputed],
        {unit: failure.message for unit, failure in summary.failures.items()},
        summary.errors,
        [*summary.warnings, *of_units],
        summary.findings,
        summary.exit_status,
        list(describe_run(settings, summary)),
    )
