"""What each driver and each preset fills in for the keys that an instrument leaves out."""

from typing import Any

Keys = dict[str, Any]

DRIVERS: dict[str, Keys] = {
    "picarro": {"baud": 19200, "columns": ["CO2_dry", "CH4_dry", "H2O"]},
    "modbus": {"interval": "2s", "timeout": "1s", "address": 1, "format": "rtu"},
    "line": {"timeout": "30s", "format": "delimited"},
    "nmea": {"baud": 4800, "timeout": "30s"},
    "wxt": {"baud": 19200, "interval": "5s", "request": "0R0"},
    "files": {},
}

_SENSEAIR: Keys = {"status": {"register": 0, "type": "uint16"}, "co2": {"register": 3}}

PRESETS: dict[str, Keys] = {
    "s8": {"driver": "modbus", "address": 0xFE, "interval": "4s", "channels": _SENSEAIR},
    "k30": {"driver": "modbus", "address": 0xFE, "interval": "2s", "channels": _SENSEAIR},
    "sunrise": {
        "driver": "modbus",
        "address": 0x68,
        "interval": "8s",
        "channels": _SENSEAIR | {"temperature": {"register": 4, "scale": 0.01}},
    },
    "gmp343": {
        "driver": "line",
        "baud": 19200,
        "interval": "2s",
        "timeout": "10s",
        "request": "send\r",
        "format": "regex",
        "pattern": r"^[>\s]*(?P<co2>-?\d{1,5}\.\d+)\s*(?:ppm)?$",
    },
    "li850": {
        "driver": "line",
        "format": "xml",
        "water": {"co2": (-0.01, 0.0)},  # it corrects for band broadening, but not for dilution
        "channels": {
            "co2": {"field": "data/co2"},
            "h2o": {"field": "data/h2o", "scale": 0.1},  # from mmol/mol
            "cell_temperature": {"field": "data/celltemp"},
            "cell_pressure": {"field": "data/cellpres", "scale": 10},  # from kPa
        },
    },
}
