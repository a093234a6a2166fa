"""A city's greenhouse-gas network, from the serial cable to the weekly emission estimate."""

from lightkeeper._version import __version__

__all__ = ["__version__"]
