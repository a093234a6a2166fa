from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from emiproc.profiles.vprm import calculate_vprm_emissions

from inversion.priors.vprm import VEGETATION, exchange, greenness


@pytest.mark.parametrize(
    "name", ["evergreen_forest", "deciduous_forest", "mixed_forest", "cropland"]
)
def test_vprm_agrees_with_emiproc(name):
    plant, rng = replace(VEGETATION[name], t_low=2), np.random.default_rng(0)
    evi, lswi, temperature, sun = rng.uniform(
        (0.1, -0.2, -15, 0), (0.7, 0.5, 40, 1000), (2000, 4)
    ).T
    columns = {
        ("RAD", ""): sun,
        ("T", "global"): temperature,
        (name, "evi"): evi,
        (name, "lswi"): lswi,
    }
    # emiproc's light is PAR, which it takes to be shortwave radiation over 0.505.
    parameters = {"lambda": plant.light_use * 0.505, "PAR0": plant.half_saturation / 0.505}
    parameters |= {"alpha": plant.alpha, "beta": plant.beta, "Tlow": plant.t_low}
    parameters |= {"Tmin": plant.t_min, "Topt": plant.t_opt, "Tmax": plant.t_max}
    theirs = calculate_vprm_emissions(pd.DataFrame(columns), pd.DataFrame([parameters], [name]))[
        name
    ]

    nee, npp = exchange(plant, greenness(plant, evi, lswi), temperature, sun)
    assert nee == pytest.approx(theirs["nee"].to_numpy(), rel=1e-10)
    assert npp == pytest.approx((-theirs["gee"] - theirs["resp"] / 2).to_numpy(), rel=1e-10)
    assert nee.min() < -5 < 2 < nee.max()


def test_grass_follows_its_own_range_of_wetness_and_stops_in_the_heat():
    grass = VEGETATION["grassland"]
    green = greenness(grass, np.full(3, 0.4), np.array([-0.1, 0.1, 0.3]))
    assert green == pytest.approx([0, 0.4 * 0.5 * 0.55, 0.4 * 1 * 0.65])
    nee, _ = exchange(grass, green[2], np.array([18.0, 45.0]), np.array(229.1))
    assert nee == pytest.approx(
        [0.0881 * 18 + 0.5843 - 0.1748 * 0.26 * 229.1 / 2, 0.0881 * 45 + 0.5843]
    )
