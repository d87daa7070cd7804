"""Samples of any model as a regression about a reference path, with white errors and a verdict on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from driftline.estimators.contracts.arrays import Codes, Floats, Integers, Mask
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import storable
from driftline.estimators.contracts.tables import Table
from driftline.estimators.samples import Samples, explained, is_dynamic, is_linear
from driftline.estimators.tuning import gate
from driftline.estimators.tuning.blocks import Blocks, Rows, compress
from driftline.estimators.tuning.model import TunedModel
from driftline.estimators.tuning.monitor import Monitor
from driftline.estimators.tuning.observer import new_observer, observe
from driftline.estimators.tuning.path import Path
from driftline.estimators.tuning.whitening import new_whiteners, whiten

EDGE_MARGIN = 1e-6
"""Keeps a sample that lies on the edge of a cell on its later side, whatever the rounding."""


@storable
@dataclass(frozen=True)
class Screened(Table):
    """`errors = rows @ (θ - reference) + white noise of unit variance`."""

    times: Floats  # (n,)
    ages: Floats  # (n,)
    reference: Floats  # (n, p)
    rows: Floats  # (n, m, p)
    errors: Floats  # (n, m)
    verdicts: Codes  # (n, m)
    scales: Floats  # (n, m): one over the standard deviation of each innovation; static models only
    jacobian: Floats  # (n, m, p): `rows` before whitening; a dynamic model has no such form, and repeats them
    residual: Floats  # (n, m): `errors` before whitening, likewise
    restarts: Mask  # (n,): a dynamic model's states start afresh

    def blocks(self, spec: Spec, model: TunedModel, edges: Integers) -> Blocks:
        """One block between each two rows of `edges`, to tune on."""
        noise, colour = model.noise, (0.0, 0.0)
        if not model.whitened:
            shares = noise.coloured / (noise.white + noise.coloured)
            colour = float(shares.mean()), float(np.exp(-spec.period / noise.memory).mean())
        blocks = compress(self.times, self._rows, model.path, edges, True, colour)
        return blocks.weighted(1 / model.redundancy(spec))

    def sound_blocks(self, path: Path, edges: Integers) -> Blocks:
        """The same, of the samples that methods see and with the weights that they give them."""
        return compress(self.times, self._rows, path, edges, False)

    @property
    def _rows(self) -> Rows:
        return self.ages, self.rows, self.errors, self.verdicts

    def tell_shifts_from_spikes(self, left_to_blocks: bool) -> None:
        """A spike stands out on both sides, unlike the first samples after a step that the path misses."""
        if left_to_blocks:
            self.verdicts[self.verdicts == gate.SPIKE] = gate.SHIFT
        for j in np.flatnonzero((self.verdicts == gate.SPIKE).any(axis=0)):
            rows = np.flatnonzero(np.isfinite(self.residual[:, j]))
            at = np.flatnonzero(self.verdicts[rows, j] == gate.SPIKE)
            own, error = rows[at], self.residual[rows[at], j]
            for side in (at - gate.BURST, at + gate.BURST):
                other = rows[side % len(rows)]
                moved = np.sum(self.jacobian[own, j] * (self.reference[other] - self.reference[own]), axis=1)
                is_alike = (self.residual[other, j] + moved) * error > error * error / 3
                self.verdicts[own[is_alike & (side >= 0) & (side < len(rows))], j] = gate.SHIFT


def block_edges(times: Floats, cuts: Floats, origin: float, length: float) -> Integers:
    """The first row of each cell of a grid, those at the `cuts`, and then the number of rows."""
    cells, is_edge = cell_of(times, origin, length), np.ones(len(times) + 1, bool)
    np.not_equal(cells[1:], cells[:-1], out=is_edge[1:-1])
    is_edge[times.searchsorted(cuts)] = True
    return is_edge.nonzero()[0]


def cell_of(times: Floats, origin: float, length: float) -> Floats:
    return np.floor((times - origin) / length + EDGE_MARGIN)


@storable
@dataclass
class Screen:
    """The running state of a screening."""

    gates: Floats
    filters: Any  # an observer, or the whiteners
    last: float

    @classmethod
    def start(cls, spec: Spec, model: TunedModel, time: float) -> "Screen":
        noise, p = model.screening_noise, len(spec.parameters)
        filters = new_observer(spec) if is_dynamic(spec) else new_whiteners(noise, spec.cycle or 1.0, p)
        return cls(gate.new_gates(len(noise.white)), filters, time)

    def forget_errors(self) -> None:
        """Across a step that the reference path lacks, the last errors say nothing of the next."""
        if isinstance(self.filters, tuple):
            means, covariances, stationary, _ = self.filters
            means[:, :1] = covariances[:, :1] = covariances[:, :, :1] = 0.0
            covariances[:, :1, :1] = stationary[:, :1, None]

    def run(
        self, spec: Spec, model: TunedModel, samples: Samples, gating: bool, monitor: Monitor
    ) -> tuple[Screened, Floats]:
        """Screen `samples` as far as the monitor's alarm. Also gives its levels, unless it is idle."""
        (n, m), p, noise = samples.y.shape, len(spec.parameters), model.screening_noise
        reference, restarts = within_bounds(spec, model.path.at(samples.ages)), np.zeros(n, bool)
        watch = monitor.arrays(), self.gates, gating, max(4 * spec.horizon / spec.period, 100.0)
        levels = np.empty((n, p) if len(monitor.scores) else (0, 0))
        out = np.empty((n, m, p)), np.empty((n, m)), np.empty((n, m), np.uint8), np.ones((n, m)), levels
        if is_dynamic(spec):
            # A jump is not placed exactly, and a stop is not simulated, so the states start afresh at both.
            restarts = np.isin(
                samples.times, model.changes.times[~(model.changes.listed | model.changes.kinks)]
            )
            done = observe(spec, samples, reference, noise, self.filters, watch, restarts, out)
            jacobian, residual = out[:2]
        else:
            jacobian, residual = _linearise(spec, samples, reference)
            columns = samples.times, samples.ages, reference, jacobian, residual, samples.stuck
            left = np.minimum(model.noise.correlation(spec.period), 0.999) * (not model.whitened)
            done = whiten(
                columns, (noise.white, float(spec.cycle or 1), left), self.filters, self.last, watch, out
            )
        self.last = float(samples.times[done - 1])
        screened = Screened(samples.times, samples.ages, reference, *out[:4], jacobian, residual, restarts)
        return screened[:done], levels[:done]


def within_bounds(spec: Spec, levels: Floats) -> Floats:
    """A nonlinear model may have no value outside `min` and `max`."""
    if is_linear(spec):
        return levels
    low = [-np.inf if each.min is None else each.min for each in spec.parameters]
    high = [np.inf if each.max is None else each.max for each in spec.parameters]
    return np.clip(levels, low, high)


def _linearise(spec: Spec, samples: Samples, reference: Floats) -> tuple[Floats, Floats]:
    if is_linear(spec):
        return samples.X, samples.y - explained(samples.X, reference)
    assert spec.model is not None
    modelled, jacobian = spec.model.evaluate(samples.inputs, reference)
    sound = np.isfinite(modelled) & np.isfinite(jacobian).all(axis=2)
    return jacobian, np.where(sound, samples.y - modelled, np.nan)
