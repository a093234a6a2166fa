"""Screening, the valve, averaging and spikes."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qc

MINUTE = timedelta(minutes=1)


def every(step, values):
    times = pd.date_range("2024-01-01", periods=len(values), freq=step, tz="UTC")
    return pd.Series(values, times, dtype=float)


def test_status_is_judged_by_its_bits():
    good, bad = [963, 963 + 4, 963 + 48, np.nan], [963 - 128, 963 + 8192, 963 + 16384, 0]
    assert list(qc.picarro_fault(every("1s", good + bad))) == [False] * 4 + [True] * 4


def test_a_row_is_a_repeat_only_if_no_gas_has_changed():
    rows = {"co2": [400, 400, 400, 401, 401], "ch4": [np.nan, np.nan, 1.9, 1.9, 1.9]}
    table = pd.DataFrame({name: every("1s", values) for name, values in rows.items()})
    assert list(qc.repeats(table)) == [False, True, False, False, True]


def test_a_spell_of_one_value_is_stuck_from_its_start():
    values = every("1min", [1] * 29 + [2] * 30 + [3])
    assert list(qc.stuck(values)) == [False] * 29 + [True] * 30 + [False]


def test_readings_after_a_switch_belong_to_no_port():
    position = every("1min", [1, 1, 3.079, 4, 4, 4, np.nan, 4])
    np.testing.assert_array_equal(qc.ports(position, 2 * MINUTE), [1, 1, -1, -1, -1, 4, np.nan, 4])


def test_a_driven_valve_stays_where_it_was_last_seen():
    times = every("1min", range(9)).index
    record = pd.Series([1, 1, np.nan, 2], times[[1, 2, 5, 6]])
    expected = [np.nan, -1, 1, 1, 1, np.nan, -1, 2, 2]
    np.testing.assert_array_equal(qc.ports_from_record(times, record, MINUTE), expected)


@given(
    st.dictionaries(st.integers(-400, 400), st.floats(0, 1e4) | st.just(np.nan)),
    st.sampled_from(["s", "ms", "ns"]),
)
def test_means_are_those_of_pandas(readings, unit):
    times = pd.to_datetime(sorted(readings), unit="s", utc=True).as_unit(unit)
    values = pd.Series([readings[key] for key in sorted(readings)], times, dtype=float)
    expected = values.resample("1min").agg(["mean", "std", "count"]).query("count > 0")
    found = qc.means(values, MINUTE)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(float), atol=1e-6)


@pytest.mark.parametrize(
    ("speeds", "directions", "expected"),
    [
        ([2, 2], [350, 10], (2 * np.cos(np.radians(10)), 0)),
        ([3, 4], [90, 180], (2.5, 143.130102)),
        ([4, 0], [270, np.nan], (2, 270)),
    ],
)
def test_wind_is_averaged_as_a_vector(speeds, directions, expected):
    wind = qc.wind_means(every("1s", speeds), every("1s", directions), MINUTE)
    assert tuple(wind.iloc[0][["speed", "direction"]]) == pytest.approx(expected)


def test_spikes_are_those_of_a_plain_hampel_filter():
    values = every("1min", np.random.default_rng(0).standard_t(2, 300))
    values = values.drop(values.index[100:140])
    expected = []
    for time, value in values.items():
        window = values[time - 15 * MINUTE : time + 15 * MINUTE]
        deviation = 1.4826 * (window - window.median()).abs().median()
        expected.append(abs(value - window.median()) > 3 * deviation)
    assert any(expected)
    assert list(qc.spikes(values)) == expected


def test_the_two_measures_of_water_convert_both_ways():
    assert qc.actual_water(2.0) == pytest.approx(1.621972)
    assert qc.reported_water(1.621972) == pytest.approx(2.0)
