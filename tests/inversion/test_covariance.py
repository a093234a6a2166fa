import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import inversion as inv
from inversion.diagnostics import desroziers, icc
from inversion.grid import distance


@pytest.mark.parametrize(("days", "sigma"), [(7, 0.4712), (30, 0.3297)])
def test_paris_factor_that_gives_20_percent_on_the_month(days, sigma):
    window = inv.Window(pd.Timestamp("2010-11-01", tz="UTC"), pd.Timestamp("2010-12-01", tz="UTC"))
    grid = inv.Grid.around(49, 2, 2, 1000)
    flat = inv.Flux(grid, window.hours, np.ones((720, 4)))
    parts = inv.divide_time(window, window.hours, "day", hours_of_day=[0, 6, 12, 18])
    correlation = inv.in_time(parts, inv.exponential, 24 * days, [0.4, 0.2])
    covariance = inv.Covariance(np.ones((120, 1)), correlation)
    fossil = inv.Component(
        "fossil", window, flat, flat, parts, inv.Regions.domain(grid), covariance
    )
    np.testing.assert_allclose(fossil.with_total_sigma(0.2).covariance.sigma, sigma, atol=5e-5)


@given(
    rows=st.integers(2, 9),
    columns=st.integers(2, 40),
    south=st.floats(-85, 70),
    step=st.sampled_from([0.01, 0.3, 1.5]),
    length=st.sampled_from([100, 3e3, 1e5, 1e7]),
    kernel=st.sampled_from([inv.balgovind, inv.exponential]),
)
def test_correlation_of_cells_is_that_of_their_great_circles(
    rows, columns, south, step, length, kernel
):
    grid = inv.Grid(south + step * np.arange(rows), 170 + 6 * step * np.arange(columns))
    lat, lon = grid.centres
    matrix = inv.by_distance(inv.Regions.cells(grid), kernel, length)(np.eye(grid.size))
    expected = kernel(distance(lat[:, None], lon[:, None], lat, lon), length)
    np.testing.assert_allclose(matrix, expected, atol=1e-10)


def test_distance_and_area_are_on_a_sphere_of_6371_km():
    assert distance(0, 10, 90, 0) == pytest.approx(6_371_000 * np.pi / 2)
    globe = inv.Grid(np.linspace(-90, 90, 7), np.arange(0.0, 361, 30))
    assert globe.area.sum() == pytest.approx(4 * np.pi * 6_371_000**2)


def test_icc_of_shrout_and_fleiss_table():
    judges = [[9, 6, 8, 7, 10, 6], [2, 1, 4, 1, 5, 2], [5, 3, 6, 2, 6, 4], [8, 2, 8, 6, 9, 7]]
    assert icc(*np.array(judges, dtype=float)) == pytest.approx(0.29, abs=0.005)


def test_desroziers_recovers_the_errors_of_a_consistent_system():
    rng = np.random.default_rng(0)
    observed = rng.normal(0, 3, 20_000) + rng.normal(0, 4, 20_000)
    found = desroziers(observed, 0 * observed, observed * 9 / 25)
    assert found == pytest.approx({"observation_sigma": 4, "prior_sigma": 3}, rel=0.02)
