"""Smoothing at knots, for linear models sampled much faster than their parameters may move."""

from dataclasses import replace

import numpy as np

from driftline.estimators.contracts.arrays import Floats
from driftline.estimators.contracts.method import Batch
from driftline.estimators.contracts.spec import Spec
from driftline.estimators.engine.feed import Estimates, releases_in
from driftline.estimators.samples import is_linear
from driftline.estimators.tuning.screening import block_edges
from driftline.estimators.tuning.window import Fit

KNOTS_PER_HORIZON = 24
LEAST_SAVING = 4


def uses_knots(spec: Spec) -> bool:
    """A stated `drift` may be faster than the horizon, so it is followed sample by sample."""
    dense = spec.horizon / spec.period > LEAST_SAVING * KNOTS_PER_HORIZON
    return dense and is_linear(spec) and not any(each.drift for each in spec.parameters)


def knots_of(fit: Fit, after: float) -> Batch:
    """p rows at each knot, and empty knots where the band needs them: in gaps, at jumps and at the ends."""
    spec, model, screened, ages = fit.spec, fit.model, fit.screened, fit.screened.ages
    edges = block_edges(
        screened.times, model.jump_times, fit.window.began[0], spec.horizon / KNOTS_PER_HORIZON
    )
    blocks = screened.sound_blocks(model.path, edges)

    steps = screened.times.searchsorted(model.jump_times)
    beside = ages[np.clip(np.r_[0, steps - 1, steps, len(ages) - 1], 0, len(ages) - 1)]
    knots = np.union1d(blocks.ages, np.r_[np.setdiff1d(ages[edges[:-1]], blocks.start_ages), beside])

    p, rows = len(spec.parameters), np.searchsorted(knots, blocks.ages)
    scale = np.sqrt(blocks.precision)
    X, y = np.zeros((len(knots), p, p)), np.full((len(knots), p), np.nan)
    X[rows], y[rows] = blocks.rows * scale[:, :, None], np.where(scale > 0, blocks.values * scale, np.nan)
    return Batch(knots, y, X, np.empty((len(knots), 0)), *releases_in(model, after, knots))


def at_times(estimates: Estimates, knots: Floats, times: Floats) -> Estimates:
    """Straight lines between the knots, which stay within any constraints."""
    after = np.minimum(np.searchsorted(knots, times), len(knots) - 1)
    value, std_error = (
        np.column_stack([np.interp(times, knots, column) for column in table.T])
        for table in (estimates.value, estimates.std_error)
    )
    return replace(estimates[after], value=value, std_error=std_error, modelled=None)
