"""Choose the drift rates that best predict each block from the blocks before it.

A parameter is constant until the data pay for more: a random walk, a slope, or a slope that bends. The
search is deterministic, and starts from the rates in force.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from estimators.arrays import Floats
from estimators.spec import Spec
from estimators.tuning.coarse import Evidence
from estimators.tuning.coarse_kernels import BEND, SLOPE, WALK
from estimators.tuning.knowledge import Rates

PRICE = 2.0
"""Log-likelihood that each kind of drift must gain. Chance gains as much about one time in fifty."""
SLOPE_PRICES = (0.0, PRICE), (PRICE + 1.0, PRICE + 1.5)
"""Without and with a bend; within each, without and with a starting slope."""
RIVAL = 2.0
"""Log-likelihood within which another explanation is kept alive."""
FEWEST_BLOCKS = 4


@dataclass(frozen=True)
class Choice:
    """Rates and their cost, prices included."""

    rates: Rates
    cost: float


class Search:
    """A search over `Rates.table` and the inflation.

    `expected_inflation` is what the noise model predicts, or `None` to hold it at 1.
    """

    def __init__(
        self, spec: Spec, evidence: Evidence, start: Rates, expected_inflation: float | None
    ) -> None:
        self.evidence, self.expected = evidence, expected_inflation
        information = evidence.blocks.information()
        self.free = [j for j, each in enumerate(spec.parameters) if each.drift is None and information[j] > 0]
        # Rates are tried in units of one block's variance and one horizon, whatever the scale of the tags.
        variance = (expected_inflation or 1.0) / np.where(information > 0, information, 1.0)
        self.unit = variance / spec.horizon ** np.array([[1.0], [3.0], [2.0]])
        self.span = max(float(np.ptp(evidence.blocks.times)) / spec.horizon, 1.0)
        self.table = start.table
        is_young = len(evidence.blocks) < FEWEST_BLOCKS
        self.inflation = (
            (expected_inflation or 1.0) if is_young or not expected_inflation else start.inflation
        )
        self.cost = self._score(self.table, self.inflation)

    def run(self) -> Choice:
        if len(self.evidence.blocks) >= FEWEST_BLOCKS:
            self._refine()
            self._explore()
        walk, bend, slope = self.table
        return Choice(Rates(walk, bend, slope, self.inflation), self.cost)

    def walking(self, parameters: list[int]) -> float:
        """The least cost with a random walk of any speed in `parameters`."""
        free = [j for j in parameters if j in self.free]
        return self._best_along(free, [(WALK, self.table.copy())])[0] if free else self.cost

    def hedged(self) -> Rates:
        """The rates found, also given to any steady parameter that would explain that drift about as well.

        The bands then show that the data have yet to tell which of them is moving.
        """
        table = self.table.copy()
        drifting = [j for j in self.free if self.table[:, j].any()]
        for j, other in product(drifting, set(self.free) - set(drifting)):
            swapped = self.table.copy()
            swapped[:, j], swapped[:, other] = 0.0, self.table[:, j] * self.unit[:, other] / self.unit[:, j]
            if self._score(swapped, self.inflation) < self.cost + RIVAL:
                table[:, other] = np.maximum(table[:, other], swapped[:, other])
        return Rates(table[WALK], table[BEND], table[SLOPE], self.inflation)

    def _explore(self) -> None:
        """Make the best change of kind among all parameters, for as long as one pays."""
        promising = self.free
        for _ in range(2 * len(self.free)):
            moves = {j: self._best_along([j], self._lines(j)) for j in promising}
            promising = [j for j in promising if moves[j][0] < self.cost - 0.1]
            if not promising:
                break
            best = min(promising, key=lambda j: moves[j][0])
            self.cost, self.table = moves[best]
            self._refine()
            # A parameter may have stood in for the one that has just moved.
            promising = [j for j in self.free if j != best and (j in promising or self.table[:, j].any())]
        # Parameters whose drifts offset each other in the output gain nothing one at a time.
        if len(steady := [j for j in self.free if not self.table[:, j].any()]) > 1:
            cost, table = self._best_along(steady, [(kind, self.table.copy()) for kind in (WALK, SLOPE)])
            if cost < self.cost - 0.1:
                self.cost, self.table = cost, table
                self._refine()

    def _score(self, table: Floats, inflation: float) -> float:
        walks, bends, slopes = table.tolist()
        price = sum(PRICE * (walks[j] > 0) + SLOPE_PRICES[bends[j] > 0][slopes[j] > 0] for j in self.free)
        doubt = 2 * math.log(inflation / self.expected) ** 2 if self.expected else 0.0
        return self.evidence.cost(table, inflation) + price + doubt

    def _best_along(self, j: list[int], lines: Iterable[tuple[int, Floats]]) -> tuple[float, Floats]:
        """The least cost, and its table, as one kind of drift is raised in the parameters `j`."""
        best = self.cost, self.table
        for kind, table in lines:
            previous, rises = math.inf, 0
            # From just too slow to notice in the whole span, upward until the cost climbs.
            value = self.unit[kind, j] * (3.0, 30.0, 10.0)[kind] / self.span ** (2, 4, 3)[kind]
            value = np.maximum(value, table[kind, j])
            for _ in range(30):
                table[kind, j] = value
                cost = self._score(table, self.inflation)
                if cost < best[0]:
                    best = cost, table.copy()
                rises = rises + 1 if cost > previous + 0.3 else 0
                if rises == 2 or cost > previous + 8:
                    break
                previous, value = cost, value * (6.0, 16.0, 30.0)[kind]
        return best

    def _lines(self, j: int) -> Iterator[tuple[int, Floats]]:
        """Each kind of drift that is off: as an addition, and in place of each one that is on."""
        on = [kind for kind in range(3) if self.table[kind, j] > 0]
        for kind in range(3):
            for replaced in [kind, *on] if kind not in on else []:
                table = self.table.copy()
                table[replaced, j] = 0.0
                yield kind, table

    def _refine(self) -> None:
        for factor in (3.0, 1.5):
            for _ in range(4):
                before = self.cost
                for j in self.free:
                    for kind in range(3):
                        self._slide(j, kind, factor if kind == WALK else factor**2)
                if self.expected:
                    self._slide_inflation(factor**0.4)
                if self.cost > before - 0.5:
                    break

    def _slide(self, j: int, kind: int, factor: float) -> None:
        for multiplier in (factor, 1 / factor, 0.0):
            while self.table[kind, j] > 0:
                table = self.table.copy()
                table[kind, j] *= multiplier
                if not self._take(table, self.inflation):
                    break

    def _slide_inflation(self, factor: float) -> None:
        for multiplier in (factor, 1 / factor):
            while (inflation := max(self.inflation * multiplier, 1.0)) != self.inflation:
                if not self._take(self.table, inflation):
                    break

    def _take(self, table: Floats, inflation: float) -> bool:
        if better := (cost := self._score(table, inflation)) < self.cost - 0.01:
            self.table, self.inflation, self.cost = table, inflation, cost
        return better


def tune_rates(spec: Spec, evidence: Evidence, start: Rates, expected_inflation: float | None) -> Rates:
    """The rates to filter with."""
    if not len(evidence.blocks):
        return replace(start, inflation=expected_inflation or 1.0)
    search = Search(spec, evidence, start, expected_inflation)
    search.run()
    return search.hedged()
