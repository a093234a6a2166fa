from datetime import timedelta

import pytest

from lightkeeper.config.either import load_either
from lightkeeper.config.station import load_station
from lightkeeper.errors import UserError

LEAST = """
[site]
id = "île"
inlet_height = "18m"

[[instruments]]
id = "g2301"
driver = "picarro"
url = "socket://127.0.0.1:51020"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_config_reads_the_same_as_any_editor_saves_it(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_text('keep_raw = "2 W"' + LEAST, encoding, newline=newline)
    config = load_station(tmp_path / "s.toml")
    assert (config.site.id, config.site.inlet_height) == ("île", 18)
    assert (config.data_dir, config.keep_raw) == (tmp_path / "data", timedelta(days=14))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST.replace("url", "ulr"), "instruments[1]: unknown key 'ulr'; did you mean 'url'?"),
        (LEAST.replace("[site]", "[Site]"), "unknown key 'Site'; did you mean 'site'?"),
        (
            LEAST.replace('"18m"', "18"),
            "site.inlet_height: 18 should be a number and a unit (m, km)",
        ),
        (LEAST.replace('id = "île"', ""), "site: the key 'id' is missing"),
        (LEAST.replace('"18m"', "“18m”"), "not valid TOML"),
        (LEAST.replace("[[instruments]]", "[instruments]"), "instruments: should be a list"),
        (LEAST.replace("g2301", "Valve"), "kept for the valve"),
        (LEAST + 'timezone = "Africa/Johanesburg"', '"Africa/Johannesburg"'),
        (LEAST + '[influxdb]\nurl = "http://u:s3cret@127.0.0.1"', "should hold no password"),
        (LEAST + '[influxdb]\nurl = "http://127.0.0.1"\ntoken = "s3cret"', "'token_env'"),
        (LEAST + "#" * 1_000_000, "over 1 MB"),
    ],
    ids=lambda text: text[-30:],
)
def test_mistake_is_named_in_one_line(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(UserError) as failure:
        load_either(tmp_path / "s.toml")
    said = str(failure.value)
    assert said.startswith(f"{tmp_path / 's.toml'}: ")
    assert message in said
    assert "\n" not in said
    assert "s3cret" not in said


def test_legacy_encoding_is_refused_with_its_line(tmp_path):
    (tmp_path / "s.toml").write_text(LEAST, "cp1252")
    with pytest.raises(UserError, match="line 3 is not UTF-8"):
        load_station(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ('[site]\nid =\N{NO-BREAK SPACE}"a"\n', "no-break space"),
        ('[site]\nid = "a"\nid = "b"\n', "given earlier"),
        ("[site]\n[site]\n", "given earlier"),
    ],
)
def test_toml_that_looks_right_is_explained(tmp_path, text, cure):
    (tmp_path / "station.toml").write_text(text, "utf-8")
    with pytest.raises(UserError, match=cure):
        load_station(tmp_path / "station.toml")
