from typing import Annotated

import typer

from lightkeeper.cli.terminal import ConfigArgument

PANEL = "Hub"


def command(
    config: ConfigArgument,
    host: Annotated[
        str | None, typer.Option(help="Listen on this address, not the config's.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Listen on this port, not the config's.")
    ] = None,
) -> None:
    """Serve the read-only pages of a station or a hub."""
    from lightkeeper.config.either import load_either
    from lightkeeper.service import stop_on_signals
    from lightkeeper.web.server import serving

    stop = stop_on_signals()
    with serving(load_either(config), host, port) as address:
        print(f"The dashboard is at {address} (Ctrl-C stops it)", flush=True)
        stop.wait()
