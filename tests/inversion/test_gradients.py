import numpy as np
import pandas as pd

from inversion.gradients import Sector, differences, pair_by_position, pair_by_sector

KM = 1 / 111.195


def hour_with(directions):
    table = pd.DataFrame({"site": list(directions), "wind_direction": list(directions.values())})
    return table.assign(time=pd.Timestamp("2024-01-01", tz="UTC"))


def test_the_reference_is_within_the_angle_over_5_km_away_and_nearest_to_10():
    north = {"here": 0, "too near": 4.9, "near": 6, "best": 13, "far": 20, "downwind": -10}
    positions = {name: (km * KM, 0.0) for name, km in north.items()} | {
        "aside": (9.8 * KM, 2.1 * KM)
    }
    hours = hour_with(dict.fromkeys(positions, np.nan) | {"here": 359})
    assert hours["site"].to_numpy()[pair_by_position(hours, positions)].tolist() == [
        ["here", "best"]
    ]
    hours.loc[0, "wind_direction"] = 2
    assert hours["site"].to_numpy()[pair_by_position(hours, positions)].tolist() == [
        ["here", "aside"]
    ]


def test_sites_that_are_each_upwind_of_the_other_give_one_gradient():
    pairs = pair_by_position(hour_with({"a": 0, "b": 180}), {"a": (0, 0), "b": (10 * KM, 0)})
    assert pairs.tolist() == [[0, 1]]


def test_gradients_from_one_reference_share_half_their_variance():
    hours = hour_with({"a": 90, "b": 355, "c": 5, "d": 30})
    weights = differences(pair_by_sector(hours, [Sector((350, 20), "a", ("b", "c", "d"))]), 4)
    assert (weights @ weights.T).toarray().tolist() == [[2, 1], [1, 2]]
