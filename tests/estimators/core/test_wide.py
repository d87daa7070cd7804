import numpy as np
import pytest

from driftline.estimators.compiling.sizes import Sizes, read_only
from driftline.estimators.contracts.method import Problem
from driftline.estimators.core import backward, wide
from driftline.estimators.core.bounds import region_of
from driftline.estimators.core.system import Rates, Rows
from driftline.estimators.core.ud import Gaussian


@pytest.mark.parametrize(("p", "total", "outputs"), [(11, 11, 1), (5, 10, 2)])
def test_blocks_on_the_covariance_agree_with_those_in_ud_form(monkeypatch, p, total, outputs):
    """With a vague prior, a constant, missing readings, a slight jump and a vast one."""
    rng, n = np.random.default_rng(0), 3000
    times, H = np.cumsum(rng.uniform(0.5, 1.5, n)), rng.normal(size=(n, outputs, p))
    y = np.where(rng.random((n, outputs)) < 0.1, np.nan, H.sum(axis=2) + rng.normal(size=(n, outputs)))
    walk, bend, jumps = np.r_[0, np.full(p - 1, 1e-4)], np.zeros(p), np.zeros((2, 2 * p))
    bend[1:] = 1e-8 * (total > p)
    jumps[:, 2] = 0.01, 1e8
    rates = Rates(
        *map(read_only, (np.ones(outputs), walk, bend)), read_only([900, 2000], np.int64), read_only(jumps)
    )
    rows = Rows(*map(read_only, (times, y, H, np.empty((n, 0, 0)), np.empty((n, 0)), np.empty((n, 0)))))
    prior = Gaussian(np.zeros(total), np.eye(total), np.r_[np.full(p, 1e10), 1e3 * bend[: total - p]])
    region = region_of(Problem(None, 1.0, 24.0, np.empty((0, p)), np.empty(0)), 0, total)
    problem = Sizes(total, 0, p, 0), prior, 0.0, rates, rows, region, p
    factored, _ = backward.smooth_rows(*problem)

    done, smooth = [], wide.WideSmoother.smooth
    monkeypatch.setattr(wide.WideSmoother, "smooth", lambda *args: done.append(smooth(*args)) or done[-1])
    for name in ("LONG_RECORD", "TAPE_BYTES", "WHOLE_TAPE_BYTES"):
        monkeypatch.setattr(backward, name, 0)
    found, _ = backward.smooth_rows(*problem)

    assert 2 <= done.count(False) <= 4 < done.count(True)
    assert found.std_error == pytest.approx(factored.std_error, rel=1e-8)
    assert np.abs((found.value - factored.value) / factored.std_error).max() < 1e-7
