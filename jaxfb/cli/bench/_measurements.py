"""What `jaxfb bench` measures."""

import functools
import platform
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import jax
import numpy as np

from ... import theory
from ..._placement import local_devices
from ...model._feedback import Inhibitory
from ...model._inputs import Gamma, Poisson
from ...model._model import Model
from ...model._neurons import LIF, Binding, PerfectIntegrator
from ...simulation._simulate import simulate
from ...simulation.ensemble._devices import cores

MODELS = {
    "binding": Model(Binding(10e-3), Poisson(150.0), Inhibitory(8e-3)),
    "lif": Model(LIF(20e-3, 20.0, 11.2), Poisson(62.5), Inhibitory(4e-3)),
    "perfect": Model(PerfectIntegrator(2.5, 1.0), Poisson(400.0), Inhibitory(9e-3)),
}
ISIS_EACH = 1000  # from each neuron of an ensemble
ENSEMBLES = tuple(4**power for power in range(5, 14))  # numbers of neurons
BATCHES = tuple(8**power for power in range(7))  # numbers of delays

Row = dict[str, str | float]  # one measurement, by the names of its columns
Result = TypeVar("Result")


def hardware() -> dict[str, str | int]:
    devices, listing = local_devices(), Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    return {"device": devices[0].device_kind, "devices": len(devices), "processor": processor, "cores": cores()}


def _measure(function: Callable[[], Result], compiles: bool) -> tuple[dict[str, float], Result]:
    """The best time of two warm runs, what a first run that `compiles` took beyond that, and the result."""
    times = []
    for _ in range(3 if compiles else 2):
        began = time.perf_counter()
        result = jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    seconds = min(times[-2:])
    return {"seconds": seconds, "compile_seconds": max(times[0] - seconds, 0) if compiles else 0.0}, result


def simulator_rows(neuron: str, precision: str, seconds: float) -> Iterator[Row]:
    """Ever larger ensembles, while the next is expected to take less than `seconds`."""
    model = MODELS[neuron]
    for neurons in ENSEMBLES:
        run = functools.partial(simulate, model, ISIS_EACH * neurons, neurons=neurons, precision=precision)
        times, result = _measure(run, compiles=neurons == ENSEMBLES[0])
        speed = result.isis / times["seconds"]
        events = speed * result.mean * model.input.rate
        row: Row = {"benchmark": "simulate", "neuron": neuron, "precision": precision, "neurons": neurons}
        yield {**row, "isis_per_second": speed, "events_per_second": events, **times}
        if 4 * times["seconds"] > seconds:
            return


def solver_rows(precision: str, seconds: float) -> Iterator[Row]:
    """The law f(s) of the time to live for paper A's neuron, at ever more delays that meet its condition (34)."""
    for batch in BATCHES:
        model = Model(Binding(8e-3), Gamma(500.0, 2), Inhibitory(np.linspace(2.5e-3, 0.5e-3, batch)))
        with jax.enable_x64(precision == "double"):
            times, _ = _measure(functools.partial(theory.time_to_live, model), compiles=True)
        speed = batch / times["seconds"]
        yield {"benchmark": "time_to_live", "precision": precision, "batch": batch, "solves_per_second": speed, **times}
        if 8 * times["seconds"] > seconds:
            return
