"""Axion's spike lists: settings in the first two columns, the spikes beside them, and a table of wells below."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from ..contents._names import words
from ..contents._recording import Hints, Recording
from .text._cells import split
from .text._lines import blocks_of, first_lines
from .text._read import recording_of_lines

_FOOTER = "well information"


def header_of(path: Path, hints: Hints) -> tuple[str, int] | None:
    """The delimiter, and the number of columns of settings before the times; None for any other file."""
    for line, delimiter, settings in itertools.product(first_lines(path, hints)[:5], ",;\t", (2, 0)):
        names = ["".join(words(cell)) for cell in split(line, delimiter)]
        if names[settings : settings + 3] == ["times", "electrode", "amplitudemv"]:
            return delimiter, settings
    return None


def _spike_lines(blocks: Iterator[list[str]], delimiter: str, settings: int, notes: list[str]) -> Iterator[list[str]]:
    """The lines down to the footer, with their cells of settings emptied."""
    empty = delimiter * settings
    for block in blocks:
        for index, line in enumerate(block):
            if line.startswith(empty) and settings:
                continue
            if line.strip('" ').casefold().startswith(_FOOTER):
                notes.append("skipped Axion's footer, from 'Well Information' on")
                yield block[:index]
                return
            if settings:
                cells = split(line, delimiter)[settings:]
                block[index] = empty + delimiter.join(f'"{cell}"' if delimiter in cell else cell for cell in cells)
        yield block


def read_axion(path: Path, hints: Hints) -> Recording:
    """Each electrode is a unit."""
    delimiter, settings = header_of(path, hints) or (",", 0)
    notes = ["skipped the settings beside Axion's spike list"] if settings else []
    recording = recording_of_lines(_spike_lines(blocks_of(path, hints), delimiter, settings, notes), hints)
    recording.notes += notes
    return recording
