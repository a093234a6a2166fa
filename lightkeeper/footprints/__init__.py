"""Footprints from the particle model, for the sites of a hub's config."""

from lightkeeper.footprints.making import (
    Tally,
    make_footprints,
    modelled_footprints,
    receptor_footprints,
    stored_files,
    try_model,
)

__all__ = [
    "Tally",
    "make_footprints",
    "modelled_footprints",
    "receptor_footprints",
    "stored_files",
    "try_model",
]
