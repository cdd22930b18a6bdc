"""The fixed workloads, whose rates can be compared from machine to machine and from release to release.

Raise a workload's `version` with any change to its model, to what it computes, or to how its rate is counted.
"""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import numpy as np

from ... import theory
from ..._digits import number
from ..._tables import Row
from ...model._feedback import Inhibitory
from ...model._inhibition import PoissonInhibition
from ...model._inputs import Gamma, Poisson
from ...model._model import Model
from ...model._neurons import LIF, Binding
from ...simulation._simulate import simulate
from ...simulation._statistics import Statistics
from ._machine import LoadMeter
from ._timing import grow, has_levelled_off, timed

ROUNDS = 5
MOST_STANDARD_ERRORS = 5  # between a simulated CV and the exact one
MOST_RELATIVE_ERROR = 1e-4  # of the theory's atom, in single precision


@dataclasses.dataclass(frozen=True)
class SimulatedWorkload:
    """`simulate`, with a histogram and error bars. A size is a number of ISIs."""

    name: str
    version: int
    model: Model
    exact_cv: float  # from the theory in double precision, which shares no code with the simulator but the model
    sizes: tuple[int, ...]  # they end before `simulate` would take double precision by itself

    unit: ClassVar = "ISIs/s"
    recompiles: ClassVar = False

    def run(self, size: int, seed: int = 0) -> tuple[int, Statistics]:
        result = simulate(self.model, size, seed=seed, bins=512, precision="single")
        return int(result.isis), result

    def check(self, results: Sequence[Statistics]) -> Row:
        """The mean CV of independent rounds, and its distance from the exact one in standard errors."""
        cv = np.mean([result.cv for result in results])
        stderr = np.linalg.norm([result.cv_stderr for result in results]) / len(results)
        deviation = (cv - self.exact_cv) / stderr
        return {
            "passed": bool(abs(deviation) < MOST_STANDARD_ERRORS),
            "check": f"CV {number(cv, stderr)} is {abs(deviation):.1f} standard errors from {self.exact_cv:.7f}",
            "cv": cv,
            "cv_stderr": stderr,
            "deviation": deviation,
        }


@jax.jit  # so that it runs on JAX's device
def _time_to_live(delays: jax.Array) -> theory.TimeToLive:
    return theory.time_to_live(Model(Binding(8e-3), Gamma(500.0, 2), Inhibitory(delays)))


def _delays(count: int) -> np.ndarray:
    return np.linspace(2.5e-3, 0.5e-3, count)


def _exact_atom(delays: np.ndarray) -> np.ndarray:
    """A (19): a = 8 / [2e^(−d)(cos d + sin d) + 2d + e^(−2d) + 5], where d = λΔ and an Erlang stage has λ = 1/ms."""
    d = 1e3 * delays
    return 8 / (2 * np.exp(-d) * (np.cos(d) + np.sin(d)) + 2 * d + np.exp(-2 * d) + 5)


@dataclasses.dataclass(frozen=True)
class TheoryWorkload:
    """The law f(s) of the time to live for paper A's neuron. A size is a number of delays, which all meet A (34)."""

    name: str
    version: int
    sizes: tuple[int, ...]
    precision: str = "single"

    unit: ClassVar = "solves/s"
    recompiles: ClassVar = True

    def run(self, size: int, seed: int = 0) -> tuple[int, theory.TimeToLive]:
        with jax.enable_x64(self.precision == "double"):
            return size, jax.block_until_ready(_time_to_live(_delays(size)))

    def check(self, results: Sequence[theory.TimeToLive]) -> Row:
        """The largest relative error of the law's atom, against its closed form."""
        atoms = np.array([result.ttl_atom for result in results])
        error = np.abs(atoms / _exact_atom(_delays(atoms.shape[1])) - 1).max()
        return {
            "passed": bool(error < MOST_RELATIVE_ERROR),
            "check": f"the atom of f(s) differs from its closed form by {error:.1e} of its value",
            "relative_error": error,
        }


HEADLINE = SimulatedWorkload(
    "headline",
    version=1,
    model=Model(LIF(tau=20e-3, threshold=20.0, jump=11.2), Poisson(62.5), Inhibitory(4e-3)),
    exact_cv=0.8310909379,
    sizes=tuple(2**power for power in range(22, 40)),
)
CORTICAL = SimulatedWorkload(
    "cortical",
    version=1,
    model=Model(
        LIF(tau=20e-3, threshold=20.0, jump=0.1, reset=10.0, refractory=2e-3),
        Poisson(20e3),
        Inhibitory(3e-3, weight=2.0),
        PoissonInhibition(2.2e3, weight=0.5),
    ),
    exact_cv=0.5941278569,
    sizes=tuple(2**power for power in range(14, 35)),
)
FIXED_POINT = TheoryWorkload("fixed point", version=1, sizes=tuple(4**power for power in range(3, 10)))
WORKLOADS = (HEADLINE, CORTICAL, FIXED_POINT)


def workload_rows(workload: SimulatedWorkload | TheoryWorkload, longest: float) -> list[Row]:
    """One row: the median rate of several rounds at the size that ran fastest, and a check of those rounds' results."""
    timings = grow(lambda size: workload.run(size)[0], workload.sizes, longest, workload.recompiles)
    size = max(timings, key=lambda timing: timing.rate).size
    results: list[Any] = []
    meter, rates = LoadMeter(), []
    for seed in range(1, ROUNDS + 1):
        seconds, (done, result) = timed(workload.run, size, seed)
        rates.append(done / seconds)
        results.append(result)
    row = {
        "benchmark": "workload",
        "workload": workload.name,
        "version": workload.version,
        "unit": workload.unit,
        "rate": statistics.median(rates),
        "lowest_rate": min(rates),
        "highest_rate": max(rates),
        "rounds": ROUNDS,
        "size": size,
        "levelled_off": has_levelled_off(timings),
        "busy": meter.is_busy(),
    }
    return [{**row, **workload.check(results)}]
