"""The cycles of a model's units, as they became known."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from driftline.estimators.contracts.state import decode
from driftline.estimators.forecasting.pasts import MOST_SISTERS, Past
from driftline.pipelines.cache.store import Objects, checksum
from driftline.pipelines.forecasting.jobs import Lender


@dataclass(frozen=True)
class Loan:
    unit: str
    cycle: int
    past: Past
    fingerprint: str


# A worker gets many batches with the same lenders, whose files are named by their content.
@lru_cache(maxsize=1)
def read_loans(lenders: tuple[Lender, ...]) -> dict[str, list[Loan]]:
    """By parameter, in the order in which they became known."""
    loans: dict[str, list[Loan]] = defaultdict(list)
    for lender in lenders:
        for parameter, lent in decode(Objects(lender.file.parent).get(lender.file.name)).items():
            loans[parameter] += [
                Loan(lender.unit, cycle, past, _fingerprint(lender.unit, cycle, past)) for cycle, past in lent
            ]
    return {name: sorted(each, key=lambda loan: loan.past.known_at) for name, each in loans.items()}


def _fingerprint(unit: str, cycle: int, past: Past) -> str:
    numbers = unit, cycle, *(each for each in vars(past).values() if each is not past.curve)
    return checksum(repr(numbers).encode() + past.curve.tobytes())


class Sisters:
    """What one unit may know of the others, at a time that only advances."""

    def __init__(self, unit: str, loans: Sequence[Loan]) -> None:
        self._coming = [loan for loan in reversed(loans) if loan.unit != unit]
        self._known: dict[tuple[str, int], Past] = {}
        self._failed: list[Past] = []

    def advance(self, time: float) -> list[str]:
        """The fingerprints of what is new."""
        news = []
        while self._coming and self._coming[-1].past.known_at <= time:
            loan = self._coming.pop()
            self._known.pop((loan.unit, loan.cycle), None)
            self._known[loan.unit, loan.cycle] = loan.past
            self._failed += [loan.past] * loan.past.failed
            news.append(loan.fingerprint)
        return news

    def pasts(self) -> list[Past]:
        """The newest, oldest first; and before them the failures that they would crowd out."""
        newest = list(islice(reversed(self._known.values()), MOST_SISTERS))[::-1]
        included = set(map(id, newest))
        return [past for past in self._failed[-MOST_SISTERS:] if id(past) not in included] + newest
