import numpy as np
import pandas as pd
import pytest

from qc.health import drift_between_sites
from tests.lightkeeper.pipeline.simulated import red_noise

HOURS = pd.date_range("2024-01-01", periods=8760, freq="h", tz="UTC")
RECORD = pd.Timedelta(days=90)


def city(seed, **plumes):
    """Simulated sites under one weather, with plumes that are half as strong again in winter."""
    rng, count = np.random.default_rng(seed), len(HOURS)
    season = np.cos(2 * np.pi * np.arange(count) / count)
    mixing = np.exp(0.5 * red_noise(rng, count, 36) + 0.2 * season)
    columns = {site: size * np.exp(red_noise(rng, count, 8)) for site, size in plumes.items()}
    return pd.DataFrame(columns, HOURS).mul(mixing, axis=0).add(420 + 3 * season, axis=0)


def named(air, end):
    found = drift_between_sites(dict(air[end - RECORD : end].items()), end, least=1)
    assert len(found) == air.shape[1]
    return dict(found["drift"][found["drift"].abs() > found["limit"]])


def test_a_healthy_year_of_city_air_shows_no_drift():
    air = city(0, centre=8, suburb=3, coast=0.2)
    assert not [end for end in HOURS[30 * 24 :: 96] if named(air, end)]


@pytest.mark.parametrize("site", ["high", "middle", "low"])
@pytest.mark.parametrize("step", [-2, 2])
def test_the_site_that_moves_is_named_wherever_it_lies_among_the_others(site, step):
    air = city(0, high=0.5, middle=0.3, low=0.2) + np.array([6, 3, 0])
    air.loc[HOURS[2000] :, site] += step
    found = named(air, HOURS[2160])
    assert list(found) == [site]
    assert 0.5 < found[site] / step <= 1  # it is the least that most days show


def test_two_sites_cannot_tell_which_moved():
    assert drift_between_sites(dict(city(0, a=1, b=1).items()), HOURS[-1], least=1).empty
    assert drift_between_sites({}, HOURS[-1], least=1).empty
