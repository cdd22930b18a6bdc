"""A text table with a row for each spike, or a single column of times, parsed a block at a time."""

import warnings
from collections.abc import Callable, Iterable

import numpy as np

from ...._errors import BadValueError, quoted
from ...contents._labels import Labels
from ...contents._messages import counted, listed, option
from ...contents._names import SUMMARY, is_named
from ...contents._recording import Hints, Recording, check_size, check_units
from ...contents._roles import Column, Roles, choose_roles
from ...contents._table import recording_of_table
from ._cells import MEND, Notation, is_blank, is_filler, is_number, rough_value, split
from ._layout import LongLayout
from ._lines import legible, place

SPARSE = 0.9  # a column with a larger share of blanks holds comments
_MAX_PLACES = 10**5  # rows without a time whose line is remembered for a message


class _UncleanError(ValueError):
    """A block has a line that only the careful parser can judge. NumPy's own errors for one are `ValueError`s too."""


def _comma_number(cell: str) -> float:
    return float(cell.replace(".", "?").replace(",", "."))


class _Codes(dict[str, int]):
    """Numbers each label as it first appears. What may not be a label sends its block to the careful parser."""

    def __missing__(self, label: str) -> int:
        if not label.strip() or label.lstrip().startswith(("#", "%", "//", "\ufeff", '"')):
            raise _UncleanError(label)
        self[label] = len(self)
        return len(self) - 1

    def of_short(self, labels: np.ndarray) -> np.ndarray:
        """The codes of labels that NumPy has read as 8 bytes each, which is quicker than a call for each row."""
        keys = labels.view(np.uint64)
        ordered = np.sort(keys)
        distinct = np.concatenate([ordered[:1], ordered[1:][ordered[1:] != ordered[:-1]]])
        texts = [label.decode("latin-1") for label in distinct.view(labels.dtype)]
        if any(len(text) == labels.itemsize for text in texts):  # it may have been cut short
            raise _UncleanError
        order = np.arange(len(texts))
        if not all(text in self for text in texts):
            order = np.argsort(np.unique(keys, return_index=True)[1])
        codes = np.empty(len(texts), np.int32)
        codes[order] = [self[texts[at]] for at in order]
        return codes[np.searchsorted(distinct, keys)]


class _Parser:
    """Turns lines into columns: NumPy's parser for a clean block, line by line for any other.

    `used` lists the file's columns that are not empty throughout, and `roles` counts along those.
    """

    def __init__(self, layout: LongLayout, used: list[int], roles: Roles, notation: Notation) -> None:
        self.layout, self.notation = layout, notation
        self.numbers = [used[index] for index in (roles.time, roles.offset) if index is not None]
        self.codes = {used[index]: _Codes() for index in roles.labels}
        self.needed = [used[index] for index in (*roles.units, *roles.trials)]
        self.kinds = {column: "f8" for column in self.numbers} | {column: "i4" for column in self.codes}
        self.has_short_labels = all(
            len(row[column]) < 7 and row[column].isascii() for row in layout.rows for column in self.codes
        )
        self.rows = 0
        self.blank_rows: dict[int, str] = {}
        self.footer: list[str] = []
        self._footer_error: BadValueError | None = None
        self._after_filler = False

    def parse(self, lines: list[str], first: int) -> dict[int, np.ndarray]:
        """The columns of a block, which starts at line `first`, counted from 0."""
        known = {column: len(codes) for column, codes in self.codes.items()}
        try:
            return self._quickly(lines)
        except ValueError:
            self.has_short_labels = False
            for column, codes in self.codes.items():
                while len(codes) > known[column]:  # they may come from a line that is not data
                    codes.popitem()
        rows = [row for number, line in enumerate(lines, first + 1) if (row := self._carefully(line, number))]
        return {
            column: np.array([row[at] for row in rows], kind) for at, (column, kind) in enumerate(self.kinds.items())
        }

    def _quickly(self, lines: list[str]) -> dict[int, np.ndarray]:
        if self.footer or self.notation.needs_unit:
            raise _UncleanError
        kinds = dict(self.kinds)
        converters: dict[int | str, Callable[[str], float]] = {}
        if self.has_short_labels:
            kinds |= dict.fromkeys(self.codes, "S8")
        else:
            converters |= {column: codes.__getitem__ for column, codes in self.codes.items()}
        if self.notation.decimal == ",":
            converters |= dict.fromkeys(self.numbers, _comma_number)
        dtype = np.dtype([(str(column), kinds.get(column, "U1")) for column in range(len(self.layout.names))])
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # a block may be all blank
            table = np.loadtxt(lines, dtype, None, self.layout.delimiter, converters, ndmin=1, quotechar='"')
        if not all(np.isfinite(table[str(column)]).all() for column in self.numbers):
            raise _UncleanError
        if 0 not in self.kinds and np.isin(table["0"], ["#", "%", "/"]).any():
            raise _UncleanError
        if table.size < len(lines) and table.size != len(lines) - lines.count(""):  # a quote ran over a line end
            raise _UncleanError
        columns = {column: table[str(column)].copy() for column in self.kinds}
        if self.has_short_labels:
            columns |= {column: codes.of_short(columns[column]) for column, codes in self.codes.items()}
        self.rows += table.size
        self._after_filler = not lines or not lines[-1]
        return columns

    def _carefully(self, line: str, number: int) -> list[float] | None:
        """The row of a line. Text that follows a blank line is a footer, as long as no spike comes after it."""
        after_filler, self._after_filler = self._after_filler, is_filler(line)
        if self._after_filler:
            return None
        cells = split(legible(line), self.layout.delimiter)
        if [name for name in self.layout.names if name] in (list(filter(None, cells)), [line.strip()]):
            return None  # the header again, where files were joined
        try:
            numbers = self._numbers(cells)
        except BadValueError as fault:
            error = BadValueError(f"{place(number, line)} {fault}")
            starts_footer = after_filler and self.rows and not any(cell[:1].isdigit() for cell in cells[:1])
            if not (self.footer or starts_footer) or sum(map(is_number, cells)) == len(cells):
                raise self._footer_error or error from None
            self._footer_error = self._footer_error or error
            self.footer.append(place(number, line))
            return None
        if self._footer_error:
            if not np.isnan(numbers[0]):
                raise self._footer_error
            self.footer.append(place(number, line))
            return None
        if np.isnan(numbers[0]):
            if self.needed and not any(cells[column] for column in self.needed):
                return None  # only the columns beside the spikes go on
            if len(self.blank_rows) < _MAX_PLACES:
                self.blank_rows[self.rows] = place(number, line)
        self.rows += 1
        labels = cells if line.isascii() else split(line, self.layout.delimiter)
        return [*numbers, *(codes.setdefault(labels[column], len(codes)) for column, codes in self.codes.items())]

    def _numbers(self, cells: list[str]) -> list[float]:
        width = len(self.layout.names)
        if any(cells[width:]) or len(cells) <= max(self.kinds):
            raise BadValueError(f"has {counted(len(cells), 'field')} where the others have {width}; {MEND}")
        try:
            numbers = [self.notation.value(cells[column]) for column in self.numbers]
        except BadValueError as fault:
            mark = f"If the decimal mark is wrong, set {option('decimal')}"
            raise BadValueError(f"{fault} in column {self.numbers[0] + 1}; {MEND}. {mark}") from None
        if not np.isnan(numbers[0]) and not all(cells[column] for column in self.needed):
            raise BadValueError(f"has an empty label; give every row one, or choose another {option('unit_column')}")
        return numbers


