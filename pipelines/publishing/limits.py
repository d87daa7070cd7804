"""Limit crossings, without chatter.

An alarm goes off when the trajectory passes the limit, and cannot go off again until the trajectory has come
well back. So a parameter that hovers at its limit gives one event, and one that is cleaned and fouls again
gives two.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

CLEARLY = 2.0
"""Standard errors between an estimate and the limit that leave no doubt of its side."""
RECOVERY = 0.2
"""Share of the greatest margin seen so far that a parameter must regain before it can cross again."""


@dataclass(frozen=True)
class Series:
    """Trusted estimates of one parameter, in order of time."""

    time: NDArray[np.int64]
    value: NDArray[np.float64]
    std_error: NDArray[np.float64]


@dataclass(frozen=True)
class Crossing:
    time: int
    detected_at: int
    size: float
    std_error: float


def crossings(
    drift: Series, filtered: Series | None, limit: float, side: str | None, horizon: float
) -> list[Crossing]:
    """Where `drift` passes an `upper` or `lower` limit; `horizon` is in the unit of the times.

    A stretch past the limit counts if it is clearly past, lasts a horizon, or lasts to the end of the record.
    It was detected when the filter, which knows no later data, was first past the limit too. With no `side`,
    the healthy side is the one on which the record starts.
    """
    clear = np.flatnonzero(np.abs(drift.value - limit) > CLEARLY * drift.std_error)
    if not len(clear):
        return []
    upper = side == "upper" if side else drift.value[clear[0]] < limit
    sign = 1.0 if upper else -1.0
    excess = sign * (drift.value - limit)
    doubt = CLEARLY * drift.std_error

    margin = -excess - doubt
    healthy = np.flatnonzero((margin > 0) & (-excess > RECOVERY * np.maximum.accumulate(margin)))

    edges = np.flatnonzero(np.diff(excess >= 0, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    clearly_past = np.concatenate([[0], np.cumsum(excess > doubt)])
    counts = (
        (clearly_past[ends] > clearly_past[starts])
        | (drift.time[ends - 1] - drift.time[starts] >= horizon)
        | (ends == len(excess))
    )
    starts, ends = starts[counts], ends[counts]

    # Stretches that follow the same healthy sample are one episode; none comes before the first.
    recoveries = np.searchsorted(healthy, starts)
    first = np.diff(recoveries, prepend=0) > 0
    episode_ends = np.append(healthy, len(excess))[recoveries]

    found = []
    for start, end, episode_end in zip(starts[first], ends[first], episode_ends[first], strict=True):
        worst = start + int(np.argmax(excess[start:episode_end]))
        began = int(drift.time[start])
        detected_at = min(int(drift.time[end - 1]), began + int(horizon))
        if filtered is not None:
            during = slice(*np.searchsorted(filtered.time, [began, drift.time[episode_end - 1] + 1]))
            past = filtered.time[during][sign * (filtered.value[during] - limit) >= 0]
            detected_at = int(past[0] if len(past) else drift.time[episode_end - 1])
        found.append(Crossing(began, detected_at, float(sign * excess[worst]), float(drift.std_error[worst])))
    return found
