"""Boundary-layer turbulence after Hanna (1982), as a table of profiles with no dimensions.

Speeds are in units of u*, times in h/u*, and heights in the mixing height h. A profile then depends
on one number only, which picks its row: −h/L in convective air, and f·h/u* in neutral air.
"""

from functools import cache

import numpy as np

from inversion.arrays import FloatArray

KARMAN = 0.4
CORIOLIS = 1e-4
"""s⁻¹. The mid-latitude value serves everywhere, since the neutral profiles fail at the equator."""

LAYERS = 64
STABLE_ROW = 0
NEUTRAL_ROW, NEUTRAL_ROWS, NEUTRAL_STEP = 1, 40, 0.025
CONVECTIVE_ROW, CONVECTIVE_ROWS, CONVECTIVE_STEP = 41, 96, 0.125
"""The step is in ln(−h/L)."""
SIGMA_W, TIME_W, SIGMA_V, TIME_V = range(4)

# The formulas give time scales of zero at the ground, and no turbulence at a stable layer's top.
_HEIGHT = np.maximum(np.linspace(0, 1, LAYERS + 1), 0.005)
_WEAKEST = 0.05


@cache
def hanna() -> FloatArray:
    """(row, height, 4): the spread and Lagrangian time scale of vertical and horizontal speed."""
    neutral = (np.arange(NEUTRAL_ROWS) + 0.5) * NEUTRAL_STEP
    convective = np.exp((np.arange(CONVECTIVE_ROWS) + 0.5) * CONVECTIVE_STEP)
    return np.array([_stable(), *map(_neutral, neutral), *map(_convective, convective)])


def _stable() -> FloatArray:
    sigma = np.maximum(1.3 * (1 - _HEIGHT), _WEAKEST)
    return np.column_stack([sigma, 0.1 * _HEIGHT**0.8 / sigma, sigma, 0.07 * _HEIGHT**0.5 / sigma])


def _neutral(rotation: float) -> FloatArray:
    sigma = 1.3 * np.exp(-2 * rotation * _HEIGHT)
    time = 0.5 * _HEIGHT / sigma / (1 + 15 * rotation * _HEIGHT)
    return np.column_stack([sigma, time, sigma, time])


def _convective(instability: float) -> FloatArray:
    z = _HEIGHT
    w_star = np.cbrt(instability / KARMAN)
    sigma_w = np.sqrt(1.2 * w_star**2 * (1 - 0.9 * z) * z ** (2 / 3) + 1.8 - 1.4 * z)
    sigma_v = np.full_like(z, np.cbrt(12 + 0.5 * instability))
    near_ground = 0.1 * z / (0.55 - 0.38 * np.minimum(z * instability, 1))
    length = np.where(z < 0.1, near_ground, 0.15 * (1 - np.exp(-5 * z)))
    return np.column_stack([sigma_w, length / sigma_w, sigma_v, 0.15 / sigma_v])
