"""The UD recursion against the paper's dense one."""

import numpy as np
import pytest
import quadprog

from driftline import track
from driftline.estimators.contracts.spec import SpecError
from tests.estimators.methods.regressions import case, plant

PAPER = {"forgetting": 0.95, "alpha": 0.5, "beta": 0.005, "delta": 0.005}


def dense(X, y, normals=None, bounds=None):
    theta, P, path = np.zeros(X.shape[1]), np.eye(X.shape[1]), []
    for x, target in zip(X, y, strict=True):
        gain = 0.5 * P @ x / (1 + x @ P @ x)
        theta, corrected = theta + gain * (target - x @ theta), P - np.outer(gain, P @ x)
        if normals is not None:
            metric = np.linalg.inv(corrected)
            theta = quadprog.solve_qp(metric, metric @ theta, normals.T, bounds)[0]
        P = corrected + (1 / 0.95 - 1) * P + 0.005 * np.eye(len(x)) - 0.005 * P @ P
        P = (P + P.T) / 2
        path.append(theta)
    return np.array(path)


def switching_inputs():
    rng = np.random.default_rng(0)
    X = np.repeat([1, 1e-9, 1000, 1], 300)[:, None] * rng.normal(size=(1200, 3))
    return X, X @ [1, 2, -1] + rng.normal(size=1200)


def paper_case(X, y):
    """The filter's covariance is α times the paper's, so this starts from `P = I`."""
    return case(X, y, prior=0.5)


def test_it_is_the_papers_recursion():
    X, y = switching_inputs()
    np.testing.assert_allclose(paper_case(X, y).run("bounded_rls", **PAPER).value, dense(X, y), atol=1e-7)


def test_it_is_so_for_a_state_too_wide_to_unroll():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(300, 11)), rng.normal(size=300)
    result = paper_case(X, y).run("bounded_rls", **PAPER)
    np.testing.assert_allclose(result.value, dense(X, y), atol=1e-7)
    alone = case(np.c_[X[:, :3], np.zeros((300, 8))], y, prior=0.5), paper_case(X[:, :3], y)
    wide, narrow = (each.run("bounded_rls", **PAPER).std_error[:, :3] for each in alone)
    np.testing.assert_allclose(wide, narrow, rtol=1e-9)


def test_it_carries_on_from_the_projection():
    X, y = switching_inputs()
    normals, bounds = np.array([[-1.0, -1, 0], [0, 0, 1]]), np.array([-2.9, -1])
    result = paper_case(X, y).bounded(normals, bounds).run("bounded_rls", **PAPER)
    np.testing.assert_allclose(result.value, dense(X, y, normals, bounds), atol=1e-7)


def test_a_given_factor_alone_gives_exponentially_weighted_least_squares():
    X, y, _ = plant(3000, walk=1e-3)
    result = case(X, y).run("bounded_rls", forgetting=0.99)
    weights = np.sqrt(0.99 ** np.arange(3000)[::-1])
    expected = np.linalg.lstsq(X * weights[:, None], y * weights)[0]
    assert (np.abs(result.value[-1] - expected) < 0.2 * result.std_error[-1]).all()


def test_forgetting_does_not_wind_up_while_the_inputs_rest():
    """Plain exponential forgetting overflows here: 0.95 ** -20,000."""
    X, y, _ = plant(20_600, walk=0, noise=0.1)
    y[300:20_300] += 2 * (3 - X[300:20_300, 0])
    X[300:20_300, 0] = 3
    result = case(X, y, 0.1).run("bounded_rls", forgetting=0.95)
    assert np.abs(result.value[100:] - [2, 5]).max() < 3
    assert np.abs(result.value[20_320:] - [2, 5]).max() < 0.3


def test_by_default_it_loses_little_against_the_kalman_filter():
    X, y, theta = plant(20_000, walk=1e-5)
    made = case(X, y, walk=[1e-5, 0])
    ours, best = (np.mean((made.run(name).value - theta)[500:, 0] ** 2) for name in ("bounded_rls", "kalman"))
    assert ours < 1.03 * best


def test_tuning_mends_a_drift_rate_that_is_far_too_low():
    X, y, theta = plant(4000, walk=1e-3)
    made = case(X, y, walk=[1e-6, 0])
    tuned, untuned = (np.std((made.run("bounded_rls", recent=n).value - theta)[500:, 0]) for n in (4000, 0))
    assert tuned < 0.7 * untuned


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": 0.1}, "together"),
        ({"forgetting": 0.6}, "above 1 / "),
        ({"forgetting": 1}, "less than 1"),
        (PAPER | {"beta": 10}, "must be below"),
        (PAPER | {"alpha": 0.9}, "lower alpha"),
    ],
)
def test_options_that_would_break_the_bounds(options, message):
    with pytest.raises(SpecError, match=message):
        track(*plant(30)[:2], "bounded_rls", options=options)
