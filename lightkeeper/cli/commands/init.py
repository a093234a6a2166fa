from enum import StrEnum
from typing import Annotated

import typer

PANEL = "Getting started"


class Kind(StrEnum):
    STATION = "station"
    HUB = "hub"


def command(
    kind: Annotated[Kind, typer.Argument(metavar="station|hub", case_sensitive=False)],
) -> None:
    """Print a commented config to start from."""
    from importlib import resources

    print(
        (resources.files("lightkeeper") / "templates" / f"{kind}.toml").read_text("utf-8"), end=""
    )
