import numpy as np
import pandas as pd

from inversion import Window, divide_time


def legal_window(start, end, zone):
    return Window(*(pd.Timestamp(day, tz=zone).tz_convert("UTC") for day in (start, end)), zone)


def test_days_and_weeks_follow_the_clock_when_it_changes():
    window = legal_window("2021-03-22", "2021-04-05", "Europe/Paris")
    assert np.bincount(window.period_of(window.hours, "week")).tolist() == [167, 168]
    assert np.bincount(window.period_of(window.hours, "day")).tolist() == [24] * 6 + [23] + [24] * 7
    five_utc = pd.to_datetime(["2021-03-27T04:00Z", "2021-03-28T04:00Z"])
    assert window.is_day(five_utc).tolist() == [False, True]


def test_the_repeated_hour_counts_in_its_class():
    window = legal_window("2021-10-31", "2021-11-01", "Europe/Paris")
    parts = divide_time(window, window.hours, "day", hours_of_day=[0, 6, 12, 18])
    assert parts.names == ("0–6 h", "6–12 h", "12–18 h", "18–24 h")
    assert np.bincount(parts.labels).tolist() == [7, 6, 6, 6]


def test_the_weekend_starts_at_legal_midnight_and_earlier_hours_join_their_own_class():
    window = legal_window("2024-01-01", "2024-01-29", "Africa/Johannesburg")
    hours = window.hours_from(8)
    parts = divide_time(window, hours, "week", day_night=True, workday_weekend=True)
    names = pd.Series(np.array(parts.names)[parts.labels], hours)
    assert len(parts) == 16
    assert names["2024-01-05T21:00Z":"2024-01-05T22:00Z"].tolist() == [
        "workday night",
        "weekend night",
    ]
    assert names.iloc[1:3].tolist() == ["weekend day", "weekend night"]
    assert parts.labels[:8].max() < 4
    assert len(divide_time(window, hours, "window", day_night=True, workday_weekend=True)) == 4
