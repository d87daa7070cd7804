"""What a comparison consists of."""

from collections.abc import Callable
from dataclasses import dataclass

from driftline.estimators.contracts.arrays import Floats

Answer = tuple[Floats, Floats | None]
"""Values (n, p), and standard errors if there are any. A fit of constants may have one row."""
Side = Callable[[int, int], Callable[[], Answer]]
"""From the numbers of rows and parameters, makes the data and returns the call to time."""


@dataclass(frozen=True)
class Case:
    method: str
    model: str
    peer_name: str
    target: float
    """The least speed-up at four parameters."""
    ours: Side
    peer: Side
    tolerance: float
    """How far values may differ, in standard errors, and standard errors, as a share of themselves."""
    peer_rows: int | None = None
    """A slow peer is timed on this many rows at most; its time grows in proportion."""
    comparable: Side | None = None
    """Our method with the settings that make its mathematics the peer's, if `ours` has others."""
    wide_target: float = 1.0
    """The least speed-up at sixteen parameters."""
    same_mathematics: bool = True
    """If not, the estimates need only be as close to each other as `tolerance` says, on average."""
