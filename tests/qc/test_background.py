import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qc.background import FilterError, percentile_background, too_disturbed


def coastal_year(disturbed, seed=0):
    """Simulated: noise of 0.3 ppm, and spells of polluted or drawn-down air."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2021", periods=8760, freq="h", tz="UTC")
    years = np.arange(8760) / 8760
    truth = 410 + 2.4 * years + 0.8 * np.sin(2 * np.pi * years)
    added = np.zeros(8760)
    while (added != 0).mean() < disturbed:
        spell = added[(start := rng.integers(8760)) : start + rng.integers(3, 24)]
        size = 5 if rng.random() < 0.7 else -2
        spell[:] = np.sign(size) * (0.5 + rng.exponential(abs(size), spell.size))
    measured = pd.Series(truth + added + rng.normal(0, 0.3, 8760), times)
    return measured, pd.Series(truth, times), added == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_coastal_year_keeps_about_three_quarters_and_gives_good_weekly_means(seed):
    measured, truth, clean = coastal_year(0.25, seed)
    filtered = percentile_background(measured)
    kept = filtered["background"]
    assert 0.71 <= kept.mean() <= 0.75
    assert kept[clean].mean() == pytest.approx(0.96, abs=0.015)
    error = measured[kept].resample("7D").mean() - truth.resample("7D").mean()
    assert np.sqrt((error**2).mean()) < 0.13
    assert too_disturbed(filtered, "co2") is None


@pytest.mark.parametrize(("disturbed", "sign"), [(0.45, "are kept"), (0.9, "scatter")])
def test_a_disturbed_record_is_called_so_even_when_most_hours_are_kept(disturbed, sign):
    assert sign in too_disturbed(percentile_background(coastal_year(disturbed)[0]), "co2")


@given(st.sets(st.integers(0, 700), min_size=1, max_size=200), st.randoms())
def test_limits_are_the_plain_percentiles_of_the_hours_within_five_and_a_half_days(hours, random):
    hours = np.array(random.sample(sorted(hours), len(hours)))
    values = np.array([random.gauss(410, 2) for _ in hours])
    times = pd.Timestamp("2021", tz="UTC") + pd.to_timedelta(hours, "h")
    filtered = percentile_background(pd.Series(values, times)).loc[times]
    for hour, value, row in zip(hours, values, filtered.itertuples(), strict=True):
        near = values[np.abs(hours - hour) <= 132]
        p30, p60 = np.percentile(near, [30, 60]) if len(near) >= 24 else (np.nan, np.nan)
        limits = [p30 - 1.5 * (p60 - p30), p60 + 1.5 * (p60 - p30)]
        assert [row.lower, row.upper] == pytest.approx(limits, nan_ok=True)
        assert row.background == (limits[0] <= value <= limits[1])
        assert row.provisional == (hours.max() - hour < 132)


def test_a_short_record_has_no_background_and_says_so():
    filtered = percentile_background(coastal_year(0)[0][:23])
    assert not filtered["background"].any()
    assert "too short" in too_disturbed(filtered, "co2")


def test_an_empty_record_gives_an_empty_table():
    assert percentile_background(coastal_year(0)[0][:0]).empty


@pytest.mark.parametrize(
    "settings", [{"percentiles": (60, 30)}, {"factors": (-1, 1)}, {"min_hours": 300}]
)
def test_settings_that_make_no_sense_are_refused(settings):
    with pytest.raises(FilterError):
        percentile_background(coastal_year(0)[0], **settings)
