"""What adaptive_window, arma_drift and bounded_rls must all do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.estimators.methods.regressions import assert_same_bits, case, plant

NAMES = ["adaptive_window", "arma_drift", "bounded_rls"]
VARIANTS = [
    *((name, {}) for name in NAMES),
    ("adaptive_window", {"start_window": 12, "min_window": 6, "interval": 5}),
    ("adaptive_window", {"start_window": 40, "max_window": 2000, "interval": 3}),
    ("adaptive_window", {"window": 9, "trend": True}),
    ("arma_drift", {"variant": "published", "ar": [[0.5, 0.2], [1]], "ma": 0.3, "variance": 0.01}),
    ("bounded_rls", {"forgetting": 0.97}),
    ("bounded_rls", {"forgetting": 0.95, "beta": 0.005, "delta": 0.005}),
]
UNITLESS = [(name, options) for name, options in VARIANTS if not {"variance", "beta"} & set(options)]
every_method = pytest.mark.parametrize("name", NAMES)
every_variant = pytest.mark.parametrize(("name", "options"), VARIANTS, ids=str)


def awkward_case(seed, unit=1.0):
    """Two outputs, uneven steps, gaps, jumps, a slope and bounds; the first tag in multiples of `unit`."""
    rng = np.random.default_rng(seed)
    X = rng.normal(1, 1, (300, 2, 2))
    y = X @ [1.0, 0.5] + np.linspace(0, 2, 300)[:, None] * X[:, :, 0] + rng.normal(size=(300, 2))
    y[rng.random(y.shape) < 0.2] = X[rng.random(X.shape) < 0.02] = np.nan
    times, scale = rng.choice([0.5, 1, 1, 1, 7], 300).cumsum(), np.array([unit, 1.0])
    rates = {"walk": 1e-3 / scale**2, "bend": np.array([1e-7, 0]) / scale**2}
    jumps = {0: 1e12 / scale**2, 170: np.array([4.0, 0]) / scale**2}
    made = case(X * scale, y, [1, 2], times=times, jumps=jumps, prior=0, **rates)
    return made.bounded([[0, 1], [-unit, -1]], [0.5, -3])


@every_variant
@settings(max_examples=10)
@given(
    seed=st.integers(0, 99), cuts=st.lists(st.integers(0, 300), max_size=12), recent=st.sampled_from([0, 250])
)
def test_a_split_record_gives_the_same_bits(name, options, seed, cuts, recent):
    made = awkward_case(seed)
    assert_same_bits(made.run(name, cuts, recent, **options), made.run(name, (), recent, **options))


@pytest.mark.parametrize(("name", "options"), [*UNITLESS, ("arma_drift", {"variant": "published"})], ids=str)
@pytest.mark.parametrize("recent", [0, 250])
def test_a_tag_in_pascal_instead_of_bar(name, options, recent):
    bar, pascal = (awkward_case(1, unit).run(name, (), recent, **options) for unit in (1, 1e5))
    np.testing.assert_allclose(pascal.value[3:] * [1e5, 1], bar.value[3:], rtol=1e-6)
    np.testing.assert_allclose(pascal.std_error[3:] * [1e5, 1], bar.std_error[3:], rtol=1e-6)


@every_variant
def test_constraints_hold(name, options):
    value = awkward_case(2).run(name, **options).value[20:]
    assert value[:, 1].min() == 0.5 and value.sum(axis=1).max() == pytest.approx(3, abs=1e-10)


@every_variant
def test_a_gap_only_widens_the_band(name, options):
    X, y, theta = plant(1500, noise=0.1, walk=1e-5)
    y[700:800], X[800:900, 0] = np.nan, np.nan
    result = case(X, y, 0.1, walk=1e-5).run(name, **options)
    assert np.isfinite(result.value[20:]).all() and np.isfinite(result.std_error[20:]).all()
    if "ar" not in options:
        np.testing.assert_allclose(result.value[899], result.value[699], rtol=1e-3)
        assert (np.diff(result.std_error[700:900], axis=0) >= -1e-6).all()
    assert result.std_error[899, 0] >= result.std_error[699, 0] * (1 if "trend" in options else 1.01)
    assert np.median(np.abs(result.value - theta)[1000:, 0]) < 0.1


@every_method
def test_one_missing_output_leaves_the_other_in_use(name):
    X, y, _ = plant(400)
    both = case(np.stack([X, X], axis=1), np.column_stack([y * np.nan, y]))
    np.testing.assert_allclose(both.run(name).value[5:], case(X, y).run(name).value[5:], rtol=1e-7)


@every_method
def test_two_half_steps_equal_one_whole(name):
    X, y, _ = plant(400)
    times = np.tile([1.0, 3600.0], 200).cumsum()
    y[1::4] = np.nan
    kept = np.isfinite(y)
    halves = case(X, y, walk=1e-7, times=times).run(name)
    wholes = case(X[kept], y[kept], walk=1e-7, times=times[kept]).run(name)
    np.testing.assert_allclose(halves.value[kept][3:], wholes.value[3:], rtol=1e-7)
    np.testing.assert_allclose(halves.std_error[kept][3:], wholes.std_error[3:], rtol=1e-7)


@every_method
def test_a_hundred_thousand_collinear_samples(name):
    """So long a batch also gets the kernels that are compiled for its size; its halves do not."""
    X, y, _ = plant(101_200, walk=0, noise=0.1)
    y -= X @ [2, 5]
    X[:100_000], X[100_000:101_000] = [1, 5], 0
    made = case(X, y + X @ [2, 5], 0.1, walk=1e-6)
    result = made.run(name)
    assert np.isfinite(result.value).all() and (result.std_error[:101_000] > 100).all()
    np.testing.assert_allclose(result.value[1000:100_000] @ [1, 5], 27, atol=0.1)
    assert (np.abs(result.value[101_020:] - [2, 5]) < 0.3).all() and (result.std_error[101_020:] < 0.2).all()
    assert_same_bits(result, made.run(name, [50_000]))


@every_variant
def test_a_regressor_that_is_constant_at_first(name, options):
    X, y, theta = plant(800, walk=0, noise=0.1)
    y[:300] += (3 - X[:300, 0]) * 2
    X[:300, 0] = 3
    result = case(X, y, 0.1, walk=1e-6).run(name, **options)
    if "variant" not in options:  # the published ARMA filter is overconfident
        assert not (result.std_error[:300] < 100).any()
        assert (np.median(np.abs(result.value - theta)[320:], axis=0) < 0.2).all()
    assert (result.std_error[320:] > 0).all()


@every_method
def test_a_vague_prior_and_almost_no_noise(name):
    X, y, theta = plant(500, walk=0, noise=1e-6)
    result = case(X, y, 1e-6, walk=1e-16).run(name)
    assert (result.std_error > 0).all() and (result.std_error[5:] < 1e-5).all()
    np.testing.assert_allclose(result.value[5:], theta[5:], atol=1e-5)


@every_method
@pytest.mark.parametrize("recent", [0, 900])
def test_a_jump_is_followed_at_once(name, recent):
    X, y, theta = plant(1200, noise=0.1, walk=1e-7)
    y[1000:] -= X[1000:, 0]
    theta[1000:, 0] -= 1
    result = case(X, y, 0.1, walk=[1e-7, 0], jumps={1000: [4.0, 0]}).run(name, recent=recent)
    assert np.abs(result.value - theta)[1002:].max() < 0.06


@every_method
@pytest.mark.parametrize("recent", [0, 3000])
def test_what_does_not_drift_is_flat(name, recent):
    X, y, theta = plant(6000, walk=1e-3)
    result = case(X, y, walk=[1e-3, 1e-10 if recent else 0]).run(name, recent=recent)
    assert np.ptp(result.value[3000:, 1]) < 0.15
    assert np.std((result.value - theta)[3000:, 0]) < 0.3 < np.std(theta[3000:, 0])


@pytest.mark.parametrize(("name", "options"), [*VARIANTS[:4], VARIANTS[-2]], ids=str)
@pytest.mark.parametrize("sloped", [False, True])
def test_the_band_covers_noise_and_lag(name, options, sloped):
    scores = []
    for seed in range(6):
        X, y, theta = plant(3000, seed, walk=0 if sloped else 1e-4)
        bent = sloped * 1e-5 * np.random.default_rng(100 + seed).normal(size=3000).cumsum().cumsum()
        rates = {"walk": 0, "bend": np.array([1e-10, 0])} if sloped else {"walk": [1e-4, 0]}
        result = case(X, y + bent * X[:, 0], **rates).run(name, recent=1000, **options)
        scores.append(((result.value[:, 0] - theta[:, 0] - bent) / result.std_error[:, 0])[200:])
    assert 0.92 < np.mean(np.abs(scores) < 1.96) < 0.99
    assert 0.7 < np.mean(np.square(scores)) < 1.25
