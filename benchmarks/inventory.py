"""Roads and census polygons onto 101×101 cells, beside emiproc.

    python benchmarks/inventory.py

Both programs start as processes, read the same projected GeoPackages and write NetCDF. lightkeeper
also propagates errors and draws its page. Targets: 100,000 links and 5,000 polygons in under 20 s
and 1 GB; ten times as many in at most ten times the time and memory; totals that agree.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

LINKS, POLYGONS = 100_000, 5_000
SOUTH, WEST, CELLS, STEP = -34.505, 18.195, 101, 0.01
KG_A_KM, KG_A_HOUSEHOLD, DAYS = 0.34701, 2448.7, 365
CONFIG = """
simulated = true
year = 2023
timezone = "Africa/Johannesburg"
grid_like = "grid.nc"

[[sectors]]
kind = "roads"
map = "roads.gpkg"
counts = "day"

[[sectors]]
kind = "homes"
map = "homes.gpkg"
use = { coal = "1 t" }
"""


def make_city(folder: Path, scale: int) -> None:
    """Winding links of about 500 m, and polygons that tile the land. Some lie off the grid."""
    import geopandas
    import shapely
    import xarray as xr

    rng, middle = np.random.default_rng(0), np.array([287_500, 6_235_500])
    starts = middle + rng.normal(0, 20_000, (LINKS * scale, 1, 2))
    steps = rng.normal(0, 80, (len(starts), 1, 2)) + rng.normal(0, 30, (len(starts), 6, 2))
    links = shapely.linestrings(starts + steps.cumsum(axis=1))
    land = shapely.box(*(middle - 50_000), *(middle + 50_000))
    seeds = shapely.multipoints(middle + rng.uniform(-50_000, 50_000, (POLYGONS * scale, 2)))
    tiles = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), land)
    tiles = shapely.segmentize(tiles, 150 / scale**0.5)
    for name, column, shapes in (("roads", "vehicles", links), ("homes", "households", tiles)):
        counts = {column: rng.integers(50, 2000, len(shapes))}
        geopandas.GeoDataFrame(counts, geometry=shapes, crs=32734).to_file(folder / f"{name}.gpkg")
    centres = (np.arange(CELLS) + 0.5) * STEP
    xr.Dataset(coords={"lat": SOUTH + centres, "lon": WEST + centres}).to_netcdf(folder / "grid.nc")
    (folder / "inventory.toml").write_text(CONFIG)


def peer(folder: Path) -> None:
    import geopandas
    import xarray as xr
    from emiproc.grids import RegularGrid
    from emiproc.inventories import Inventory
    from emiproc.regrid import remap_inventory

    roads, homes = (geopandas.read_file(folder / f"{name}.gpkg") for name in ("roads", "homes"))
    roads["CO2"] = roads.pop("vehicles") * roads.length / 1000 * KG_A_KM * DAYS
    homes["CO2"] = homes.pop("households") * KG_A_HOUSEHOLD
    grid = RegularGrid(xmin=WEST, ymin=SOUTH, nx=CELLS, ny=CELLS, dx=STEP, dy=STEP)
    gridded = remap_inventory(Inventory.from_gdf(gdfs={"roads": roads, "homes": homes}), grid).gdf
    maps = {
        name: (("lon", "lat"), gridded[name, "CO2"].to_numpy().reshape(CELLS, CELLS) / 1000)
        for name in ("roads", "homes")
    }
    xr.Dataset(maps).to_netcdf(folder / "emiproc.nc")


def measure(*arguments: object) -> tuple[float, float]:
    """The seconds and peak GB of a Python process."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        child = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            log.seek(0)
            sys.exit(log.read())
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def compare(folder: Path) -> None:
    """Print, as JSON, each sector's two totals and the share of its mass in other cells."""
    import xarray as xr

    found = {}
    for name, theirs in xr.load_dataset(folder / "emiproc.nc").items():
        file = xr.load_dataset(folder / "priors" / f"{name}.nc")
        ours = (file["flux"] * file["cell_area"]).to_numpy() * 44.009e-12 * 86_400 * DAYS
        apart = np.abs(ours / ours.sum() - theirs.to_numpy().T / float(theirs.sum())).sum() / 2
        found[name] = ours.sum(), float(theirs.sum()), apart
    (folder / "totals.json").write_text(json.dumps(found))


def main() -> int:
    ours, met = {}, True
    for scale in (1, 10):
        with tempfile.TemporaryDirectory() as name:
            # Every step is a process, since a child's peak memory starts from its parent's.
            measure(__file__, "make", name, scale)
            ours[scale] = measure("-m", "lightkeeper", "inventory", Path(name) / "inventory.toml")
            theirs = measure(__file__, "peer", name)
            measure(__file__, "compare", name)
            totals = json.loads((Path(name) / "totals.json").read_text())
        print(f"{LINKS * scale:,} links and {POLYGONS * scale:,} polygons (simulated)")
        for program, (seconds, memory) in (("lightkeeper", ours[scale]), ("emiproc", theirs)):
            print(f"  {program:12}{seconds:7.1f} s {memory:6.2f} GB")
        print(
            f"  ratio       {ours[scale][0] / theirs[0]:7.2f}   {ours[scale][1] / theirs[1]:6.2f}"
        )
        for sector, (own, other, apart) in totals.items():
            print(
                f"  {sector}: {own:,.0f} t against {other:,.0f} t ({own / other - 1:+.1e}); "
                f"{apart:.1e} of the mass is in other cells"
            )
            # Lengths on the sphere and in UTM differ by up to 0.3 % here.
            met &= abs(own / other - 1) < (3e-3 if sector == "roads" else 1e-5) and apart < 1e-3
    growth = np.divide(ours[10], ours[1])
    print(f"Ten times the input takes {growth[0]:.1f} times the time, {growth[1]:.1f} the memory")
    met &= ours[1][0] < 20 and ours[1][1] < 1 and bool((growth <= 10).all())
    print("Targets met" if met else "A target was MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["make", folder, scale]:
            make_city(Path(folder), int(scale))
        case ["peer", folder]:
            peer(Path(folder))
        case ["compare", folder]:
            compare(Path(folder))
        case _:
            sys.exit(main())
