"""An HDF5 file: NWB, SONATA, or a lab's own, of which the user names the part to read."""

import dataclasses
from pathlib import Path

import numpy as np

from ..._errors import BadValueError
from ..contents._candidates import Variables
from ..contents._heuristics import could_be_ids
from ..contents._ids import MAX_WIDTH, column_length
from ..contents._messages import listed, option
from ..contents._recording import Hints, Recording
from ..contents._variables import Extent, needed, recording_of_variables
from ._libraries import Dataset, Group, damage_reported, datasets_in, load_dataset, open_hdf5
from ._nwb import is_nwb, recording_of_nwb
from ._sonata import populations, recording_of_sonata


def _ids_in_attributes(name: str, dataset: Dataset) -> Variables:
    """Those of the dataset, its group and the file that could be its ids, named as variables beside it."""
    found = {}
    if (spikes := column_length(dataset.shape)) > MAX_WIDTH:
        for attributes in (dataset.file.attrs, dataset.parent.attrs, dataset.attrs):
            for title in attributes:
                if attributes.get_id(title).shape == (spikes,) and could_be_ids(ids := np.asarray(attributes[title])):
                    found[f"{name.rpartition('.')[0]}.{title}".lstrip(".")] = ids
    return found


def _recording_of_datasets(file: Group, hints: Hints) -> Recording:
    datasets, wanted = datasets_in(file), (hints.variable or "").strip("/")
    if not wanted or wanted not in file:
        raise BadValueError(
            f"it is HDF5, but neither NWB nor SONATA. It holds {listed(datasets) or 'nothing'}; "
            f"give the dataset or the group with the spike times as {option('variable')}"
        )
    named = {path.replace("/", "."): dataset for path, dataset in datasets.items() if dataset.shape is not None}
    hints = dataclasses.replace(hints, variable=wanted.replace("/", "."))
    names = needed({name: Extent.of(dataset.shape, dataset.dtype) for name, dataset in named.items()}, hints)
    ids = {title: one for name in names for title, one in _ids_in_attributes(name, named[name]).items()}
    return recording_of_variables(ids | {name: load_dataset(named[name]) for name in names}, hints)


def read_hdf5(path: Path, hints: Hints) -> Recording:
    with open_hdf5(path) as file, damage_reported("a file of spike times in HDF5"):
        if is_nwb(file, hints):
            reader = recording_of_nwb
        elif populations(file):
            reader = recording_of_sonata
        else:
            return _recording_of_datasets(file, hints)
        if hints.names_columns or hints.layout:
            raise BadValueError("columns and layout have no meaning for NWB and SONATA files; leave those options out")
        return reader(file, hints)
