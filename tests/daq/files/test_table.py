import csv
import io
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.files import FileError, read_table


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "table.csv"

    def read(content, columns=("x",), **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return read


@given(
    rows=st.lists(
        st.tuples(st.text('aé ,;"\n', max_size=6), st.floats(-1e9, 1e9)), min_size=1, max_size=5
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    title=st.booleans(),
)
def test_what_a_spreadsheet_saves_comes_back(
    table, rows, separator, decimal, encoding, line_end, title
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end)
    writer.writerows([["Emissions, by name", "", ""], ["", "", ""]] * title)
    writer.writerow([" Name", "Total Mass ", ""])
    for name, mass in rows:
        writer.writerows([[name, f"{mass:.4f}".replace(".", decimal), ""], ["", "", ""]])
    found = table(text.getvalue().encode(encoding), ["name", "total_mass"])
    assert list(found.text("name")) == [name.strip() for name, _ in rows]
    assert list(found.numbers("total_mass")) == [float(f"{mass:.4f}") for _, mass in rows]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1 234 567,5", "1'234.5", "+1,5E3"], [1234567.5, 1234.5, 1500]),
        (["−3.5", "(3.5)", "3.5-", "４２"], [-3.5, -3.5, -3.5, 42]),
        (["", "n/a", "#DIV/0!", "inf", "-"], [np.nan] * 5),
    ],
)
def test_numbers_in_any_countrys_spelling(table, cells, expected):
    found = table("x\tname\n" + "".join(f"{cell}\ta\n" for cell in cells))
    np.testing.assert_array_equal(found.numbers("x"), expected)


def test_comma_that_could_be_either_is_asked_about(table):
    text = 'name,x\na,"1,234"\n'
    with pytest.raises(FileError, match=r"line 2.*decimals or thousands"):
        table(text).numbers("x")
    assert table(text, decimal=",").numbers("x") == [1.234]
    assert table(text, decimal=".").numbers("x") == [1234]


def test_nothing_is_skipped(table):
    with pytest.raises(FileError, match="line 3: 'about 5' is not a number"):
        table("name,x\na,1\nb,about 5\nc,2\n").numbers("x")
    with pytest.raises(FileError, match=r"line 3.*more cells"):
        table("name,x\na,1\nb,1,5\n")
    with pytest.raises(FileError, match="no line names all the columns x"):
        table("name,y\na,1\n")
    assert list(table("name,x\n#1 boiler,1\n# a remark\nb\n").text("name")) == ["#1 boiler", "b"]


def test_code_page_is_assumed_aloud_or_given(table, caplog):
    content = "x,name\n1,Москва\n2,b\n".encode("cp1251")
    assert table(content, encoding="cp1251").text("name").iloc[0] == "Москва"
    assert not caplog.text
    table(content)
    assert "Windows-1252" in caplog.text


@given(
    moment=st.datetimes(datetime(1990, 1, 13), datetime(2060, 1, 1)),
    spelling=st.sampled_from(
        [
            ("%Y-%m-%dT%H:%M:%S", None),
            ("%Y/%m/%d %H.%M.%S", None),
            ("%Y%m%d%H%M%S", None),
            ("%Y%m%dT%H%M%SZ", None),
            ("%d-%b-%y %H:%M:%S", None),
            ("%A, %B %d, %Y %I:%M:%S %p", None),
            ("%d.%m.%Y %H:%M:%S", "day-first"),
            ("%m/%d/%y %I:%M:%S %p", "month-first"),
            ("%y-%m-%d %H:%M:%S", "year-first"),
        ]
    ),
)
def test_times_in_any_usual_spelling(table, moment, spelling):
    found = table(f"x;y\n{moment.strftime(spelling[0])};1\n")
    assert found.times("x", timezone="UTC", dates=spelling[1]) == [moment.replace(microsecond=0)]


@pytest.mark.parametrize(
    "cell",
    ["2021-01-02T05:30:00+05:30", "1/1/2021 21:00 -0300", "2021-01-01 24:00 UTC", "1609545600000"],
)
def test_times_that_say_their_zone_ignore_the_option(table, cell):
    found = table(f"x;y\n{cell};1\n").times("x", timezone="Asia/Tokyo")
    assert found == [np.datetime64("2021-01-02")]


def test_spreadsheets_count_of_days(table):
    assert table("x;y\n44197.25;1\n").times("x", timezone="UTC") == [np.datetime64("2021-01-01T06")]


def test_one_date_can_prove_the_order_of_all(table):
    def times(*dates, **options):
        text = "x;y\n" + "".join(f"{date};1\n" for date in dates)
        return list(table(text).times("x", timezone="UTC", **options).astype("M8[D]").astype(str))

    assert times("01/02/2021", "13/02/2021") == ["2021-02-01", "2021-02-13"]
    assert times("01/02/2021", "01/13/2021") == ["2021-01-02", "2021-01-13"]
    with pytest.raises(FileError, match="could be day-first or month-first"):
        times("01/02/2021", "02/02/2021")
    with pytest.raises(FileError, match="could be day-first or year-first"):
        times("13/02/21")
    with pytest.raises(FileError, match=r"line 3.*write all the dates one way"):
        times("13/01/2021", "01/14/2021")
    with pytest.raises(FileError, match="is not month-first"):
        times("13/01/2021", dates="month-first")


@pytest.mark.parametrize("step", [1, -1])
def test_order_of_rows_settles_the_hour_that_comes_twice(table, step):
    utc = pd.date_range("2021-10-30 22:00", periods=12, freq="30min", tz="UTC")[::step]
    text = "x;y\n" + "".join(utc.tz_convert("Europe/Paris").strftime("%F %R;1\n"))
    np.testing.assert_array_equal(
        table(text).times("x", timezone="Europe/Paris"), utc.tz_convert(None)
    )


def test_time_that_the_zone_skipped_shows_the_zone_is_wrong(table):
    with pytest.raises(FileError, match="keeps no summer time"):
        table("x;y\n2021-03-28 02:30;1\n").times("x", timezone="Europe/Paris")
