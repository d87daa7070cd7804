"""Samples of any model as a regression about a reference path, with white errors and a verdict on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.arrays import Codes, Floats
from estimators.samples import Samples, is_dynamic, is_linear
from estimators.spec import Spec
from estimators.state import storable
from estimators.tables import Table
from estimators.tuning import gate
from estimators.tuning.blocks import Blocks, compress
from estimators.tuning.knowledge import Knowledge
from estimators.tuning.observer import new_observer, observe
from estimators.tuning.path import Path
from estimators.tuning.whitening import new_whiteners, whiten


@storable
@dataclass(frozen=True)
class Screened(Table):
    """`errors = rows @ (θ - reference) + white noise of unit variance`."""

    times: Floats  # (n,)
    reference: Floats  # (n, p)
    rows: Floats  # (n, m, p)
    errors: Floats  # (n, m)
    verdicts: Codes  # (n, m)
    jacobian: Floats  # (n, m, p): `rows` before whitening; a dynamic model has no such form, and repeats them
    residual: Floats  # (n, m): `errors` before whitening, likewise

    def blocks(self, path: Path, edges: Floats, grid: tuple[float, float]) -> Blocks:
        """One block for each cell of the `grid` (origin, length), cut again at `edges`."""
        cells = cell_of(self.times, *grid) + np.searchsorted(np.sort(edges), self.times, side="right")
        firsts = np.flatnonzero(np.diff(cells, prepend=-1))
        telling = (self.verdicts == gate.GOOD) | (self.verdicts == gate.SHIFT)
        return compress(self.times, self.rows, np.where(telling, self.errors, np.nan), path, firsts)


def cell_of(times: Floats, origin: float, length: float) -> Floats:
    """The margin keeps a sample that lies on an edge on its later side, whatever the rounding."""
    return np.floor((times - origin) / length + 1e-6)


@storable
@dataclass
class Screen:
    """The running state of a screening."""

    whitened: bool
    gates: Floats
    filters: Any  # an observer, or the whiteners' means and covariances
    last: float

    @classmethod
    def start(cls, spec: Spec, knowledge: Knowledge, whitened: bool, time: float) -> "Screen":
        noise, p = knowledge.noise_for(whitened), len(spec.parameters)
        filters = new_observer(spec) if is_dynamic(spec) else new_whiteners(noise.coloured, noise.cycle, p)
        return cls(whitened, gate.new_gates(len(noise.white)), filters, time)

    def forget_errors(self, spec: Spec, knowledge: Knowledge) -> None:
        """Across a step that the reference path lacks, the last errors say nothing of the next."""
        if not is_dynamic(spec):
            means, covariances = self.filters
            means[:, 0] = covariances[:, 0] = covariances[:, :, 0] = 0.0
            covariances[:, 0, 0] = knowledge.noise_for(self.whitened).coloured

    def run(
        self,
        spec: Spec,
        knowledge: Knowledge,
        samples: Samples,
        gating: bool,
        belief: tuple[Floats, Floats] | None = None,
        patience: float = np.inf,
    ) -> tuple[Screened, bool]:
        """Screen `samples`, or stop early and say so once outliers have lasted for `patience`.

        `belief` is the mean (p,) and a covariance factor (p, ·) of the parameters about the reference.
        """
        (n, m), p = samples.y.shape, len(spec.parameters)
        noise, reference = (
            knowledge.noise_for(self.whitened),
            within_bounds(spec, knowledge.path.at(samples.times)),
        )
        belief = belief or (np.zeros(p), np.zeros((p, 0)))
        correlation = (
            np.zeros(m) if self.whitened else np.minimum(knowledge.noise.correlation(spec.period), 0.999)
        )
        memory = max(4 * spec.horizon / spec.period, 100.0)
        out = np.empty((n, m, p)), np.empty((n, m)), np.empty((n, m), np.uint8)
        if is_dynamic(spec):
            observe(spec, samples, reference, noise, self.filters, self.gates, belief, (gating, memory), out)
            jacobian, residual, done, alarm = out[0], out[1], n, False
        else:
            jacobian, residual = _linearise(spec, samples, reference)
            model = noise.white, noise.coloured, noise.memory, noise.cycle, float(spec.cycle or 1.0)
            rules = gating, correlation, memory, float(patience)
            carry = self.filters[0], self.filters[1], self.gates, self.last
            done, alarm = whiten(
                samples.times, jacobian, residual, samples.stuck, model, carry, belief, rules, out
            )
        self.last = float(samples.times[done - 1])
        screened = Screened(samples.times, reference, *out, jacobian, residual)
        return screened if done == n else screened[:done], alarm


def within_bounds(spec: Spec, levels: Floats) -> Floats:
    """A nonlinear model may have no value outside `min` and `max`."""
    if is_linear(spec):
        return levels
    low = [-np.inf if each.min is None else each.min for each in spec.parameters]
    high = [np.inf if each.max is None else each.max for each in spec.parameters]
    return np.clip(levels, low, high)


def explained(X: Floats, levels: Floats) -> Floats:
    """`X[i] @ levels[i]`, summed in an order that does not depend on the number of rows."""
    total = X[:, :, 0] * levels[:, :1]
    for j in range(1, X.shape[2]):
        total += X[:, :, j] * levels[:, j : j + 1]
    return total


def _linearise(spec: Spec, samples: Samples, reference: Floats) -> tuple[Floats, Floats]:
    if is_linear(spec):
        return samples.X, samples.y - explained(samples.X, reference)
    assert spec.model is not None
    modelled, jacobian = spec.model.evaluate(samples.inputs, reference)
    sound = np.isfinite(modelled) & np.isfinite(jacobian).all(axis=2)
    return jacobian, np.where(sound, samples.y - modelled, np.nan)
