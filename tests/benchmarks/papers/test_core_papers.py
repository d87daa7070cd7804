import pytest
from numpy.testing import assert_allclose

from benchmarks.papers import imbedding, tikhonov


@pytest.mark.parametrize("start", imbedding.STARTS)
def test_quasilinearization_converges_on_every_seed(start):
    ours = imbedding.scores(100, "quasilinearization", start, 25)
    assert ours.converged == 100 and ours.iterations <= 8
    assert_allclose(ours.mean, [22.1, 22.1], atol=0.15)
    assert_allclose(ours.spread, [0.7, 0.65], rtol=0.1)


@pytest.mark.parametrize("start", imbedding.STARTS)
def test_without_noise_there_is_no_bias(start):
    result = imbedding.estimate(imbedding.response(22, 22), "quasilinearization", start, 1 / 25)
    assert_allclose(result.value, 22, atol=5e-4)


@pytest.mark.parametrize("start", imbedding.STARTS)
def test_sixteen_passes_of_the_filter_give_the_same_figures(start):
    filtered = imbedding.scores(10, "invariant_imbedding", start, 25, passes=16)
    smoothed = imbedding.scores(10, "quasilinearization", start, 25)
    assert_allclose(filtered.mean, smoothed.mean, atol=0.05)
    assert_allclose(filtered.std_error, smoothed.std_error, rtol=0.02)


def test_the_least_residual_overfits_and_the_discrepancy_does_not():
    early, late = (
        tikhonov.scores(4, alpha=tikhonov.SUPPLE, stop=stop) for stop in ("discrepancy", "min_residual")
    )
    assert late.residual < early.residual and late.error > 1.3 * early.error


@pytest.mark.parametrize("b", [0, 1])
def test_stages_recover_from_a_stiff_start(b):
    first, last = (tikhonov.scores(4, alpha=tikhonov.STIFF, b=b, stages=count) for count in (1, 12))
    assert first.error > 0.25 and last.error < 0.11 and last.coverage > 0.88
