"""A request to `fit` or `most_regular`, checked, with its bounds completed and its method chosen."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Mapping

import jax
import numpy as np

from ... import theory
from ..._errors import BadTypeError, BadValueError, quoted
from ...model._fields import as_count, as_positive, broadcast_shape
from ...model._model import Model, excites_itself, lasting_parts, parameters
from ...model._neurons import has_voltage
from ...model._parameters import Mask, Parameter
from ...simulation.ensemble._limits import MAX_TAUS_IN_DECAY, check_runs
from ...simulation.ensemble._settings import MAX_ISIS, as_seed
from .._bounds import NO_DEFAULT, WIDTH, ModelScales, completed_bounds, holding, span
from .._parameters import Bounds, Interval, checked_bounds
from ._space import PerProblem, TargetSpace, flat
from ._through_simulation import LEAST_ISIS, Simulation
from ._through_theory import Theory
from ._trials import STATISTICS, Source

METHODS = ("auto", "theory", "simulation")
ADJUSTABLE = {"rate": "input rate", "drive": "drive"}  # the output rate rises with each
MOST_TRIALS = 4 * 10**6  # starts of all problems together, which are held in memory at once
DELAY_ISIS, DELAY_TAUS = 6, 2  # the longest delay past refractoriness, in ISIs and in τ or adaptation decays
DECAYS = ("decay", "adaptation_decay")
LONGEST_REFRACTORY = 20  # ISIs, where no output rate limits it
MOST_INPUTS = 1000  # for a spike at the target's output rate

Targets = dict[str, PerProblem]  # by the name of the statistic


@dataclasses.dataclass(frozen=True)
class TargetProblem:
    """A batch of problems that differ only in numbers."""

    space: TargetSpace
    source: Source
    method: str  # "theory" or "simulation"
    targets: np.ndarray  # a row of logarithms for each problem; NaN for a statistic without a target
    adjust: str | None  # the free parameter that the output rate decides
    firing_value: np.ndarray  # of that parameter: one at which the neuron should fire
    asked_starts: int | None

    @property
    def targeted(self) -> np.ndarray:
        """Which statistics have a target."""
        return ~np.isnan(self.targets[0])

    @property
    def adjusted(self) -> np.ndarray:
        """The column of `adjust`, which needs no starts of its own."""
        return self.space.box.column(self.adjust)

    @property
    def dimensions(self) -> int:
        """The number of free parameters over which the starts are spread."""
        return int((~self.adjusted).sum())

    @property
    def family(self) -> bool:
        """Whether there is more freedom than targets."""
        return len(self.space.names) > int(self.targeted.sum())

    @property
    def starts(self) -> int:
        return (self.asked_starts or self.source.starts * self.dimensions**2) if self.dimensions else 1

    def without_feedback(self) -> "TargetProblem":
        space = self.space.without_feedback()
        return dataclasses.replace(self, space=space, source=dataclasses.replace(self.source, space=space))  # type: ignore[type-var]


def adjustable(free: Collection[str]) -> str | None:
    """The free parameter that an output rate would best decide."""
    return next((name for name in ADJUSTABLE if name in free), None)


def default_bounds(
    model: Model, free: tuple[str, ...], given: Bounds, scales: ModelScales, output_rate: Parameter
) -> Bounds:
    """The `given` bounds, and for each other free parameter a range that holds most of what it can do."""
    bounds = completed_bounds(model, free, given, scales, lambda name: _own_default(name, model, scales, output_rate))
    if "delay" in free and "delay" not in given and excites_itself(model):
        # Excitation without delay would never end if its impulse alone fired the neuron.
        low, high = bounds["delay"]
        bounds["delay"] = np.where(_may_fire_alone(model, bounds, scales), scales.interval / WIDTH, low), high
    if lasting_parts(model) and "tau" in parameters(model):
        bounds = _with_decays_in_reach(model, bounds, given)
    return bounds


def _with_decays_in_reach(model: Model, bounds: Bounds, given: Bounds) -> Bounds:
    """The bounds, with those not `given` narrowed so that no decay is more times τ than the simulator takes."""
    bounds, defaults, most = dict(bounds), bounds.keys() - given.keys(), MAX_TAUS_IN_DECAY / 2
    for name in DECAYS:
        if "tau" in defaults:
            low, high = bounds["tau"]
            bounds["tau"] = np.clip(span(model, bounds, name)[1] / most, low, parameters(model)["tau"]), high
        if name in defaults:
            low, high = bounds[name]
            bounds[name] = low, np.clip(most * span(model, bounds, "tau")[0], parameters(model)[name], high)
    return bounds


def _own_default(name: str, model: Model, scales: ModelScales, output_rate: Parameter) -> Interval:
    """The bounds of the parameters that a target's `output_rate`, or its absence, bears on."""
    given = parameters(model)[name]
    if name == "rate" and output_rate is not None:
        low, high = output_rate / WIDTH, np.maximum(MOST_INPUTS * output_rate, 10 * firing_value(name, model, scales))
    elif name == "rate":  # around the rate that brings the impulses for one spike within one τ
        usual = np.where(np.isnan(scales.memory), given, scales.impulses / scales.memory)
        low, high = usual / WIDTH, WIDTH / 2 * usual
    elif name == "delay":
        slowest = np.fmax(scales.memory, parameters(model).get("adaptation_decay", np.nan))
        low, high = 0.0, scales.refractory + np.fmax(DELAY_ISIS * scales.isi, DELAY_TAUS * slowest)
    elif name == "refractory":
        low, high = 0.0, scales.isi * (LONGEST_REFRACTORY if output_rate is None else 1)
    else:
        return NO_DEFAULT
    return holding((low, high), given)


