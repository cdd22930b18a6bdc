import jax
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.fitting.targets import _descent
from jaxfb.theory import _slopes, _solvers
from tests.reference import model_of
from tests.theory import exact

PAPER_A = model_of("binding, Erlang-2, inhibitory")
WITHIN_TAU = {"delay": (0, 8e-3)}


def exact_statistics(model):
    """CV and output rate of each point, from paper A's formulas."""
    rate, delay = np.broadcast_arrays(model.input.rate, model.feedback.delay)
    mean, cv = np.vectorize(exact.erlang, [float, float])(rate, 8e-3, delay)
    return cv, 1 / mean


def test_100_generated_targets_are_met_in_one_batch():
    rng = np.random.default_rng(0)
    cv, rate = exact_statistics(PAPER_A.replace(rate=10 ** rng.uniform(1.5, 3.5, 100), delay=rng.uniform(0, 8e-3, 100)))
    result = fb.fit(PAPER_A, ("rate", "delay"), cv=cv, output_rate=rate, bounds=WITHIN_TAU)
    assert result.converged.shape == (100,) and result.converged.all()
    np.testing.assert_allclose(exact_statistics(result.model), (cv, rate), 1e-6)


@pytest.mark.slow
def test_lif_targets_are_met_to_the_stated_error_also_from_the_flat_region(double):
    start = model_of("LIF, refractory, inhibitory").replace(delay=1e-3)
    wanted = fb.theory.statistics(start.replace(rate=[300.0, 500.0, 900.0], delay=[3e-3, 4e-3, 7e-3]))
    result = fb.fit(start, ("rate", "delay"), cv=wanted.cv, output_rate=wanted.output_rate, bounds=WITHIN_TAU)
    found = fb.theory.statistics(result.model)
    assert result.converged.all() and result.error.max() < 1e-5
    for name in ("cv", "output_rate"):
        assert (np.abs(getattr(found, name) / getattr(wanted, name) - 1) < result.error + 1e-7).all()


@pytest.mark.parametrize(("start", "order"), [(0.0, 1), (8e-3, -1)])
def test_every_solution_is_returned_the_nearest_first(start, order):
    result = fb.fit(PAPER_A.replace(delay=start), "delay", cv=0.553, bounds=WITHIN_TAU)
    first, second = (solution.model.feedback.delay for solution in result.solutions[::order])
    assert first < 5.08e-3 < second and not result.family
    assert result.model.feedback.delay == result.solutions[0].model.feedback.delay
    np.testing.assert_allclose(exact_statistics(PAPER_A.replace(delay=[first, second]))[0], 0.553, 1e-6)


def test_with_more_freedom_than_targets_it_takes_the_nearest_of_the_family():
    rate = exact_statistics(PAPER_A)[1]
    same, moved = (fb.fit(PAPER_A, ("rate", "delay"), output_rate=f * rate, bounds=WITHIN_TAU) for f in (1, 1.05))
    assert same.family and "family" in same.message
    assert (same.model.input.rate, same.model.feedback.delay) == pytest.approx((500, 2.5e-3), rel=1e-5)
    assert moved.converged and 500 < moved.model.input.rate < 530
    assert exact_statistics(moved.model)[1] == pytest.approx(1.05 * rate, rel=1e-6)


def test_an_unreachable_target_gives_the_range_and_the_closest_model():
    result = fb.fit(PAPER_A, "delay", cv=[0.3, 0.5], bounds=WITHIN_TAU)
    assert result.converged.tolist() == [False, True]
    low, high = (side[0] for side in result.attainable["cv"])
    assert (low, high) == pytest.approx((0.4478541, float(exact.erlang(500, 8e-3, 5.08e-3)[1])), abs=1e-6)
    assert result.model.feedback.delay[0] == pytest.approx(1.256658e-3, rel=1e-4)
    assert "out of reach" in result.message[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": "dealy"}, "no such parameter; it has tau"),
        ({"free": "threshold"}, "not continuous"),
        ({"free": ()}, "free is empty"),
        ({"bounds": {"delay": (8e-3, 0)}}, "reversed"),
        ({"bounds": {"delay": (1e-3, 1e-3)}}, "empty"),
        ({"bounds": {"rate": (1, 2)}}, "not a free parameter"),
        ({"cv": None}, "no target"),
        ({"cv": np.nan}, "must be finite"),
        ({"method": "magic"}, "method must be"),
    ],
)
def test_bad_requests_name_their_fault(arguments, message):
    with pytest.raises(ValueError, match=message):
        fb.fit(PAPER_A, **{"free": "delay", "cv": 0.5} | arguments)


def test_the_fitter_lowers_for_cuda(double):
    skeleton, names = jax.tree.map(lambda _: None, PAPER_A), ("rate", "delay")
    values = {"tau": 8e-3, "refractory": 0.0, "rate": 500.0, "delay": 1e-3}
    closed, solved = (_solvers.Job(skeleton, None, one, 1.0) for one in (_solvers.ClosedForms, _solvers.RenewalSolver))
    for kernel, arguments in [
        (_slopes.closed_kernel, (names, closed, {name: np.full(4, one) for name, one in values.items()})),
        (jax.jit(_slopes.solver_kernel, static_argnums=0), (names, solved, values)),
        (_descent.lbfgs_kernel, (np.ones((4, 7, 2)), np.ones((4, 7, 2)))),
    ]:
        exported = jax.export.export(kernel, platforms=["cuda"])(*arguments)
        assert exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()
