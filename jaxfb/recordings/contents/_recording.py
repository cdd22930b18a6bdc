"""What every reader is given and what it hands back, with the size limits that they share."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from ..._errors import BadValueError

MAX_SPIKES = 10**8
MAX_UNITS = 10**6
MAX_TRIALS = 5 * 10**6  # of one unit
MAX_DEPTH = 100  # of cells, structs or groups within each other
MAX_BYTES = 4 * 10**9  # of a file that has to be read whole: text, or MATLAB before version 7.3
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

Unit = int | str
Units = dict[Unit, list[np.ndarray]]  # each unit's trials; an unbroken recording is one trial


class NotSpikesError(BadValueError):
    """The numbers are something else, such as a sampled trace. Beside real trains they can be left out."""


@dataclasses.dataclass(frozen=True)
class Hints:
    """What the user says about a file. The fields are the arguments of `read_spikes`."""

    time_unit: str | None = None
    sampling_rate: float | None = None
    intervals: bool = False
    trials: bool = False
    sort: bool = False
    time_column: str | None = None
    unit_column: str | None = None
    trial_column: str | None = None
    layout: str | None = None
    variable: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @property
    def per_second(self) -> float | None:
        """How many of the file's time steps make a second, if the user says so."""
        return PER_SECOND[self.time_unit] if self.time_unit else self.sampling_rate

    @property
    def names_columns(self) -> bool:
        """Whether the user takes the file for a table with a row for each spike."""
        return bool(self.time_column or self.unit_column or self.trial_column)


@dataclasses.dataclass(frozen=True)
class FileClock:
    """What a file itself says about the meaning of its numbers, and where it says so."""

    origin: str = dataclasses.field(default="", compare=False)
    time_unit: str | None = None
    samples: bool = False
    sampling_rate: float | None = None
    intervals: bool = False
    by_convention: bool = False
    """The unit is only the rule of the format. Some writers break it, so the user may overrule it."""

    @property
    def per_second(self) -> float | None:
        return PER_SECOND[self.time_unit] if self.time_unit else self.sampling_rate


@dataclasses.dataclass
class Recording:
    """All that a reader finds in a file. Times are in the file's own unit."""

    units: Units
    clock: FileClock = FileClock()
    notes: list[str] = dataclasses.field(default_factory=list)
    """What was skipped, merged or assumed. Each becomes a warning."""
    labels: dict[Unit, Unit] = dataclasses.field(default_factory=dict)
    """What the file calls a unit besides its name, such as 'good' or 'noise'."""
    gaps: dict[Unit, np.ndarray] = dataclasses.field(default_factory=dict)
    """Rows (start, stop) between which a unit was not observed."""
    gaps_origin: str = ""
    parts: tuple[Path, ...] = ()
    """All the files that one recorder wrote, if the format spreads them over several."""


def values_held(shape: tuple[int, ...], dtype: np.dtype) -> int:
    """The memory that an array takes once it is read, in values of 8 bytes. Smaller numbers are widened to that."""
    if dtype.names:
        return math.prod(shape) * sum(values_held((), dtype[name]) for name in dtype.names)
    each = 16 if dtype.hasobject else max(dtype.itemsize // 8, 1)  # a Python object takes about 128 bytes
    return math.prod(shape) * math.prod(dtype.shape) * each


def check_nesting(depth: int, arrays: int) -> None:
    if depth > MAX_DEPTH:
        raise BadValueError(f"its contents are nested over {MAX_DEPTH} deep, which is the limit; save the trains alone")
    if arrays > MAX_UNITS:
        raise BadValueError(f"it holds more than {MAX_UNITS:,} arrays, which is the limit; save the trains alone")


def check_size(count: int, what: str = "values") -> None:
    if count > MAX_SPIKES:
        raise BadValueError(
            f"it holds more than {MAX_SPIKES:,} {what}, which is the limit; split it, for example by unit"
        )


def check_units(count: int) -> None:
    if count > MAX_UNITS:
        raise BadValueError(
            f"it holds more than {MAX_UNITS:,} units, which is the limit; check the layout, or split it"
        )


def check_trials(count: int) -> None:
    if count > MAX_TRIALS:
        raise BadValueError(f"a unit has more than {MAX_TRIALS:,} trials, which is the limit; check what starts one")


def check_bytes(size: int, most: int = MAX_BYTES) -> None:
    if size > most:
        raise BadValueError(f"it holds {size / 1e9:.2g} GB and the limit is {most / 1e9:g} GB; split it by unit")


def as_numbers(array: np.ndarray) -> np.ndarray:
    """A copy in float64, where differences cannot wrap around as those of unsigned integers do."""
    if array.dtype.kind not in "iufb":
        raise BadValueError(f"it holds values of type {array.dtype.name}; spike times must be plain numbers")
    return array.astype(np.float64)


def gaps_between(observed: np.ndarray) -> np.ndarray:
    """The rows (start, stop) of all time that lies outside the rows (start, stop) of `observed`."""
    observed = observed[np.argsort(observed[:, 0])]
    starts = np.concatenate([[-np.inf], np.maximum.accumulate(observed[:, 1])])
    stops = np.concatenate([observed[:, 0], [np.inf]])
    return np.column_stack([starts, stops])[starts < stops]
