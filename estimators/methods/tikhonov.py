"""Iterated Tikhonov regularisation, each stage solved over the whole span; Kostoglotov et al. (15)."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from estimators.arrays import Floats
from estimators.core.friction import friction_of
from estimators.core.iterated import Solution, Solver, solve
from estimators.core.stages import StageOptions, slope_model, stage_problem, stage_weights
from estimators.methods.base import Batch, Output, Prior, Problem, Smoother, Tuning
from estimators.results import Status

USELESS = 0.999
"""A stage that leaves more than this share of the residual shows that stiffness is not its cause."""


class TikhonovOptions(StageOptions):
    stages: int = Field(12, ge=1, le=100)
    iterations: int = Field(Solver.iterations, ge=1, le=1000)


def smooth(problem: Problem, options: TikhonovOptions, tuning: Tuning, prior: Prior, batch: Batch) -> Output:
    tuning, prior = slope_model(problem, options, tuning, prior, batch)
    friction = friction_of(tuning, problem.horizon, options.b, options.floor)
    solver = Solver(options.iterations, bridge=options.bridge, friction=friction)
    best = solve(problem, tuning, prior, batch, solver)
    # With nothing to bend, feeding residuals back would only outvote the prior, which holds the past.
    if options.stages == 1 or best.status or not (tuning.walk.any() or tuning.bend.any()):
        return best.output(stage=1)
    residuals = [_residual(batch, best)]
    least, noise_level, count = _residual_levels(residuals[0], tuning)
    discrepancy = options.stop == "discrepancy"
    if discrepancy and least <= noise_level * options.margin_for(tuning) * (1 + 3 * math.sqrt(2 / count)):
        return best.output(stage=1)

    latest, chosen = best, 1
    for stage in range(2, options.stages + 1):
        weighted, fed_back = stage_problem(options.steps, tuning, batch, residuals)
        latest = solve(problem, weighted, prior, fed_back, solver, latest.path)
        if latest.status:
            break
        residuals.append(_residual(batch, latest))
        delta = _residual_levels(residuals[-1], tuning)[0]
        if discrepancy and delta > USELESS * least:
            break
        if delta < least:
            best, least, chosen = latest, delta, stage
        if discrepancy and delta <= noise_level:
            break
    if chosen > 1:
        looser = _loosened(tuning, prior, batch, stage_weights(options.steps, chosen).sum())
        band = solve(problem, *looser, solver, best.path)
        best = replace(best, std_error=band.std_error, status=Status(min(band.status, Status.NOT_CONVERGED)))
    return best.output(stage=chosen)


def _residual(batch: Batch, solution: Solution) -> Floats:
    if solution.modelled is None:
        return batch.y - np.einsum("nmp,np->nm", batch.X, solution.value)
    return batch.y - solution.modelled


def _residual_levels(residual: Floats, tuning: Tuning) -> tuple[float, float, int]:
    """The mean square δ and the noise's variance r, both in units of the stated r, and the count.

    Neighbours' differences show the noise but not the drift that was missed. Where they show more noise
    than was stated, the span was noisy, and no stage should chase that.
    """
    scaled = residual / np.maximum(tuning.noise, 1e-100)
    squares, steps = np.square(scaled), np.square(np.diff(scaled, axis=0))
    used, pairs = np.isfinite(squares), np.isfinite(steps)
    count = max(int(np.count_nonzero(used)), 1)
    seen = 0.5 * np.sum(steps, where=pairs) / max(np.count_nonzero(pairs), 1)
    return float(np.sum(squares, where=used)) / count, max(1.0, float(seen)), count


def _loosened(tuning: Tuning, prior: Prior, batch: Batch, factor: float) -> tuple[Tuning, Prior, Batch]:
    """The model whose posterior is about as flexible as a stage of total weight `factor`.

    A stage's own covariance is that of the first, and knows nothing of the noise that was fed back.
    """
    return (
        replace(
            tuning,
            walk=factor * tuning.walk,
            bend=factor * tuning.bend,
            process_noise=factor * tuning.process_noise,
        ),
        replace(prior, D=factor * prior.D),
        batch,
    )


METHOD = Smoother(
    "tikhonov", linear_only=False, options=TikhonovOptions, smooth=smooth, drift_model=slope_model
)
