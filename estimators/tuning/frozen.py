"""Frozen sensors: runs of one value far longer than the tag has shown before."""

import numpy as np

from estimators.arrays import Codes, Floats, kernel
from estimators.samples import Prepared

MOVING, REPEATED, STUCK = 0, 1, 2
RUN_FACTOR = 4
"""A run is stuck at this many times the tag's longest ordinary run, so coarse sensors get longer."""
HISTORY = 20
"""Changes of value that a tag must have shown before a run counts against it."""


def mark_stuck(prepared: Prepared, runs: list[Floats] | None) -> list[Floats]:
    """Fill in `samples.stuck` from the past alone, and return the `runs` to carry on from."""
    groups = [*prepared.output_tags, prepared.input_tags]
    runs = runs or [np.tile([np.nan, 0.0, 1.0, 0.0], (group.shape[1], 1)) for group in groups]
    for j, (group, run) in enumerate(zip(groups, runs, strict=True)):
        # An input that rests at zero is switched off, not frozen.
        prepared.samples.stuck[:, j] = _mark(np.ascontiguousarray(group), run, group is prepared.input_tags)
    return runs


@kernel
def _mark(tags: Floats, runs: Floats, zero_is_normal: bool) -> Codes:
    """A row of `runs` is a tag's last value, current run, longest ordinary run and count of changes."""
    marks = np.zeros(len(tags), np.uint8)
    for j in range(tags.shape[1]):
        last, run, longest, changes = runs[j, 0], runs[j, 1], runs[j, 2], runs[j, 3]
        for i in range(len(tags)):
            value = tags[i, j]
            if np.isnan(value):
                continue
            if value != last:
                if changes < HISTORY or run < RUN_FACTOR * longest:
                    longest = max(longest, run)
                last, run, changes = value, 1.0, changes + 1
            elif not (zero_is_normal and value == 0):
                run += 1
                if changes >= HISTORY:
                    marks[i] = max(marks[i], STUCK if run >= RUN_FACTOR * longest else REPEATED)
        runs[j, 0], runs[j, 1], runs[j, 2], runs[j, 3] = last, run, longest, changes
    return marks


@kernel
def with_hindsight(stuck: Codes) -> Codes:
    """Extend every stuck run back to its first repeat."""
    marks = stuck.copy()
    for i in range(len(marks) - 2, -1, -1):
        for j in range(marks.shape[1]):
            if marks[i, j] == REPEATED and marks[i + 1, j] == STUCK:
                marks[i, j] = STUCK
    return marks
