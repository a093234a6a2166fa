"""Readers of gridded weather. A new format is one more module with the names that these have.

`NAME`; `NEEDS`, each field with the variables that can give it; `contents(path)`; and
`snapshots(paths, times, crop)`.
"""
