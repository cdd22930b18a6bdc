"""Builds and runs the C++ programs of baseline.cpp and limit.cpp. They need g++ and GSL (Debian: libgsl-dev)."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
OPTIONS = {
    "baseline": "-O3 -march=native -mprefer-vector-width=512 -ffast-math -fopenmp -lgsl -lgslcblas -lmvec",
    "limit": "-O3 -march=native -fopenmp",
    "cortex": "-O3 -march=native -fopenmp -DCORTEX",
}
_FOLDER = tempfile.TemporaryDirectory()


class Run(NamedTuple):
    speed: float  # ISIs per second
    mean: float  # milliseconds
    cv: float


@functools.cache
def _program(name: str) -> Path:
    program = Path(_FOLDER.name, name)
    source = Path(__file__).with_name("baseline.cpp" if name == "baseline" else "limit.cpp")
    try:
        subprocess.run(["g++", source, "-o", program, *OPTIONS[name].split()], check=True)
    except (OSError, subprocess.CalledProcessError):
        sys.exit(f"cannot build {source.name}; on x86-64 Debian, install g++ and libgsl-dev")
    return program


def run(kind: str, isis: float) -> Run:
    """`kind` is "paper", "simd", "limit" or "cortex". It uses every core that this process may."""
    command = [str(_program(kind))] if kind in OPTIONS else [str(_program("baseline")), kind]
    printed = subprocess.check_output([*command, str(CORES), str(isis)], text=True)
    return Run(*map(float, printed.split()[:3]))
