"""Tank runs, calibrations and the correction of sensors."""

import numpy as np
import pandas as pd
import pytest

import qc

START = pd.Timestamp("2024-01-01", tz="UTC")


def days(*numbers):
    return pd.DatetimeIndex([START + pd.Timedelta(days=number) for number in numbers])


def runs(when, measured, assigned=400.0, port=2, uncertainty=0.0):
    figures = {"error": 0.0, "noise": 0.0, "change": 0.0, "change_error": 0.0, "minutes": 10}
    tank = {"port": port, "tank": f"T{port}", "assigned_uncertainty": uncertainty}
    return pd.DataFrame({"measured": measured, "assigned": assigned} | figures | tank, days(*when))


def calibrated(table, when, values):
    return list(qc.calibrate(pd.Series(values, days(*when)), qc.calibrations(table)))


def test_one_tank_gives_an_offset_that_is_interpolated_and_then_held():
    table = runs([0, 4], [401.0, 402.0])
    assert calibrated(table, [-9, 1, 9], [450.0] * 3) == pytest.approx([449, 448.75, 448])


def test_three_tanks_give_the_least_squares_line():
    measured, assigned = [381.0, 422.5, 463.0], [380.0, 420.0, 460.0]
    table = pd.concat(runs([0], measured[n], assigned[n], port=n) for n in range(3))
    line = np.polyfit(measured, assigned, 1)
    assert calibrated(table, [0], [500.0]) == pytest.approx([np.polyval(line, 500)])


def test_tanks_that_run_on_different_days_still_give_a_line():
    table = pd.concat([runs([0, 4, 8], 404.0), runs([2, 10], 505.0, 500.0, port=3)])
    assert calibrated(table, [3, 7], [454.5, 606.0]) == pytest.approx([450, 600])


def test_tanks_of_almost_one_value_give_no_slope():
    table = pd.concat([runs([0], 401.0), runs([0], 401.7, 400.5, port=3)])
    assert calibrated(table, [0], [500.0]) == pytest.approx([498.9])


def test_tank_uncertainties_go_through_the_line():
    table = pd.concat([runs([0], 400.0, 400.0, 2, 0.03), runs([0], 500.0, 500.0, 3, 0.04)])
    hours = pd.DataFrame({"mean": [400, 450, 600], "n": 60}, days(0, 0, 0))
    found = qc.calibration_uncertainty(hours, qc.calibrations(table))
    assert list(found) == pytest.approx([0.03, 0.025, np.hypot(0.03, 0.08)])


def test_uncertainty_grows_while_a_drifting_analyser_goes_without_a_run():
    table = runs([0, 4, 8], [400.0, 400.2, 400.4])
    hours = pd.DataFrame({"mean": 400.0, "n": 60}, days(6, 18))
    found = qc.calibration_uncertainty(hours, qc.calibrations(table))
    assert list(found) == pytest.approx([0, 0.5], abs=1e-6)


@pytest.mark.parametrize(
    ("offsets", "strays"),
    [
        ([0, 0, 2, 0, 0], [2]),
        ([0, 0, 0, 0, 2], [4]),
        ([2, 0, 0, 0, 0], [0]),
        ([0, 0, 0, 2, 2], []),  # a step, once a second run confirms it
        ([0, 1, 2, 3, 4], []),
        ([0, 2], []),
    ],
)
def test_a_run_that_strays_is_told_from_a_step_or_a_drift(offsets, strays):
    reasons = qc.rejections(runs(range(len(offsets)), np.add(offsets, 400.0)), 0.15, 0.25)
    assert list(np.flatnonzero(reasons != "")) == strays
    assert all(reasons.iloc[run] == "strays by +2.00 from its neighbours" for run in strays)


def test_runs_are_found_and_judged_by_their_ends():
    level = 400 + 5 * np.exp(-np.arange(30))
    values = np.concatenate([level, np.linspace(403, 400, 30), [400, 400]])
    minutes = np.concatenate([np.arange(30), 100 + np.arange(30), [200, 201]])
    table = pd.DataFrame({"mean": values, "n": 20}, START + pd.to_timedelta(minutes, "min"))
    found = qc.tank_runs(table).assign(assigned=400.0)
    assert found["measured"].iloc[0] == pytest.approx(400)
    assert found.index[0] == START + pd.Timedelta("25min")
    reasons = ["", "not settled: changed by -1.03 at its end", "too short"]
    assert list(qc.rejections(found, 0.15, 0.25)) == reasons


def test_a_sensors_error_is_that_on_data_it_was_not_fitted_to():
    rng = np.random.default_rng(0)
    times = pd.date_range(START, periods=200, freq="1h")
    pairs = pd.DataFrame({"reference": rng.normal(420, 10, 200)}, times)
    steady = qc.fit_sensor(pairs.assign(measured=pairs["reference"] + 7))
    assert steady.meets_goal
    assert steady.terms["offset"] == pytest.approx(7, abs=0.01)

    # A step in the last quarter: the fit's own residual would be 0.95 ppm, and pass.
    stepped = qc.fit_sensor(pairs.assign(measured=pairs["reference"] + 2.2 * (times >= times[150])))
    assert stepped.bias == pytest.approx(2.2, abs=0.05)
    assert not stepped.meets_goal
