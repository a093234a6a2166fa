"""`lightkeeper footprint`."""

import logging
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lightkeeper.cli.terminal import ConfigArgument, moment_option, progress
from lightkeeper.errors import UserError

if TYPE_CHECKING:
    from lightkeeper.config.hub import HubConfig, HubSite

PANEL = "Hub"


def command(
    config: ConfigArgument,
    start: Annotated[datetime, moment_option("The first hour; UTC unless it says.")],
    end: Annotated[datetime, moment_option("The hour after the last.")],
    site: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Only this site; repeat it for more."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write them here, in STILT's NetCDF form."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, max=1024, metavar="N", help="Use N cores, not all.")
    ] = None,
) -> None:
    """Make footprints with the particle model, for the sites that have no files of them."""
    from lightkeeper.config.hub import load_hub
    from lightkeeper.footprints import make_footprints
    from lightkeeper.footprints.export import export_stilt
    from lightkeeper.invert.inputs import make_window

    hub = _with_scheduler(load_hub(config), scheduler)
    sites, hours = _sites(hub, site), make_window(hub, start, end).hours
    if out is not None and out.exists() and not out.is_dir():
        raise UserError(f"{out} is a file; give a folder for the footprints")
    with progress("Footprints") as report:
        tallies = make_footprints(hub, sites, hours, cores=cores, progress=report)
    for each, tally in zip(sites, tallies, strict=True):
        absent = len(hours) - tally.made - tally.kept
        counts = f"{tally.made} made, {tally.kept} already stored, {absent} without weather"
        print(f"{tally.site}: {counts}; in {tally.folder}")
        if out is not None and (paths := list(export_stilt(hub, each, hours, out))):
            print(f"{tally.site}: {len(paths)} STILT files in {paths[0].parent}")
        for reason in tally.lacking:
            logging.getLogger(__name__).error("site %r: %s", tally.site, reason)
    if any(tally.lacking for tally in tallies):
        raise typer.Exit(1)


def _with_scheduler(hub: "HubConfig", address: str | None) -> "HubConfig":
    from lightkeeper.config.cluster import Cluster, scheduler_address

    if address is None:
        return hub
    try:
        return hub.model_copy(update={"cluster": Cluster(scheduler=scheduler_address(address))})
    except ValueError as error:
        raise UserError(f"--scheduler {error}") from None


def _sites(hub: "HubConfig", names: list[str] | None) -> list["HubSite"]:
    from lightkeeper.config.values import suggest

    ids = [site.id for site in hub.sites]
    for name in names or ():
        if name not in ids:
            raise UserError(f"there is no site {name!r}; {suggest(name, ids)}")
    sites = list(map(hub.site, dict.fromkeys(names or ()))) or list(hub.modelled)
    if not sites:
        raise UserError("every site has `footprints` files; name one with --site to model it too")
    return sites
