"""What an update hands to Dagster: plain values, so that updating needs no Dagster."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from driftline.pipelines.config.plant import Plant

Phase = Literal["read", "estimate", "forecast", "publish", "alert"]
PHASES: tuple[Phase, ...] = get_args(Phase)


@dataclass(frozen=True)
class Account:
    """What an update has done so far."""

    plant: Plant
    files: dict[str, int]
    """Log files that are new, changed, deleted or unchanged."""
    units: dict[str, str | None]
    """For each unit that it looked at, why that is stale; `None` if it is current."""
    recomputed: bool
    forecast_days: int
    lines: list[tuple[str, str]]
    """Once it has published, the command's summary: each line with its kind, plain, warning or error."""


Ending = Callable[[], Account | str]
"""Waits until an update has ended, and gives its last account, or why it could not publish."""
