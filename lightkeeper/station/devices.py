"""Makes the link and the driver that an instrument's config describes."""

import threading
from weakref import WeakValueDictionary

from daq.driver import Driver
from daq.drivers import line, weather
from daq.drivers.picarro import Picarro
from daq.link import Link
from lightkeeper.config.instruments import Instrument
from lightkeeper.config.link import Linked
from lightkeeper.config.valve import Valve

_buses: WeakValueDictionary[str, Link] = WeakValueDictionary()
_buses_lock = threading.Lock()


def link_to(device: Linked, stop: threading.Event | None = None) -> Link:
    """Modbus RTU sensors with one url are on one bus, and take turns on one link."""
    assert device.url
    link = Link(device.url, device.baud, device.framing, device.timeout.total_seconds(), stop)
    if isinstance(device, Instrument) and device.format == "rtu":
        with _buses_lock:
            return _buses.setdefault(device.url, link)
    return link


def driver_of(instrument: Instrument, valve: Valve | None = None) -> Driver:
    match instrument.driver:
        case "picarro":
            column = valve.column if valve and valve.feeds(instrument) else None
            return Picarro(instrument.columns, column)
        case "modbus":
            return _modbus(instrument)
        case "nmea":
            return line.LineDriver(weather.parse_nmea, instrument.request)
        case "wxt":
            return line.LineDriver(weather.parse_wxt, instrument.request)
    return line.LineDriver(
        line.parser(_splitter(instrument), _fields(instrument)), instrument.request
    )


def _modbus(instrument: Instrument) -> Driver:
    from daq.drivers.modbus import Modbus, Register  # pymodbus is slow to import

    registers = {
        name: Register(each.number or 0, each.table, each.type, each.scale, each.offset)
        for name, each in instrument.channels.items()
    }
    tcp = instrument.format == "tcp"
    return Modbus(registers, instrument.address, tcp=tcp, model=instrument.preset)


def _splitter(instrument: Instrument) -> line.Splitter:
    match instrument.format:
        case "delimited":
            return line.delimited(instrument.columns, instrument.separator)
        case "regex":
            return line.matching(instrument.pattern or "")
        case "json":
            return line.from_json
        case "xml":
            return line.from_xml
    return line.key_value


def _fields(instrument: Instrument) -> dict[str, line.Field]:
    """A column or group is a channel of its own name, unless `channels` makes another of it."""
    named = {
        name: line.Field(each.field or name, each.scale, each.offset)
        for name, each in instrument.channels.items()
    }
    taken = {field.name.lower() for field in named.values()}
    return {
        name: line.Field(name) for name in instrument.fields if name.lower() not in taken
    } | named
