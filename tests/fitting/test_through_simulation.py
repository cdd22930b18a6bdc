import numpy as np
import pytest

import jaxfb as fb
from jaxfb.fitting.targets._problem import checked_problem
from jaxfb.fitting.targets._search import trials_at
from jaxfb.fitting.targets._through_simulation import DIFFERENCE
from tests.reference import model_of, row
from tests.theory import exact

PAPER_A = model_of("binding, Erlang-2, inhibitory")


@pytest.mark.parametrize("seed", range(2))
def test_the_best_delay_is_found_within_its_error_bar(seed):
    result = fb.most_regular(PAPER_A, bounds={"delay": (0, 8e-3)}, method="simulation", seed=seed)
    delay, stderr = result.model.feedback.delay, result.stderr["delay"]
    assert result.converged and result.method == "simulation"
    assert abs(delay - 1.256658e-3) < 4 * stderr
    assert abs(delay - 1.494e-3) > 10 * stderr  # the best delay by the misprinted A (26)
    assert abs(result.cv - 0.4478541) < 4 * result.cv_stderr


def test_differences_on_common_random_numbers_give_the_theory_s_slope():
    slopes = []
    for seed in range(24):
        problem = checked_problem(
            PAPER_A, ("delay",), {"cv": 0.5}, {"delay": (0, 8e-3)}, None, "simulation", None, 10**6, seed
        )
        trials = trials_at(problem, np.array([[[1.0]]]))
        slopes.append(problem.source.at(trials)["slopes"][0, 0, 0])
    delays = problem.space.values(trials_at(problem, np.array([[[1.0], [1.0 + DIFFERENCE]]])))[:, 0]
    (expected,) = np.diff(np.log([float(exact.erlang(500, 8e-3, delay)[1]) for delay in delays])) / DIFFERENCE
    stderr = np.std(slopes, ddof=1) / len(slopes) ** 0.5
    assert abs(np.mean(slopes) - expected) < 4 * stderr
    assert abs(np.mean(slopes)) > 10 * stderr  # a gradient through the threshold would be zero


@pytest.mark.slow
def test_a_threshold_4_neuron_is_fitted_and_confirmed_with_a_fresh_seed():
    name = "binding 4, inhibitory"
    cv, rate = row(name)["cv"][0], 1 / row(name)["mean"][0]
    start = model_of(name).replace(rate=100.0, delay=10e-3)
    result = fb.fit(start, ("rate", "delay"), cv=cv, output_rate=rate, bounds={"delay": (0, 12e-3)}, isis=4e5)
    assert result.converged and result.method == "simulation"
    assert abs(result.model.input.rate - 300) < 4 * result.stderr["rate"]
    assert abs(result.model.feedback.delay - 8e-3) < 4 * result.stderr["delay"] < 1e-3
    fresh = fb.simulate(result.model, 4e5, seed=12345)
    assert abs(fresh.cv - cv) < 4 * np.hypot(fresh.cv_stderr, result.cv_stderr)
    assert abs(fresh.output_rate - rate) < 4 * np.hypot(fresh.output_rate_stderr, result.output_rate_stderr)


def test_the_theory_can_be_insisted_on():
    with pytest.raises(fb.theory.NoTheoryError, match="simulation"):
        fb.fit(model_of("binding 4, inhibitory"), "delay", cv=0.7, method="theory")
