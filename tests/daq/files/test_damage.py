import contextlib
import gzip
import io
import zipfile

import netCDF4
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq import files
from daq.files import FileError, reading, text
from tests.daq.files import samples
from tests.daq.files.samples import picarro, record, records, same

LINES = picarro().splitlines(keepends=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


@pytest.fixture(scope="module")
def clean(folder):
    return record(folder, picarro()).table


@pytest.mark.parametrize(
    ("lines", "lost", "skipped"),
    [
        ([*LINES[:-1], LINES[-1][:135]], [19], {"lines cut short": 1}),
        ([*LINES[:-1], LINES[-1].rstrip("\r\n")], [], {}),
        ([*LINES[:5], LINES[5][:110], "\n", *LINES[6:]], [4], {"lines cut short": 1}),
        (
            [*LINES[:5], LINES[5][:135], "\0" * 4096, *LINES[6:]],
            [4],
            {"runs of NUL bytes": 1, "lines cut short": 1},
        ),
        ([*LINES[:5], "\0" * len(LINES[5]), *LINES[6:]], [4], {"runs of NUL bytes": 1}),
        ([*LINES[:9], LINES[0], *LINES[9:]], [], {"repeated headers": 1}),
        ([*LINES[:12], *LINES[9:]], [], {"repeated rows": 3}),
        ([LINES[0], *LINES[:0:-1]], [], {}),
        ([line.replace("\r\n", "\r") for line in LINES], [], {}),
    ],
)
def test_damage_costs_only_its_own_rows_and_is_reported(
    folder, clean, caplog, lines, lost, skipped
):
    found = record(folder, "".join(lines))
    same(found.table, clean.drop(clean.index[lost]))
    assert found.skipped == skipped
    assert all(cause in caplog.text for cause in skipped)


@given(st.integers(len(LINES[0]), len(picarro())), st.booleans())
def test_log_cut_anywhere_gives_no_wrong_value(folder, clean, size, after_nuls):
    content = picarro()[:size].replace("\n", "\n\0\0", after_nuls)
    for found in records(folder, content):
        same(found.table, clean.iloc[: len(found.table)])
        assert len(found.table) >= size // len(LINES[0]) - 1


def test_last_line_without_its_end_is_kept_unless_it_looks_cut(folder):
    start = "epoch,co2\n1609462345,410.25\n1609462346,"
    assert list(record(folder, start + "411.5").table["co2"]) == [410.25, 411.5]
    assert list(record(folder, start + "41").table["co2"]) == [410.25]


def test_quote_left_open_by_a_cut_swallows_no_other_row(folder):
    content = samples.TOA5.replace(':10:00",1,"NAN","NAN",18.4,101.32,3.45,175', "")
    found = record(folder, content, timezone="UTC")
    assert (list(found.table["co2"]), found.damaged_lines) == ([410.25, 411.5], (6,))


def test_gzip_cut_short_gives_what_it_has(folder):
    found = record(folder, gzip.compress(picarro(2000).encode())[:-3000])
    assert 1000 < len(found.table) < 2000
    same(found.table, record(folder, picarro(len(found.table))).table)
    assert list(found.skipped) == ["the missing end of a compressed file"]


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def test_pieces_of_all_files_come_by_time_and_not_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "PIECE", 10)
    monkeypatch.setattr(reading, "_KEPT_VALUES", 0)
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep" / "z").write_text(picarro(30, 1_600_000_000))
    (tmp_path / "y").write_text("epoch,co2\n1600000015,400\n")
    (tmp_path / "x").write_text("epoch,co2\n1600000003,400\n")
    (tmp_path / "empty").touch()
    late = gzip.compress(picarro(5, 1_600_000_025).encode())
    members = {"a.gz": late, "b": picarro(5, 1_600_000_005), "__MACOSX/._b": "\1", "README": "Hi"}
    (tmp_path / "a").write_bytes(zipped(members))
    calls = []
    found = files.read([tmp_path, tmp_path / "y"], progress=lambda *call: calls.append(call))
    starts = [int(each.table.index[0].timestamp()) % 100 for each in found]
    assert starts == [0, 3, 5, 10, 15, 20, 25]
    assert calls[-1] == (5, 5)


