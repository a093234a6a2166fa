"""The Vegetation Photosynthesis and Respiration Model (Mahadevan et al. 2008).

Its phases, water stress and default parameters are those of the form that WRF-Chem runs.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from inversion.arrays import FloatArray

_FULL_CANOPY = 0.55
"""Of the way from a cell's lowest EVI to its highest."""
_AUTOTROPHIC = 0.5
"""The plants' own share of respiration."""


@dataclass(frozen=True)
class Vegetation:
    """Light is shortwave radiation in W m⁻². Fluxes are in µmol m⁻² s⁻¹, temperatures in °C."""

    light_use: float
    half_saturation: float
    alpha: float
    beta: float
    t_min: float = 0
    t_opt: float = 20
    t_max: float = 40
    t_low: float = 0
    """Soil stays warmer than freezing air, so respiration falls no further below this."""
    leaves: Literal["evergreen", "seasonal", "grass"] = "seasonal"
    xeric: bool = False


VEGETATION: Mapping[str, Vegetation] = {
    "evergreen_forest": Vegetation(0.3084, 270.2, 0.1797, 0.8800, leaves="evergreen"),
    "deciduous_forest": Vegetation(0.1955, 271.4, 0.1495, 0.8233),
    "mixed_forest": Vegetation(0.2856, 236.6, 0.2258, 0.4321),
    "shrubland": Vegetation(0.0874, 363.0, 0.0239, 0, t_min=2, xeric=True),
    "savanna": Vegetation(0.1141, 682.0, 0.0049, 0, t_min=2, leaves="grass"),
    "cropland": Vegetation(0.1350, 690.3, 0.1699, -0.0144, t_min=5, t_opt=22),
    "grassland": Vegetation(0.1748, 229.1, 0.0881, 0.5843, 2, 18, leaves="grass", xeric=True),
}
"""WRF-Chem's table for Europe."""


def greenness(plant: Vegetation, evi: FloatArray, lswi: FloatArray) -> FloatArray:
    """EVI times the scales for leaf age and water, from a year or so of (scenes, cells) indices."""
    wettest, driest = lswi.max(axis=0), lswi.min(axis=0)
    if plant.xeric:
        span = wettest - driest
        water = np.divide(lswi - driest, span, out=np.ones_like(lswi), where=span > 0)
    else:
        water = (1 + lswi) / np.maximum(1 + wettest, 1e-9)
    grown = evi >= evi.min(axis=0) + _FULL_CANOPY * np.ptp(evi, axis=0)
    full = grown if plant.leaves == "seasonal" else plant.leaves == "evergreen"
    return np.maximum(evi, 0) * water * np.where(full, 1, (1 + lswi) / 2)


def exchange(
    plant: Vegetation, green: FloatArray, temperature: FloatArray, radiation: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """NEE, upwards, and net primary productivity, whose size serves as the σ of NEE."""
    within = np.maximum((temperature - plant.t_min) * (plant.t_max - temperature), 0)
    warmth = within / (within + (temperature - plant.t_opt) ** 2)
    light = np.maximum(radiation, 0)
    uptake = plant.light_use * warmth * light / (1 + light / plant.half_saturation) * green
    respiration = np.maximum(plant.alpha * np.maximum(temperature, plant.t_low) + plant.beta, 0)
    return respiration - uptake, uptake - _AUTOTROPHIC * respiration
