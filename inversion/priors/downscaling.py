"""Shares the cells of a coarse inventory among finer ones, by a proxy such as population."""

import numpy as np
from scipy import sparse

from inversion.arrays import FloatArray
from inversion.grid import Grid


def downscale(
    flux: FloatArray, coarse: Grid, proxy: FloatArray, grid: Grid
) -> tuple[FloatArray, FloatArray]:
    """The flux on `grid`, and the part of it from coarse cells with no proxy, which is left even.

    `proxy` is per unit area. A coarse cell keeps the mass that it has over the grid.
    """
    overlap = sparse.kron(*grid.shares(coarse), format="csr")
    area, held = grid.area @ overlap, (grid.area * proxy) @ overlap
    per_proxy = np.divide(flux * area, held, out=np.zeros(coarse.size), where=held > 0)
    even = overlap @ np.where(held > 0, 0, flux)
    return proxy * (overlap @ per_proxy) + even, even
