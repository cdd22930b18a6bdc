"""The cells of a line, and the number in a cell."""

import csv
import dataclasses
import math
import re
from collections.abc import Iterable, Sequence

from ...._errors import BadValueError, quoted
from ...contents._messages import option
from ...contents._names import TIME_UNITS, time_unit_named
from ...contents._recording import PER_SECOND, FileClock

_COMMENT = re.compile(r'[ \t"\ufeff]*(%|//|#(?!N/A|[A-Z/0]+[!?]))')  # not a spreadsheet's #N/A or #DIV/0!
_DIGITS = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+−]?\d+)?|\d{1,3}(?:[ \xa0\u202f'’]\d{3})+(?:[.,]\d*)?"
_TIME_UNIT = "|".join([*TIME_UNITS, "[µμ]s(?:ec)?"])
_NUMBER = re.compile(rf"({_DIGITS})\s*({_TIME_UNIT})?", re.IGNORECASE)
_SPACE_BEFORE_UNIT = re.compile(rf"(?<=\d)\s+(?=(?:{_TIME_UNIT})(?:\s|$))", re.IGNORECASE)
MEND = (  # what to do about a line that does not fit
    "mend it, or start it with # if it is a comment. If the file has a block for each unit, save each as a file of its "
    f"own. If each row is a whole train, pass 'rows' as {option('layout')}"
)
_BLANKS = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-", "--", "[]"])


def is_filler(line: str) -> bool:
    """Whether the line is a comment or has no content, as a spreadsheet's empty row `;;` has none."""
    return not line.strip().strip(' \t,;|"\x1a\ufeff') or bool(_COMMENT.match(line))


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, unquoted and trimmed. A delimiter of None is any white space."""
    line = line.strip("\x1a\ufeff")
    if delimiter is None:
        line = _SPACE_BEFORE_UNIT.sub("", line).replace("\t", " ").strip()
    if '"' not in line and delimiter is not None:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        reader = csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True)
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error as error:
        raise BadValueError(f"it is not a table of spike times ({error}); write one time a line") from None


def trimmed(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_number(cell: str) -> bool:
    """Whether the cell holds a number, with or without a unit of time."""
    return bool(_NUMBER.fullmatch(cell))


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or says so as NaN and NA do."""
    return cell.casefold() in _BLANKS


def rough_value(cell: str) -> float:
    """The number, well enough to tell what kind of column it is in; NaN for a cell that has none."""
    if not (found := _NUMBER.fullmatch(cell)):
        return math.nan
    digits = re.sub(r"[\s'’]", "", found[1]).replace("−", "-").replace(",", ".")
    whole, point, fraction = digits.rpartition(".")
    value = float(whole.replace(".", "") + point + fraction)
    return value if math.isfinite(value) else math.nan


def _decimal_mark(values: Sequence[str], delimiter: str | None) -> str:
    """The decimal mark of some numbers. Where it could be a thousands separator, the user has to say."""
    for value in values:
        if "," in value and "." in value:
            return "," if value.rindex(",") > value.rindex(".") else "."
        if value.count(",") > 1 or value.count(".") > 1:
            return "." if "," in value else ","
    commas = [value for value in values if "," in value]
    if not commas or any("." in value for value in values):
        return "."
    if delimiter != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value) for value in commas):
        raise BadValueError(
            f"the comma in {quoted(commas[0])} is either a decimal mark or a thousands separator; "
            f"pass the file's decimal mark, ',' or '.', as {option('decimal')}"
        )
    return ","


@dataclasses.dataclass(frozen=True)
class Notation:
    """How a file writes its times."""

    decimal: str
    clock: FileClock
    needs_unit: bool = False
    """The cells state the unit and the header does not, so a cell without one is in doubt."""

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str | None, decimal: str | None, clock: FileClock) -> "Notation":
        """From some cells of times, the user's `decimal`, and the header's `clock`."""
        numbers = [found for cell in cells if (found := _NUMBER.fullmatch(cell))]
        decimal = decimal or _decimal_mark([found[1] for found in numbers], delimiter)
        stating = [found for found in numbers if found[2]]
        if clock.time_unit or clock.samples or 2 * len(stating) <= len(numbers):
            return cls(decimal, clock)
        unit = time_unit_named(stating[0][2])
        clock = dataclasses.replace(clock, origin=f"the cell {quoted(stating[0][0])}", time_unit=unit)
        return cls(decimal, clock, needs_unit=True)

    def value(self, cell: str) -> float:
        """The time in the clock's unit, or NaN for a blank. The error says what the cell has in its place."""
        if is_blank(cell):
            return math.nan
        if not (found := _NUMBER.fullmatch(cell)):
            raise self._no_number()
        value = self._plain(found[1])
        unit = found[2] and time_unit_named(found[2])
        if self.needs_unit and unit and self.clock.time_unit:
            return value * (PER_SECOND[self.clock.time_unit] / PER_SECOND[unit])
        if self.needs_unit or unit not in (None, self.clock.time_unit):
            expected = f"the unit {self.clock.time_unit}" if self.clock.time_unit else "no unit"
            raise BadValueError(
                f"has a time with {'the unit ' + unit if unit else 'no unit'} among times with {expected}"
            )
        return value

    def _plain(self, digits: str) -> float:
        """A finite number, whose digits may be grouped in threes."""
        other = "." if self.decimal == "," else ","
        if re.fullmatch(rf"[-+−]?[1-9]\d{{0,2}}([{other} \xa0\u202f'’]\d{{3}})+([{self.decimal}]\d*)?", digits):
            digits = re.sub(rf"[{other} \xa0\u202f'’]", "", digits)
        try:
            value = float(digits.replace(",", ".").replace("−", "-"))
        except ValueError:
            raise self._no_number() from None
        if other in digits or not math.isfinite(value):
            raise self._no_number()
        return value

    def _no_number(self) -> BadValueError:
        return BadValueError(f"has no finite number with the decimal mark {quoted(self.decimal)}")
