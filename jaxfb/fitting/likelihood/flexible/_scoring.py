"""The likeliest neuron for a life table, by Fisher scoring with Levenberg and Marquardt's damping."""

from typing import NamedTuple

import numpy as np

from ....model._model import Model
from ._neuron import LOWER, UPPER, Coordinate, model_at
from ._table import LifeTable

NEURON_SIZE = len(Coordinate)  # Later coordinates are the coefficients of the splines that correct the log hazard.
# ISIs leave a ridge of neurons that fit equally well. These wide normal priors choose a point on it.
CENTRE = np.array([0.0, 0.0, -2.0, -0.5, 0.5, 0.0, -1.5])
SPREAD = np.array([10.0, 10.0, 3.0, 3.0, 3.0, 1.0, 10.0])
CORRECTION_SPREAD, CORRECTION_BOUND = 1.5, 20  # of a spline's coefficient, whose prior is centred on 0
DIFFERENCE = 1e-4  # the step of a finite difference in a coordinate
NEGLIGIBLE = 0.03  # of log likelihood: the search ends after two steps in a row that gain less
STEPS = 60  # the most that a search takes
DECIDED = 10  # times the priors' information: a direction with more counts as a fitted parameter


class NeuronFit(NamedTuple):
    """The neuron and correction at the coordinates `x`, with an autapse of `sign` 1, −1 or 0, on one table."""

    table: LifeTable
    x: np.ndarray
    sign: int
    log_hazards: np.ndarray
    value: float
    """The log likelihood, less the penalty of the priors; −∞ if the neuron cannot be solved."""
    converged: bool = False

    @property
    def splines(self) -> int:
        return self.x.size - NEURON_SIZE

    @property
    def free(self) -> np.ndarray:
        """Which coordinates a search moves. Inhibition that is absent stays so."""
        free = np.ones(self.x.size, bool)
        free[Coordinate.INHIBITION], free[Coordinate.WEIGHT] = self.x[Coordinate.INHIBITION] > 0, self.sign != 0
        return free

    def model(self) -> Model:
        mark, recording = self.table.mark, self.table.recording
        return model_at(self.x, self.sign, mark.delay * recording.clock if mark else 0.0, recording.mean)


def _priors(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the precision of each coordinate."""
    splines = (0, size - NEURON_SIZE)
    return np.pad(CENTRE, splines), np.pad(SPREAD, splines, constant_values=CORRECTION_SPREAD) ** -2.0


def evaluate(table: LifeTable, x: np.ndarray, sign: int) -> NeuronFit:
    """The hazards and the penalised log likelihood at `x`."""
    log_hazards = table.log_hazards(x, sign)
    if log_hazards is None:
        return NeuronFit(table, x, sign, np.zeros(table.ended.shape), -np.inf)
    log_hazards = log_hazards + table.splines(x.size - NEURON_SIZE) @ x[NEURON_SIZE:]
    centre, precision = _priors(x.size)
    return NeuronFit(table, x, sign, log_hazards, table.log_likelihood(log_hazards) - precision @ (x - centre) ** 2 / 2)


def _slopes(fit: NeuronFit, free: np.ndarray) -> np.ndarray:
    """The derivative of each cell's log hazard by each coordinate (last axis), or 0 if that is not `free`."""
    splines = fit.table.splines(fit.splines)
    result = np.zeros((*fit.log_hazards.shape, fit.x.size))
    result[..., NEURON_SIZE:] = splines
    uncorrected = fit.log_hazards - splines @ fit.x[NEURON_SIZE:]
    for index in np.flatnonzero(free[:NEURON_SIZE]):
        moved = fit.table.log_hazards(fit.x + DIFFERENCE * (np.arange(fit.x.size) == index), fit.sign)
        if moved is not None:
            result[..., index] = (moved - uncorrected) / DIFFERENCE
    return result


def _score_and_information(fit: NeuronFit, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the value and Fisher's information, for binomial cells with the chance 1 − e⁻ᴴ."""
    used = fit.table.reached > 0
    design, hazards = _slopes(fit, free)[used], np.exp(fit.log_hazards[used])
    ended, reached, chance = fit.table.ended[used], fit.table.reached[used], -np.expm1(-hazards)
    # Spikes in a cell that should have none say more than its expected information admits.
    weights = np.maximum(reached * chance, ended / 2) * (hazards / chance) ** 2 * (1 - chance)
    centre, precision = _priors(fit.x.size)
    score = ((ended / chance - reached) * hazards) @ design - precision * (fit.x - centre)
    return score, design.T @ (design * weights[:, None]) + np.diag(precision)


def maximise(table: LifeTable, x: np.ndarray, sign: int, steps: int = STEPS) -> NeuronFit:
    """The nearest maximum from `x`."""
    bound = np.full(x.size - NEURON_SIZE, CORRECTION_BOUND)
    lower, upper = np.append(LOWER, -bound), np.append(UPPER, bound)
    # Damping that is alike for all coordinates shortens the step along the ridge, and hardly across it. Only the
    # refractory period gets more, as it moves by twentieths of a mean ISI where the others move by 1.
    metric = np.where(np.arange(x.size) == Coordinate.REFRACTORY, 20.0**2, 1.0)
    best, damping, small_steps = evaluate(table, np.clip(x, lower, upper), sign), 3.0, 0
    free = best.free
    for _ in range(steps if np.isfinite(best.value) else 0):
        score, information = _score_and_information(best, free)
        moving = free & ~((best.x <= lower) & (score < 0)) & ~((best.x >= upper) & (score > 0))
        score, information = score[moving], information[np.ix_(moving, moving)]
        start = best
        for _ in range(10):
            step = np.zeros(x.size)
            step[moving] = np.linalg.solve(information + damping * np.diag(metric[moving]), score)
            trial = evaluate(table, np.clip(start.x + step, lower, upper), sign)
            if trial.value > start.value:
                best, damping = trial, damping / 3
                break
            damping = 5 * damping + 0.1
        small_steps = small_steps + 1 if best.value - start.value < NEGLIGIBLE else 0
        if small_steps == 2 or best is start:
            return best._replace(converged=True)
    return best


def rescale(fit: NeuronFit, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """F(t | s) of each ISI, drawn within its bin, and its scores in the directions that the data decide."""
    table = fit.table
    hazards, cell = np.exp(fit.log_hazards), (table.row, table.column)
    chance = -np.expm1(-hazards)
    reaching = np.exp(hazards - np.cumsum(hazards, axis=1))
    rescaled = 1 - reaching[cell] * (1 - rng.random(table.row.size) * chance[cell])

    inside = fit.free
    inside[:NEURON_SIZE] &= (fit.x[:NEURON_SIZE] > LOWER) & (fit.x[:NEURON_SIZE] < UPPER)
    changes = _slopes(fit, inside) * inside * hazards[..., None]
    scores = (changes / chance[..., None] - np.cumsum(changes, axis=1)) / np.sqrt(_priors(fit.x.size)[1])
    information, directions = np.linalg.eigh(np.einsum("rc,rci,rcj->ij", table.ended, scores, scores, optimize=True))
    return rescaled, (scores @ directions[:, information > DECIDED])[cell]
