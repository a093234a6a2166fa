"""Footprints: the type that the inversion takes, and readers for other programs' files."""
