"""Recognises a file by its content and hands it to the reader of its format.

A format in text is a module with `is_header(names)` and `read(table, request)`. One in NetCDF has
`is_netcdf(variables)` and `read_netcdf(variables, request)`.
"""

from collections.abc import Collection

from daq.files import kinds, netcdf, text
from daq.files.formats import gcwerks, hourly, icos, obspack, openghg, picarro, plain, toa5, wdcgg
from daq.files.layout import find_layout, head_of
from daq.files.record import Findings, ReadOptions, Record, Request, UnknownFormatError, quoted
from daq.files.sources import Source
from daq.files.table import build

_TEXT = (picarro, gcwerks, hourly, wdcgg, obspack, icos)
_NETCDF = (hourly, obspack, openghg)
_OTHER_NETCDF = {
    "footprints": {"fp", "srr", "foot"},
    "satellite columns": {"xco2", "xch4"},
    "fluxes on a grid": {"flux", "fluxes", "emi_co2", "emi_ch4", "emissions"},
    "boundary values": {"vmr_n"},
    "a weather model's fields": {"pressure_level", "u", "u10"},
}


def read(source: Source, options: ReadOptions, channels: Collection[str] | None) -> list[Record]:
    """All the readings in one file, as one record or more."""
    request = Request(options, channels)
    if records := picarro.read_intact(source, request):
        return records
    if kinds.is_netcdf(source.head(4)):
        return _read_netcdf(source, request)
    kinds.refuse_if_not_text(source)
    findings = Findings(str(source))
    lines = text.lines(source, findings)
    head = head_of(lines)
    layout = find_layout(head, lambda names: any(f.is_header(names) for f in _TEXT))
    reader = next((f for f in _TEXT if layout and f.is_header(layout.names)), None)
    if reader is None:
        reader = toa5 if any("TOA5" in line[:6].upper() for _, line in head[:5]) else plain
        layout = find_layout(head, lambda names: plain.is_header(names, options))
    if layout is None:
        raise UnknownFormatError(f"{source}: {plain.what_is_lacking(head, options)}")
    return reader.read(build(source, head, lines, layout, findings), request)


def _read_netcdf(source: Source, request: Request) -> list[Record]:
    with netcdf.opened(source) as variables:
        for reader in _NETCDF:
            if reader.is_netcdf(variables):
                return reader.read_netcdf(variables, request)
    kind = next(
        (kind for kind, names in _OTHER_NETCDF.items() if names.intersection(variables.names)),
        ", ".join(map(quoted, variables.names[:6])) or "no variables",
    )
    raise UnknownFormatError(
        f"{source}: this NetCDF file holds {kind}, not a station's series of CO2 or CH4"
    )
