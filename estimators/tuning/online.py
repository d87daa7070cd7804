"""The policy: screen samples as they arrive, and review on a schedule or when the monitor calls for it.

Everything here happens just before some sample and uses earlier samples only. When it happens depends on
the samples alone, never on how they were handed in.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.contracts.method import Prior
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.contracts.state import storable
from driftline.estimators.samples import Samples, is_linear
from driftline.estimators.tuning.blocks import Blocks
from driftline.estimators.tuning.changepoints import doubted_since, fit_drift, recurrence
from driftline.estimators.tuning.constants import (
    ALWAYS_COMPARED,
    GROWTH,
    KEPT_BLOCKS,
    LAST_LOOK,
    LEAD_IN_SAMPLES,
    LONGEST_WAIT,
    MOST_ALARMS,
    RECENT_HORIZONS,
    RECENT_SAMPLES,
    SECOND_LOOK,
    WIDE,
    YOUNG_SAMPLES,
)
from driftline.estimators.tuning.model import ChangePoints, Rates, TunedModel
from driftline.estimators.tuning.monitor import DUE, Monitor
from driftline.estimators.tuning.noise import Noise
from driftline.estimators.tuning.path import Path
from driftline.estimators.tuning.priors import initial_values, maintained, nonlinear_width, regression_width
from driftline.estimators.tuning.review import full_review
from driftline.estimators.tuning.screening import Screen, Screened, block_edges, cell_of
from driftline.estimators.tuning.statespace import StateSpace
from driftline.estimators.tuning.time_scale import best_time_scale, time_scales
from driftline.estimators.tuning.window import Fit, Window

storable(Prior)


@dataclass(frozen=True)
class Stretch:
    """Samples screened under one model. `fit` is the review that came just before them, if one did."""

    screened: Screened
    levels: Floats  # the monitor's; no rows before the first review
    model: TunedModel
    fit: Fit | None


@storable
@dataclass
class Tuner:
    """All that tuning carries from one sample to the next."""

    began: tuple[float, float]
    model: TunedModel
    screen: Screen
    monitor: Monitor
    outputs_seen: Floats
    blocks: list[Blocks]  # of the cells that have ended
    folded: Prior | None = None
    recent: list[Samples] = field(default_factory=list)
    pending: list[Screened] = field(default_factory=list)  # of the open cell
    usable: int = 0
    reviewed: int = 0  # `usable` at the last full review
    compared: int = 0  # and when time scales were last compared
    alarms: int = 0  # since then
    second_look: float = np.inf

    @classmethod
    def start(cls, spec: Spec, samples: Samples) -> "Tuner":
        time, age, m, p = (
            float(samples.times[0]),
            float(samples.ages[0]),
            samples.y.shape[1],
            len(spec.parameters),
        )
        initial = initial_values(spec)
        width = np.zeros(p) if is_linear(spec) else nonlinear_width(spec, initial)
        drift = Rates.given(spec), ChangePoints.none(), Path.constant(age, initial)
        model = TunedModel(time, time_scales(spec, 0.0)[0], Noise.given(spec, m), True, *drift, width)
        return cls(
            (time, age),
            model,
            Screen.start(spec, model, time),
            Monitor.idle(),
            np.zeros(m),
            [Blocks.empty(p)],
        )

    def advance(self, spec: Spec, samples: Samples) -> Iterator[Stretch]:
        counts = self.usable + np.cumsum(reduce(np.logical_or, samples.present().T))
        sights, at = self._first_sights(samples), 0
        while at < len(samples):
            now = float(samples.times[at])
            fit = self._prepare(spec, samples[at : at + 1], at in sights)
            later = [
                time
                for time in (np.inf, self.second_look, *(each.time for each in spec.maintenance))
                if time > now
            ]
            end = min(
                at + RECENT_SAMPLES,  # An alarm wastes what was linearised beyond it.
                int(samples.times.searchsorted(min(later))),
                1 + int(counts.searchsorted(self._count_due(spec))),
                *(row for row in sights if row > at),
            )
            gating, part = spec.robust and self.reviewed > 0, samples[at : max(end, at + 1)]
            screened, levels = self.screen.run(spec, self.model, part, gating, self.monitor)
            self.recent.append(part[: len(screened)])
            self._close_cells(spec, screened)
            at += len(screened)
            self.usable = int(counts[at - 1])
            yield Stretch(screened, levels, self.model, fit)
        self.window(spec)

    def window(self, spec: Spec) -> Window:
        """The past so far. Lets go of the samples that are no longer needed, wherever calls were split."""
        first = self._first_of_last(spec, RECENT_SAMPLES)
        kept = [
            each[int(each.times.searchsorted(first)) :] for each in self.recent if each.times[-1] >= first
        ]
        self.recent, self.blocks = [Samples.join(kept)], [Blocks.join(self.blocks)]
        gating = spec.robust and self.reviewed > 0
        return Window(spec, self.began, self.folded, self.blocks[0].before(first), self.recent[0], gating)

    def lead_in(self, spec: Spec) -> Window:
        """The same for a smoother. Blocks serve a linear model as well as samples, but for a stated drift."""
        window = self.window(spec)
        if not is_linear(spec) or any(each.drift for each in spec.parameters):
            return window
        first = self._first_of_last(spec, LEAD_IN_SAMPLES)
        samples = window.samples[int(window.samples.times.searchsorted(first)) :]
        return replace(window, older=self.blocks[0].before(first), samples=samples)

    def _first_of_last(self, spec: Spec, count: int) -> float:
        """When the cell begins that holds the earliest of so many samples, and of the recent horizons."""
        times, origin, scale = (
            np.concatenate([each.times for each in self.recent]),
            self.began[0],
            self.model.scale,
        )
        since = min(times[-count:][0], times[-1] - RECENT_HORIZONS * spec.horizon)
        near = times[times.searchsorted(since - 2 * scale) : times.searchsorted(since, "right") + 1]
        return float(near[cell_of(near, origin, scale).searchsorted(cell_of(since, origin, scale))])

    def _first_sights(self, samples: Samples) -> set[int]:
        """The rows at which an output is first measured, or a regressor first differs from zero."""
        present = samples.present()
        news = [present[:, j] for j in np.flatnonzero(self.outputs_seen == 0)]
        for j in np.flatnonzero(self.model.width == 0):
            news.append((present & (samples.X[:, :, j] != 0)).any(axis=1))
        return {int(np.argmax(rows)) for rows in news if rows.any()}

    def _count_due(self, spec: Spec) -> int:
        grown = (1.5 if self.reviewed < YOUNG_SAMPLES else GROWTH) * self.reviewed
        longest = self.reviewed + LONGEST_WAIT * spec.horizon / spec.period
        return max(8, 3 * len(spec.parameters), math.ceil(min(grown, longest)))

    def _prepare(self, spec: Spec, sample: Samples, is_news: bool) -> Fit | None:
        """Do what is due before `sample`, which `is_news` if it holds a first sighting."""
        now, fit = float(sample.times[0]), None
        if is_news:
            self._take_measure(spec, sample)
        if not self.recent:
            return None
        is_full = (
            self.usable >= self._count_due(spec)
            or self.alarms >= MOST_ALARMS
            or (is_news and self.reviewed > 0)
        )
        if is_full or now >= min(self.monitor.gauges[DUE], self.second_look):
            fit = self._review(spec, now, is_full)
        elif is_news:
            self._adopt(spec, fit := self.window(spec).fit(replace(self.model, time=now)))
        if reset := maintained(spec, float(self.recent[-1].times[-1]), now):
            listed = ChangePoints.of(
                now, sample.ages[0], reset, WIDE * self.model.width[reset], listed=True, now=now
            )
            self.model = replace(
                self.model, time=now, changes=ChangePoints.join([self.model.changes, listed])
            )
            self.second_look = now + self.model.scale / 2 if self.reviewed else np.inf
            self.monitor.expect_jump(
                np.bincount(reset, listed.variances, len(self.model.width)).astype(float)
            )
            self.screen.forget_errors()
        return fit

    def _take_measure(self, spec: Spec, sample: Samples) -> None:
        """Scale the priors to a first sighting. Until it is tuned, noise is as large as the signal."""
        model, new = self.model, sample.present()[0] & (self.outputs_seen == 0)
        self.outputs_seen[new] = 1.0
        if spec.noise is None:
            white = np.where(new & (sample.y[0] != 0), sample.y[0] ** 2, model.noise.white)
            model = replace(model, noise=replace(model.noise, white=white))
        if is_linear(spec):
            model = replace(
                model, width=np.where(model.width > 0, model.width, regression_width(spec, sample))
            )
        self.model = model

    def _close_cells(self, spec: Spec, screened: Screened) -> None:
        screened, model = Screened.join([*self.pending, screened]), self.model
        grid = self.began[0], model.scale
        edges = block_edges(screened.times, model.jump_times, *grid)
        cells = cell_of(screened.times[edges[:-1]], *grid)
        if closed := int(cells.searchsorted(cells[-1])):
            self.blocks.append(screened.blocks(spec, model, edges[: closed + 1]))
        self.pending = [screened[int(edges[closed]) :]]

    def _review(self, spec: Spec, now: float, is_full: bool) -> Fit:
        window, model, monitor = self._folded_window(spec), replace(self.model, time=now), self.monitor
        if self.reviewed and len(self.blocks[0]):
            system = StateSpace(window.origin(model), self.blocks[0], model.changes)
            model = replace(model, path=system.solve(model.rates).path()) if is_linear(spec) else model
        if is_full:
            scales = time_scales(spec, now - self.began[0])
            fit = full_review(window, model if model.scale in scales else replace(model, scale=scales[0]))
            if (
                self.usable >= min(2 * self.compared, self.compared + len(window.samples))
                or self.usable < ALWAYS_COMPARED
            ):
                fit, self.compared = best_time_scale(fit, scales), self.usable
            self.reviewed, self.alarms, retuned = self.usable, 0, True
        else:
            retuned = (again := recurrence(fit := window.fit(model), now)) is None
            fit, self.alarms = again or fit_drift(fit, now), self.alarms + retuned
        self._adopt(spec, fit)
        found = bool((fit.model.changes.detected_at == now).any())
        if not found:
            self.monitor.resume(monitor, now)
        if found or now >= self.second_look:
            soonest, since = SECOND_LOOK * fit.model.scale, doubted_since(fit) if retuned else np.inf
            if 0 <= now - since < LAST_LOOK * fit.model.scale:
                self.second_look = now + max(soonest, (now - since) / 2)
            else:
                self.second_look = now + soonest if found and retuned else np.inf
        return fit

    def _folded_window(self, spec: Spec) -> Window:
        """Sum up the oldest blocks in a belief, so that a review's cost does not grow with the record."""
        window, model = self.window(spec), self.model
        if (excess := min(len(self.blocks[0]) - KEPT_BLOCKS, len(window.older) - 1)) <= 0:
            return window
        self.folded = (
            StateSpace(window.origin(model), window.older[:excess], model.changes).solve(model.rates).final
        )
        self.model = replace(
            model, changes=model.changes[model.changes.ages > self.folded.time], since=self.folded.time
        )
        self.blocks = [self.blocks[0][excess:]]
        return replace(window, folded=self.folded, older=window.older[excess:])

    def _adopt(self, spec: Spec, fit: Fit) -> None:
        """Carry on as if the recent samples had been screened under the fit's model all along."""
        cells = cell_of(fit.screened.times, self.began[0], fit.model.scale)
        self.pending = [fit.screened[int(cells.searchsorted(cells[-1])) :]]
        self.blocks = [fit.system.blocks.before(self.pending[0].times[0])]
        self.model, self.screen, self.folded = fit.model, fit.screen, fit.window.folded
        self.monitor = Monitor.idle()
        if self.reviewed and len(fit.system.blocks):
            self.monitor = Monitor.start(spec, fit.model, fit.posterior.final)
            changes = fit.model.changes[
                (fit.system.places == len(fit.system.blocks)) & ~fit.model.changes.kinks
            ]
            self.monitor.expect_jump(
                np.bincount(changes.parameters, changes.variances, len(fit.model.width)).astype(float)
            )
