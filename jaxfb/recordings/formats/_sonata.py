"""SONATA spike files: `timestamps` and `node_ids` under /spikes/<population>, or with `gids` right under /spikes.

Times are in ms unless their attribute `units` says otherwise, and they need not be in order.
"""

import numpy as np

from ..._errors import BadValueError, quoted
from ..contents._labels import Labels, as_text
from ..contents._messages import listed
from ..contents._names import time_unit_named
from ..contents._recording import FileClock, Hints, Recording, as_numbers, check_size
from ._libraries import Dataset, Group, load_dataset


def populations(file: Group) -> dict[str, Group]:
    """The groups that hold spikes, by name. A file of another format has none."""
    spikes = file.get("spikes")
    if not hasattr(spikes, "keys"):
        return {}
    groups = {"spikes": spikes} if "timestamps" in spikes else dict(spikes)
    return {
        name: group
        for name, group in groups.items()
        if hasattr(group, "keys") and "timestamps" in group and ("node_ids" in group or "gids" in group)
    }


def _clock(timestamps: Dataset) -> FileClock:
    if "units" not in timestamps.attrs:
        return FileClock("the SONATA format", "ms", by_convention=True)
    stated = as_text(np.ravel(timestamps.attrs["units"])[0])
    return FileClock("the attribute 'units'", time_unit_named(stated))


def recording_of_sonata(file: Group, hints: Hints) -> Recording:
    """The units by node id, or as `population/id` where several populations have spikes."""
    groups = populations(file)
    if hints.variable is not None:
        wanted = hints.variable.strip("/").removeprefix("spikes/")
        if wanted not in groups:
            raise BadValueError(f"it has no SONATA population {quoted(hints.variable)}; it has {listed(groups)}")
        groups = {wanted: groups[wanted]}
    groups = {name: group for name, group in groups.items() if group["timestamps"].size}
    check_size(sum(group["timestamps"].size for group in groups.values()), "spikes")
    clocks = {_clock(group["timestamps"]).time_unit for group in groups.values()}
    if len(clocks) > 1:
        raise BadValueError(f"its populations differ in their unit of time; give one of {listed(groups)} as --variable")
    recording = Recording({})
    for name, group in groups.items():
        times = as_numbers(load_dataset(group["timestamps"]))
        nodes = load_dataset(group["node_ids" if "node_ids" in group else "gids"])
        if times.shape != nodes.shape:
            raise BadValueError(
                f"its population {quoted(name)} has {times.size:,} times for {nodes.size:,} ids; write it again"
            )
        recording.clock = _clock(group["timestamps"])
        for node, (train,) in Labels.of(nodes).trains(times).items():
            unit = node if len(groups) == 1 else f"{name}/{node}"
            recording.units[unit], recording.labels[unit] = [np.sort(train)], name
    return recording
