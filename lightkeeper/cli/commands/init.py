from enum import StrEnum
from typing import Annotated

import typer

PANEL = "Getting started"


class Kind(StrEnum):
    STATION = "station"
    HUB = "hub"
    INVENTORY = "inventory"
    DESIGN = "design"


def command(
    kind: Annotated[Kind, typer.Argument(metavar="|".join(Kind), case_sensitive=False)],
) -> None:
    """Print a commented config to start from."""
    from importlib import resources

    print(
        (resources.files("lightkeeper") / "templates" / f"{kind}.toml").read_text("utf-8"), end=""
    )
