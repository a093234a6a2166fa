"""The demo's footprints: one set makes the truth, and another is given to the inversion."""

from pathlib import Path

import numpy as np
import pandas as pd

from inversion import Footprints, write_footprints
from inversion.plume import plume_footprints
from lightkeeper.demo.city import GRID, Site, misjudged

_HOURS_A_FILE = 168


def true_footprints(site: Site, weather: pd.DataFrame) -> Footprints:
    return plume_footprints(GRID, site.latitude, site.longitude, weather)


def write_model_footprints(site: Site, weather: pd.DataFrame, folder: Path) -> None:
    """Write `SITE-DATE.nc` files for the hub to find."""
    footprints = true_footprints(site, misjudged(weather))
    for first in range(0, len(footprints), _HOURS_A_FILE):
        part = footprints.take(np.arange(first, min(first + _HOURS_A_FILE, len(footprints))))
        write_footprints(part, folder / f"{site.id}-{part.times[0]:%Y%m%d}.nc")
