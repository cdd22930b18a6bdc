"""A text file as blocks of lines, whatever its encoding and its line ends."""

import codecs
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...._errors import BadValueError, quoted
from ...contents._messages import option
from ...contents._recording import MAX_SPIKES, Hints, check_bytes, check_size

BLOCK_CHARACTERS = 2**20
MAX_LINE = 2**28  # characters
LAYOUT_LINES = 2000  # from which the layout is found
MAX_BROKEN_LINES = 20  # that one quoted cell may span. A quote that stays open for longer is a stray one.
_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"([^"]|"")*+$')
_NO_MARKS = bytes(set(range(256)) - set(b'"\n'))
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"]|[-+\d.eE]+\s*,))')
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, or a spreadsheet other than .xlsx; unpack it, or save the sheet as .xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save it as .xlsx with no password, or as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"{\\rtf": "rich text; save it as plain text",
}


def _encoding(path: Path, hints: Hints) -> str:
    """The encoding that the file marks or the user names; else UTF-8, whose numbers every legacy encoding shares."""
    with path.open("rb") as binary:
        head = binary.read(4096)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for mark, kind in _NOT_TEXT.items():
        if head.startswith(mark):
            raise BadValueError(f"it is {kind}")
    if hints.encoding:
        return hints.encoding
    for encoding, zeros, others in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 20:
            return encoding
    if b"\0" in head:
        raise BadValueError(
            "it is a binary file of a kind not read here; export the spike times as text, .npy, .mat or NWB, "
            "or in Python read it with Neo and pass the trains to analyze"
        )
    return "utf-8"


def legible(text: str) -> str:
    """The text, with the bytes that were not UTF-8 read as Windows-1252."""
    if text.isascii():
        return text
    return re.sub(
        "[\udc80-\udcff]+", lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )


def check_length(path: Path) -> None:
    """Count the lines of a file that could be over the limit, which is far quicker than parsing them."""
    size = path.stat().st_size
    check_bytes(size)
    if size > 2 * MAX_SPIKES:
        ends = np.zeros(2, int)
        with path.open("rb") as file:
            while block := file.read(2**20):
                ends += [np.count_nonzero(np.frombuffer(block, np.uint8) == end) for end in b"\n\r"]
                check_size(ends.max() - LAYOUT_LINES, "lines")


def _breaks_quotes(text: str) -> bool:
    """Whether a line has an odd number of quotes. It is quick to search only the quotes and the line ends."""
    return b'"' in text.encode("ascii", "ignore").translate(None, _NO_MARKS).replace(b'""', b"")


def _unbroken(lines: list[str]) -> list[str]:
    """With a space for each line break within quotes. Blank lines take the place of the rest, so that numbers hold."""
    odd = [at for at, line in enumerate(lines) if line.count('"') % 2]
    for first, last in itertools.pairwise(odd):
        if last - first <= MAX_BROKEN_LINES and _OPEN_QUOTE.search(lines[first]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return lines


def blocks_of(path: Path, hints: Hints) -> Iterator[list[str]]:
    """The lines without their ends, about a million characters at a time."""
    encoding = _encoding(path, hints)
    check_length(path)
    errors = "surrogateescape" if encoding.startswith("utf-8") else None
    try:
        with path.open(encoding=encoding, errors=errors) as file:
            while text := file.read(BLOCK_CHARACTERS):
                # Go on to the end of the line and of a quoted cell. Very long lines come a few to a block.
                for _ in range(MAX_BROKEN_LINES):
                    text += (rest := file.readline(MAX_LINE))
                    if len(rest) == MAX_LINE:
                        raise BadValueError(f"it has a line of over {MAX_LINE:,} characters; write one time a line")
                    is_unbroken = '"' not in text or not _breaks_quotes(text)
                    is_closed = is_unbroken or text.count('"') % 2 == 0
                    if is_closed and (text.count("\n", 0, 2**16) > MAX_BROKEN_LINES or len(text) > MAX_LINE):
                        break
                lines = text.removesuffix("\n").split("\n")
                yield lines if is_unbroken else _unbroken(lines)
    except UnicodeError as error:
        raise BadValueError(
            f"it is not valid {encoding} ({error}); it may be cut short, or set {option('encoding')}"
        ) from None


def first_lines(path: Path, hints: Hints) -> list[str]:
    """The lines by which a format is known."""
    with path.open("rb") as binary:
        head = binary.read(2**14)
    text = head.decode(_encoding(path, hints), "replace")
    if _JSON.match(text):
        raise BadValueError(
            "it is JSON, which is not read here; save the times and the ids of their units as CSV or with numpy.savez"
        )
    lines = text.splitlines()
    return lines if len(head) < 2**14 else lines[:-1]


def place(number: int, line: str) -> str:
    """A line as a message names it."""
    return f"line {number:,}, {quoted(legible(line.strip()[:60]))},"
