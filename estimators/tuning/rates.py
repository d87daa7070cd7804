"""Choose the drift rates that best predict each block from the blocks before it.

A parameter is constant until the data pay for more: a random walk, a slope, or a slope that bends. The
search is deterministic, and starts from the rates in force.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Floats
from estimators.spec import Spec
from estimators.tuning.coarse import Evidence
from estimators.tuning.knowledge import Rates

PRICE = 2.0
"""Log-likelihood that each kind of drift must gain. Chance gains as much about one time in fifty."""
FEWEST_BLOCKS = 4
WALK, BEND, SLOPE = range(3)


@dataclass(frozen=True)
class Choice:
    """Rates and their cost, prices included."""

    rates: Rates
    cost: float


class Search:
    """A search over a table (p, 3) of each parameter's walk, bend and slope, and the inflation.

    The table is in units of one block's variance and one horizon, so that it is the same for every scale of
    the tags. `expected_inflation` is what the noise model predicts, or `None` to hold it at 1.
    """

    def __init__(
        self, spec: Spec, evidence: Evidence, start: Rates, expected_inflation: float | None
    ) -> None:
        self.evidence, self.expected = evidence, expected_inflation
        information = evidence.blocks.information()
        self.free = [j for j, each in enumerate(spec.parameters) if each.drift is None and information[j] > 0]
        variance = (expected_inflation or 1.0) / np.where(information > 0, information, 1.0)
        self.unit = variance[:, None] / spec.horizon ** np.array([1.0, 3.0, 2.0])
        self.table = np.column_stack([start.walk, start.bend, start.slope]) / self.unit
        self.start = start
        self.inflation = start.inflation if expected_inflation else 1.0
        self.span = max(float(np.ptp(evidence.blocks.times)) / spec.horizon, 1.0)
        self.cost = self._score(self.table, self.inflation)

    def run(self) -> Choice:
        if len(self.evidence.blocks) < FEWEST_BLOCKS:
            self.inflation = self.expected or 1.0
            self.cost = self._score(self.table, self.inflation)
            return self.choice()
        self._refine()
        promising = self.free
        for _ in range(2 * len(self.free)):
            moves = {j: self._best_move(j) for j in promising}
            promising = [j for j in promising if moves[j][0] < self.cost - 0.1]
            if not promising:
                break
            best = min(promising, key=lambda j: moves[j][0])
            self.cost, self.table = moves[best]
            self._refine()
            # A parameter may have stood in for the one that has just moved.
            promising = [j for j in self.free if j != best and (j in promising or self.table[j].any())]
        return self.choice()

    def choice(self) -> Choice:
        return Choice(self._rates(self.table, self.inflation), self.cost)

    def _rates(self, table: Floats, inflation: float) -> Rates:
        rates = (table * self.unit).T
        walk = self.start.walk.copy()
        walk[self.free] = rates[WALK, self.free]
        return Rates(walk, rates[BEND].copy(), rates[SLOPE].copy(), inflation)

    def _score(self, table: Floats, inflation: float) -> float:
        walks, bends, slopes = (table[self.free] > 0).T
        price = PRICE * (walks.sum() + (bends | slopes).sum() + (bends & slopes).sum() / 2)
        if self.expected:
            price += 2 * np.log(inflation / self.expected) ** 2
        return self.evidence.cost(self._rates(table, inflation)) + float(price)

    def _best_move(self, j: int) -> tuple[float, Floats]:
        best = self.cost, self.table
        for kind, base in self._lines(j):
            table = self.table.copy()
            table[j] = base
            previous, rises = np.inf, 0
            for value in self._grid(kind):
                table[j, kind] = value
                cost = self._score(table, self.inflation)
                if cost < best[0]:
                    best = cost, table.copy()
                rises = rises + 1 if cost > previous + 0.5 else 0
                previous = cost
                if rises == 2:
                    break
        return best

    def _lines(self, j: int) -> Iterator[tuple[int, Floats]]:
        """Each kind of drift that is off: as an addition, and in place of each one that is on."""
        own = self.table[j]
        for kind in np.flatnonzero(own == 0):
            yield kind, own
            for other in np.flatnonzero(own):
                yield kind, np.where(np.arange(3) == other, 0.0, own)

    def _grid(self, kind: int) -> Floats:
        """From just too slow to notice in the whole span, up to faster than any block can follow."""
        lowest = -np.log10(self.span) * (2, 4, 3)[kind] + (0.5, 1.5, 1.0)[kind]
        return 10.0 ** np.arange(lowest, 12.0, (0.75, 1.0, 1.5)[kind])

    def _refine(self) -> None:
        for factor in (3.0, 1.5):
            for _ in range(4):
                before = self.cost
                for j in self.free:
                    for kind in np.flatnonzero(self.table[j]):
                        self._slide(j, kind, factor if kind == WALK else factor**2)
                if self.expected:
                    self._slide_inflation(factor**0.4)
                if self.cost > before - 0.5:
                    break

    def _slide(self, j: int, kind: int, factor: float) -> None:
        for multiplier in (factor, 1 / factor, 0.0):
            while self.table[j, kind] > 0:
                table = self.table.copy()
                table[j, kind] *= multiplier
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


def choose_rates(spec: Spec, evidence: Evidence, start: Rates, expected_inflation: float | None) -> Choice:
    if not len(evidence.blocks):
        return Choice(replace(start, inflation=expected_inflation or 1.0), 0.0)
    return Search(spec, evidence, start, expected_inflation).run()
