"""The files of NEST's recorders, of which each thread writes its own: `<label>-<recorder>-<thread>.dat`.

NEST 3 writes a header, with `time_ms` or with `time_step` and `time_offset`. The .gdf files of NEST 2 have none: the
sender is followed by a time in ms with decimals, or by a whole step and perhaps its offset. Their names may lack the
recorder.
"""

import glob
import re
from pathlib import Path

from ..._errors import BadValueError
from ..contents._messages import listed, option
from ..contents._recording import FileClock, Hints, NotSpikesError, Recording
from .text._cells import is_filler, is_number
from .text._lines import blocks_of, first_lines
from .text._read import recording_of_lines

NAME = re.compile(r"(?P<recorder>.+)-\d+\.(dat|gdf|spikes)")
MIN_ROWS = 10  # a first column that rises through more rows than this holds steps, not senders
_SPIKE_COLUMNS = {"sender", "time_ms", "time_step", "time_offset"}


def _is_gdf(path: Path) -> bool:
    return path.suffix.lower() == ".gdf" or (path.name.startswith("spike_detector") and bool(NAME.fullmatch(path.name)))


def is_nest(path: Path, hints: Hints) -> bool:
    if _is_gdf(path):
        return True
    lines = first_lines(path, hints)[:3] or [""]
    return lines[0].startswith("# NEST version") or (bool(NAME.fullmatch(path.name)) and lines[0][:7] == "sender\t")


def _threads(path: Path) -> tuple[Path, ...]:
    """The files of the same recorder."""
    if not (name := NAME.fullmatch(path.name)):
        return ()
    others = path.parent.glob(f"{glob.escape(name['recorder'])}-*{path.suffix}")
    return tuple(other for other in others if other.stem.removeprefix(f"{name['recorder']}-").isdecimal())


def _read_gdf(path: Path, rows: list[list[str]], hints: Hints) -> Recording:
    width, in_steps = len(rows[0]), all(row[1].isdecimal() for row in rows if len(row) > 1)
    first = [int(row[0]) for row in rows if row[0].isdecimal()]
    lacks_senders = len(first) > MIN_ROWS and first == sorted(set(first))
    if width == 2 and not in_steps and not lacks_senders:
        recording = recording_of_lines(blocks_of(path, hints), hints, ["sender", "time"])
        recording.clock = FileClock("NEST's .gdf format", "ms")
        return recording
    if width not in (2, 3) or not in_steps:
        return recording_of_lines(blocks_of(path, hints), hints)
    if hints.per_second is None or (width == 3 and hints.time_unit):
        raise BadValueError(
            "its times are whole numbers, which in NEST's .gdf files count steps; give 1/resolution, "
            f"such as 10kHz for steps of 0.1 ms, as {option('sampling_rate')}"
        )
    names = ["sender", "time_step", "time_offset"] if width == 3 else ["sender", "time"]
    recording = recording_of_lines(blocks_of(path, hints), hints, names)
    if width == 2 and hints.sampling_rate:
        recording.notes.append(f"took the times for NEST's steps, of {1e3 / hints.sampling_rate:g} ms each")
    return recording


def _read(path: Path, hints: Hints) -> Recording:
    lines = [line for line in first_lines(path, hints) if not is_filler(line)]
    header = lines.pop(0).strip().split("\t") if lines and lines[0].startswith("sender") else None
    rows = [line.split() for line in lines]
    others = [name for name in (header or [])[2:] if name not in _SPIKE_COLUMNS]
    if others and all(map(is_number, rows[0] if rows else ())):
        raise NotSpikesError(
            f"it has values of {listed(others)}, so it is no spike file, but a trace such as a NEST multimeter "
            "has sampled; name the files of the spike_recorder"
        )
    if not rows:
        return Recording({})
    if header is None and not hints.names_columns and all(map(is_number, rows[0])) and _is_gdf(path):
        return _read_gdf(path, rows, hints)
    return recording_of_lines(blocks_of(path, hints), hints)


def read_nest(path: Path, hints: Hints) -> Recording:
    recording = _read(path, hints)
    recording.parts = _threads(path)
    return recording
