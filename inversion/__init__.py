"""Bayesian flux inversion, as pure functions on xarray and numpy objects."""
