"""The most ISIs a second that one process's Python can keep up with, however fast its GPUs are.

    python -m experiments.benchmarks.host

It runs `simulate` in the GPU's shape against a kernel that returns at once. To stand for process 0 of many, it takes
the others to have found what this one did. Unlike the other benchmarks it reaches into the package, to replace those.
"""

import contextlib
import statistics
import time
from typing import Any
from unittest import mock

import numpy as np

import jaxfb as fb
from jaxfb.simulation import _simulate
from jaxfb.simulation.engine._kernel import Call, Report, Structure, TileStatus
from jaxfb.simulation.engine._totals import ISIS, SECOND
from jaxfb.simulation.engine.numerics._backend import GPU
from jaxfb.simulation.ensemble import _processes, _tiles

from .workloads import HEADLINE

STEPS_PER_ISI, TAIL = 3.6, 3.0  # as in the headline workload
ROUNDS = 7


def instant_kernel(structure: Structure, call: Call, steps: np.ndarray, carry: Any) -> tuple[Any, Report]:
    table = call.table.view(structure.table_type)[:, 0]
    exposure = table["neurons"] * (table["stop"] + TAIL)
    sums, counts = np.zeros((1, call.estimators.sums())), np.zeros((1, call.estimators.counts()), np.int64)
    sums[0, [ISIS, SECOND]] = counts[0, 0] = exposure.sum() // STEPS_PER_ISI
    closed = np.zeros(len(table), bool)
    status = TileStatus(closed, closed, table["stop"] + 32, exposure)  # type: ignore[arg-type]
    return carry, Report(sums, counts, status)  # type: ignore[arg-type]


def seconds(isis: float, processes: int) -> float:
    """The median time of process 0."""

    def total(numbers: np.ndarray, stop: bool = False) -> np.ndarray:
        is_pilot = numbers[0, 0] == 1
        return numbers * (1 if is_pilot else processes)

    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.object(_simulate, "layout_for", lambda platform: GPU))
        stack.enter_context(mock.patch.object(_tiles, "kernel_on", lambda platform: instant_kernel))
        stack.enter_context(mock.patch.object(_tiles, "memory_budget", lambda device: 2**34))
        stack.enter_context(mock.patch.object(_tiles, "blank_carry", lambda *_: None))
        stack.enter_context(mock.patch.object(_processes, "gather", lambda threads: np.full(processes, threads)))
        stack.enter_context(mock.patch.object(_processes, "total", total))
        times = []
        for _ in range(ROUNDS):
            began = time.perf_counter()
            fb.simulate(HEADLINE, isis)
            times.append(time.perf_counter() - began)
    return statistics.median(times)


def main() -> None:
    print(f"{'processes':>10}{'ISIs for each':>15}{'ms of a process':>17}{'ceiling of a process, ISIs/s':>30}")
    for processes, each in ((1, 1e9), (1, 1e11), (8, 1e11), (64, 1e11), (1024, 1e11)):
        taken = seconds(processes * each, processes)
        print(f"{processes:10}{each:15.0e}{1e3 * taken:17.1f}{each / taken:30.2g}", flush=True)


if __name__ == "__main__":
    main()
