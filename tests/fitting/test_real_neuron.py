"""Fits of the strength of an autapse, and of reset, drive and inhibition, judged by the reference table."""

import math

import numpy as np
import pytest
import scipy.stats

import jaxfb as fb
from jaxfb.fitting.targets._through_simulation import REPLICATES
from jaxfb.model._model import parameters
from tests.reference import model_of, row

# A parameter's standard error is estimated from the replicates, so its misses follow Student's t.
FOUR_SIGMA = scipy.stats.t.isf(scipy.stats.norm.sf(4), REPLICATES - 1)
# A reference model, a parameter of it, and the wrong value from which the fit starts.
FORGOTTEN = [
    ("balanced, inhibitory", "weight", None),
    ("balanced, inhibitory", "inhibition_rate", 0.0),
    ("balanced, inhibitory", "inhibition_weight", 1.0),
    ("balanced, excitatory", "weight", 0.0),
    ("LIF, half shunt", "shunt", None),
    ("drive above threshold, inhibitory", "reset", None),
    ("drive above threshold, inhibitory", "drive", None),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "free", "start"), FORGOTTEN)
def test_the_simulator_finds_a_parameter_again_from_the_output_rate(name, free, start):
    truth = parameters(model_of(name))[free]
    model = model_of(name).replace(**{free: start})
    result = fb.fit(model, free, output_rate=1 / row(name)["mean"][0], method="simulation", isis=2e5)
    found, stderr = parameters(result.model)[free], result.stderr[free]
    assert result.converged and abs(found - truth) < FOUR_SIGMA * stderr
    assert abs(found - (start or 0)) > 10 * stderr


@pytest.mark.slow
def test_the_drive_holds_the_output_rate_with_and_without_feedback():
    """At the reference's output rate without feedback, the drive without feedback is the reference's."""
    plain = row("exponential jumps, drive, no feedback")
    model = model_of(plain["name"]).replace(drive=None)
    model = fb.Model(model.neuron, model.input, fb.Inhibitory(15e-3, weight=6.0))
    rate = 1 / plain["mean"][0]
    result = fb.most_regular(model, output_rate=rate, adjust="drive", method="simulation", isis=2e5)
    assert result.converged and result.model.input.rate == 100
    assert abs(result.cv_without_feedback - plain["cv"][0]) < 4 * result.cv_without_feedback_stderr
    assert result.without_feedback.neuron.drive == pytest.approx(10, abs=0.1) and result.model.neuron.drive > 10.5
    fresh = fb.simulate(result.model, 2e5, seed=1)
    assert abs(fresh.output_rate - rate) < 4 * math.sqrt(2) * fresh.output_rate_stderr
    assert result.gain > 10 * result.gain_stderr


@pytest.mark.slow
@pytest.mark.parametrize("line", [fb.Inhibitory(3e-3), fb.Excitatory(3e-3), fb.Inhibitory(3e-3, weight=1.5, shunt=0.4)])
def test_without_feedback_keeps_the_reset_and_the_inhibition(line):
    plain = row("drive above threshold, no feedback")
    model = model_of(plain["name"])
    model = fb.Model(model.neuron, model.input, line, model.inhibition)
    result = fb.most_regular(model, bounds={"delay": (2e-3, 4e-3)}, method="simulation", starts=3, isis=1e5)
    assert abs(result.cv_without_feedback - plain["cv"][0]) < 4 * result.cv_without_feedback_stderr
    assert result.without_feedback.feedback is None and result.without_feedback.inhibition.rate == 250


def test_the_drive_of_a_clock_is_that_of_the_closed_form():
    clock = fb.Model(fb.LIF(10e-3, 15.0, 1.0, drive=30.0), fb.Poisson(0.0))
    result = fb.fit(clock, "drive", output_rate=50.0, method="simulation", isis=1e5)
    assert result.converged and result.model.neuron.drive == pytest.approx(15 / -np.expm1(-2), rel=1e-5)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ("binding, inhibitory", {"output_rate": 50.0, "adjust": "drive"}, "no drive to adjust"),
        ("balanced, inhibitory", {"adjust": "drive"}, "give output_rate"),
        ("balanced, inhibitory", {"output_rate": 50.0, "adjust": "tau"}, "adjust must be 'rate' or 'drive'"),
        ("balanced, inhibitory", {"free": "drive", "output_rate": 50.0, "adjust": "drive"}, "nothing to minimise"),
        (
            "balanced, excitatory",
            {"free": ("delay", "weight"), "bounds": {"delay": (0, 1), "weight": (0, 30)}},
            "endless",
        ),
    ],
)
def test_bad_requests_name_their_fault(model, arguments, message):
    with pytest.raises(fb.BadInputError, match=message):
        fb.most_regular(model_of(model), **arguments)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "free", "start"), [FORGOTTEN[0], FORGOTTEN[5]])  # each compiles the solver anew
def test_the_theory_finds_a_parameter_again_from_the_output_rate(name, free, start):
    """The fits to both ends of the reference's error bar enclose the truth, closely."""
    truth, (mean, stderr) = parameters(model_of(name))[free], row(name)["mean"]
    result = fb.fit(model_of(name).replace(**{free: start}), free, output_rate=1 / (mean + np.array([-5, 5]) * stderr))
    low, high = np.sort(parameters(result.model)[free])
    assert result.method == "theory" and result.converged.all()
    assert low < truth < high < low + 0.03 * abs(truth)


@pytest.mark.slow
def test_through_the_theory_the_drive_holds_the_output_rate():
    plain = row("exponential jumps, drive, no feedback")
    model = model_of("exponential jumps, drive, inhibitory").replace(drive=None, refractory=2e-3)
    rate = 1 / 0.06691965656995  # Richardson and Swarbrick's exact mean, without feedback and at a drive of 10
    result = fb.most_regular(model, output_rate=rate, adjust="drive")
    assert result.converged and result.method == "theory" and result.model.input.rate == 100
    assert result.without_feedback.neuron.drive == pytest.approx(10, rel=1e-6)
    assert abs(result.cv_without_feedback - plain["cv"][0]) < 5 * plain["cv"][1]
    fresh = fb.simulate(result.model, 10**6)
    assert abs(fresh.output_rate - rate) < 4 * fresh.output_rate_stderr
    assert abs(fresh.cv - result.cv) < 4 * fresh.cv_stderr < result.gain / 10
