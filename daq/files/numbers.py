"""Reads numbers as spreadsheets in any country write them."""

import numpy as np
import numpy.typing as npt
import pandas as pd
import pyarrow as pa

FloatArray = npt.NDArray[np.float64]

_MISSING = (
    r"|-+|[–—?.]|[-+]?(nan|inf|infinity)|na|n/a|n\.a\.|nd|null|none|missing"
    r"|#(n/a|nv|div/0!|value!|num!|ref!)"
)
_GROUP = "[ '’\u00a0\u202f\u2009]"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # 1,234 may be a thousand times more than it seems
_EXPONENT = r"(e[-+]?\d+)?"
_WITH = {
    ".": rf"[-+]?(\d+\.?\d*|\.\d+|[1-9]\d{{0,2}}(,\d\d\d?)*,\d{{3}}(\.\d*)?){_EXPONENT}",
    ",": rf"[-+]?(\d+,?\d*|,\d+|[1-9]\d{{0,2}}(\.\d{{3}})+(,\d*)?){_EXPONENT}",
}


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().str.fullmatch(f"({_MISSING})")


def could_be_either(cells: pd.Series) -> pd.Series:
    return cells.str.fullmatch(_EITHER)


def decimal_mark(cells: pd.Series) -> str | None:
    """The mark that most of the cells prove, if any do."""
    cells = _tidy(cells)
    cells = cells[~could_be_either(cells)]
    dot, comma = (cells.str.fullmatch(_WITH[mark]) for mark in ".,")
    dots, commas = (dot & ~comma).sum(), (comma & ~dot).sum()
    return None if dots == commas else "." if dots > commas else ","


def plain(cells: pd.Series) -> FloatArray | None:
    """The numbers, quickly, if every cell is empty or written as a program would write it."""
    try:
        values = pa.array(cells.mask(cells == "")).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return _finite(values.to_numpy(zero_copy_only=False))


def parse(cells: pd.Series, decimal: str) -> FloatArray:
    """The numbers, and NaN for anything else. `decimal` settles cells that could be either."""
    commas_only = decimal == "," and not cells.str.contains(".", regex=False).any()
    if commas_only and (quick := plain(cells.str.replace(",", "."))) is not None:
        return quick
    cells = _tidy(cells)
    values = np.full(len(cells), np.nan)
    for mark, group in (",.", ".,") if decimal == "." else (".,", ",."):
        fits = (cells.str.fullmatch(_WITH[mark]) & cells.str.isascii()).to_numpy()
        text = cells[fits].str.replace(group, "").str.replace(mark, ".").str.lstrip("+")
        values[fits] = pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False)
    return _finite(values)


def _tidy(cells: pd.Series) -> pd.Series:
    if cells.str.contains("[０-９]").any():
        cells = cells.str.normalize("NFKC")
    cells = cells.str.lower().str.replace("[−–]", "-", regex=True).str.lstrip("'")
    # Accountants write -3.5 as (3.5) or 3.5-.
    cells = cells.str.replace(r"^\((.+)\)$|^([\d.,]+)-$", r"-\1\2", regex=True)
    for _ in range(2):  # a match takes the digit that the next one starts with
        cells = cells.str.replace(rf"(\d){_GROUP}(\d\d\d)", r"\1\2", regex=True)
    return cells


def _finite(values: FloatArray) -> FloatArray:
    return np.where(np.isfinite(values), values, np.nan)
