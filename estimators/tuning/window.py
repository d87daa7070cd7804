"""The past as a review sees it, and a model's fit to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from driftline.estimators.contracts.arrays import Floats, Integers
from driftline.estimators.contracts.method import Prior
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.samples import Samples, is_dynamic, is_linear
from driftline.estimators.tuning import gate
from driftline.estimators.tuning.blocks import Blocks
from driftline.estimators.tuning.constants import NEAR
from driftline.estimators.tuning.frozen import MOVING, REPEATED, STUCK, with_hindsight
from driftline.estimators.tuning.model import ChangePoints, Rates, TunedModel
from driftline.estimators.tuning.monitor import Monitor
from driftline.estimators.tuning.priors import opening_prior
from driftline.estimators.tuning.screening import Screen, Screened, block_edges, within_bounds
from driftline.estimators.tuning.statespace import Posterior, StateSpace


@dataclass(frozen=True)
class Window:
    """Recent samples in full, older ones as blocks, and the oldest as a belief."""

    spec: Spec
    began: tuple[float, float]
    """The time of the very first sample, which is the origin of the grid of blocks, and its age."""
    folded: Prior | None
    older: Blocks
    samples: Samples
    gating: bool

    @cached_property
    def _in_hindsight(self) -> Samples:
        return replace(self.samples, stuck=with_hindsight(self.samples.stuck))

    @property
    def has_past(self) -> bool:
        """Something is known from before the samples."""
        return len(self.older) > 0 or self.folded is not None

    def origin(self, model: TunedModel) -> Prior:
        """The belief before the blocks."""
        widths = None if is_linear(self.spec) else NEAR
        opening = opening_prior(self.spec, self.began[1], model.width, widths=widths)
        if self.folded is None:
            return opening
        # A regressor that was zero throughout the folded blocks left its parameter without any variance.
        return replace(self.folded, D=np.where(self.folded.D > 0, self.folded.D, opening.D))

    def fit(self, model: TunedModel) -> "Fit":
        """The samples, screened as `model` would have it."""
        screen = Screen.start(self.spec, model, float(self.samples.times[0]))
        screened, _ = screen.run(self.spec, model, self._in_hindsight, self.gating, Monitor.idle())
        if not is_dynamic(self.spec):
            screened.tell_shifts_from_spikes(model.leaves_spikes_to_blocks(self.spec))
        # An input that turned out to be frozen was so from when it stopped.
        if (frozen := screened.verdicts == gate.FROZEN).any():
            steady = (self._in_hindsight.stuck[:, -1:] == STUCK) & (screened.verdicts != gate.MISSING)
            marks = np.where(frozen, STUCK, np.where(steady, REPEATED, MOVING)).astype(np.uint8)
            screened.verdicts[with_hindsight(marks) == STUCK] = gate.FROZEN
        return Fit(self, model, screen, screened)


@dataclass(frozen=True)
class Fit:
    window: Window
    model: TunedModel
    screen: Screen
    screened: Screened

    @cached_property
    def spec(self) -> Spec:
        """With the model's time scale for its horizon."""
        return replace(self.window.spec, horizon=self.model.scale)

    @cached_property
    def system(self) -> StateSpace:
        return self.system_with(self.model.changes)

    @cached_property
    def posterior(self) -> Posterior:
        return self.system.solve(self.model.rates)

    @property
    def block_rows(self) -> Integers:
        """The first of the samples in each block, and then their number. Older blocks have none."""
        return self.screened.times.searchsorted(np.append(self.system.blocks.starts, np.inf))

    def system_with(self, changes: ChangePoints) -> StateSpace:
        """The blocks, cut at the jumps among `changes`."""
        window, model = self.window, self.model
        edges = block_edges(self.screened.times, changes.times[~changes.kinks], window.began[0], model.scale)
        recent = self.screened.blocks(window.spec, model, edges)
        return StateSpace(window.origin(model), Blocks.join([window.older, recent]), changes)

    def with_rates(self, rates: Rates) -> "Fit":
        """Rates have no part in the screening or the blocks, so those are kept."""
        fit = replace(self, model=replace(self.model, rates=rates))
        vars(fit)["system"] = self.system
        return fit

    def settled(self) -> "Fit":
        """The fit about its own smoothed path: one step for a linear model, else damped Gauss-Newton."""
        if not len(self.system.blocks):
            return self
        if is_linear(self.spec):
            return self.window.fit(replace(self.model, path=self.posterior.path()))
        fit = self
        for _ in range(12):
            goal, before = fit.posterior.path(), fit.misfit(fit)
            for fraction in 0.4 ** np.arange(6):
                path = fit.model.path.towards(goal, fraction)
                path = replace(path, levels=within_bounds(self.spec, path.levels))
                trial = self.window.fit(replace(fit.model, path=path))
                # A smoother path may rightly fit a little worse.
                if (after := trial.misfit(fit)) < 1.02 * before + 1 and len(trial.system.blocks):
                    break
            else:
                break
            fit = trial
            if after > 0.99 * before - 1:
                break
        return fit

    def misfit(self, baseline: "Fit") -> float:
        """A heavy-tailed sum of squares over what `baseline` could evaluate; infinite if this fit cannot."""
        errors = self.screened.errors[np.isfinite(baseline.screened.errors)]
        loss = float(np.sum(20 * np.log1p(errors**2 / 20)))
        return loss if np.isfinite(loss) else np.inf

    def levels_at(self, row: int) -> Floats:
        """The path at one of the samples."""
        return within_bounds(self.spec, self.model.path.at(self.screened.ages[[row]]))[0]
