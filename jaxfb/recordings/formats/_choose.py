"""Which files make up what the user has named, and which reader each of them needs."""

import re
from collections.abc import Callable, Collection
from pathlib import Path

from ..._errors import BadValueError
from ..contents._messages import option
from ..contents._recording import Hints, Recording
from . import _alf, _axion, _klusters, _nest, _phy
from ._excel import read_excel
from ._hdf5 import read_hdf5
from ._matlab import read_mat, read_mat73
from ._numpy import read_npy, read_npz
from .text._read import read_text

Reader = Callable[[Path, Hints], Recording]

_MAGIC: dict[bytes, Reader] = {
    b"\x93NUMPY": read_npy,
    b"MATLAB 7.3 MAT": read_mat73,
    b"MATLAB 5.0 MAT": read_mat,
    b"\x89HDF": read_hdf5,
}
_SUFFIXES: dict[str, Reader] = {
    ".npy": read_npy,
    ".npz": read_npz,
    ".mat": read_mat,
    ".nwb": read_hdf5,
    ".xlsx": read_excel,
    ".xlsm": read_excel,
}
_TABLE_HINTS = {"time_column", "unit_column", "trial_column", "layout"}
_TEXT_HINTS = _TABLE_HINTS | {"decimal", "encoding"}
_VARIABLE_HINTS = _TABLE_HINTS | {"variable"}  # for any reader that is not listed below
_HINTS_USED: dict[Reader, set[str]] = {
    read_text: _TEXT_HINTS,
    _nest.read_nest: _TEXT_HINTS,
    _axion.read_axion: _TEXT_HINTS,
    read_excel: _VARIABLE_HINTS | {"decimal"},
    read_npy: _TABLE_HINTS,
}


def _clusters_beside(path: Path) -> Path | None:
    return _alf.clusters_beside(path) or _klusters.clusters_beside(path)


def _times_beside(path: Path) -> Path:
    """The file of times, if `path` is the file of clusters that goes with it; otherwise `path`."""
    name = re.sub(r"clusters|templates", "times", re.sub(r"\.clu(?=(\.\d+)?$)", ".res", path.name))
    times = _alf.beside(path, name) if name != path.name else None
    return times if times and _clusters_beside(times) else path


def files_of(path: Path) -> list[Path]:
    """What to read for a path. A folder stands for its spike files, and a file of clusters for its file of times."""
    if not path.is_dir():
        return [_times_beside(path)]
    if (path / _phy.TIMES).is_file():
        return [path]
    files = sorted(file for file in path.iterdir() if file.is_file())
    sorted_files = [file for file in files if _clusters_beside(file)]
    alf = [file for file in sorted_files if "spikes.times." in file.name]
    if found := alf or sorted_files or [file for file in files if _nest.NAME.fullmatch(file.name)]:
        return found
    raise BadValueError(
        "it is a folder with no spike_times.npy, and with no ALF, Klusters or NEST files; name the files to read"
    )


def _reader(path: Path, hints: Hints) -> Reader:
    """The reader for what the file starts with, or else for its suffix."""
    with path.open("rb") as file:
        head = file.read(16)
    by_content = (reader for magic, reader in _MAGIC.items() if head.startswith(magic))
    if reader := next(by_content, _SUFFIXES.get(path.suffix.lower())):
        return reader
    if _nest.is_nest(path, hints):
        return _nest.read_nest
    return _axion.read_axion if _axion.header_of(path, hints) else read_text


def _check_hints(hints: Hints, used: Collection[str]) -> None:
    for name in sorted(_TEXT_HINTS | _VARIABLE_HINTS):
        if getattr(hints, name) is not None and name not in used:
            raise BadValueError(f"{option(name)} has no meaning for this kind of file; leave it out")


def read_file(path: Path, hints: Hints) -> Recording:
    """One of the paths that `files_of` gives."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise BadValueError("it is not a regular file; save the data to one first")
    clusters = _clusters_beside(path / _phy.TIMES if path.is_dir() else path)
    if clusters and (path.is_dir() or hints.unit_column != "none"):
        _check_hints(hints, ())
        if path.is_dir() or _phy.NAME.fullmatch(path.name):
            return _phy.read_phy(path, clusters)
        return _alf.read_alf(path, clusters) if path.suffix == ".npy" else _klusters.read_klusters(path, clusters)
    if path.is_dir():
        raise BadValueError("it has neither spike_clusters.npy nor spike_templates.npy; copy the whole Phy folder")
    reader = _reader(path, hints)
    _check_hints(hints, _HINTS_USED.get(reader, _VARIABLE_HINTS))
    recording = reader(path, hints)
    is_unsorted = path.name in (_phy.TIMES, "spikes.times.npy") or _klusters.NAME.fullmatch(path.name)
    if is_unsorted and list(recording.units) == [0] and not clusters:
        recording.notes.append("found no file of clusters beside it, so all its spikes count as one unit")
    return recording
