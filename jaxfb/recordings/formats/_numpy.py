"""NumPy's .npy and .npz files. Pickles are never loaded."""

import contextlib
import io
import re
import zipfile
from pathlib import Path

import numpy as np

from ..._errors import BadValueError, quoted
from ..contents._candidates import is_vector
from ..contents._heuristics import IDS, is_surely_ids
from ..contents._matrix import recording_of_array
from ..contents._messages import listed, option
from ..contents._names import names_a_neuron, names_something_else
from ..contents._recording import Hints, Recording, as_numbers, check_nesting
from ..contents._variables import Extent, needed, recording_of_variables
from ._libraries import damage_reported, load_npy
from ._pynapple import is_pynapple, recording_of_pynapple

_IDS = re.compile(r"clu|label|sender|(unit|neuron|cell)s?\.|ids?\.", re.IGNORECASE)  # within the name of a file
_REMEDY = "save plain numbers with numpy.savez; pickles are never loaded"


def _holds_ids(path: Path, size: int) -> bool:
    """Whether the file is named like ids, and has few distinct values for this many spikes."""
    if _IDS.search(path.name) and not names_a_neuron(path.stem):
        with contextlib.suppress(BadValueError):  # what cannot be read holds no ids
            return (ids := load_npy(path).ravel()).size == size and is_surely_ids(as_numbers(ids))
    return False


def read_npy(path: Path, hints: Hints) -> Recording:
    array = load_npy(path)
    for other in path.parent.glob("*.npy") if is_vector(array) and hints.unit_column is None else ():
        if other != path and _holds_ids(other, array.size):
            raise BadValueError(
                f"{quoted(other.name)} beside it is as long and {IDS}; save the two in one file with numpy.savez, "
                f"or if it does not tell units apart, pass 'none' as {option('unit_column')}"
            )
    return recording_of_array(array, hints)


def _header(archive: zipfile.ZipFile, entry: str) -> tuple[tuple[int, ...], np.dtype]:
    """The shape and the type of an array. A member that is no array counts as a pickle."""
    if not entry.endswith(".npy"):
        return (), np.dtype(object)
    with archive.open(entry) as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(io.BytesIO(file.read(2**16)))
    return shape, dtype


def read_npz(path: Path, hints: Hints) -> Recording:
    with (
        damage_reported("a NumPy archive", _REMEDY),
        zipfile.ZipFile(path) as archive,
        np.load(path, allow_pickle=False) as arrays,
    ):
        check_nesting(0, len(archive.namelist()))
        entries = {entry.removesuffix(".npy"): _header(archive, entry) for entry in archive.namelist()}
        extents = {name: Extent.of(*header) for name, header in entries.items()}
        names = needed(extents, Hints() if is_pynapple(entries) else hints)
        pickled = {name: np.full(entries[name][0], None) for name in names if entries[name][1].hasobject}
        variables = {name: pickled[name] if name in pickled else arrays[name] for name in names}
    if is_pynapple(entries):
        return recording_of_pynapple(variables, hints)
    # A pickle may well hold the trains, so nothing is read in its place unless the user or a name says so.
    unread = [name for name in names if name in pickled and not names_something_else(name)]
    if unread and hints.variable in (None, *unread):
        raise BadValueError(
            f"it cannot be read as a NumPy archive, since {listed(unread)} is pickled; {_REMEDY}. "
            f"If another variable holds the spikes, give it as {option('variable')}"
        )
    return recording_of_variables(variables, hints)
