"""A Phy or Kilosort folder: sample indices, their clusters, the curator's labels, and params.py."""

import csv
import re
from pathlib import Path

from ..contents._heuristics import share_fractional
from ..contents._recording import FileClock, Recording, Unit
from ._alf import clustered
from ._libraries import load_npy

TIMES = "spike_times.npy"
NAME = re.compile(r"spike_times(_\w+)?\.npy")  # Kilosort's other files of times may be in seconds
_LABEL_FILES = ("cluster_KSLabel.tsv", "cluster_info.tsv", "cluster_groups.csv", "cluster_group.tsv")  # the last wins


def _sampling_rate(params: Path) -> float | None:
    """The `sample_rate` of params.py, which is read as text and never run."""
    text = params.read_text("utf-8-sig", "replace") if params.is_file() else ""
    found = re.findall(r"^sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE]\+?\d{1,2})?)\s*(?:#.*)?$", text, re.MULTILINE)
    return float(found[-1].replace("_", "")) or None if found else None


def _labels(folder: Path) -> dict[Unit, str]:
    """The curator's `group` of each cluster, or else Kilosort's `KSLabel`."""
    labels: dict[str, dict[Unit, str]] = {"KSLabel": {}, "group": {}}
    for name in _LABEL_FILES:
        lines = (folder / name).read_text("utf-8-sig", "replace").splitlines() if (folder / name).is_file() else []
        for row in csv.DictReader(lines, delimiter="\t" if "\t" in "".join(lines[:1]) else ","):
            cluster = (row.get("cluster_id") or row.get("id") or "").strip()
            for column, found in labels.items():
                if cluster.isdecimal() and (label := (row.get(column) or "").strip()):
                    found[int(cluster)] = label
    return labels["KSLabel"] | labels["group"]


def read_phy(path: Path, clusters: Path) -> Recording:
    """Every cluster, with its label. `path` is the folder, or its file of times."""
    times = path / TIMES if path.is_dir() else path
    recording = clustered(load_npy(times), load_npy(clusters), clusters)
    rate = _sampling_rate(times.with_name("params.py"))
    is_samples = times.name == TIMES and share_fractional(load_npy(times).ravel()[:1000].astype(float)) == 0
    if is_samples and (rate or path.is_dir()):
        origin = "params.py" if rate else "Phy's format (no params.py gives a plain sample_rate)"
        recording.clock = FileClock(origin, samples=True, sampling_rate=rate)
    if path.is_dir():
        recording.notes.clear()  # the user has asked for the clusters too
    if labels := _labels(times.parent):
        recording.labels = {unit: labels.get(unit, "unsorted") for unit in recording.units}
    return recording
