"""The curves that a cycle may follow: first the generic shapes, then the guesses from past cycles."""

import numpy as np

from driftline.estimators.compiling.kernels import loop
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats, Integers
from driftline.estimators.forecasting import shapes
from driftline.estimators.forecasting.pasts import KNOTS, OFFSET, ROW, SPEED, Guesses

_NO_GUESSES = np.empty((0, 0)), np.empty((SPEED + 1, 0))
_INNER = shapes.PLACES[1:-1]


def rises(u: Floats, age: float, guesses: Guesses | None, chosen: Integers) -> Floats:
    """(times, chosen), at the shares `u` of the cycle's `age`. Numbers beyond the last guess give zero."""
    found, guessed = np.empty((len(u), len(chosen))), guesses.curves if guesses else _NO_GUESSES
    _rises(u, age, (shapes.table(), shapes.PLACES, _INNER.searchsorted(u, "right")), guessed, chosen, found)
    return found


@loop
def _rises(
    u: Floats,
    age: float,
    generic: tuple[Floats, Floats, Integers],
    guessed: tuple[Floats, Floats],
    chosen: Integers,
    found: Floats,
) -> None:
    (table, places, rows), (courses, members) = generic, guessed
    first = table.shape[1]
    for t in range(len(u)):
        row, time = rows[t], age * u[t]
        before, after = table[row], table[row + 1]
        share = (u[t] - places[row]) / (places[row + 1] - places[row])
        for c in range(len(chosen)):
            h, rise = np.uintp(chosen[c]), 0.0
            if chosen[c] < first:
                rise = before[h] + share * (after[h] - before[h])
            elif chosen[c] < first + members.shape[1]:
                h -= np.uintp(first)
                place, course = members[OFFSET, h] + members[SPEED, h] * time, courses[int(members[ROW, h])]
                knot = int(place) if place < KNOTS else KNOTS
                low, high = course[np.uintp(knot)], course[np.uintp(knot + 1)]
                rise = low + (place - knot) * (high - low)
            found[t, c] = rise
    short_loops(ANY_SIZE)
