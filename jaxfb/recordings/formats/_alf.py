"""ALF files, in which `spikes.times.npy` holds seconds and `spikes.clusters.npy` beside it the cluster of each spike.

A name may have a namespace, a timescale and further parts, as `_ibl_spikes.times_bpod.probe00.npy` has. Any other pair
of arrays that is named in this way, such as `st_times.npy` and `st_units.npy`, is read too.
"""

import glob
import re
from pathlib import Path

import numpy as np

from ..._errors import BadValueError, quoted
from ..contents._labels import Labels
from ..contents._recording import FileClock, Recording, as_numbers
from ._libraries import load_npy

_TIMES = re.compile(r"(?P<before>(.*[._-])?)(?P<kind>times(_[^.]+)?|samples|timestamps)(?P<after>(\.[^.]+)*\.npy)")
_CLUSTERS = ("clusters", "units", "senders", "ids", "labels", "templates")  # the curated come before the sorter's own
_UUID = re.compile(r"\.[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}(?=\.)", re.IGNORECASE)  # each file has its own


def beside(path: Path, name: str) -> Path | None:
    """The file of this name in the same folder, whatever UUID either of the two names has."""
    if path.with_name(name).is_file():
        return path.with_name(name)
    plain = _UUID.sub("", name)
    found = [other for other in path.parent.glob(glob.escape(plain[:-3]) + "*") if _UUID.sub("", other.name) == plain]
    if len(found) > 1:
        raise BadValueError(f"there are {len(found)} versions of {quoted(plain)} beside it; keep one in the folder")
    return next(iter(found), None)


def clusters_beside(path: Path) -> Path | None:
    """The file of clusters that goes with this file of times."""
    if not (name := _TIMES.fullmatch(path.name)):
        return None
    suffixes = (name["kind"].removeprefix("times") if name["kind"].startswith("times_") else "", "")
    names = dict.fromkeys(name["before"] + kind + suffix + name["after"] for kind in _CLUSTERS for suffix in suffixes)
    return next(filter(None, (beside(path, other) for other in names)), None)


def clustered(times: np.ndarray, clusters: np.ndarray, clusters_file: Path) -> Recording:
    """The trains of two files with an entry for each spike."""
    if times.size != clusters.size:
        raise BadValueError(
            f"it has {times.size:,} spikes and {clusters_file.name} has {clusters.size:,}; take both from one sorting"
        )
    units = Labels.of(clusters.ravel()).trains(as_numbers(times.ravel()))
    return Recording(units, notes=[f"took each spike's cluster from {clusters_file.name}"])


def read_alf(path: Path, clusters: Path) -> Recording:
    recording = clustered(load_npy(path), load_npy(clusters), clusters)
    if re.search(r"spikes\.times[._]", path.name):
        recording.clock = FileClock("the ALF format", "s", by_convention=True)
    elif "spikes.samples." in path.name:
        recording.clock = FileClock("the ALF format", samples=True)
    return recording
