"""What a user who sets nothing may expect."""

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter

from benchmarks.accuracy import decisions
from benchmarks.accuracy.scenarios import DRIFTS, NOISES, autoregression, simulate
from benchmarks.accuracy.simulated import score_driftline, score_peers
from driftline import track, track_equation
from tests.estimators.records import FILTERS, SMOOTHERS, regression, sawtooth

N = 3000
HOURS = np.arange(N)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_what_does_not_drift_is_flat(correlation):
    result = track(*regression(np.full(N, 2.0), correlation=correlation), "tikhonov")
    assert np.ptp(result.value, axis=0) == pytest.approx(0, abs=1e-9)
    assert (np.abs(result.value[0] - [2, 1]) < 3 * result.std_error[0]).all()
    assert result.jumps == []


@pytest.mark.parametrize(("hours", "noise"), [(10, 0.05), (20, 0.05), (48, 0.15), (72, 0.05)])
def test_frequent_cleanings_are_found(hours, noise):
    gain = 2 + HOURS[:600] % hours / hours
    result = track(*regression(gain, noise=noise), "tikhonov")
    assert [each.time for each in result.jumps] == pytest.approx(range(hours, 600, hours), abs=1)
    assert np.mean(np.abs(result.value[:, 0] - gain) < 2 * result.std_error[:, 0]) > 0.8


def test_a_stated_horizon_is_kept_though_cleanings_come_sooner():
    result = track(*regression(2 + HOURS[:600] % 12 / 12, noise=0.05), "tikhonov", horizon=24)
    assert result.jumps == []
    assert np.ptp(result.value[:, 0]) < 0.1


def test_steps_that_go_both_ways_are_no_cleanings():
    X, y = regression(np.full(1200, 2.0), noise=0.05)
    result = track(X, y + (HOURS[:1200] % 60 < 30), "tikhonov")
    assert result.value[:, 0] == pytest.approx(2, abs=0.2)


def test_a_ramp_is_followed_without_lag():
    gain = 2 + HOURS / N
    result = track(*regression(gain))
    assert abs(np.mean(result.value[1000:, 0] - gain[1000:])) < 0.01


def test_drift_that_starts_late_is_seen_and_is_no_jump():
    gain = 2 + np.maximum(HOURS - 1800, 0) / 1000
    X, y = regression(gain)
    assert track(X, y).value[2100:, 0] == pytest.approx(gain[2100:], abs=0.05)
    smoothed = track(X, y, "tikhonov")
    assert smoothed.value[:, 0] == pytest.approx(gain, abs=0.03)
    assert smoothed.jumps == []


@pytest.mark.parametrize("correlation", [0.0, 0.9])
@pytest.mark.parametrize("noise", [0.1, 0.005])
def test_a_cleaning_is_one_sharp_jump(noise, correlation):
    gain = sawtooth(N, 1810)
    result = track(*regression(gain, noise=noise, correlation=correlation), "tikhonov")
    [jump] = result.jumps
    assert (jump.parameter, jump.time) == ("x0", 1810)
    assert jump.size == pytest.approx(-1, abs=4 * jump.std_error)
    assert 0 < jump.detected_at - jump.time <= 48
    assert result.value[:, 0] == pytest.approx(gain, abs=noise)


@pytest.mark.parametrize("method", FILTERS)
def test_every_filter_recovers_within_a_day(method):
    gain = sawtooth(1500, 1010)
    assert track(*regression(gain), method).value[1034:1100, 0] == pytest.approx(gain[1034:1100], abs=0.2)


def test_two_parameters_that_jump_together():
    X, y = regression(np.where(HOURS < 1500, 2.0, 3.0))
    jumps = track(X, y - 2 * (HOURS >= 1500), "tikhonov").jumps
    assert [(each.parameter, each.time, round(each.size, 1)) for each in jumps] == [
        ("x0", 1500, 1),
        ("x1", 1500, -2),
    ]


@pytest.mark.parametrize("hours", [5, 15])
def test_what_passes_within_a_horizon_is_no_drift(hours):
    X, y = regression(np.full(N, 2.0))
    y[2000 : 2000 + hours] += 3
    result = track(X, y, "tikhonov")
    assert result.jumps == []
    assert result.value[:, 0] == pytest.approx(2, abs=0.02)
    assert (result.status[2000 : 2000 + hours] == "spike").all()
    assert track(X, y).value[2050:, 0] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_listed_maintenance_is_followed_from_its_first_samples(correlation):
    gain = sawtooth(N, 1810)
    X, y = regression(gain, correlation=correlation)
    settings = {"maintenance": [1809.5, 2500], "drift": [None, 0]}
    assert track(X, y, **settings).value[1811:1900, 0] == pytest.approx(gain[1811:1900], abs=0.25)
    assert [(each.time, each.known) for each in track(X, y, "tikhonov", **settings).jumps] == [(1810, True)]


