"""The output of wave_clus: `cluster_class` has a row for each spike, with its cluster and its time in ms."""

from ..contents._candidates import Variables
from ..contents._labels import Labels
from ..contents._recording import FileClock, Hints, Recording, as_numbers
from ..contents._variables import left_out

UNSORTED = 0  # the cluster of the spikes that were assigned to none


def recording_of_wave_clus(variables: Variables, hints: Hints) -> Recording | None:
    """None if there is no such variable, or if the user asks for something else."""
    table = variables.get("cluster_class")
    if table is None or table.shape[1:] != (2,) or hints.variable not in (None, "cluster_class") or hints.names_columns:
        return None
    clusters, times = as_numbers(table).T
    recording = Recording(Labels.of(clusters).trains(times), FileClock("wave_clus's format", "ms", by_convention=True))
    recording.labels = {unit: "unsorted" if unit == UNSORTED else "sorted" for unit in recording.units}
    recording.notes = left_out([name for name in variables if name != "cluster_class"])
    return recording
