"""A block's own value of one parameter, from its normal equations. Shapes: b blocks, p parameters."""

from dataclasses import dataclass

import numpy as np

from driftline.estimators.compiling.kernels import loop, part
from driftline.estimators.compiling.sizes import ANY_SIZE, short_loops
from driftline.estimators.contracts.arrays import Floats, Integers, Mask
from driftline.estimators.forecasting.diary import Diary

TIGHT, LOOSE = 2.0, 10.0
"""Standard errors by which a block may move the other parameters from the filter's estimates.

Steps show best with the first. A trend needs the second, or another parameter's lag would pass for it.
"""
STILL = 1.5, 2.5
"""Standard errors within which a parameter's estimates must have stayed for it to count as constant.

The second holds only if the one to be forecast has moved further.
"""


@dataclass(frozen=True)
class Equations:
    """All outputs together, each weighed by its noise so far. A row depends on no later block."""

    gram: Floats  # (b, p, p)
    moment: Floats  # (b, p)
    noise: Floats  # (b,): the variance that goes with them
    reference: Floats  # (b, p)
    value: Floats  # (b, p)
    std_error: Floats  # (b, p)

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, diary: Diary) -> "Equations":
        sound = ~diary.spiky[:, None] & np.isfinite(diary.squares)
        noise = np.cumsum(np.where(sound, diary.squares, 0), axis=0) / np.cumsum(diary.count * sound, axis=0)
        noise = np.where((noise > 0).all(axis=1, keepdims=True), noise, 1.0)
        least = noise.min(axis=1)
        weight = least[:, None] / noise
        gram = (diary.gram * weight[:, :, None, None]).sum(axis=1)
        moment = (diary.moment * weight[:, :, None]).sum(axis=1)
        return cls(
            *map(np.ascontiguousarray, (gram, moment, least, diary.reference, diary.value, diary.std_error))
        )

    def levels(self, j: int) -> tuple[Floats, Floats]:
        """Each block's value of parameter `j`, and its weight."""
        return self._solve(j, np.arange(len(self.noise)), False)[:2]

    def in_hindsight(self, j: int, blocks: Integers) -> tuple[Floats, Floats, float]:
        """The same as of the last of these blocks; and the variance of the error that they then share.

        One block can hardly tell two parameters apart whose inputs are alike. But if the filter has found
        the other to be constant, its newest estimate holds for all blocks. The variance is NaN unless every
        block has a level.
        """
        return self._solve(j, blocks, True)

    def _solve(self, j: int, blocks: Integers, in_hindsight: bool) -> tuple[Floats, Floats, float]:
        p, found = self.moment.shape[1], np.empty((2, len(blocks)))
        work, estimates = (
            (np.zeros(p, bool), np.empty((p, p + 1))),
            (self.reference, self.value, self.std_error),
        )
        shared = _solve((self.gram, self.moment, self.noise), estimates, blocks, j, in_hindsight, work, found)
        return found[0], found[1], shared


Estimates = tuple[Floats, Floats, Floats]
"""The reference, the value and its standard error."""


@loop
def _solve(
    equations: tuple[Floats, Floats, Floats],
    estimates: Estimates,
    blocks: Integers,
    j: int,
    in_hindsight: bool,
    work: tuple[Mask, Floats],
    found: Floats,
) -> float:
    (gram, moment, noise), (reference, value, std_error), (held, system) = equations, estimates, work
    p, leeway, is_sound = len(held), LOOSE if in_hindsight else TIGHT, True
    if not len(blocks):
        return np.nan
    last, (least, most) = blocks[-1], STILL
    if in_hindsight:
        for _ in range(16):  # how far `j` has moved, by bisection
            middle = (least + most) / 2
            least, most = (least, middle) if _stays(estimates, blocks, j, middle) else (middle, most)
        for i in range(p):
            held[i] = i != j and _stays(estimates, blocks, i, least)
            for b in blocks:
                held[i] &= abs(reference[b, i] + std_error[b, i]) < np.inf
    for row in range(len(blocks)):
        b = blocks[row]
        for a in range(p):
            system[a, p] = moment[b, a]
            for i in range(p):
                system[a, i] = gram[b, a, i]
                if held[i]:
                    system[a, p] -= gram[b, i, a] * (value[last, i] - reference[b, i])
        for i in range(p):
            if i != j and not held[i]:
                reach = leeway * std_error[b, i]
                _take_out(system, i, j, system[i, i] * (1 + 1e-9) + noise[b] / (reach * reach))
        found[0, row], found[1, row] = reference[b, j] + system[j, p] / system[j, j], system[j, j]
        is_sound &= abs(found[0, row]) < np.inf and system[j, j] > 0
    shared, own = 0.0, std_error[last, j] * std_error[last, j]
    for i in range(p):
        error = system[j, i] / system[j, j] * std_error[last, i]
        shared += error * error if held[i] else 0.0
    short_loops(ANY_SIZE)
    # No more than the filter's own doubt, which allows for the others' errors cancelling.
    return np.nan if not is_sound else own if own < shared or shared != shared else shared


@part
def _take_out(system: Floats, i: int, kept: int, pivot: float) -> None:
    """Eliminate parameter i from the rows that are still needed."""
    for a in range(len(system)):
        share = system[i, a] / pivot
        if (a > i or a == kept) and share == share:
            for column in range(system.shape[1]):
                system[a, column] -= share * system[i, column]
    short_loops(ANY_SIZE)


@part
def _stays(estimates: Estimates, blocks: Integers, i: int, reach: float) -> bool:
    """Whether nine tenths of a parameter's values are within so many standard errors of the last."""
    (_, value, std_error), far = estimates, 0
    for b in blocks:
        far += abs(value[b, i] - value[blocks[-1], i]) >= reach * std_error[b, i]
    short_loops(ANY_SIZE)
    return len(blocks) - far > int(0.9 * len(blocks))
