"""What a drifting Picarro would record of given air, a reading a minute, with its tank runs."""

import numpy as np
import pandas as pd

from lightkeeper.demo.city import wander

# Port, minute of every second day at which its 30 minutes start, CO2 in ppm and CH4 in ppb.
TANKS = {"C1": (2, 20, 415.00, 1900.0), "T1": (3, 24 * 60 + 20, 428.40, 1985.0)}

_CYCLE = 2 * 24 * 60


def record(air: pd.Series, end: pd.Timestamp, seed: int) -> pd.DataFrame:
    """The raw table up to `end`, for `air` that holds the true hourly means of CO2."""
    rng = np.random.default_rng(seed)
    times = pd.date_range(air.index[0], end, freq="min", name="time")
    count = len(times)
    elapsed = np.arange(count)
    hourly = air.to_numpy()[elapsed // 60]
    excess = hourly - air.median()
    co2 = hourly + 0.15 * excess * wander(rng, count, 3)
    ch4 = 1885 + 5 * np.maximum(excess, 0) + 1.5 * wander(rng, count, 300)
    h2o = 1.4 + 0.25 * wander(rng, count, 500)
    port = np.ones(count)
    for position, start, tank_co2, tank_ch4 in TANKS.values():
        running = (elapsed - start) % _CYCLE < 30
        port[running], co2[running], ch4[running], h2o[running] = position, tank_co2, tank_ch4, 0
    days = elapsed / 1440
    drift = rng.normal(0, 0.3) + rng.normal(0, 0.006) * days
    noise = rng.normal(size=(5, count))
    channels = {
        "CO2_dry": co2 + drift + 0.015 * noise[0],
        "CH4_dry": (ch4 + 6 * drift + 0.2 * noise[1]) / 1000,
        "H2O": h2o + 0.001 * noise[2],
        "CavityPressure": 140 + 0.005 * noise[3],
        "CavityTemp": 45 + 0.001 * noise[4],
        "INST_STATUS": 963.0,
        "solenoid_valves": port,
    }
    return pd.DataFrame(channels, times)


def with_failing_pump(table: pd.DataFrame, since: pd.Timestamp) -> pd.DataFrame:
    """The cavity's pressure creeps up from `since` on."""
    hours = ((table.index - since) / pd.Timedelta(hours=1)).to_numpy()
    rise = np.where(hours > 0, 6 + 4 * hours, 0)
    return table.assign(CavityPressure=table["CavityPressure"] + rise)
