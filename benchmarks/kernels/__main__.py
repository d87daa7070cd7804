"""Print the table of kernels against their peers. Exit status 1 means that some results disagree."""

import argparse
import os
import platform
import sys

from benchmarks.kernels import dynamic, static
from benchmarks.kernels.case import Case
from benchmarks.kernels.measuring import WARM_ROWS, Trial, answer_of, disagreement, measure

CASES = (*static.CASES, *dynamic.CASES)
HEADER = (
    *("method", "model", "peer", "parameters", "peer's rows", "ours ns/row", "peer ns/row", "ratio"),
    *("target", "ours MB", "peer MB", "difference"),
)
LARGEST_PEER = 64_000_000
"""Rows × parameters² for a peer: statsmodels keeps several covariances for each row."""


def compare(case: Case, rows: int, parameters: int, repeats: int) -> tuple[tuple[str, ...], bool]:
    """The cells of one line, and whether the results agree."""
    peer_rows = min(rows, case.peer_rows or rows, LARGEST_PEER // parameters**2)
    answer = answer_of(case.ours, rows, parameters)  # first, so that the compiler's memory is not counted
    trials = Trial(case.ours, rows, rows), Trial(case.peer, peer_rows, WARM_ROWS)
    ours, peer = measure(trials, parameters, repeats)
    if case.comparable or peer_rows < rows:
        answer = answer_of(case.comparable or case.ours, peer_rows, parameters)
    difference, ratio = disagreement(case, answer, peer.answer), peer.nanoseconds / ours.nanoseconds
    target = {4: case.target, 16: case.wide_target}.get(parameters, 1)
    agrees = difference <= case.tolerance
    cells = (
        *(f"`{case.method}`", case.model, case.peer_name, str(parameters), f"{peer_rows:,}"),
        *(f"{ours.nanoseconds:,.0f}", f"{peer.nanoseconds:,.0f}", f"{ratio:.1f}"),
        f"{target:g}" + ("" if ratio >= target else " MISSED"),
        *(f"{ours.megabytes:,.0f}", f"{peer.megabytes:,.0f}"),
        f"{difference:.0e}" + ("" if agrees else " DISAGREES"),
    )
    return cells, agrees


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.kernels", description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--parameters", type=int, nargs="+", default=[2, 4, 8, 16])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--methods", nargs="+", choices=sorted({case.method for case in CASES}))
    given = parser.parse_args()
    if given.rows < WARM_ROWS or given.repeats < 1 or min(given.parameters) < 2:
        parser.error(f"it takes at least {WARM_ROWS} rows, 2 parameters and 1 repeat")

    print(
        f"{given.rows:,} rows, medians of {given.repeats}, on {os.cpu_count()} cores ({platform.machine()})."
    )
    print("Memory is each process's peak. The difference in results is in standard errors.\n")
    print("|", " | ".join(HEADER), "|\n|" + " --- |" * len(HEADER))
    all_agree = True
    for case in CASES:
        for parameters in given.parameters if case.method in (given.methods or [case.method]) else ():
            cells, agrees = compare(case, given.rows, parameters, given.repeats)
            print("|", " | ".join(cells), "|", flush=True)
            all_agree &= agrees
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
