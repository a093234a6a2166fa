"""The figures of the report, drawn from the contents of `result.nc` alone."""

import base64
import io
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, patheffects
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from inversion.arrays import FloatArray

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8a949c",
    "axes.formatter.useoffset": False,
    "xtick.color": "#55606a",
    "ytick.color": "#55606a",
    "legend.frameon": False,
    "text.parse_math": False,  # a name with two dollar signs is still a name
}
_WIDTH = 10.5
_FLUX = "µmol m⁻² s⁻¹"
_INK, _PRIOR, _POSTERIOR, _BACKGROUND = "#1c252c", "#9aa5ad", "#0b6fa4", "#7b61a8"
_COMPONENTS = ("#d55e00", "#009e73", "#56b4e9", "#cc79a7", "#e69f00", "#6b4f3a")


def data_url(figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=140, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def totals(result: xr.Dataset, names: Sequence[str], tonnes: float, unit: str) -> Figure:
    """Prior beside posterior for each component, week by week."""
    columns = [f"{stage}_total{end}" for stage in ("prior", "posterior") for end in ("", "_sigma")]
    table = result[columns].to_dataframe().query("total_region == ''")
    table = table[table["total_week"] > 0] if table["total_week"].any() else table
    figure, panels = _figure(1, len(names), 2.7)
    for name, axes in zip(names, panels.flat, strict=True):
        rows = table[table["total_component"] == name]
        places = np.arange(len(rows))
        for stage, shift, colour in (("prior", -0.1, _PRIOR), ("posterior", 0.1, _POSTERIOR)):
            value, sigma = (rows[f"{stage}_total{end}"] / tonnes for end in ("", "_sigma"))
            axes.errorbar(places + shift, value, 2 * sigma, fmt="none", color=colour, lw=1)
            axes.errorbar(places + shift, value, sigma, fmt="o", color=colour, lw=3, label=stage)
        starts, step = _legal(result, rows["total_start"]), -(-len(rows) * len(names) // 12)
        axes.set_xticks(places[::step], [f"{day.day} {day:%b}" for day in starts[::step]])
        axes.set(title=name, ylabel=unit, xlim=(-0.6, len(rows) - 0.4))
        axes.grid(axis="y", color="#e8ecef")
    return _with_legend(figure)


def maps(result: xr.Dataset, component: int) -> Figure:
    own = result.isel(component=component)
    prior, posterior = own["prior_flux"].to_numpy(), own["posterior_flux"].to_numpy()
    reduction = 100 * own["uncertainty_reduction"].to_numpy()
    figure, panels = _figure(1, 4, 1.25 + 2.4 * min(_tallness(result), 1.6), sharey=True)
    # A few cells of a source may be solved below zero without making it a two-way flux.
    signed = bool(prior.min() < 0)
    colours, scale = "BrBG_r" if signed else "YlOrRd", _scale(np.stack([prior, posterior]), signed)
    change, row = posterior - prior, panels[0]
    _map(row[0], result, prior, "Prior", colours, scale, names=True)
    both = _map(row[1], result, posterior, "Posterior", colours, scale)
    changed = _map(row[2], result, change, "Posterior − prior", "RdBu_r", _scale(change, True))
    reduced = _map(
        row[3], result, reduction, "Uncertainty reduction", "Blues", _scale(reduction, False)
    )
    _colour_bar(both, list(row[:2]), _FLUX, aspect=40)
    _colour_bar(changed, row[2], _FLUX)
    _colour_bar(reduced, row[3], "%")
    return figure


def covariance(result: xr.Dataset) -> Figure:
    figure = Figure(figsize=(5, 1.1 + 4.2 * min(_tallness(result), 1.3)), layout="constrained")
    axes, field = figure.subplots(), result["cell_covariance"]
    values = field.to_numpy()
    # The cell's own variance would drown the rest.
    others = np.sort(np.abs(values), axis=None)[:-1]
    mesh = _map(axes, result, values, "", "PuOr_r", _scale(others, True), names=True)
    axes.plot(field.reference_lon, field.reference_lat, "o", ms=11, mfc="none", mec="#d6004c")
    _colour_bar(mesh, axes, f"({_FLUX})²", aspect=35)
    return figure


def series(result: xr.Dataset, name: str, unit: str) -> Figure:
    """One site's hours and mean day: observed against modelled, and what makes up the model."""
    own = result.isel(observation=(result["series"] == name).to_numpy())
    times, background = _legal(result, own["time"]), own["posterior_background"].to_numpy()
    whole = [
        ("prior", own["prior_modelled"], _PRIOR),
        ("posterior", own["posterior_modelled"], _POSTERIOR),
        ("observed", own["observed"], _INK),
    ] + [("background", background, _BACKGROUND)] * bool(background.any())
    parts = [
        (str(label), signal, _COMPONENTS[index % len(_COMPONENTS)])
        for index, (label, signal) in enumerate(
            zip(own["component_name"].to_numpy(), own["posterior_signal"], strict=True)
        )
    ]
    figure, panels = _figure(2, 2, 4.3, sharex="col", width_ratios=[3.2, 1], height_ratios=[3, 2])
    for (hours, day), lines in zip(panels, (whole, parts), strict=True):
        for label, values, colour in lines:
            _hours_and_day(hours, day, pd.Series(np.asarray(values), times), label, colour)
    panels[0, 0].set(title="Hour by hour", ylabel=unit)
    panels[1, 0].set(ylabel=f"{unit} added (posterior)")
    panels[0, 1].set(title="Mean day")
    panels[1, 1].set(xlabel="hour, legal time", xticks=range(0, 25, 6), xlim=(0, 24))
    locator = dates.AutoDateLocator(minticks=3, maxticks=9)
    panels[1, 0].xaxis.set_major_locator(locator)
    panels[1, 0].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return _with_legend(figure, panels[:, 0])


def _hours_and_day(hours: Axes, day: Axes, values: pd.Series, label: str, colour: str) -> None:
    # A line must not bridge hours that were not observed.
    gaps = np.flatnonzero(np.diff(values.index) > np.timedelta64(1, "h")) + 1
    times = np.insert(values.index.to_numpy(), gaps, values.index[gaps])
    style: dict[str, Any] = {"color": colour, "lw": 1, "marker": "o", "mew": 0}
    if label == "observed":
        style |= {"lw": 0, "ms": 2.4 if len(values) > 200 else 3.4}
    else:
        style |= {"ms": 2 if gaps.size > len(values) / 20 else 0}
    hours.plot(times, np.insert(values.to_numpy(), gaps, np.nan), label=label, **style)
    cycle = values.groupby(values.index.hour).mean().reindex(range(24))
    style["ms"] = 3.4 if label == "observed" else 2
    day.plot(cycle.index + 0.5, cycle, **style)


def _figure(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def _with_legend(figure: Figure, panels: Sequence[Axes] | None = None) -> Figure:
    chosen = figure.axes[:1] if panels is None else panels
    handles = [handle for axes in chosen for handle in axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside upper right", ncols=min(len(handles), 8))
    return figure


def _legal(result: xr.Dataset, times: Any) -> pd.DatetimeIndex:
    utc = pd.DatetimeIndex(np.asarray(times), tz="UTC")
    return utc.tz_convert(result.attrs["timezone"]).tz_localize(None)


def _tallness(result: xr.Dataset) -> float:
    lat, lon = result["lat_bounds"].to_numpy(), result["lon_bounds"].to_numpy()
    return float(np.ptp(lat) / (np.ptp(lon) * np.cos(np.radians(lat.mean()))))


def _scale(values: FloatArray, signed: bool) -> Normalize:
    """Linear, unless a few cells, such as power stations, would leave all the rest one colour."""
    sizes = np.abs(values[values != 0])
    top = float(sizes.max()) if sizes.size else 1.0
    usual = float(np.quantile(sizes, 0.9)) if sizes.size else 1.0
    bottom = -top if signed else 0
    if top < 12 * usual:
        return Normalize(bottom, top)
    return AsinhNorm(max(usual, top / 300), bottom, top)


def _map(
    axes: Axes,
    result: xr.Dataset,
    values: FloatArray,
    title: str,
    colours: str,
    scale: Normalize,
    names: bool = False,
) -> Any:
    lat, lon = (np.unique(result[f"{axis}_bounds"]) for axis in ("lat", "lon"))
    palette = mpl.colormaps[colours].with_extremes(bad="white")
    mesh = axes.pcolormesh(lon, lat, np.ma.masked_equal(values, 0), cmap=palette, norm=scale)
    axes.set(title=title, xlim=lon[[0, -1]], ylim=lat[[0, -1]])
    axes.set_aspect(1 / np.cos(np.radians(lat.mean())))
    axes.spines[:].set_visible(True)
    for axis, sides in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4))
        axis.set_major_formatter(partial(_degrees, sides))
    axes.tick_params(labelsize=7.5)
    if "site_name" in result:
        x, y = result["site_lon"].to_numpy(), result["site_lat"].to_numpy()
        axes.plot(x, y, "^", ms=7 if x.size < 12 else 4, mfc=_INK, mec="white", mew=0.7)
        halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
        for name, *at in zip(result["site_name"].to_numpy(), x, y, strict=True):
            if names and x.size < 12:
                axes.annotate(
                    name,
                    (at[0], at[1]),
                    (0, 6),
                    textcoords="offset points",
                    ha="center",
                    size=7.5,
                    path_effects=halo,
                ).set_in_layout(False)
    return mesh


def _degrees(sides: str, angle: float, _position: int) -> str:
    return f"{abs(angle):g}°{sides[int(angle < 0)]}"


def _colour_bar(mesh: Any, axes: Axes | list[Axes], label: str, aspect: int = 18) -> None:
    low, high = mesh.get_clim()
    ticks = np.asarray(MaxNLocator(4, symmetric=low < 0).tick_values(low, high))
    if isinstance(mesh.norm, AsinhNorm):
        powers = np.arange(np.floor(np.log10(high)), np.log10(mesh.norm.linear_width), -1.0)
        decades = 10 ** powers[:: 1 + (low < 0)]
        ticks = np.concatenate([-decades, [0], decades])
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    bar = mesh.figure.colorbar(
        mesh, ax=axes, location="bottom", label=label, aspect=aspect, pad=0.03
    )
    bar.set_ticks(ticks, labels=[f"{tick:.3g}".replace("-", "−") for tick in ticks], size=8)
    bar.minorticks_off()
    bar.outline.set_visible(False)