def _column(name: str, cells: tuple[str, ...], is_index: bool) -> Column:
    numbers = np.array([rough_value(cell) for cell in cells])
    return Column(name, numbers, len(set(cells)), sum(map(is_blank, cells)) > SPARSE * len(cells), is_index)


def _drop_summary(recording: Recording) -> None:
    """Leave out the last rows if a spreadsheet has summed up the table in them."""
    while len(recording.units) > 1:
        last = next(reversed(recording.units))
        is_summary = any(is_named(SUMMARY, part) for part in str(last).split("/"))
        if not is_summary or sum(map(len, recording.units[last])) > 1:
            return
        recording.notes.append(f"the row {quoted(last)} was taken for a spreadsheet's summary, and left out")
        del recording.units[last]


def read_long(layout: LongLayout, blocks: Iterable[list[str]], hints: Hints) -> Recording:
    """The trains in `blocks` of lines, the first of which begins at `layout.start`."""
    cells = list(zip(*layout.rows, strict=True))
    used = [index for index, column in enumerate(cells) if any(column)]
    names = [layout.names[index] for index in used]
    roles = choose_roles([_column(layout.names[at], cells[at], layout.has_index and not at) for at in used], hints)
    notation = Notation.of(cells[used[roles.time]], layout.delimiter, hints.decimal, roles.clock)
    parser, first, parsed = _Parser(layout, used, roles, notation), layout.start, []
    for block in blocks:
        parsed.append(parser.parse(block, first))
        first += len(block)
        check_units(max((len(parser.codes[used[at]]) for at in roles.units), default=0))
    columns = {column: np.concatenate([block.pop(column) for block in parsed]) for column in parser.kinds}
    times, notes = columns[parser.numbers[0]], []
    check_size(times.size, "spikes")
    if roles.offset is not None and hints.sampling_rate:
        times -= columns[parser.numbers[1]] * 1e-3 * hints.sampling_rate
        notes.append("each time is the end of its step less its offset in ms, as NEST defines them")
    if parser.footer:
        notes.append(f"skipped a footer of {counted(len(parser.footer), 'line')}, from {parser.footer[0].rstrip(',')}")
    if times.size > len(layout.rows) and (empty := [name for name in layout.names if name and name not in names]):
        notes.append(f"did not use {listed(empty)}, with no values in the first {len(layout.rows):,} rows")
    labels = {}
    for index in roles.labels:
        codes = parser.codes[used[index]]
        labels[index] = Labels.of_texts([legible(text) for text in codes], columns.pop(used[index]))
        if index in roles.units and (guessed := [legible(text) for text in codes if legible(text) != text]):
            notes.append(
                f"the file is not UTF-8, so labels such as {quoted(guessed[0])} were read as Windows-1252; "
                f"if they look wrong, set {option('encoding')}"
            )

    def locate(row: int) -> str:
        return parser.blank_rows.get(row, f"row {row + 1:,} of the data")

    recording = recording_of_table(times, labels, roles._replace(clock=notation.clock), names, hints, locate)
    recording.notes += notes
    _drop_summary(recording)
    return recording
