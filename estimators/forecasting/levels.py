"""A block's own value of one parameter, from its normal equations. Shapes: b blocks, p parameters."""

from dataclasses import dataclass

import numpy as np

from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.contracts.tables import Table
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
class Equations(Table):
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
        return cls(gram, moment, least, diary.reference, diary.value, diary.std_error)

    def levels(self, j: int) -> tuple[Floats, Floats]:
        """Each block's value of parameter `j`, and its weight."""
        return self._solve(j, TIGHT, [])[:2]

    def in_hindsight(self, j: int) -> tuple[Floats, Floats, float]:
        """The same as of the last block; and the variance of the error that they then share.

        One block can hardly tell two parameters apart whose inputs are alike. But if the filter has found
        the other to be constant, its newest estimate holds for all blocks.
        """
        with np.errstate(all="ignore"):
            moved = np.sort(np.fmax(np.abs(self.value - self.value[-1]) / self.std_error, 0.0), axis=0)
        far = moved[int(0.9 * len(moved))]
        still = far < min(max(far[j], STILL[0]), STILL[1])
        still &= np.isfinite(self.reference + self.std_error).all(axis=0)
        return self._solve(j, LOOSE, [i for i in np.flatnonzero(still).tolist() if i != j])

    @np.errstate(all="ignore")
    def _solve(self, j: int, leeway: float, held: list[int]) -> tuple[Floats, Floats, float]:
        gram, moment = self.gram, self.moment
        for i in held:
            moment = moment - gram[:, i] * (self.value[-1, i] - self.reference[:, i, None])
        for i in (i for i in range(moment.shape[1]) if i != j and i not in held):
            pivot = gram[:, i, i] * (1 + 1e-9) + self.noise / (leeway * self.std_error[:, i]) ** 2
            share = gram[:, i] / pivot[:, None]
            share[np.isnan(share)] = 0.0
            gram, moment = gram - share[:, :, None] * gram[:, None, i], moment - share * moment[:, i, None]
        shared = np.sum((gram[-1, j, held] / gram[-1, j, j] * self.std_error[-1, held]) ** 2)
        # No more than the filter's own doubt, which allows for the others' errors cancelling.
        shared = np.fmin(shared, self.std_error[-1, j] ** 2)
        return self.reference[:, j] + moment[:, j] / gram[:, j, j], gram[:, j, j], float(shared)
