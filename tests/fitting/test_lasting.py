"""Fits of an autapse that lasts, fails and depresses, and of adaptation, judged by the reference table."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._features import with_idle_line
from jaxfb.model._model import parameters, without_feedback
from tests.fitting.test_real_neuron import FOUR_SIGMA
from tests.reference import model_of, row

BASKET = model_of("basket cell")


def fitted(name, free, start, bounds, **arguments):
    """The fit of one parameter to the output rate of a row, and the true value."""
    model, bounds = model_of(name).replace(**{free: start}), bounds and {free: bounds}
    result = fb.fit(model, free, output_rate=1 / row(name)["mean"][0], bounds=bounds, starts=4, **arguments)
    assert result.converged and not result.family
    return result, parameters(model_of(name))[free]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "free", "start", "bounds"),
    [
        ("basket cell", "reversal", 0.0, None),
        ("basket cell", "decay", None, (1e-3, 30e-3)),
        ("basket cell, failures", "release", None, None),
        ("adapting, exponential jumps", "adaptation_weight", 0.0, None),
    ],
)
def test_the_theory_finds_a_parameter_again_from_the_output_rate(name, free, start, bounds):
    """The tolerance is five standard errors of the row's mean, over the slope of the mean in the parameter."""
    (result, truth), (mean, stderr) = fitted(name, free, start, bounds), row(name)["mean"]
    found = parameters(result.model)[free]
    with jax.enable_x64(True):
        at_truth, wrong = np.asarray(fb.theory.mean(result.model.replace(**{free: [truth, 1.1 * found]})))
    assert result.method == "theory" and result.output_rate == pytest.approx(1 / mean, rel=1e-6)
    assert abs(at_truth - mean) < 5 * stderr < abs(wrong - mean)
    assert found == pytest.approx(truth, rel=0.1 * 5 * stderr / abs(wrong - mean))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "free", "start", "bounds"),
    [
        ("basket cell, afterhyperpolarisation", "adaptation_shunt", 0.5, (0.1, 0.99)),
        ("basket cell, depression", "depression", 0.1, (0.02, 0.6)),
    ],
)
def test_the_simulator_finds_one_where_there_is_no_theory(name, free, start, bounds):
    result, truth = fitted(name, free, start, bounds, isis=1e5)
    assert result.method == "simulation"
    assert abs(parameters(result.model)[free] - truth) < FOUR_SIGMA * result.stderr[free] < truth / 2


@pytest.mark.slow
def test_the_most_regular_decay_is_compared_with_the_cell_that_has_no_autapse():
    result = fb.most_regular(BASKET, "decay", bounds={"decay": (0.5e-3, 20e-3)}, starts=4)
    (plain, stderr), best = row("basket cell, no autapse")["cv"], float(result.model.feedback.decay)
    assert result.converged and not result.on_bound
    assert abs(result.cv_without_feedback - plain) < 5 * stderr
    simulated = fb.simulate(BASKET.replace(decay=best * np.array([0.5, 1, 2])), 1e6)
    lower = (simulated.cv - result.cv) / simulated.cv_stderr
    assert abs(lower[1]) < 5 < min(lower[0], lower[2])


@pytest.mark.parametrize(
    ("line", "reset"),
    [
        (fb.Inhibitory(2e-3, reversal=-11.0), None),
        (fb.Inhibitory(2e-3, reversal=-11.0, shunt=0.3, decay=4e-3, release=0.6, depression=0.3, recovery=0.1), 6.0),
        (fb.Excitatory(2e-3, release=0.6), None),
    ],
)
def test_an_idle_line_changes_no_spike_and_keeps_the_adaptation(line, reset):
    adaptation = fb.Adaptation(0.03, weight=5.0)
    model = fb.Model(fb.LIF(20e-3, 20.0, 4.3, reset=reset), fb.Poisson(400.0), line, adaptation=adaptation)
    times = np.cumsum(np.random.default_rng(0).exponential(1 / 400, 2000))
    plain = fb.replay(without_feedback(model), times)
    np.testing.assert_array_equal(fb.replay(with_idle_line(model)[0], times), plain)
    assert len(fb.replay(dataclasses.replace(without_feedback(model), adaptation=None), times)) > len(plain) > 50


@pytest.mark.parametrize(
    ("free", "arguments", "error", "message"),
    [
        ("shunt", {"bounds": {"shunt": (0, 1)}}, fb.BadInputError, "bounds hold .+ infinite conductance"),
        ("decay", {"bounds": {"decay": (1e-3, 1e3)}}, fb.BadInputError, "bounds hold .+ times tau"),
        ("weight", {}, fb.BadInputError, "only one of them"),
        ("release", {"method": "theory"}, fb.theory.NoTheoryError, "two traces.+ 'simulation'"),
    ],
)
def test_bad_requests_name_their_fault(free, arguments, error, message):
    model = model_of("basket cell, afterhyperpolarisation") if "method" in arguments else BASKET
    with pytest.raises(error, match=message):
        fb.most_regular(model, free, **arguments)
