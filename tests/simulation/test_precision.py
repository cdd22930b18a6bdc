"""A run takes double precision where the rounding of single precision could show."""

import math

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.simulation.ensemble._prepare import prepare
from tests.reference import AUTAPSE_ROWS, ROWS, model_of


def lif(jump, rate, line=None, **keywords):
    return fb.Model(fb.LIF(10e-3, 15.0, jump, **{"refractory": 2e-3} | keywords), fb.Poisson(rate), line)


SHUNT = fb.Inhibitory(12e-3, weight=0.0, shunt=0.6)


def test_a_drive_at_threshold_with_tiny_jumps():
    """The right mean is that of an independent simulator in double precision; single precision gave 205.31 ms."""
    result = fb.simulate(lif(1e-5, 20.0, SHUNT, drive=15.0))
    assert abs(result.mean - 199.74e-3) < 4 * math.hypot(result.mean_stderr, 0.02e-3) < 205.31e-3 - result.mean


@pytest.mark.parametrize("jump", [1e-3, 1e-8])
def test_the_mean_grows_by_tau_for_each_e_fold_by_which_the_jump_shrinks(jump):
    """Once the voltage is within a few jumps of the drive, only their ratio matters."""
    result = fb.simulate(lif(np.array([jump, 1e-5]), 20.0, SHUNT, drive=15.0), 4e6)
    expected = 10e-3 * math.log(1e-5 / jump)
    assert abs(result.mean[0] - result.mean[1] - expected) < 4 * math.hypot(*result.mean_stderr)


@pytest.mark.slow
@pytest.mark.newest
def test_weak_jumps_are_not_all_rounded_the_same_way():
    """Added to the voltage by itself, this jump is rounded up so often that the mean is 6e-4 too short."""
    single, double = (fb.simulate(lif(1e-3, 2e6), 2e4, precision=precision) for precision in ("single", "double"))
    assert single.layout["dtype"] == "float32"
    assert abs(single.mean - double.mean) < 4 * double.mean_stderr < 4e-4 * double.mean


def test_a_reset_just_below_threshold():
    """The drive fires 50 times within the delay, and the 51st spike finds the line empty."""
    line = fb.Inhibitory(1e-4, weight=0.0, shunt=0.6)
    result = fb.simulate(lif(3.0, 500.0, line, refractory=0.0, reset=14.999, drive=20.0))
    assert abs(result.ttl_atom - 0.0196075) < 4 * math.hypot(result.ttl_atom_stderr, 1e-7) < 1e-5


@pytest.mark.parametrize(
    "model",
    [
        lif(1e-3, 20.0, drive=15.0),
        lif(1e-4, 2e7),  # many tiny jumps
        lif(3.0, 10.0, drive=15 + 1e-7),  # paced only by digits that single precision drops
        lif(3.0, 10.0, drive=12.0001),  # one jump from the drive just passes the threshold
        lif(3.0, 10.0, fb.Excitatory(0.2, weight=5.0), drive=10.0),
        lif(15 - 1e-5, 10.0),
        lif(3.0, [500.0, 500.0], reset=[0.0, 14.999]),
        fb.Model(fb.PerfectIntegrator(15.0, math.pi / 1000, reset=1.0), fb.Poisson(100.0)),
        fb.Model(fb.Binding(1.0, 1), fb.Gamma(10.0, 1e8)),
        fb.Model(fb.Binding(1.0, 1, refractory=10.0), fb.Poisson(1e3)),
    ],
)
def test_fine_scales_take_double_precision(model):
    assert prepare(model, np.float32).dtype is np.float64


def test_ordinary_models_keep_single_precision_unless_the_run_is_immense():
    for row in ROWS + AUTAPSE_ROWS:
        assert prepare(model_of(row["name"]), np.float32, isis=10**9).dtype is np.float32, row["name"]
    assert prepare(model_of("LIF, inhibitory"), np.float32, isis=10**14).dtype is np.float64


@pytest.mark.parametrize("model", [lif(1e-12, 20.0, drive=15.0), lif(3.0, 20.0, reset=15 - 1e-12)])
def test_what_double_precision_cannot_resolve_is_refused(model):
    with pytest.raises(fb.BadInputError, match="rounding would swamp"):
        fb.simulate(model)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_jump_that_equals_the_threshold_fires_at_every_second_impulse_however_late(precision):
    for jump in (0.5, 20.0):
        result = fb.simulate(fb.Model(fb.LIF(1e-3, jump, jump), fb.Poisson(1.0)), 1e5, precision=precision)
        assert abs(result.mean - 2) < 4 * result.mean_stderr < 0.02
