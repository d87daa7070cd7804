"""Frozen sensors: runs of one value far longer than the tag has shown before."""

import numpy as np

from estimators.arrays import Codes, Floats, kernel
from estimators.core.sizes import ANY_SIZE, part, short_loops
from estimators.samples import Prepared

_LAST, _RUN, _LONGEST, _CHANGES = range(4)
MOVING, REPEATED, STUCK = 0, 1, 2
RUN_FACTOR = 4
"""A run is stuck at this many times the tag's longest ordinary run, so coarse sensors get longer."""
MEMORY = 300
"""Changes of value over which a long run is forgotten."""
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
    marks = np.zeros(len(tags), np.uint8)
    _mark_rows(tags, runs, zero_is_normal, marks)
    return marks


@part
def _mark_rows(tags: Floats, runs: Floats, zero_is_normal: bool, marks: Codes) -> None:
    for i in range(len(tags)):
        for j in range(tags.shape[1]):
            value, run, longest = tags[i, j], runs[j, _RUN], runs[j, _LONGEST]
            is_new = runs[j, _CHANGES] < HISTORY
            if value == runs[j, _LAST]:
                if not (zero_is_normal and value == 0):
                    runs[j, _RUN] = run + 1
                    if not is_new:
                        marks[i] = max(marks[i], STUCK if run + 1 >= RUN_FACTOR * longest else REPEATED)
            elif not np.isnan(value):
                if (run > 1 or longest > 1) and (is_new or run < RUN_FACTOR * longest):
                    runs[j, _LONGEST] = max(longest - (longest - 1) / MEMORY, run)
                runs[j, _LAST], runs[j, _RUN] = value, 1.0
                runs[j, _CHANGES] += 1
    short_loops(ANY_SIZE)


@kernel
def with_hindsight(stuck: Codes) -> Codes:
    """Extend every stuck run back to its first repeat."""
    marks = stuck.copy()
    for i in range(len(marks) - 2, -1, -1):
        for j in range(marks.shape[1]):
            if marks[i, j] == REPEATED and marks[i + 1, j] == STUCK:
                marks[i, j] = STUCK
    return marks
