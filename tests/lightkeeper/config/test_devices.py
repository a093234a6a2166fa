import re

import pytest

from lightkeeper.config.station import load_station
from lightkeeper.errors import UserError

HEAD = '[site]\nid = "a"\n[[tanks]]\nid = "T1"\nco2 = 400.0\n[[instruments]]\nid = "b"\n'
PICARRO, LINE = 'driver = "picarro"\n', 'driver = "line"\nurl = "/dev/ttyS0"\n'
VICI = PICARRO + '[valve]\ndriver = "vici"\nurl = "/dev/ttyS1"\n'
AIR = '{position = 1, role = "air"}'
TANK = 'position = 2, role = "target", tank = "T1"'


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "station.toml").write_text(text)
        return load_station(tmp_path / "station.toml")

    return from_text


def test_own_keys_win_over_a_preset_and_add_to_its_channels(load, tmp_path):
    keys = 'driver = "Modbus"\npreset = "S8"\nurl = "tty"\naddress = 3\nchannels.x = {register = 9}'
    (sensor,) = load(HEAD + keys).instruments
    assert (sensor.address, list(sensor.channels)) == (3, ["status", "co2", "x"])
    assert sensor.url == str(tmp_path / "tty")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('driver = "picaro"', "did you mean 'picarro'?"),
        ('driver = "s8"', 'write driver = "modbus" and preset = "s8"'),
        ('driver = "line"\npreset = "li-850"', "did you mean 'li850'?"),
        (PICARRO + 'url = "10.0.0.5:51020"', '"socket://HOST:PORT"'),
        (PICARRO + 'url = "socket://picarro"', '"socket://HOST:PORT"'),
        (PICARRO + 'url = "socket://picarro:99999"', '"socket://HOST:PORT"'),
        (PICARRO + 'framing = "8-N-1"', 'as in "8N1"'),
        (PICARRO + "address = 4", "'address' is a key of modbus, not of picarro"),
        (PICARRO + 'columns = ["CO2", "CO2"]', "'CO2' is named twice"),
        (PICARRO + 'columns = ["time", "CO2"]', "cannot be called 'time'"),
        ('driver = "modbus"\nurl = "/dev/ttyS0"', "give a preset, or each value's register"),
        (LINE, "give columns"),
        (LINE + 'format = "jsn"', "did you mean 'json'?"),
        (LINE + 'format = "json"', "say which values to keep"),
        (LINE + 'format = "regex"\npattern = "(["', "not a regular expression"),
        (LINE + 'format = "regex"\npattern = "(.*)"', "named groups"),
        (LINE + 'columns = ["co2"]\nchannels.x = {field = "c02"}', "no field 'c02'"),
        (PICARRO + f"[valve]\nports = [{AIR}]", "give either column"),
        (VICI + f"ports = [{AIR}, {AIR}]", "two ports have position 1"),
        (VICI + f"ports = [{{{TANK}}}]", 'should have role = "air"'),
        (VICI + f"ports = [{AIR}, {{{TANK}}}]", 'position 2 needs, say, every = "4d"'),
        (VICI + f'ports = [{AIR}, {{position = 2, role = "air"}}]', "position 1 needs"),
        (
            VICI + f'ports = [{AIR}, {{{TANK}, every = "30min", duration = "4d"}}]',
            "no time for air",
        ),
        (VICI + f'ports = [{AIR}, {{{TANK}, every = "1d", duration = "1min"}}]', "than `flush`"),
    ],
)
def test_mistake_is_named_with_its_cure(keys, message, load):
    with pytest.raises(UserError, match=re.escape(message)):
        load(HEAD + keys)


@pytest.mark.parametrize("on_port", ["T1", "T2"])
def test_a_new_tank_must_say_which_it_replaces(load, on_port):
    ports = f'[{AIR}, {{position = 2, role = "calibration", tank = "{on_port}"}}]'
    valve = f'[valve]\ncolumn = "solenoid_valves"\nports = {ports}\n'
    spare = HEAD + PICARRO + valve + '[[tanks]]\nid = "T2"\nco2 = 410.0\n'
    assert len(load(spare).tanks) == 2
    with pytest.raises(UserError, match='add replaces = "T1"'):
        load(spare + "since = 2026-03-01")
    assert load(spare + 'since = 2026-03-01\nreplaces = "T1"').tanks[1].replaces == "T1"