@pytest.mark.parametrize("method", FILTERS + SMOOTHERS)
def test_spikes_do_not_move_the_estimate(method):
    X, y = regression(np.full(1200, 2.0))
    spiked, rows = y.copy(), np.arange(100, 1200, 97)
    spiked[rows] = np.resize([50, -1e9, 9], len(rows))
    X[650, 0], y[rows], y[650] = 1e9, np.nan, np.nan
    result = track(X, spiked, method)
    assert (result.status[[*rows, 650]] == "spike").all()
    assert result.value[50:] == pytest.approx(track(X, y, method).value[50:], abs=0.02)


@pytest.mark.parametrize("sensor", ["output", "input"])
def test_a_frozen_sensor_does_not_move_the_estimate(sensor):
    X, y = regression(np.full(N, 2.0))
    column = y if sensor == "output" else X[:, 0]
    column[1500:1800] = column[1500]
    for method in ("kalman", "tikhonov"):
        result = track(X, y, method)
        assert np.isin(result.status[1510:1800], "frozen").all()
        assert np.count_nonzero(result.status[:, 0] == "frozen") < 300
        assert result.value[1000:, 0] == pytest.approx(2, abs=0.03)


def test_a_coarse_sensor_and_a_set_point_are_not_frozen():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(1, 2, 1000), np.full(2000, 1.5)]
    result = track(x, np.round(2 * x + rng.normal(0, 0.06, N), 1))
    assert np.mean(result.status[50:] == "ok") > 0.995


def test_a_jump_under_a_held_set_point_is_a_jump():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(1, 2, 1000), np.full(2000, 1.5)]
    result = track(x, np.where(HOURS < 2200, 2, 1.5) * x + rng.normal(0, 0.05, N), "tikhonov")
    assert [(each.time, round(each.size, 1)) for each in result.jumps] == [(2200, -0.5)]
    assert not (result.status == "frozen").any()


