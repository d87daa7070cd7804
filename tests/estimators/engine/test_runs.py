from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from driftline.estimators import engine
from driftline.estimators.contracts.findings import merged
from driftline.estimators.contracts.results import Status
from driftline.estimators.equations import parse_condition
from driftline.estimators.tuning import online
from tests.estimators.records import DAY, FILTERS, HOUR, joined, regression, run_in_parts, sawtooth, spec_of


def test_filters_their_state_and_their_tuning_do_not_depend_on_the_partitions():
    X, y = regression(sawtooth(1500, 900), correlation=0.8)
    y[400:470] = np.nan
    (daily, _), (monthly, _) = (run_in_parts(spec_of(FILTERS), X, y, length, 0) for length in (48, 720))
    for method in FILTERS:
        for field in ("value", "std_error", "status", "predicted"):
            np.testing.assert_array_equal(joined(daily, method, field), joined(monthly, method, field))
    assert [row for each in daily for row in each.settings] == [
        row for each in monthly for row in each.settings
    ]
    assert daily[-1].state == monthly[-1].state


def test_passes_that_are_joined_are_the_whole_pass():
    X, y = regression(sawtooth(1500, 900), correlation=0.8)
    y[400:470], y[1000:] = np.nan, 1000 * y[1000:]
    (parts, _), ([whole], _) = (run_in_parts(spec_of(FILTERS), X, y, length, 0) for length in (215, 1500))
    found = reduce(engine.joined, parts)
    assert merged(found.findings, HOUR) == merged(whole.findings, HOUR) != []
    assert (found.state, found.trace, found.settings) == (whole.state, whole.trace, whole.settings)
    for method in FILTERS:
        np.testing.assert_equal(vars(found.trajectories[method]), vars(whole.trajectories[method]))


@pytest.mark.parametrize("changed_from", [30, 500, 913])
def test_later_data_change_no_filter_value(changed_from):
    X, y = regression(sawtooth(1200, 900))
    other = np.where(np.arange(1200) < changed_from, y, 3 * y[::-1])
    (first, _), (second, _) = (run_in_parts(spec_of(FILTERS), X, each, 1200, 0) for each in (y, other))
    for method in FILTERS:
        np.testing.assert_array_equal(*(joined(each, method)[:changed_from] for each in (first, second)))
    assert all(row.data_to < row.time for row in first[0].settings)


def test_the_calibration_span_is_recorded():
    [result], _ = run_in_parts(spec_of(["kalman"]), *regression(np.full(300, 2.0)), 300, 0)
    [span] = [row for row in result.settings if row.name == "calibration_span"]
    status = result.trajectories["kalman"].status[:, 0]
    rows = round(span.value * 24) + 1
    assert (status[:rows] != Status.OK).all()
    assert (status[rows:] == Status.OK).all()
    noise = [row.value for row in result.settings if row.name == "noise"]
    assert noise[-1] == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize("method", ["tikhonov", "quasilinearization"])
@pytest.mark.parametrize("drift", [0.002, 0.05])
def test_a_partitioned_smoother_is_close_to_the_whole(method, drift):
    X, y = regression(2 + np.cumsum(np.random.default_rng(5).normal(0, drift / 5, 4000)))
    spec = spec_of([method], {"drift": drift}, {"drift": 0}, noise=0.1, robust=False)
    (_, parts), (_, whole) = (run_in_parts(spec, X, y, length, 4000) for length in (500, 4000))
    assert (
        np.abs(joined(parts, method) - joined(whole, method)) < 0.1 * joined(whole, method, "std_error")
    ).all()


def test_a_smoother_uses_nothing_beyond_its_lookahead():
    X, y = regression(sawtooth(1500, 1100))
    other = np.where(np.arange(1500) < 800, y, y + 5)
    (_, first), (_, second) = (run_in_parts(spec_of(), X, each, 500, 300) for each in (y, other))
    np.testing.assert_array_equal(
        first[0].trajectories["tikhonov"].value, second[0].trajectories["tikhonov"].value
    )


