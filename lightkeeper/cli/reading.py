"""The options that every command which reads files of readings shares."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from lightkeeper.errors import UserError

if TYPE_CHECKING:
    from daq.files import ReadOptions

TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The zone of time stamps that name none: UTC, Africa/Johannesburg or +02:00.",
    ),
]
DatesOption = Annotated[
    Literal["day-first", "month-first", "year-first"] | None,
    typer.Option("--dates", help="How to read a date like 01/02/2024."),
]
StampOption = Annotated[
    Literal["start", "middle", "end"] | None,
    typer.Option("--stamp", help="Where the time stamp of a mean lies in its interval."),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="CHANNEL=NAME",
        help="The column that holds a channel or the time, as in co2=Sensor2. May be repeated.",
    ),
]
UnitOption = Annotated[
    list[str] | None,
    typer.Option(
        "--unit",
        metavar="CHANNEL=UNIT",
        help="The unit of a channel's column, as in ch4=ppm. May be repeated.",
    ),
]


def read_options(
    timezone: TimezoneOption = None,
    dates: DatesOption = None,
    stamp: StampOption = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
) -> "ReadOptions":
    from daq.files import ReadOptions

    columns = _pairs(column, "--column", "co2=Sensor2")
    return ReadOptions(timezone, dates, stamp, columns, _pairs(unit, "--unit", "ch4=ppm"))


def _pairs(given: list[str] | None, option: str, example: str) -> dict[str, str]:
    pairs = {}
    for text in given or []:
        channel, _, value = (part.strip() for part in text.partition("="))
        if not channel or not value:
            raise UserError(f"{option} {text}: name the channel too, as in {option} {example}")
        pairs[channel.lower()] = value
    return pairs
