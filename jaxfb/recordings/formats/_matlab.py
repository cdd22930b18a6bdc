"""MATLAB's .mat files of any version, as variables under their MATLAB names, such as `rec.spikes{2}`."""

import re
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from ..._errors import BadValueError
from ..contents._candidates import Variables
from ..contents._ids import MAX_WIDTH, column_length
from ..contents._labels import as_text
from ..contents._messages import listed, option
from ..contents._recording import Hints, Recording, check_bytes, check_nesting
from ..contents._variables import Extent, needed, recording_of_variables
from ._fieldtrip import recording_of_fieldtrip
from ._libraries import Group, Node, damage_reported, datasets_in, load_dataset, open_hdf5
from ._matlab_sizes import extents_of, string_length
from ._wave_clus import recording_of_wave_clus

_UNREAD = np.asarray(None)  # stands for a sparse matrix, or an object such as a string or a table


def _recording(variables: Variables, hidden: Collection[int], hints: Hints) -> Recording:
    """`hidden` are the lengths of the arrays within objects. Only these can be seen of them, and they may be ids."""
    known = recording_of_fieldtrip(variables, hints) or recording_of_wave_clus(variables, hints)
    recording = known or recording_of_variables(variables, hints)
    objects = [name for name, array in variables.items() if array is _UNREAD]
    spikes = [sum(map(len, trials)) for trials in recording.units.values()]
    matching = {*spikes, sum(spikes)}.intersection(hidden) - {len(spikes)}  # a value for each unit is no id
    if objects and hints.unit_column is None and max(matching, default=0) > MAX_WIDTH:
        raise BadValueError(
            f"an object such as a string, a categorical or a table ({listed(objects)}) has a value for each of "
            f"{max(matching):,} spikes, and is not read here. If it tells units apart, save it as plain numbers or a "
            f"cell array, with findgroups or cellstr; if not, pass 'none' as {option('unit_column')}"
        )
    return recording


def _leaves(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """The arrays within a value from `loadmat`, which gives objects a subclass of their own."""
    if type(value) is not np.ndarray:
        yield name, _UNREAD
    elif value.dtype.names:
        for index, item in enumerate(value.ravel(order="F"), 1):
            element = f"{name}{{{index}}}" if value.size > 1 else name
            for field in value.dtype.names:
                yield from _leaves(f"{element}.{field}", item[field])
    elif value.dtype.kind == "O":
        for index, item in enumerate(value.ravel(order="F"), 1):
            yield from _leaves(f"{name}{{{index}}}", item)
    else:
        yield name, value


def read_mat(path: Path, hints: Hints) -> Recording:
    """A file of version 7 or older."""
    import scipy.io

    check_bytes(path.stat().st_size)
    with damage_reported("a MATLAB file"), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        if (version := scipy.io.matlab.matfile_version(file)[0]) == 2:  # HDF5, under an early header
            return read_mat73(path, hints)
        if version == 1:
            extents, hidden = extents_of(file)
        else:  # version 4 has only plain matrices
            extents, hidden = {name: Extent.of(shape, np.dtype(float)) for name, shape, _ in scipy.io.whosmat(file)}, []
        names = needed({name: extent or Extent(0, frozenset()) for name, extent in extents.items()}, hints)
        # `mat_dtype` keeps logicals logical.
        loaded = scipy.io.loadmat(file, variable_names=[name for name in names if extents[name]], mat_dtype=True)
    return _recording(dict(leaf for name in names for leaf in _leaves(name, loaded.get(name))), hidden, hints)


def _is_struct_array(group: Group) -> bool:
    """Each field of a struct array has a reference for every element. Unlike a cell array, it states no class."""
    fields = list(group.values())
    are_lists = all(
        getattr(one, "dtype", None) == np.dtype(object) and "MATLAB_class" not in one.attrs for one in fields
    )
    return are_lists and len({field.shape for field in fields}) == 1


def _children(name: str, node: Node) -> list[tuple[str, Node]] | None:
    """What lies within a struct or a cell array, under the names that `_leaves` gives; None for any other node."""
    if not hasattr(node, "keys"):
        if node.dtype.kind != "O":
            return None
        check_nesting(0, node.size)
        return [(f"{name}{{{index}}}", item) for index, item in enumerate(load_dataset(node).ravel(), 1)]
    if "MATLAB_sparse" in node.attrs or "MATLAB_object_decode" in node.attrs:
        return None
    if not _is_struct_array(node):
        return [(f"{name}.{field}", node[field]) for field in node]
    check_nesting(0, sum(field.size for field in node.values()))
    elements = list(zip(*(load_dataset(field).ravel() for field in node.values()), strict=True))
    return [
        (f"{name}{{{index}}}.{field}" if len(elements) > 1 else f"{name}.{field}", item)
        for index, element in enumerate(elements, 1)
        for field, item in zip(node, element, strict=True)
    ]


def _nodes(file: Group) -> dict[str, Node]:
    """As `_leaves`, for the HDF5 nodes of version 7.3. They are not read yet."""
    found, count = {}, 0
    waiting = [(name, file[name], 0) for name in reversed(list(file)) if not name.startswith("#")]
    while waiting:
        name, item, depth = waiting.pop()
        node = item if hasattr(item, "attrs") else file[item]
        if (children := _children(name, node)) is None:
            found[name] = node
        else:
            check_nesting(depth, count := count + len(children))
            waiting += [(path, child, depth + 1) for path, child in reversed(children)]
    return found


def _hidden_lengths(file: Group, read: Collection[Node]) -> list[int]:
    """As `extents_of` gives them. What no variable refers to belongs to an object."""
    lengths = []
    if "#subsystem#/MCOS" in file:
        known = {*read, file[file["#subsystem#/MCOS"][0, 0]]}  # the first is an index of the objects
        for node in set(datasets_in(file["#refs#"]).values()) - known:
            lengths.append(column_length(node.shape))
            if node.dtype == np.uint64 and node.ndim == 2:
                lengths += string_length(node[:4, :4].ravel())
    return lengths


def _array(node: Node) -> np.ndarray:
    kind = "" if hasattr(node, "keys") else as_text(node.attrs.get("MATLAB_class", ""))
    if not re.fullmatch(r"double|single|u?int\d+|logical|char|canonical empty", kind) or node.dtype.names:
        return _UNREAD
    array = np.empty((0, 0)) if node.attrs.get("MATLAB_empty") else load_dataset(node).T
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)], str)
    return array.astype(bool) if kind == "logical" else array


def read_mat73(path: Path, hints: Hints) -> Recording:
    """A file of version 7.3, which is HDF5."""
    with open_hdf5(path) as file, damage_reported("a MATLAB file"):
        nodes = _nodes(file)
        extents = {
            name: Extent(0, frozenset()) if hasattr(node, "keys") else Extent.of(node.shape, node.dtype)
            for name, node in nodes.items()
        }
        variables = {name: _array(nodes[name]) for name in needed(extents, hints)}
        hidden = _hidden_lengths(file, nodes.values())
    return _recording(variables, hidden, hints)
