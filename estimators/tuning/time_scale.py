"""The choice of a time scale: fit the recent samples afresh at others, and compare by the one score."""

from dataclasses import replace

import numpy as np

from driftline.estimators.contracts.arrays import Integers
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.samples import is_dynamic
from driftline.estimators.tuning.changepoints import fit_drift
from driftline.estimators.tuning.constants import (
    RECURRING,
    SCALE_REBATE,
    SCALE_STEP,
    SHORTEST_YOUNG,
    SPIKE_SIZE,
    YOUNG_SAMPLES,
    YOUNG_SCALES,
)
from driftline.estimators.tuning.model import ChangePoints, Rates, TunedModel
from driftline.estimators.tuning.noise import Noise
from driftline.estimators.tuning.priors import typical
from driftline.estimators.tuning.rates import RateSearch
from driftline.estimators.tuning.residuals import least_variance, with_new_noise
from driftline.estimators.tuning.score import Score, sample_score
from driftline.estimators.tuning.teeth import Steps, are_cleanings
from driftline.estimators.tuning.window import Fit, Window


def time_scales(spec: Spec, length: float) -> list[float]:
    """Those that a record of this length may have, from the default down.

    A record too young to show drift over whole horizons is judged by a shorter one, not taken for flat.
    """
    if all(each.drift is not None for each in spec.parameters):
        return [spec.horizon]
    scales = [min(spec.horizon, max(length / YOUNG_SCALES, SHORTEST_YOUNG * spec.period))]
    # A dynamic model's scale must span its time constants, or drift would stand in for the dynamics.
    if not (spec.horizon_stated or is_dynamic(spec)):
        periods = spec.horizon / spec.period
        while (periods := periods / SCALE_STEP) >= 1:
            scales += [round(periods) * spec.period] if periods * spec.period < scales[0] / 2 else []
    return scales


def best_time_scale(fit: Fit, scales: list[float]) -> Fit:
    """The fit with the best score, of this one and of those that start afresh at each scale."""
    window, model = fit.window, fit.model
    count, p = np.count_nonzero(np.isfinite(fit.screened.errors)), len(model.width)
    if len(scales) == 1 or count < YOUNG_SAMPLES / 2:
        return fit
    recent, free = _with_past_folded(fit, np.arange(p)), min(scales[0], window.spec.cycle or np.inf)
    whitened = recent.fit(replace(model, whitened=True))
    known = np.count_nonzero(model.jump_times > window.samples.times[0])
    # Of the room for a gain, chance alone makes up to two over the root of the count.
    has_room = model.scale != scales[0] or _most_gain(whitened) > SCALE_REBATE + 2 / np.sqrt(count)
    candidates, steps = [model], Steps(fit)
    for scale in scales:
        teeth = steps.sawtooth(scale)
        is_other = scale != model.scale and (len(teeth) > 0 or (has_room and scale >= free))
        if is_other or len(teeth) >= known + RECURRING:
            candidates.append(_from_scratch(recent, fit, scale, teeth))

    def cost(candidate: TunedModel) -> float:
        trial = whitened if candidate is model else recent.fit(replace(candidate, whitened=True))
        is_short = candidate.scale < scales[0]
        is_cleaned = is_short and are_cleanings(candidate.changes, candidate.scale)
        if not len(trial.system.blocks) or not (is_cleaned or candidate.scale >= free):
            return np.inf
        rebates = is_cleaned + 2 * (is_short and candidate.scale == model.scale)
        return sample_score(trial) - SCALE_REBATE * count * rebates

    if len(candidates) == 1 or (best := min(candidates, key=cost)) is model:
        return fit
    window = _with_past_folded(fit, np.union1d(best.changes.parameters, model.changes.parameters))
    return window.fit(replace(best, since=window.folded.time) if window.folded else best)


def _most_gain(whitened: Fit) -> float:
    """About what any path could gain on each sample: all of the innovations but their white core."""
    gains = []
    for errors in whitened.screened.errors.T:
        errors = np.clip(errors[np.isfinite(errors)], -SPIKE_SIZE, SPIKE_SIZE)
        if len(errors) > 1 and (core := np.median(np.abs(np.diff(errors))) / 0.954):
            gains.append(np.mean(errors**2) / 2 - 0.5 - np.log(core))
    return float(max(gains, default=0.0))


def _from_scratch(window: Window, fit: Fit, scale: float, teeth: ChangePoints) -> TunedModel:
    """Start with no more noise than the steps between samples show, and a path that follows the rest: a
    steady rate between the `teeth`, or without any a random walk."""
    spec, model = window.spec, fit.model
    noise = model.noise
    if spec.noise is None:
        columns = zip(fit.screened.residual.T, window.samples.y.T, strict=True)
        white = [max((typical(np.diff(errors)) / 0.954) ** 2, least_variance(y)) for errors, y in columns]
        noise = Noise.plain(np.array(white), noise.process)
    listed, rates = model.changes[model.changes.listed], Rates.given(spec)
    is_listed = (np.abs(teeth.times[:, None] - listed.times) < scale).any(axis=1)
    changes = ChangePoints.join([listed, teeth[~is_listed]])
    changes = changes[np.argsort(changes.ages, kind="stable")]
    start = window.fit(replace(model, scale=scale, noise=noise, whitened=True, changes=changes, rates=rates))
    if not len(start.system.blocks):
        return model
    if len(teeth):
        rates.slope[teeth.parameters[0]] = (np.median(teeth.sizes) / np.median(np.diff(teeth.ages))) ** 2
    else:
        information = start.system.blocks.information() * scale * model.pace
        tuned = np.array([each.drift is None for each in spec.parameters]) & (information > 0)
        np.divide(1.0, information, out=rates.walk, where=tuned)
    start = start.with_rates(rates).settled() if len(teeth) else start.with_rates(rates)
    point, _ = RateSearch(Score(start, start.system), None).run(
        start.model.rates.point, np.ones(len(changes), bool)
    )
    start = start.with_rates(Rates.at(point)).settled()
    rough = fit_drift(start, model.time)
    return fit_drift(with_new_noise(rough), model.time).model if len(rough.system.blocks) else model


def _with_past_folded(fit: Fit, forgotten: Integers) -> Window:
    """Blocks of one scale are no use at another, so they are summed up under the model that made them.

    They tell of average levels, from which a finer path strays. So some of those are `forgotten`.
    """
    if not len(older := fit.window.older):
        return fit.window
    folded = replace(fit.system, blocks=older).solve(fit.model.rates).final
    folded.D[forgotten] += fit.model.width[forgotten] ** 2
    return replace(fit.window, folded=folded, older=older[:0])
