"""Time-weighted samples: the signal that a historian's readings stand for, averaged over each period.

A history is one tag's `instants`, strictly ascending, and its `values`, NaN where a reading is bad.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from driftline.estimators.series import run_starts
from driftline.pipelines.readings.base.schema import SECOND
from driftline.pipelines.samples.streams import Instants, Mask, Values

RHYTHM_STEPS = 5
"""The steps before an average that show how long its interval is."""
COUNTER_STEPS = 4
"""How many times `max_gap` the verdict on a counter's step looks back."""

# Directions whose mean vector is shorter than this cancel, but for rounding.
_CANCELLED = 1e-9
_ANGLE_DECIMALS = 10
_LEAP = 10


@dataclass(frozen=True)
class Lines:
    """A signal as straight lines, in order and not overlapping. Between them it is unknown."""

    starts: Instants
    ends: Instants
    firsts: Values
    rises: Values

    @classmethod
    def of(cls, starts: Instants, ends: Instants, firsts: Values, rises: Values | None = None) -> "Lines":
        """Those that have a length and are finite."""
        rises = np.zeros(len(firsts)) if rises is None else rises
        known = np.isfinite(firsts) & np.isfinite(rises) & (ends > starts)
        return cls(starts[known], ends[known], firsts[known], rises[known])

    def averages(self, times: Instants, step: int, is_angle: bool = False) -> Values:
        """The exact mean over the known part of each (t - step, t]; NaN where no part is known."""
        if not len(times):
            return np.empty(0)
        origin = times[0] - step
        near = np.flatnonzero((self.ends > origin) & (self.starts < times[-1]))
        first = np.maximum((self.starts[near] - origin) // step, 0)
        counts = np.minimum((self.ends[near] - origin - 1) // step, len(times) - 1) - first + 1
        # A piece is the part of one line in one cell. It is the same wherever the run of cells begins.
        line = np.repeat(near, counts)
        cells = np.arange(len(line)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
        starts, lengths = self.starts[line], (self.ends - self.starts)[line]
        low = np.maximum(times[cells] - step - starts, 0)
        high = np.minimum(times[cells] - starts, lengths)
        middles = self.firsts[line] + self.rises[line] * ((low + high) / (2.0 * lengths))
        weights = (high - low) / step
        if not is_angle:
            return cell_means(cells, middles, len(times), weights)
        # The mean of a unit vector that turns evenly points to the middle, and is shortened by a sinc.
        shrink = np.sinc(self.rises[line] * ((high - low) / lengths) / 360)
        return cell_directions(cells, middles, len(times), weights * shrink)


def cell_means(cells: Instants, values: Values, size: int, weights: Values | None = None) -> Values:
    """The mean of the values in each of `size` cells; `cells` ascends."""
    column = _firsts(cells, values, size)
    # Deviations from the cell's first value, summed in order: a steady value comes out exactly.
    with np.errstate(over="ignore", invalid="ignore"):
        excess = values - column[cells]
        totals = np.bincount(cells, excess if weights is None else excess * weights, minlength=size)
        column += totals / np.bincount(cells, weights, minlength=size)
    column[np.isinf(column)] = np.nan
    return column


def cell_directions(cells: Instants, degrees: Values, size: int, weights: Values | None = None) -> Values:
    """The direction of the mean unit vector in each cell, in [0, 360); NaN where they cancel."""
    weights = np.ones(len(cells)) if weights is None else weights
    column = _firsts(cells, degrees % 360, size)
    turns = np.radians(degrees % 360 - column[cells])
    across, along, total = (
        np.bincount(cells, weights * part, minlength=size) for part in (np.sin(turns), np.cos(turns), 1)
    )
    column += np.degrees(np.arctan2(across, along))
    column[np.hypot(across, along) <= _CANCELLED * total] = np.nan
    return on_the_dial(column)


def on_the_dial(degrees: Values) -> Values:
    """In [0, 360). Rounded first, lest a rounding error turn north into 359.99999999999994."""
    return np.round(degrees, _ANGLE_DECIMALS) % 360


def shorter_turn(degrees: Values) -> Values:
    return (degrees + 180) % 360 - 180


def _firsts(cells: Instants, values: Values, size: int) -> Values:
    column = np.full(size, np.nan)
    opening = run_starts(cells)
    column[cells[opening]] = values[opening]
    return column


def held(instants: Instants, values: Values, reach: int | Instants) -> Lines:
    """Each value until the next reading, for at most `reach`."""
    ends = instants + reach
    ends[:-1] = np.minimum(ends[:-1], instants[1:])
    return Lines.of(instants, ends, values)


def held_back(instants: Instants, values: Values, reach: int | Instants) -> Lines:
    """Each value since the reading before, for at most `reach`."""
    starts = instants - reach
    starts[1:] = np.maximum(starts[1:], instants[:-1])
    return Lines.of(starts, instants, values)


def joined(instants: Instants, values: Values, gap: int, is_angle: bool = False) -> Lines:
    """Lines between neighbouring readings that are at most `gap` apart."""
    with np.errstate(over="ignore", invalid="ignore"):
        rises = shorter_turn(np.diff(values)) if is_angle else np.diff(values)
    return Lines.of(
        instants[:-1], instants[1:], values[:-1], np.where(np.diff(instants) > gap, np.nan, rises)
    )


def intervals(instants: Instants, gap: int, step: int, until: bool) -> Instants:
    """How far each average reaches if no `max_gap` says: one interval, where missing rows leave a hole.

    The interval is the step that four of the five before it share. Only earlier readings decide that.
    """
    steps = np.diff(instants)
    reach = np.full(len(instants), gap)
    if until:
        # With nothing in sight before it, an average speaks only for the sample that it falls in.
        is_first = np.diff(instants, prepend=instants[:1] - gap - 1) > gap
        reach[is_first] = np.minimum((instants[is_first] - 1) % step + 1, gap)
    if len(steps) >= RHYTHM_STEPS:
        before = sliding_window_view(steps, RHYTHM_STEPS)
        usual = np.sort(before, axis=1)[:, RHYTHM_STEPS // 2]
        steady = (before == usual[:, None]).sum(axis=1) >= RHYTHM_STEPS - 1
        steady &= before.sum(axis=1) <= RHYTHM_STEPS * gap
        reach[RHYTHM_STEPS:][steady] = np.minimum(usual, gap)[steady]
    return reach


def counter_rates(
    instants: Instants, values: Values, gap: int, stored: str | None, times: Instants, step: int
) -> Values:
    """A counter's rise per second in each cell, over the steps that can be trusted."""
    lengths = np.diff(instants)
    with np.errstate(over="ignore", invalid="ignore"):
        rises = np.diff(values)
        counted = (rises >= 0) & (lengths <= gap) & ~_returns(instants, values, rises, gap)
        rates = np.where(counted, rises / (lengths / SECOND), np.nan)
    if stored == "compressed" or not len(times):
        return Lines.of(instants[:-1], instants[1:], rates).averages(times, step)
    origin = times[0] - step
    cells = (instants[1:] - origin - 1) // step
    inside = (cells >= 0) & (cells < len(times))
    used = inside & np.isfinite(rates)
    if stored != "on_change":
        return cell_means(cells[used], rates[used], len(times), lengths[used] / step)
    # The count stands still between readings, and each rise comes at the reading that shows it.
    ends = np.minimum(instants + gap, np.append(instants[1:], times[-1]))
    spoilt = np.flatnonzero(~counted)
    ends[spoilt] = np.minimum(ends[spoilt], (instants[spoilt + 1] - 1) // step * step)
    known = Lines.of(instants, ends, values)
    seconds = np.diff(_time_covered(known, np.append(origin, times))) / SECOND
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        column = np.bincount(cells[used], rises[used], minlength=len(times)) / seconds
    return np.where(np.isfinite(column), column, np.nan)


def _time_covered(lines: Lines, edges: Instants) -> Instants:
    """How long the lines last in all, up to each edge."""
    begun = np.searchsorted(lines.starts, edges)
    whole = np.append(0, np.cumsum(lines.ends - lines.starts))[begun]
    return whole - np.maximum(np.append(edges[0], lines.ends)[begun] - edges, 0)


def _returns(instants: Instants, values: Values, rises: Values, gap: int) -> Mask:
    """The steps by which a counter that had dropped out, as to 0, leaps back to where it was."""
    leaps = np.zeros(len(rises), dtype=bool)
    moves = np.flatnonzero(rises != 0)
    fall, back = moves[:-1], moves[1:]
    usual = np.where((fall > 0) & (instants[fall] - instants[fall - 1] <= gap), rises[fall - 1], 0)
    leaps[back] = (
        (rises[fall] < 0)
        & (values[back + 1] >= values[fall])
        & ~(rises[back] <= _LEAP * usual)
        & (instants[back] - instants[fall] <= (COUNTER_STEPS - 2) * gap)
    )
    return leaps
