"""The power spectrum that simulated and recorded statistics share."""

import dataclasses

import numpy as np

from ._errors import BadValueError, quoted
from ._quantities import in_hertz

MAX_FREQUENCIES = 4096


@dataclasses.dataclass(frozen=True, eq=False)
class Spectrum:
    """The power spectrum of a spike train, in hertz, with the frequencies along the last axis.

    It tends to `output_rate` at high frequencies, and to `output_rate` times the Fano factor at 0.
    """

    frequencies: np.ndarray
    power: np.ndarray
    power_stderr: np.ndarray


def as_frequencies(value: object) -> np.ndarray:
    """One frequency or several, in hertz, as a flat array."""
    value = in_hertz("frequencies", value)
    try:
        frequencies = np.atleast_1d(np.asarray(value))
    except ValueError:
        frequencies = np.asarray(None)
    if frequencies.dtype.kind not in "iuf" or frequencies.ndim != 1:
        raise BadValueError(f"frequencies must be a number or a flat list of numbers, in hertz, got {quoted(value)}")
    if not 1 <= frequencies.size <= MAX_FREQUENCIES:
        raise BadValueError(f"frequencies has {frequencies.size:,} values; give from 1 to {MAX_FREQUENCIES:,}")
    wrong = ~np.isfinite(frequencies) | (frequencies < 0)
    if wrong.any():
        raise BadValueError(f"frequencies must be finite and zero or more, got {frequencies[wrong][0]:g}")
    return frequencies.astype(np.float64)
