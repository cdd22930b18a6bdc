"""Fits of an autapse that lasts, fails and depresses, and of adaptation, judged by the reference table."""

import dataclasses
import math

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._features import with_idle_line
from jaxfb.model._model import parameters, without_feedback
from tests.fitting.test_real_neuron import FOUR_SIGMA
from tests.reference import model_of, row

BASKET = model_of("basket cell")


@pytest.mark.parametrize(
    ("name", "free", "start", "bounds"),
    [
        ("basket cell", "delay", 3e-3, (0, 3e-3)),  # the answer lies within refractoriness
        pytest.param("basket cell", "decay", None, (1e-3, 30e-3), marks=pytest.mark.slow),
        pytest.param("basket cell", "shunt", 0.7, None, marks=pytest.mark.slow),
        pytest.param("basket cell, failures", "release", None, None, marks=pytest.mark.slow),
        pytest.param("adapting, paced", "adaptation_weight", 0.0, None, marks=pytest.mark.slow),
    ],
)
def test_a_parameter_is_found_again_from_the_output_rate(name, free, start, bounds):
    truth, model = parameters(model_of(name))[free], model_of(name).replace(**{free: start})
    result = fb.fit(
        model, free, output_rate=1 / row(name)["mean"][0], bounds=bounds and {free: bounds}, starts=4, isis=1e5
    )
    found, stderr = parameters(result.model)[free], result.stderr[free]
    assert result.method == "simulation" and result.converged and not result.family
    assert abs(found - truth) < FOUR_SIGMA * stderr < truth / 2


@pytest.mark.slow
def test_the_most_regular_decay_is_compared_with_the_cell_that_has_no_autapse():
    result = fb.most_regular(BASKET, "decay", bounds={"decay": (0.5e-3, 20e-3)}, starts=4, isis=1e5)
    plain, stderr = row("basket cell, no autapse")["cv"]
    assert result.converged and not result.on_bound
    assert abs(result.cv_without_feedback - plain) < 4 * math.hypot(result.cv_without_feedback_stderr, stderr)
    assert result.cv < row("basket cell")["cv"][0] + 4 * result.cv_stderr < plain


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
        ("release", {"method": "theory"}, fb.theory.NoTheoryError, "decay, release and reversal.+ 'simulation'"),
    ],
)
def test_bad_requests_name_their_fault(free, arguments, error, message):
    with pytest.raises(error, match=message):
        fb.most_regular(BASKET, free, **arguments)