def test_many_damaged_files_are_summed_up(tmp_path, caplog):
    for number in range(30):
        (tmp_path / str(number)).write_text(picarro(3, 1_600_000_000 + 3 * number)[:-20])
    assert len(pd.concat(each.table for each in files.read(tmp_path))) == 60
    assert len(caplog.messages) == 11
    assert caplog.messages[-1].endswith("20 more files: lines cut short (20)")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "empty"),
        (lambda: bytes(range(256)) * 9, "neither text nor NetCDF"),
        (lambda: zipped({"[Content_Types].xml": "<x/>"}), "save it as CSV"),
        (lambda: zipped({"a": picarro()})[:-30], "damaged or cut short"),
        (lambda: zipped({"a": "Dear reader", "b": "Goodbye"}), "none of the files"),
        (lambda: b"\x1f\x8b" + b"x" * 99, "damaged"),
        (lambda: "epoch,co2\n" + "4" * 200_000, "line is over 100,000 characters"),
        (lambda: gzip.compress(b"epoch,co2\n" + b"1609462345,410\n" * 3_000_000), "200 times"),
        (lambda: gzip.compress((LINES[0] + LINES[1] * 250_000).encode()), "200 times"),
        (lambda: zipped({"a": b"\n" * 40_000_000}), "200 times"),
    ],
)
def test_what_cannot_be_read_is_refused_for_its_cause(folder, make, message):
    with pytest.raises(FileError, match=message):
        records(folder, make())


def test_size_limit_and_missing_files(folder, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 10**6)
    with pytest.raises(FileError, match="over 1 MB; split it"):
        records(folder, samples.PLAIN * 10_000)
    for name, message in ("none", "no such file"), ("*.none", "no file matches"):
        with pytest.raises(FileError, match=message):
            files.expand(folder / name)


@pytest.mark.parametrize("run", [" ", "#", "\t"])
def test_the_longest_line_allowed_stalls_no_pattern(folder, run):
    """A pattern that goes back over such a run does not end."""
    run *= 90_000
    assert len(record(folder, f"#{run}x\n{samples.WDCGG}").table) == 4
    assert len(record(folder, f"Since{run}02:00\n{samples.PLAIN}").table) == 3


def test_small_netcdf_that_declares_a_huge_variable_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 40_000_000)
        for name in ("time", "co2"):
            file.createVariable(name, "f8", ("time",), compression="zlib")
    with pytest.raises(FileError, match="200 times"):
        list(files.read(tmp_path / "a.nc"))


SCRAPS = [*'\0\n\r",;#-.: 9e', "", "1e999", "NaN", "time", "co2", "9" * 30, "٣", "²", "/"]


@settings(max_examples=200)
@given(
    st.sampled_from(samples.ALL),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 40), st.sampled_from(SCRAPS)), max_size=4),
    st.sampled_from([bytes, bytes, gzip.compress, lambda data: zipped({"a": data})]),
    st.none() | st.tuples(st.floats(0, 0.999), st.integers(0, 255)),
)
def test_any_damage_gives_a_sound_table_or_a_file_error(folder, content, edits, pack, flip):
    for place, length, scrap in edits:
        at = int(place * len(content))
        content = content[:at] + scrap + content[at + length :]
    data = bytearray(pack(content.encode()))
    if flip and data:
        data[int(flip[0] * len(data))] = flip[1]
    with contextlib.suppress(FileError):
        for found in records(folder, bytes(data), timezone="Europe/Paris"):
            times = found.table.index
            assert (str(times.dtype), times.name) == ("datetime64[us, UTC]", "time")
            assert times.is_unique
            assert times.is_monotonic_increasing
            assert all(found.table.dtypes == "float64")
