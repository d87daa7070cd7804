"""The terms that an equation may lack. Each is what a cure would add to its right side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from driftline.estimators.checking.regression import finite, solve, tamed, within_blocks
from driftline.estimators.checking.rows import Equation, Rows
from driftline.estimators.contracts.arrays import Floats, Integers, Mask

Shape = Literal["lag", "lowpass", "noise", "idle", "power", "follows", "held"]

SHIFTS = np.array([*range(-6, 0), *range(1, 25)])
"""In steps; a negative one is an input that is logged late."""
TIME_CONSTANTS = 2.0 ** np.arange(-1, 5.1, 0.5)
NEIGHBOURS = ((1,), (2,), (3, 4, 5, 6))
"""The samples at these distances, on both sides, are averaged to foretell the one between them."""
ECHO = 0.8
"""A tag that moves with the output so closely, as a share of variance, measures it and does not cause it."""


@dataclass(frozen=True)
class Candidate:
    shape: Shape
    column: int
    size: float = 0.0
    """A shift or a time constant, in steps."""
    parameter: int = -1

    @property
    def is_bias(self) -> bool:
        """Whether leaving it out shifts the estimates. Otherwise it makes them follow a tag."""
        return self.shape not in ("power", "follows")


class Window:
    """One output's recent rows, `step` apart where none is missing."""

    def __init__(self, equation: Equation, rows: Rows, output: int, step: float, good: Mask) -> None:
        # A wild value would swamp every term that it is shifted into. Only the model's good rows are vetted.
        vetted = good[:, None] & (np.arange(len(equation.names)) < equation.own)
        if not vetted.all():
            rows = replace(rows, values=np.where(vetted, rows.values, tamed(rows.values)))
        self.equation, self.rows, self.output, self.step, self.good = equation, rows, output, step, good
        self.levels = np.median(rows.levels[good], axis=0)
        """Terms are made with these throughout, as their slopes are free."""
        self.modelled, self.jacobian = (each[:, output] for each in self._evaluate(rows.values))
        self.measured = equation.measured(rows.values)[:, output]
        steps = np.maximum(np.rint(np.diff(rows.times, prepend=-np.inf) / step), 1)
        self.follows = steps == 1
        self._gains: dict[int, Floats] = {}
        self._places = np.cumsum(np.minimum(steps, SHIFTS.max() + 1).astype(int)) - SHIFTS.min()

    @cached_property
    def columns(self) -> list[int]:
        """The inputs and the other tags, if they are mostly known and move."""
        equation, values = self.equation, self.rows.values[self.good]
        is_live = (np.isfinite(values).mean(axis=0) >= 0.5) & (
            np.fmin.reduce(values) < np.fmax.reduce(values)
        )
        columns = (*range(equation.inputs), *range(equation.own, len(equation.names)))
        return [column for column in columns if is_live[column] and equation.is_measured(column)]

    def following(self) -> Iterator[tuple[Candidate, Floats]]:
        """The ways in which a parameter may follow a tag, each with its term (n,)."""
        for column in self.columns:
            yield from self._curves(column) if column < self.equation.inputs else self._others(column)

    def probes(self, column: int, errors: Floats) -> Floats:
        """A few cheap terms, of which one at least sees any flaw in an input's `timing`; (4, n)."""
        values, gain = self.rows.values[:, column], finite(self.gain(column))
        centred, pulls = np.zeros((2, self._places[-1] - SHIFTS.min() + 1))
        centred[self._places], pulls[self._places] = finite(self._centred(values)), gain * errors
        lagged = np.correlate(np.append(np.zeros(SHIFTS.max()), centred), pulls[: SHIFTS.min()])
        peak = SHIFTS[np.argmax(np.abs(lagged[SHIFTS.max() - SHIFTS]))]
        return gain * np.vstack(
            [self._shifted(values, np.array([-1, 1, peak])) - values, self._moves(values)]
        )

    def cycle(self) -> Floats:
        """Two harmonics of the cycle that the tuner allows for, (4, n); none if the steps are too long."""
        length = self.equation.spec.cycle
        if not length or length < 6 * self.step:
            return np.empty((0, len(self.good)))
        phase = np.outer([2 * np.pi, 4 * np.pi], self.rows.times % length / length)
        return np.vstack([np.sin(phase), np.cos(phase)])

    def gain(self, column: int, levels: Floats | None = None) -> Floats:
        """The output's derivative by an input, (n,)."""
        if levels is None:
            if column not in self._gains:
                self._gains[column] = self.gain(column, self.levels)
            return self._gains[column]
        values = self.rows.values[:, column]
        nudge = 1e-3 * values[self.good & np.isfinite(values)].std()
        below, above = self._with(column, np.array([values - nudge, values + nudge]), levels)
        return (above - below) / (2 * nudge)

    @cached_property
    def tracked(self) -> list[int]:
        """The other tags that a tag of the left side stays close to, as it would to its set point."""
        values, equation = self.rows.values[self.good], self.equation
        found = []
        for column in range(equation.own, len(equation.names)) if equation.inputs else ():
            both = values[np.isfinite(values[:, column])]
            for side in both.T[equation.inputs : equation.own] if 2 * len(both) > len(values) else ():
                if np.mean((side - both[:, column]) ** 2) < 1.1 * np.var(side):
                    found.append(column)
        return found

    def stated(self, column: int) -> float:
        """The noise that the user gives for an input, and that has been allowed for."""
        return (
            0.0
            if self.equation.spec.instruments or column >= self.equation.inputs
            else self.equation.noise(column)
        )

    def is_set(self, column: int) -> bool:
        """Mostly still, as only a value that someone sets is."""
        values = self.rows.values[self.good, column]
        return bool(np.mean(values[1:] == values[:-1]) > 0.5)

    def timing(self, column: int) -> Iterator[tuple[Candidate, Floats]]:
        """The ways in which the output may answer to something else than an input as it is logged."""
        values, gain = self.rows.values[:, column], self.gain(column)
        terms = self._with(column, np.vstack([self._shifted(values), self._smoothed(values)])) - self.modelled
        tried = [Candidate("lag", column, float(shift)) for shift in SHIFTS]
        tried += [Candidate("lowpass", column, each) for each in TIME_CONSTANTS]
        yield from zip(tried, terms, strict=True)
        yield Candidate("idle", column), -gain * self._moves(values)
        if (surprise := self.surprise(column)) is not None:
            yield Candidate("noise", column), -gain * surprise

    def surprise(self, column: int) -> Floats | None:
        """What its neighbours and the other inputs leave of an input, over the variance of that.

        By Tweedie's formula, the input's expected noise is this times the noise's variance.
        """
        inputs = self.rows.values[:, : self.equation.inputs]
        table = np.column_stack([np.delete(inputs, column, axis=1), self._neighbours])
        whole = self.good & np.isfinite(table).all(axis=1)
        if 2 * whole.sum() <= self.good.sum():
            return None
        table, values = table - table[whole].mean(axis=0), inputs[:, column] - inputs[whole, column].mean()
        left = values - table @ solve(table[whole].T @ table[whole], table[whole].T @ values[whole])
        return left / variance if (variance := np.var(left[whole])) > 0 else None

    @cached_property
    def _neighbours(self) -> Floats:
        rings = [np.isin(np.abs(SHIFTS), ring) for ring in NEIGHBOURS]
        shifted = (
            self._shifted(self.rows.values[:, each]) for each in self.columns if each < self.equation.inputs
        )
        return np.array([_mean_of(each[ring]) for each in shifted for ring in rings]).T

    def _shifted(self, values: Floats, shifts: Integers = SHIFTS) -> Floats:
        grid = np.full(self._places[-1] - SHIFTS.min() + 1, np.nan)
        grid[self._places] = values
        return grid[self._places - shifts[:, None]]

    def _moves(self, values: Floats) -> Floats:
        return within_blocks(np.where(self.good, values, np.nan)[None])[0]

    def _smoothed(self, values: Floats) -> Floats:
        """Through each first-order lag, which runs on over gaps. Doubling its reach saves a loop."""
        known = np.isfinite(values)
        held = values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))]
        keep = np.exp(-1 / TIME_CONSTANTS)[:, None]
        smoothed, reach = (1 - keep) * (held - held[0]), 1
        while reach < 8 * TIME_CONSTANTS[-1]:
            smoothed[:, reach:] += keep**reach * smoothed[:, :-reach]
            reach *= 2
        return smoothed + held[0]

    def _curves(self, column: int) -> Iterator[tuple[Candidate, Floats]]:
        """Each parameter that multiplies an input may follow that input: as a power, if it is positive."""
        values, changed = self.rows.values[:, column], self.rows.values.copy()
        changed[:, column] = np.roll(values, 1)
        moves = np.abs(self._evaluate(changed)[1][:, self.output] - self.jacobian)[self.good] > 0
        if is_positive := values[self.good].min() > 0:
            values = np.log(np.where(self.good, values, np.nan))
        plain, logged = self._centred(self.rows.values[:, column]), self._centred(values)
        for parameter in range(len(self.levels)):
            is_power = is_positive and moves[:, parameter].any()
            term = self.jacobian[:, parameter] * (logged if is_power else plain)
            yield Candidate("power" if is_power else "follows", column, parameter=parameter), term

    def _others(self, column: int) -> Iterator[tuple[Candidate, Floats]]:
        values = self.rows.values[:, column]
        if column in self.tracked:
            if self.is_set(column):
                yield Candidate("held", column), values - np.nanmean(values[self.good])
            return
        changes = np.diff(np.where(self.good, [values, self.measured], np.nan))
        changes = changes[:, np.isfinite(changes).all(axis=0)]
        products = changes @ changes.T
        if products[0, 1] ** 2 <= ECHO * products[0, 0] * products[1, 1]:
            for parameter, term in enumerate(self.jacobian.T * self._centred(values)):
                yield Candidate("follows", column, parameter=parameter), term

    def _centred(self, values: Floats) -> Floats:
        known = values[self.good & np.isfinite(values)]
        return values - known.sum() / len(known)

    def _with(self, column: int, versions: Floats, levels: Floats | None = None) -> Floats:
        """The right side with each of the `versions` (c, n) in place of an input, less any change that this
        makes to the left side."""
        values = np.tile(self.rows.values[:, : self.equation.own], (len(versions), 1))
        values[:, column] = versions.ravel()
        modelled = self._evaluate(values, levels)[0][:, self.output].reshape(versions.shape)
        if column not in self.equation.on_left:
            return modelled
        return (
            modelled - self.equation.measured(values)[:, self.output].reshape(versions.shape) + self.measured
        )

    def _evaluate(self, values: Floats, levels: Floats | None = None) -> tuple[Floats, Floats]:
        return self.equation.evaluate(values, self.levels if levels is None else levels)


def _mean_of(table: Floats) -> Floats:
    """Of the known values in each column."""
    return np.nansum(table, axis=0) / np.isfinite(table).sum(axis=0)