def test_drifts_that_offset_each_other_are_both_found():
    rng, share = np.random.default_rng(0), 0.3 + 0.4 * HOURS / N
    X, truth = rng.uniform(1, 2, (N, 2)), np.column_stack([share, 1 - share])
    result = track(X, (X * truth).sum(axis=1) + rng.normal(0, 0.05, N), "tikhonov")
    assert result.value == pytest.approx(truth, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_ramp_that_levels_off_is_no_jump(seed):
    gain = 2 + np.minimum(HOURS[:2000], 1200) / 600
    assert track(*regression(gain, seed, noise=0.03), "tikhonov").jumps == []


def test_a_record_shorter_than_a_horizon_is_not_taken_for_flat():
    gain = 2 + np.arange(1000) / 1000
    assert track(*regression(gain), "tikhonov", horizon=1440).value[:, 0] == pytest.approx(gain, abs=0.05)


def test_two_lags_in_series_keep_the_order_of_their_initial_values():
    rng = np.random.default_rng(0)
    u, gain = rng.uniform(0, 100, N // 40).repeat(40), 0.8 - 0.2 * HOURS / N
    lags = cont2discrete(([1], np.polymul([30, 1], [8, 1])), 1)
    y = lfilter(lags[0][0], lags[1], gain * u) + rng.normal(0, 0.2, N)
    equations = ["d(core)/dt = (gain * u - core) / slow", "d(y)/dt = (core - y) / fast"]
    parameters = {
        "gain": {"initial": 1},
        "slow": {"initial": 50, "min": 1},
        "fast": {"initial": 5, "min": 0.5},
    }
    result = track_equation(equations, {"u": u, "y": y}, parameters, "quasilinearization", horizon=200)
    assert result.value == pytest.approx(np.column_stack([gain, np.tile([30, 8], (N, 1))]), rel=0.01)


def test_a_time_constant_with_no_initial_value_is_found():
    rng = np.random.default_rng(0)
    u = rng.uniform(0, 100, 30).repeat(30)
    y = lfilter([0, -np.expm1(-0.05)], [1, -np.exp(-0.05)], 0.7 * u) + rng.normal(0, 0.2, 900)
    parameters = {"gain": {}, "tau": {"min": 0}}
    result = track_equation(
        "d(y)/dt = (gain * u - y) / tau", {"u": u, "y": y}, parameters, times=60 * HOURS[:900]
    )
    assert result.value[-1] == pytest.approx([0.7, 1200], rel=0.01)


def test_a_daily_cycle_that_the_equation_misses_does_not_bias_the_gain():
    rng, cycle = np.random.default_rng(0), np.sin(2 * np.pi * HOURS / 24)
    X = np.column_stack([1 + 0.3 * cycle + 0.3 * autoregression(rng, 0.7, N), np.ones(N)])
    y = X @ [2, 1] + 0.3 * cycle + rng.normal(0, 0.1, N)
    assert np.linalg.lstsq(X, y)[0][0] > 2.25
    result = track(X, y, "tikhonov")
    assert (np.abs(result.value[:, 0] - 2) < np.minimum(0.03, 3 * result.std_error[:, 0])).all()


def test_a_wild_input_among_the_first_samples_does_not_fit_itself():
    X, y = regression(np.full(600, 2.0))
    X, y = X[:400], y[:400]  # a chance swing of 4.5 standard errors follows, and passes for a jump
    without = track(X, np.where(HOURS[:400] == 3, np.nan, y))
    X[3, 0] = 9999
    result = track(X, y)
    assert (np.abs(result.value - [2, 1]) < 4 * result.std_error)[40:].all()
    assert (np.abs(result.value - without.value) < without.std_error)[40:].all()


@pytest.mark.parametrize("method", ["invariant_imbedding", "quasilinearization"])
@pytest.mark.parametrize("fault", ["input spikes", "first reading", "input gaps", "jump"])
def test_a_dynamic_models_states_are_not_led_astray(fault, method):
    rng = np.random.default_rng(0)
    u, gain = rng.uniform(0, 100, N // 25).repeat(25), np.where((HOURS < 1610) | (fault != "jump"), 0.7, 0.5)
    y = 20 + lfilter([0, -np.expm1(-0.05)], [1, -np.exp(-0.05)], gain * u) + rng.normal(0, 0.2, N)
    if fault == "first reading":
        y[0] = 999
    elif fault != "jump":
        u[rng.choice(N, 4 if fault == "input spikes" else 300)] = 9999 if fault == "input spikes" else np.nan
    parameters = {"gain": {"initial": 1}, "tau": {"initial": 10, "min": 0.1}, "rest": {"initial": 15}}
    result = track_equation(
        "d(y)/dt = (rest + gain * u - y) / tau", {"y": y, "u": u}, parameters, method, horizon=100
    )
    truth, ok = np.column_stack([gain, np.full((N, 2), 20)]), result.status == "ok"
    assert ok[300:].mean() > 0.9
    assert np.mean((np.abs(result.value - truth) < 3 * result.std_error)[ok]) > 0.95
    assert result.value[-1] == pytest.approx(truth[-1], rel=0.005)


def test_a_noisier_spell_widens_the_band_and_is_not_spikes():
    rng = np.random.default_rng(0)
    y = 2 + np.cumsum(rng.normal(0, 0.005, N)) + rng.normal(0, np.where(HOURS < 2000, 0.1, 0.6))
    result = track(np.ones(N), y)
    assert np.mean(result.status[2100:] == "ok") > 0.99
    assert result.std_error[2500, 0] > 1.5 * result.std_error[1990, 0]


def test_inputs_that_go_steady_are_reported():
    X, _ = regression(np.full(N, 2.0))
    rng = np.random.default_rng(1)
    X[1000:2000, 0] = 1.0
    y = X @ [2, 1] + rng.normal(0, 0.1, N)
    for method in ("kalman", "tikhonov"):
        status = track(X, y, method).status
        assert (status[1200:1800] == "not_identifiable").all()
        assert (status[50:1000] == "ok").all()
        assert (status[2020:] == "ok").all()
    assert (track(X, y, drift=[None, 0]).status[50:] == "ok").all()


def test_inputs_that_barely_vary_are_reported_but_kelvins_are_not():
    rng = np.random.default_rng(2)
    for mean, spread, status in ((1.0, 1e-4, "not_identifiable"), (300.0, 3.0, "ok")):
        X = np.column_stack([mean + spread * rng.normal(size=1000), np.ones(1000)])
        assert (track(X, X @ [2, 1] + rng.normal(0, 0.1, 1000)).status[100:] == status).all()


@pytest.mark.parametrize("kind", ["sawtooth", "random walk"])
def test_against_the_peers(kind):
    for noise, bound in (("white", 1.25), ("AR(1) 0.9", 0.5)):
        case = simulate(kind, noise, seed=0, n=2500)
        ours, (theirs, *_) = score_driftline(case), score_peers(case)
        assert np.sqrt(ours.smoother / theirs) < bound


def test_the_band_covers_the_truth():
    cases = [simulate(kind, noise, 0, n=2000) for kind in DRIFTS for noise in NOISES]
    assert 0.88 < np.mean([score_driftline(case).smoother_coverage for case in cases]) < 0.99


@pytest.mark.parametrize("noise", NOISES)
def test_jumps_of_five_standard_errors_are_found(noise):
    assert decisions.count_jumps(noise, 5, seed=0) == (4, 0)
