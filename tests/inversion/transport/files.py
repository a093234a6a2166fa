"""One made-up atmosphere, written as each of three models would write it."""

import numpy as np
import pandas as pd
import xarray as xr

TIMES = pd.date_range("2024-07-01", periods=8, freq="h")
PRESSURES = np.array([1000, 975, 950, 925, 900, 875, 850, 800, 700])
GROUND = 300.0
"""Metres above the sea, so that the lowest pressure level is under it."""
MIXED, FRICTION, HEAT = 900.0, 0.4, 120.0


def altitude(hectopascals):
    return 44330.8 * (1 - (hectopascals / 1013.25) ** 0.190263)


KELVIN = 288.15 - 0.0065 * GROUND
PASCALS = 101325 * (KELVIN / 288.15) ** 5.25588
DENSITY = PASCALS / (287.0 * KELVIN)


def wind(time, height, lat, lon):
    """East + i·north. It changes along every axis, so that no mix-up of axes can hide."""
    hours, lon = (time - TIMES[0]) / pd.Timedelta(hours=1), np.clip((lon + 180) % 360 - 180, -3, 3)
    aloft = 0.5 * np.log(np.maximum(height, 10) / 10)
    return 4 + aloft + 2 * (lat - 51) + 1j * (1 + 0.3 * hours + lon - aloft)


def era5(times=TIMES, lon=None):
    """Pressure levels and single levels, laid out as the Climate Data Store's are."""
    lat, lon = np.arange(52, 49.9, -0.25), np.arange(-1.5, 1.6, 0.25) if lon is None else lon
    place = {"latitude": lat, "longitude": lon}
    heights = (altitude(PRESSURES) - GROUND)[:, None, None]
    aloft = np.array([wind(time, heights, lat[:, None], lon) for time in times])
    aloft[:, heights.ravel() < 0] = 99  # whatever is under the ground must not count
    low = np.array([wind(time, 10, lat[:, None], lon) for time in times])
    coords = {"valid_time": times, "number": 0, "expver": ("valid_time", ["0001"] * len(times))}
    axes = ("valid_time", "pressure_level", *place)
    levels = xr.Dataset(
        {"u": (axes, aloft.real), "v": (axes, aloft.imag)},
        coords | place | {"pressure_level": PRESSURES.astype(float)},
    )
    fields = {"u10": low.real, "v10": low.imag, "t2m": KELVIN, "sp": PASCALS, "blh": MIXED}
    fields |= {"zust": FRICTION, "ishf": -HEAT}
    single = {
        name: (("valid_time", *place), np.broadcast_to(values, low.shape))
        for name, values in fields.items()
    }
    return levels.astype("f4"), xr.Dataset(single, coords | place).astype("f4")


def write_era5(folder, times=TIMES, tag=""):
    paths = [folder / f"levels{tag}.nc", folder / f"single{tag}.nc"]
    for dataset, path in zip(era5(times), paths, strict=True):
        dataset.to_netcdf(path)
    return paths


def wrf(times=TIMES):
    """On a Lambert projection whose axes are 15° off north here, with winds along those axes."""
    import pyproj

    projection = pyproj.Proj(proj="lcc", lat_1=40, lat_2=60, lat_0=50, lon_0=-20, R=6_370_000)
    x0, y0 = projection(0, 51)
    heights = np.array([0, 50, 120, 250, 500, 900, 1500, 2400, 3000.0])

    def along_axes(time, height, x, y):
        lon, lat = projection(*np.meshgrid(x0 + 8000 * x, y0 + 8000 * y), inverse=True)
        turn = np.radians(projection.get_factors(lon, lat).meridian_convergence)
        return wind(time, height, lat, lon) * np.exp(1j * turn)

    x, y = np.arange(24) - 11.3, np.arange(22) - 10.6
    x_faces, y_faces = (np.append(axis, axis[-1] + 1) - 0.5 for axis in (x, y))
    middles = ((heights[1:] + heights[:-1]) / 2)[:, None, None]
    lon, lat = projection(*np.meshgrid(x0 + 8000 * x, y0 + 8000 * y), inverse=True)
    low = np.array([along_axes(time, 10, x, y) for time in times])
    flat = {"XLAT": lat, "XLONG": lon, "U10": low.real, "V10": low.imag, "T2": KELVIN}
    flat |= {"PSFC": PASCALS, "PBLH": MIXED, "UST": FRICTION, "HFX": HEAT}
    plane = ("south_north", "west_east")
    fields = {k: (("Time", *plane), np.broadcast_to(v, low.shape)) for k, v in flat.items()}
    u = np.array([along_axes(time, middles, x_faces, y).real for time in times])
    v = np.array([along_axes(time, middles, x, y_faces).imag for time in times])
    fields["U"] = (("Time", "bottom_top", "south_north", "west_east_stag"), u)
    fields["V"] = (("Time", "bottom_top", "south_north_stag", "west_east"), v)
    potential = 9.81 * (GROUND + heights)[:, None, None] * np.ones_like(low.real)[:, None]
    for name, share in (("PH", 0.1), ("PHB", 0.9)):
        fields[name] = (("Time", "bottom_top_stag", *plane), share * potential)
    stamps = np.array(times.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    return xr.Dataset(fields).astype("f4").assign(Times=("Time", stamps))


def write_arl(path, times=TIMES, *, projected=False, whole_globe=False, unfilled=()):
    import arlmet

    if projected:  # and on sigma levels, as files made from WRF are
        axis = arlmet.SigmaAxis(levels=[1, *(100 * PRESSURES[1:] / PASCALS)])
        shape = arlmet.Projection(90, 0, 50, -20, 8, 0, 50, 15, 15, 51, 0)
    elif whole_globe:
        axis = arlmet.PressureAxis(levels=[0, *PRESSURES])
        shape = arlmet.Projection(63, 359, 1, 1, 0, 0, 0, 1, 1, 34, 0)
    else:
        axis = arlmet.PressureAxis(levels=[0, *PRESSURES])
        shape = arlmet.Projection(52.9, 1.4, 0.1, 0.1, 0, 0, 0, 1, 1, 50, 358.5)
    grid = arlmet.Grid(projection=shape, nx=360 if whole_globe else 30, ny=30)
    coords = grid.calculate_coords()
    lon, lat = coords["lon"][1], coords["lat"][1]
    lon, lat = (lon, lat) if projected else np.meshgrid(lon, lat)
    east, north = grid.rotate_winds(np.ones_like(lat), np.zeros_like(lat), lon, lat)
    with arlmet.File(path, mode="w", source="TEST", grid=grid, vertical_axis=axis) as file:
        for time in times:
            low = wind(time, 10, lat, lon) / (east + 1j * north)
            stress = DENSITY * FRICTION**2
            ground = {"PRSS": PASCALS / 100, "SHGT": GROUND, "T02M": KELVIN, "PBLH": MIXED}
            ground |= {"U10M": low.real, "V10M": low.imag, "SHTF": HEAT}
            levels = [ground | {"UMOF": 0.6 * stress, "VMOF": -0.8 * stress}]
            for height in altitude(PRESSURES[1:] if projected else PRESSURES):
                aloft = wind(time, height - GROUND, lat, lon) / (east + 1j * north)
                levels.append({"UWND": aloft.real, "VWND": aloft.imag, "HGTS": height})
            records = file.create_recordset(time, forecast=0)
            for level, fields in enumerate(levels):
                for name, values in fields.items():
                    data = np.full(lat.shape, np.nan if time in unfilled else values, np.float32)
                    records.create_datarecord(name, level=level, forecast=0, data=data)
    return [path]
