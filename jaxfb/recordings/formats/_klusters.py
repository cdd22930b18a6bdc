"""Klusters and NeuroScope: `name.res.N` has a sample index on each line, and `name.clu.N` the cluster of each.

The .clu file starts with the number of clusters. `name.xml` may give the sampling rate.
"""

import re
import warnings
from pathlib import Path

import numpy as np

from ..contents._recording import FileClock, Recording, check_size
from ._alf import clustered
from ._libraries import damage_reported
from .text._lines import check_length

NAME = re.compile(r"(?P<base>.+)\.(?P<kind>res|clu)(?P<group>\.\d+)?")
RESERVED = {0: "artefact", 1: "noise"}  # clusters that are no neurons, by Klusters' convention


def clusters_beside(path: Path) -> Path | None:
    """The .clu file that goes with this .res file."""
    name = NAME.fullmatch(path.name)
    if not name or name["kind"] != "res":
        return None
    clusters = path.with_name(f"{name['base']}.clu{name['group'] or ''}")
    return clusters if clusters.is_file() else None


def _numbers(path: Path, dtype: type) -> np.ndarray:
    check_length(path)
    remedy = f"{path.name} must have one number a line"
    with damage_reported("a Klusters file", remedy), warnings.catch_warnings(action="ignore"):  # it may be empty
        numbers: np.ndarray = np.loadtxt(path, dtype, ndmin=1, encoding="utf-8-sig")
    check_size(numbers.size)
    return numbers.ravel()


def _sampling_rate(settings: Path) -> float | None:
    text = settings.read_text("utf-8", "replace") if settings.is_file() else ""
    found = re.search(r"<acquisitionSystem>.*?<samplingRate>\s*(\d+\.?\d*)\s*<", text, re.DOTALL)
    return float(found[1]) or None if found else None


def read_klusters(path: Path, clusters_file: Path) -> Recording:
    samples, clusters = _numbers(path, np.float64), _numbers(clusters_file, np.int64)
    has_count = clusters.size != samples.size  # some programs leave out the first line
    recording = clustered(samples, clusters[has_count:], clusters_file)
    settings = path.with_name(f"{path.name.rpartition('.res')[0]}.xml")
    rate = _sampling_rate(settings)
    recording.clock = FileClock(settings.name if rate else "the Klusters format", samples=True, sampling_rate=rate)
    recording.labels = {unit: RESERVED.get(int(unit), "sorted") for unit in recording.units}
    return recording
