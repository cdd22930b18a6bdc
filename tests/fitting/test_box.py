import numpy as np
import pytest

import jaxfb as fb
from jaxfb.fitting._bounds import ModelScales
from jaxfb.fitting._box import Box
from jaxfb.fitting._parameters import checked_bounds, checked_free
from jaxfb.fitting.targets._problem import default_bounds
from jaxfb.model._model import parameters
from jaxfb.simulation.ensemble._limits import check_runs

OPTIONAL = ("reset", "drive", "weight", "shunt", "inhibition_rate", "inhibition_weight")
NEURON, INPUT = fb.LIF(20e-3, 20.0, 5.0), fb.Poisson(400.0)
PLAIN = fb.Model(NEURON, INPUT, fb.Inhibitory(4e-3))
BINDING = fb.Model(fb.Binding(0.01), INPUT, fb.Inhibitory(4e-3))
PERFECT = fb.Model(fb.PerfectIntegrator(20.0, 5.0), INPUT, fb.Inhibitory(4e-3))


def box_of(model, free, bounds=None):
    model, free = checked_free(model, free)
    scales = ModelScales.of(model, free)
    return model, Box.of(model, default_bounds(model, free, checked_bounds(model, free, bounds), scales, None), scales)


@pytest.mark.parametrize("seed", range(20))
def test_every_model_within_the_default_bounds_is_valid_and_has_its_coordinates(seed):
    rng = np.random.default_rng(seed)
    neuron = fb.LIF(20e-3, 20.0, rng.uniform(0.3, 15), reset=rng.choice([None, -8.0, 19.5]), drive=rng.uniform(-5, 40))
    line = (fb.Inhibitory, fb.Excitatory)[seed % 2](4e-3)
    names = ["tau", "threshold", "rate", "delay", "refractory", "reset", "drive", "weight", "inhibition_rate"]
    free = [*map(str, rng.choice(names, 4, replace=False)), "delay", *["shunt"] * (1 - seed % 2)]
    model, box = box_of(fb.Model(neuron, INPUT, line), free)
    x = box.lower + (box.upper - box.lower) * rng.uniform(0.01, 0.99, (50, len(box.names)))
    np.testing.assert_allclose(box.coordinates(box.values(x)), x, atol=1e-9)
    np.testing.assert_allclose((box.values(x + 1e-6) - box.values(x - 1e-6)) / 2e-6, box.stretch(x), 1e-6)
    assert (box.values(box.lower) == box.low).all() and (box.values(box.upper) == box.high).all()
    corners = np.where(rng.random(x.shape) < 0.5, box.low, box.high)
    assert model.replace(**dict(zip(box.names, corners.T, strict=True))).shape == (50,)


@pytest.mark.parametrize(
    ("model", "free"),
    [
        (PLAIN, ("reversal", "threshold", "release")),
        (PLAIN, ("decay", "shunt", "reversal", "depression", "recovery")),
        (PLAIN, ("decay", "weight", "shunt", "delay")),
        (PLAIN, ("adaptation_decay", "adaptation_shunt", "adaptation_reversal", "threshold")),
        (PLAIN.replace(shunt=0.5, decay=10.0), ("tau",)),
        (PLAIN.replace(shunt=0.5, tau=1e-6), ("decay",)),
        (fb.Model(NEURON, INPUT, fb.Excitatory(4e-3)), ("decay", "weight", "delay")),
        (PERFECT, ("adaptation_decay", "adaptation_weight", "threshold")),
        (PERFECT.replace(depression=0.3, recovery=0.1), ("weight",)),
    ],
)
def test_the_default_bounds_of_lasting_parts_hold_only_models_that_run(model, free):
    model, box = box_of(model, free)
    start = np.array([parameters(model)[name] for name in free])
    assert ((box.low <= start) & (start <= box.high) & (box.low < box.high)).all()
    corners = np.meshgrid(*zip(box.low, box.high, strict=True))
    check_runs(model.replace(**dict(zip(free, corners, strict=True))))


def test_parameters_that_the_model_leaves_out_start_where_they_change_nothing():
    model, box = box_of(PLAIN, OPTIONAL)
    assert [parameters(model)[name] for name in OPTIONAL] == [0, 0, 0, 1, 0, 5]
    low, high = (dict(zip(OPTIONAL, side, strict=True)) for side in (box.low, box.high))
    assert low["reset"] < 0 < high["reset"] < 20 and low["drive"] < 0 and high["drive"] > 20
    assert (low["shunt"], high["shunt"], low["weight"], high["weight"]) == (0, 1, 0, 20)


def test_a_fixed_voltage_lets_both_threshold_and_jump_be_free():
    assert checked_free(PLAIN.replace(drive=10.0), ("threshold", "jump"))[1] == ("threshold", "jump")


@pytest.mark.parametrize(
    ("model", "free", "bounds", "message"),
    [
        (PLAIN, "shunt", {"shunt": (0, 2)}, "end at 1"),
        (PLAIN, "weight", {"weight": (-1, 2)}, "cannot be negative"),
        (PLAIN, "reset", {"reset": (-5, 20)}, "stays below threshold"),
        (PLAIN.replace(reset=10.0), "threshold", {"threshold": (8, 30)}, "stays below threshold"),
        (PLAIN, "inhibition_weight", None, "free inhibition_rate too"),
        (PLAIN.replace(drive=10.0), ("threshold", "jump", "drive"), None, "only on the ratio"),
        (fb.Model(NEURON, INPUT), "weight", None, "give it feedback"),
        (fb.Model(NEURON, INPUT, fb.Excitatory(1e-3)), "shunt", None, "no such parameter"),
        (fb.Model(NEURON, INPUT), "capacity", None, "it has tau"),  # feedback would not make a count continuous
        (BINDING, "weight", None, "neuron with a voltage"),
        (PERFECT, "drive", None, "has no drive"),
        (PERFECT, "weight", None, "not continuous"),
        (PERFECT.replace(release=0.5), "reversal", None, "not continuous"),
        (PLAIN, "decay", None, "with decay free, .+ give shunt below 1, or weight"),
        (PLAIN, "depression", None, "needs recovery"),
        (PLAIN.replace(weight=2.0), "reversal", None, "only one of them"),
        (PLAIN, "reversal", {"reversal": (-5, 20)}, "stays below threshold"),
        (PLAIN, "adaptation_weight", None, "free adaptation_decay too"),
        (PLAIN, "adaptation_decay", None, "give adaptation_shunt below 1, or adaptation_weight"),
    ],
)
def test_bad_names_and_bounds_are_refused(model, free, bounds, message):
    with pytest.raises(fb.BadInputError, match=message):
        box_of(model, free, bounds)