def test_fast_samples_are_smoothed_at_knots_with_the_step_still_sharp():
    n = 20 * 1440
    gain = sawtooth(n, 17_007)
    X, y = regression(gain)
    y[9000:12_000] = np.nan
    _, smoothed = run_in_parts(spec_of(period=60.0), X, y, 7 * 1440, n)
    assert joined(smoothed, "tikhonov")[:, 0] == pytest.approx(gain, abs=0.01)
    assert [(jump.time - 1.7e9) / 60 for each in smoothed for jump in each.jumps] == [17_007]
    assert (joined(smoothed, "tikhonov", "status")[9000:12_000] == Status.NO_DATA).all()


def test_the_band_of_an_idle_unit_holds_its_last_value():
    X, y = regression(2 + np.arange(2000) / 1000)
    y[1000:] = np.nan
    last = run_in_parts(spec_of(), X, y, 500, 500)[1][-1].trajectories["tikhonov"]
    assert last.status[-1, 0] == Status.NO_DATA
    assert last.value[-1, 0] == pytest.approx(3, abs=2 * last.std_error[-1, 0])


def test_a_rate_does_not_carry_a_positive_parameter_through_zero_in_a_stop():
    X, y = regression(2 - np.arange(1200) / 300)
    y[400:] = np.nan
    for results, method in zip(run_in_parts(spec_of(), X, y, 1200, 0), ("kalman", "tikhonov"), strict=True):
        value, error = (joined(results, method, field)[-1, 0] for field in ("value", "std_error"))
        assert value == pytest.approx(1 / 3, abs=0.05)
        assert value - 2 * error < -1.9


@pytest.mark.parametrize("period", [HOUR, HOUR / 10])
def test_drift_stands_still_with_the_clock(period):
    running = np.arange(1500) // 300 % 2 == 0
    gain = 2 + np.cumsum(running) / 500
    X, _ = regression(gain)
    X[:, 0] = np.where(running, np.abs(X[:, 0]) + 0.1, 0.0)
    y = np.where(running, gain * X[:, 0] + 1 + np.random.default_rng(1).normal(0, 0.1, 1500), np.nan)
    spec = spec_of(period=period, clock=parse_condition("load > 0", ["load"]))
    (parts, _), (filtered, smoothed) = (run_in_parts(spec, X, y, length, 0) for length in (470, 1500))
    np.testing.assert_array_equal(joined(parts, "kalman"), joined(filtered, "kalman"))
    for results, method in ((filtered, "kalman"), (smoothed, "tikhonov")):
        assert joined(results, method)[300:, 0] == pytest.approx(gain[300:], abs=0.08)
        for field in ("value", "std_error"):
            assert np.ptp(joined(results, method, field)[900:1200, 0]) < 1e-5


def test_a_partition_starts_where_the_one_before_ended():
    X, y = regression(2 + np.maximum(np.arange(900) - 450, 0) / 3000)
    smoothed = run_in_parts(replace(spec_of(), horizon_stated=False), X, y, 200, 200)[1]
    value, error = (joined(smoothed, "tikhonov", field) for field in ("value", "std_error"))
    edges = np.array([200, 400, 600])
    assert (np.abs(value[edges] - value[edges - 1]) < 0.5 * error[edges - 1]).all()


def test_blocks_too_old_to_keep_still_count(monkeypatch):
    monkeypatch.setattr(online, "KEPT_BLOCKS", 40)
    X, y = regression(np.full(12 * 24 * 150, 2.0))
    filtered, _ = run_in_parts(spec_of(["kalman"], period=DAY / 288), X, y, len(y), 0)
    assert joined(filtered, "kalman")[-1] == pytest.approx(np.linalg.lstsq(X, y)[0], abs=3e-4)
    expected = 0.1 * np.sqrt(np.diag(np.linalg.inv(X.T @ X)))
    assert joined(filtered, "kalman", "std_error")[-1] == pytest.approx(expected, rel=0.2)