def _may_fire_alone(model: Model, bounds: Bounds, scales: ModelScales) -> Mask:
    """Where, within the bounds, an excitatory line can fire the neuron at the instant of its spike."""
    if not has_voltage(model.neuron):
        return scales.impulses == 1
    strongest = span(model, bounds, "weight" if "weight" in parameters(model) else "jump")[1]
    enough = span(model, bounds, "reset")[1] + strongest >= span(model, bounds, "threshold")[0]
    return enough & (span(model, bounds, "refractory")[0] == 0)


def firing_value(name: str, model: Model, scales: ModelScales) -> Parameter:
    """An input `rate` or a `drive` at which the neuron should fire about as often as it is meant to.

    Both are rough guesses, which err toward firing. The drive lies gap·τ/(2·ISI + τ) above the rheobase. The rate is
    1.5/interval, plus what replaces the charge that the leak, the inhibition and a negative drive take away.
    """
    given = parameters(model)
    if name == "drive":
        return scales.rheobase + scales.gap * given["tau"] / (scales.isi + given["tau"] / 2) / 2
    rate = 1.5 / scales.interval + np.nan_to_num((scales.impulses - 1) / scales.memory) / 2
    if has_voltage(model.neuron):
        inhibition = given.get("inhibition_rate", 0.0) * given.get("inhibition_weight", 0.0)
        outward_current = np.maximum(-given.get("drive", 0.0), 0) / given.get("tau", 1.0)
        rate = rate + (inhibition + outward_current) / given["jump"]
    return rate


def _batch_shape(model: Model, targets: Targets, bounds: Bounds) -> tuple[int, ...]:
    shapes = {"the model": model.shape} | {name: np.shape(value) for name, value in targets.items()}
    shapes |= {f"the bounds of {name}": np.shape(low) for name, (low, _) in bounds.items()}
    return broadcast_shape(shapes)


def _corners(model: Model, bounds: Bounds, shape: tuple[int, ...]) -> Model:
    """A sweep over the corners of every box. If they are valid, or have a theory, so do the models between them."""
    corners = np.array(list(itertools.product((0, 1), repeat=len(bounds))))
    values = {
        name: np.stack([np.broadcast_to(side, shape) for side in pair])[sides]
        for (name, pair), sides in zip(bounds.items(), corners.T, strict=True)
    }
    try:
        model = model.replace(**values)
        if lasting_parts(model):
            check_runs(model)
    except BadValueError as error:
        raise BadValueError(f"the bounds hold a model that cannot be: {error}. Or narrow the bounds") from None
    return model


def _chosen_method(asked: str, corners: Model) -> str:
    if asked == "simulation":
        return asked
    try:
        with jax.enable_x64(True):
            theory.check(corners)
    except theory.NoTheoryError as error:
        if asked == "theory":
            reason = str(error).replace("Use simulate", "Use the method 'simulation'")
            raise theory.NoTheoryError(reason.replace(" points.", " corners of the bounds.")) from None
        return "simulation"
    return "theory"


def _checked_targets(targets: Targets) -> Targets:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(list(targets.values()))):
        raise BadTypeError("a fit cannot run under jit, vmap or grad; give arrays of targets for a batch")
    return {name: as_positive(f"the target {name}", value) for name, value in targets.items() if value is not None}


def _check_size(problems: int, starts: int) -> None:
    if problems * starts > MOST_TRIALS:
        raise BadValueError(
            f"{problems:,} problems have {problems * starts:,} starts in all, and the limit is {MOST_TRIALS:,}; "
            "split the batch, or lower starts"
        )


def checked_problem(
    model: Model,
    free: tuple[str, ...],
    targets: Targets,
    bounds: Mapping[str, Interval] | None,
    adjust: str | None,
    method: str,
    starts: int | None,
    isis: float,
    seed: int,
) -> TargetProblem:
    """The problem of a concrete `model`, whose `free` names are checked. A target output rate decides `adjust`."""
    if not isinstance(method, str) or method not in METHODS:
        raise BadValueError(f"method must be one of {', '.join(map(repr, METHODS))}, got {quoted(method)}")
    starts = None if starts is None else int(as_count("starts", starts, 2, 10**5))
    isis, seed = int(as_count("isis", isis, LEAST_ISIS, MAX_ISIS)), as_seed(seed)
    if not free:
        raise BadValueError(f"free is empty; name at least one of {', '.join(parameters(model))}")
    targets, given = _checked_targets(targets), checked_bounds(model, free, bounds)
    shape, output_rate = _batch_shape(model, targets, given), targets.get("output_rate")
    _check_size(math.prod(shape), starts or Theory.starts * len(free) ** 2)
    scales = ModelScales.of(model, free, output_rate)
    complete = default_bounds(model, free, given, scales, output_rate)
    method = _chosen_method(method, _corners(model, complete, shape))
    space = TargetSpace.of(model, shape, complete, scales)
    source: Source = Theory(space) if method == "theory" else Simulation(space, isis, np.random.default_rng(seed))
    return TargetProblem(
        space=space,
        source=source,
        method=method,
        targets=np.stack([flat(np.log(targets.get(name, np.nan)), shape) for name in STATISTICS], -1),
        adjust=None if output_rate is None else adjust,
        firing_value=flat(firing_value(adjust, model, scales) if adjust else np.nan, shape),
        asked_starts=starts,
    )
