"""`driftline check`."""

from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from driftline.pipelines.config.plant import Plant
    from driftline.pipelines.samples.trial import Trial

_UNITS_SHOWN = 10
_ODD = 0.8


def check(plant_file: Annotated[Path, typer.Argument(metavar="PLANT.toml", help="The plant file.")]) -> None:
    """Check a plant file and its equations against the logs, or an excerpt of large ones. Writes nothing."""
    from driftline.pipelines.alerts.sending import unusable_addresses
    from driftline.pipelines.cli.tag_tables import print_columns, print_messages, print_tags, sentinel_advice
    from driftline.pipelines.config import load_plant
    from driftline.pipelines.errors import DriftlineError, UsageError
    from driftline.pipelines.samples.summary import Summaries
    from driftline.pipelines.samples.trial import Trial

    plant = load_plant(plant_file)
    trial = Trial(plant)
    trial.mistakes += unusable_addresses(plant)
    if trial.mistakes:
        # Every one, so that a fleet's first bad rows do not hide the others.
        for mistake in trial.mistakes:
            print_messages("", [mistake])
        print_messages("", trial.failures)
        raise typer.Exit(UsageError.exit_status)
    print_columns(
        [["source", "files", "read"], *([name, f"{n:,}", read] for name, n, read in trial.sources)], [1]
    )
    typer.echo()
    shown = _units_to_show(trial)
    print_tags(Summaries({key: each for key, each in trial.summaries.items() if key[0] in shown}))
    typer.echo()
    rows = [[unit, model, f"{tried:,}", f"{usable:,}"] for unit, model, tried, usable in trial.models]
    print_columns(
        [["unit", "model", "samples tried", "usable"], *(row for row in rows if row[0] in shown)], [2, 3]
    )
    if rest := [usable for unit, _, _, usable in trial.models if unit not in shown]:
        count = len({row[0] for row in rows}) - len(shown)
        typer.echo(f"... and {count:,} more units, with {min(rest):,} to {max(rest):,} usable samples.")
    print_messages("warning: ", [*plant.notes, *sentinel_advice(trial.summaries), *trial.warnings])
    is_doubted = _print_findings(plant, trial)
    if trial.failures:
        print_messages("", trial.failures)
        raise typer.Exit(DriftlineError.exit_status)
    typer.echo(f"\n{plant_file} is valid and matches its logs." + " See the warnings." * is_doubted)


def _units_to_show(trial: "Trial") -> set[str]:
    """All of a few. Of a fleet, each model's first unit and those with far fewer usable samples than most."""
    units = {unit for unit, *_ in trial.models}
    if len(units) <= _UNITS_SHOWN:
        return units
    usable: dict[str, dict[str, int]] = {}
    for unit, model, _, count in trial.models:
        usable.setdefault(model, {})[unit] = count
    shares = []
    for counts in usable.values():
        usual = median(counts.values()) or 1
        shares += [(count / usual, unit) for unit, count in counts.items() if count < _ODD * usual]
    return {next(iter(counts)) for counts in usable.values()} | {
        unit for _, unit in sorted(shares)[:_UNITS_SHOWN]
    }


def _print_findings(plant: "Plant", trial: "Trial") -> bool:
    """Whether any of them is a warning."""
    from driftline.pipelines.cli.terminal import show
    from driftline.pipelines.publishing.listed import Listed, listed
    from driftline.pipelines.runner.summary import describe_findings
    from driftline.pipelines.samples.examining import examine

    cases = [
        (unit, model, samples) for model, units in trial.samples.items() for unit, samples in units.items()
    ]
    if not cases:
        return False
    some = f" of {len(cases):,} of these {len(trial.models):,}" if len(cases) < len(trial.models) else ""
    typer.echo(f"\nChecking the equations on the samples{some}...")
    found = listed(
        Listed.of(unit, model, finding, ongoing)
        for unit, model, samples in cases
        for finding, ongoing in examine(plant, unit, model, samples)
    )
    show(describe_findings(found))
    if not found:
        typer.echo("Nothing found.")
    return any(each.severity == "warning" for each in found)
