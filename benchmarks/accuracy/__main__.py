"""Print the tables of docs/accuracy.md."""

import argparse
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import cleanings as cleaned
from benchmarks.accuracy import decisions, real
from benchmarks.accuracy import findings as doubts
from benchmarks.accuracy import forecasts as due_dates
from benchmarks.accuracy import methods as each_method
from benchmarks.accuracy.scenarios import DRIFTS, NOISES, simulate
from benchmarks.accuracy.simulated import score_driftline, score_peers
from driftline.estimators.contracts.arrays import Floats

DATA = Path(__file__).parents[3] / "shared" / "data"
Over = Callable[..., Floats]


def _row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def _header(*cells: str) -> None:
    print()
    _row(*cells)
    _row(*["---"] * len(cells))


def _ours(kind: str, noise: str, seed: int) -> tuple[float, ...]:
    return astuple(score_driftline(simulate(kind, noise, seed)))


def _theirs(kind: str, noise: str, seed: int) -> tuple[float, ...]:
    return score_peers(simulate(kind, noise, seed))


def scenarios(over: Over, seeds: int) -> None:
    """The peers are slow, so errors are compared on the first eight seeds.

    A band about a straight line covers nearly all of a record or none, so those take four times the seeds.
    """
    compared, ratios = min(seeds, 8), []
    _header(
        "drift", "noise", "smoother RMSE", "÷ statsmodels", "filter ÷ best RLS", "filter ÷ best rolling",
        "smoother covers", "filter covers", "statsmodels covers",
    )  # fmt: skip
    for kind, noise in product(DRIFTS, NOISES):
        ours = over(_ours, 4 * seeds if kind in ("none", "ramp") else seeds, kind, noise)
        theirs = over(_theirs, compared, kind, noise).mean(axis=0)
        smoother, forward = ours[:compared, :2].mean(axis=0)
        ratios.append(np.sqrt([smoother / theirs[0], forward / theirs[2], forward / theirs[3]]))
        covered = (f"{100 * share:.0f} %" for share in (*ours[:, 2:].mean(axis=0), theirs[1]))
        _row(kind, noise, f"{np.sqrt(smoother):.4f}", *(f"{ratio:.2f}" for ratio in ratios[-1]), *covered)
    _row(
        "geometric mean",
        "",
        "",
        *(f"{ratio:.2f}" for ratio in np.exp(np.log(ratios).mean(axis=0))),
        "",
        "",
        "",
    )


def methods(over: Over, seeds: int) -> None:
    filters, smoothers = each_method.FILTERS, each_method.SMOOTHERS
    _header("the gain", *(f"`{name}`" for name in (*filters, *smoothers)))
    for kind in each_method.GAINS:
        errors = np.sqrt(over(each_method.score, max(seeds // 5, 1), kind).mean(axis=0))
        cells = []
        for first, *others in np.split(errors, [len(filters)]):
            cells += [f"{first:.4f}", *(f"{other / first:.2f}" for other in others)]
        _row(kind, *cells)


def cleanings(over: Over, seeds: int) -> None:
    if not DATA.is_dir():
        print("\nThe records with frequent cleanings are not in ../shared, so their tables are left out.")
        return
    shared = DATA.parent
    for rows in (
        cleaned.osmosis(shared),
        cleaned.pump_rig(shared),
        cleaned.backwash(shared, max(seeds // 20, 1)),
    ):
        _header(*map(str, next(rows)))
        for row in rows:
            _row(*row)


def jumps(over: Over, seeds: int) -> None:
    _header("noise", "size, standard errors", "found", "false jumps a year")
    for noise, size in product(NOISES, (3, 5)):
        found, false = over(decisions.count_jumps, seeds, noise, size).mean(axis=0)
        _row(noise, size, f"{100 * found / decisions.JUMPS_A_YEAR:.1f} %", f"{false:.2f}")


def forecasts(over: Over, seeds: int) -> None:
    due_dates.main(max(seeds // 4, 1))


def findings(over: Over, seeds: int) -> None:
    doubts.print_tables(over, max(seeds // 2, 1))


def plants(over: Over, seeds: int) -> None:
    if not DATA.is_dir():
        print("\nThe real plant data are not in ../shared/data, so their table is left out.")
        return
    _header(
        "plant",
        "day-ahead RMSE",
        "÷ best RLS",
        "total variation",
        "÷ likelihood-tuned",
        "jumps",
        "step at an edge",
    )
    with tempfile.TemporaryDirectory() as scratch:
        for plant in real.PLANTS:
            error, variation, count = real.score(database := real.run(plant, DATA, Path(scratch)), plant)
            ratios = error / plant.best_rls_error, variation / plant.likelihood_variation
            _row(
                plant.example,
                f"{error:.3g}",
                f"{ratios[0]:.3f}",
                f"{variation:.1f}",
                f"{ratios[1]:.3f}",
                count,
                f"{real.edge_step(database):.2f}",
            )


def main() -> None:
    tables = {
        table.__name__: table for table in (scenarios, methods, plants, cleanings, jumps, forecasts, findings)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(tables))
    parser.add_argument("--seeds", type=int, default=40)
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:

        def over(function: Callable[..., Any], seeds: int, *fixed: object) -> Floats:
            columns: list[Iterable[object]] = [[each] * seeds for each in fixed]
            return np.array(list(pool.map(function, *columns, range(seeds))), float)

        for name in [arguments.only] if arguments.only else tables:
            tables[name](over, arguments.seeds)


if __name__ == "__main__":
    main()
