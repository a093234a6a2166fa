"""Surface fluxes: what they are in memory, and how any gridded file becomes one."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from inversion.arrays import BoolArray, FloatArray, pieces
from inversion.errors import InversionError
from inversion.flux_steps import Steps, time_steps
from inversion.grid import Grid
from inversion.netcdf import gridded_variable, open_gridded
from inversion.priors.files import part_steps
from inversion.units import flux_factor


@dataclass(frozen=True, eq=False)
class Flux:
    """Hourly mean fluxes on a grid."""

    grid: Grid
    hours: pd.DatetimeIndex
    """The UTC starts of consecutive hours."""
    values: FloatArray
    """(hours, cells) in µmol m⁻² s⁻¹, upwards. An hour that is not known is NaN in every cell."""
    notes: tuple[str, ...] = ()
    """What its source lacked, for the user to hear of."""

    @property
    def known(self) -> BoolArray:
        return ~np.isnan(self.values[:, 0])


def read_flux(
    path: Path,
    grid: Grid | None,
    hours: pd.DatetimeIndex,
    species: str,
    *,
    variable: str | None = None,
    units: str | None = None,
    timezone: str = "UTC",
    year: int | None = None,
) -> Flux:
    """A NetCDF field as hourly means on `grid` (or on its own), with its mass conserved.

    Beside latitude and longitude it may have a time axis, or the axes `hour_of_week` (168 hours
    from Monday 00:00 in `timezone`) and `month` (12), which hold for any date, as
    does a file from `lightkeeper inventory`. `units` replaces those in the file, and `year` says
    that the file's fluxes of that year are to be used.
    """
    with open_gridded(path) as (dataset, source):
        parts = part_steps(dataset, hours) if variable in (None, "flux") else None
        data = parts.data if parts else gridded_variable(dataset, variable, "flux")
        units = units or data.attrs.get("units", data.attrs.get("unit"))
        if not units:
            raise InversionError(f'{data.name!r} has no units; set `units`, such as "mol m-2 s-1"')
        factor, per_cell = flux_factor(str(units), species)
        steps = parts or time_steps(dataset, data, hours, timezone, year)
        scale = factor / source.area.reshape(source.shape) if per_cell else np.array(factor)
        fields, notes = _regrid(steps, np.broadcast_to(scale, source.shape), source, grid or source)
        gas = str(data.attrs.get("species", species)).lower()
    if gas != species:
        notes.append(f"says that it holds {gas}, and is used as {species}")
    notes = [f"{path.name} {note}" for note in (*steps.notes, *notes)]
    values = steps.weights @ fields if parts else _hourly(steps.weights, fields)
    return Flux(grid or source, hours, values, tuple(notes))


def _regrid(
    steps: Steps, scale: FloatArray, source: Grid, grid: Grid
) -> tuple[FloatArray, list[str]]:
    """The steps as (steps, cells), reading only the part of the file that lies over `grid`."""
    rows, columns = grid.shares(source)
    covered = np.outer(rows.sum(axis=1), columns.sum(axis=1)).ravel() @ grid.area / grid.area.sum()
    if covered == 0:
        raise InversionError(
            f"its grid ({source}) does not overlap that of the footprints ({grid})"
        )
    lat, lon = _used(rows), _used(columns)
    regrid = sparse.kron(rows[:, lat], columns[:, lon], format="csr")
    share_of_grid = grid.area @ regrid / grid.area.sum()

    fields, blank = np.empty((steps.count, grid.size)), 0.0
    for piece in pieces(steps.count, regrid.shape[1]):
        values = (steps.read(piece, lat, lon) * scale[lat, lon]).reshape(-1, regrid.shape[1])
        # An unwritten value in a file that declares no fill value is about 1e37.
        missing = ~(np.abs(values) < 1e25)
        values[missing] = 0
        blank = max(blank, (missing @ share_of_grid).max())
        fields[piece] = (regrid @ values.T).T

    notes = []
    if covered < 1 - 1e-6:
        share = _percent(1 - covered)
        notes.append(f"does not cover {share} of the grid, where it counts as zero")
    if blank:
        notes.append(f"has no values in up to {_percent(blank)} of the grid; they count as zero")
    return fields, notes


def _used(shares: sparse.csr_array) -> slice:
    return slice(int(shares.indices.min()), int(shares.indices.max()) + 1)


def _hourly(weights: sparse.csr_array, fields: FloatArray) -> FloatArray:
    known = weights.sum(axis=1) > 1 - 1e-9
    if len(fields) == 1 and known.all():
        return np.broadcast_to(fields, (known.size, fields.size))
    values = weights @ fields
    values[~known] = np.nan
    return values


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"
