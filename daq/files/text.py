"""Turns the bytes of a text file into lines, whatever saved it and however it was cut off."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator

from daq.files.record import FileError
from daq.files.sources import Source

MAX_BYTES = 500 * 10**6
MAX_LINE = 100_000

CUT_LINE = "lines cut short"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NULS = re.compile("\0+")


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("daq.windows", _as_windows)


def decoder(head: bytes, encoding: str | None = None) -> codecs.IncrementalDecoder:
    """A decoder for the file that starts so. Bytes that are not UTF-8 count as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), encoding)
    if encoding is None and len(start := head[:64]) >= 8:
        if not any(start[1::2]) and all(start[::2]):
            encoding = "utf-16-le"
        elif not any(start[::2]) and all(start[1::2]):
            encoding = "utf-16-be"
    if encoding is None:
        return codecs.getincrementaldecoder("utf-8")("daq.windows")
    return codecs.getincrementaldecoder(encoding)("replace")


def lines(source: Source, skipped: Counter[str], encoding: str | None = None) -> Iterator[str]:
    """Each line, ending in one newline if it was finished.

    A power cut leaves NUL bytes where data was due. The line they interrupt is dropped, and what
    follows them is a line with the same number, since loggers start afresh there.
    """
    decode = decoder(source.head(64), encoding).decode
    rest = ""
    try:
        for block in source.blocks(MAX_BYTES):
            text = rest + decode(block).replace("\ufeff", "").replace("\x1a", "")
            if "\0" in text:
                text = _NULS.sub("\0", text)
            held = "\r" * min(2, len(text) - len(text.rstrip("\r")))  # its LF may come next
            text = text.removesuffix(held).replace("\r\r\n", "\n").replace("\r\n", "\n")
            *whole, rest = text.replace("\r", "\n").split("\n")
            if max(map(len, [*whole, rest])) > MAX_LINE:
                raise FileError(f"{source} has a line of over {MAX_LINE:,} characters")
            rest += held
            for line in whole:
                yield (_after_nuls(line, skipped) if "\0" in line else line) + "\n"
    except EOFError:
        skipped["compressed files cut short"] += 1
        return
    if rest := _after_nuls(rest, skipped):
        yield rest.rstrip("\r") + "\n" * rest.endswith("\r")


def _after_nuls(line: str, skipped: Counter[str]) -> str:
    *interrupted, last = line.split("\0")
    skipped["runs of NUL bytes"] += len(interrupted)
    skipped[CUT_LINE] += sum(bool(part.strip()) for part in interrupted)
    return last
