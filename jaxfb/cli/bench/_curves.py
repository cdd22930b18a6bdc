"""Rates against the size of the job, for each neuron and precision."""

import dataclasses

from ..._tables import Row
from ...model._feedback import Inhibitory
from ...model._inputs import Poisson
from ...model._model import Model
from ...model._neurons import Binding, PerfectIntegrator
from ...simulation._simulate import simulate
from ._timing import Timing, grow
from ._workloads import FIXED_POINT, HEADLINE

MODELS = {
    "binding": Model(Binding(10e-3), Poisson(150.0), Inhibitory(8e-3)),
    "lif": HEADLINE.model,
    "perfect": Model(PerfectIntegrator(2.5, 1.0), Poisson(400.0), Inhibitory(9e-3)),
}
ISIS_EACH = 1000  # from each neuron of an ensemble
ENSEMBLES = tuple(4**power for power in range(5, 14))  # numbers of neurons


def _times(timing: Timing) -> Row:
    return {"seconds": timing.seconds, "compile_seconds": timing.compile_seconds}


def simulator_rows(neuron: str, precision: str, longest: float) -> list[Row]:
    """`simulate` for ever larger ensembles."""
    model, events_per_isi = MODELS[neuron], {}

    def work(neurons: int) -> int:
        result = simulate(model, ISIS_EACH * neurons, neurons=neurons, precision=precision)
        events_per_isi[neurons] = result.mean * model.input.rate
        return int(result.isis)

    return [
        {
            "benchmark": "simulate",
            "neuron": neuron,
            "precision": precision,
            "neurons": timing.size,
            "isis_per_second": timing.rate,
            "events_per_second": timing.rate * events_per_isi[timing.size],
            **_times(timing),
        }
        for timing in grow(work, ENSEMBLES, longest, recompiles=False)
    ]


def solver_rows(precision: str, longest: float) -> list[Row]:
    """The theory's fixed point for ever more delays."""
    solver = dataclasses.replace(FIXED_POINT, precision=precision)
    return [
        {
            "benchmark": "time_to_live",
            "precision": precision,
            "batch": timing.size,
            "solves_per_second": timing.rate,
            **_times(timing),
        }
        for timing in grow(lambda size: solver.run(size)[0], solver.sizes, longest, solver.recompiles)
    ]
