"""A review: the noise, then change points and drift rates, each given the other."""

from dataclasses import replace

import numpy as np

from driftline.estimators.samples import is_linear
from driftline.estimators.tuning.changepoints import fit_drift
from driftline.estimators.tuning.constants import (
    WILD,
    YOUNG_SAMPLES,
)
from driftline.estimators.tuning.model import TunedModel
from driftline.estimators.tuning.nonlinear import refitted
from driftline.estimators.tuning.priors import regression_width, typical
from driftline.estimators.tuning.residuals import with_new_noise
from driftline.estimators.tuning.window import Fit, Window


def full_review(window: Window, model: TunedModel) -> Fit:
    """All but the time scale, from the samples before `model.time`."""
    spec, samples = window.spec, window.samples
    if is_linear(spec):
        width = regression_width(spec, samples)
        model = replace(model, width=np.where(width > 0, width, model.width))
    if spec.clock is not None and len(samples) > 1:
        paces = np.diff(samples.ages) / np.diff(samples.times)
        model = replace(model, pace=float(np.median(paces[paces >= paces.mean() / 2])))
    fit = window.fit(_without_leverage(window, model))
    if not is_linear(spec) and len((fit := fit.settled()).system.blocks):
        fit = refitted(fit)
    elif len(samples) <= YOUNG_SAMPLES:
        fit = fit.settled()
    return fit_drift(with_new_noise(fit), model.time) if len(fit.system.blocks) else fit


def _without_leverage(window: Window, model: TunedModel) -> TunedModel:
    """Refit a young record without its wild regressors, which would otherwise have fitted themselves."""
    samples = window.samples
    if not (window.gating and is_linear(window.spec)) or len(samples) > YOUNG_SAMPLES:
        return model
    usual = np.array([[typical(column) for column in output.T] for output in samples.X.swapaxes(0, 1)])
    if not (wild := (np.abs(samples.X) > WILD * usual).any(axis=2)).any():
        return model
    tame = replace(window, samples=replace(samples, y=np.where(wild, np.nan, samples.y)), gating=False)
    return tame.fit(model).settled().model
