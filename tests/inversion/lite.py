"""Simulated soundings, laid out as OCO-2's Lite files are."""

import numpy as np
import xarray as xr

LEVELS = np.linspace(0, 1, 20)
PROFILES = {
    "pressure_levels": 1000 * LEVELS,
    "pressure_weight": np.r_[0.5, np.ones(18), 0.5] / 19,
    "xco2_averaging_kernel": np.minimum(0.3 + LEVELS, 0.9),
    "co2_profile_apriori": 395 + 10 * LEVELS,
}


def write_lite(path, table):
    """`table` has time, latitude, longitude and xco2, and may have xco2_quality_flag."""
    columns = {"xco2_uncertainty": np.full(len(table), 0.5), "xco2_quality_flag": 0 * table.index}
    columns |= {name: table[name] for name in table.columns.drop("time")}
    fields = {name: ("sounding_id", np.float32(values)) for name, values in columns.items()}
    seconds = [time.timestamp() for time in table["time"]]
    fields["time"] = ("sounding_id", seconds, {"units": "seconds since 1970-01-01 00:00:00"})
    for name, profile in PROFILES.items():
        fields[name] = (("sounding_id", "levels"), np.tile(np.float32(profile), (len(table), 1)))
    xr.Dataset(fields, {"sounding_id": 2021102612000001 + np.arange(len(table))}).to_netcdf(path)
    return path
