import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._model import parameters
from jaxfb.theory.numerics._loops import jit_quickly
from tests.reference import model_of

BINDING = fb.Model(fb.Binding(6e-3, refractory=1.5e-3), fb.Gamma(600.0, 2.5), fb.Inhibitory(9e-3))
LIF = fb.Model(fb.LIF(10e-3, 5.0, 4.0, refractory=1e-3), fb.Poisson(300.0), fb.Inhibitory(17e-3))
slopes_of_cv = jax.grad(fb.theory.cv)


@pytest.mark.parametrize("model", [BINDING, pytest.param(LIF, marks=pytest.mark.slow)], ids=["binding", "lif"])
@pytest.mark.usefixtures("unoptimised")
def test_gradients_agree_with_finite_differences(double, model):
    slopes = parameters(slopes_of_cv(model))
    for name, value in parameters(model).items():
        high, low = (fb.theory.cv(model.replace(**{name: value * (1 + step)})) for step in (1e-4, -1e-4))
        assert slopes[name] * value == pytest.approx(float(high - low) / 2e-4, rel=1e-4, abs=1e-7), name


@pytest.mark.parametrize("model", [BINDING, pytest.param(LIF, marks=pytest.mark.slow)], ids=["binding", "lif"])
@pytest.mark.usefixtures("unoptimised")
def test_gradients_are_finite_at_the_special_delays(double, model):
    for refractory in (0.0, model.neuron.refractory):
        for delay in (0.0, refractory, model.neuron.tau):
            chex.assert_tree_all_finite(slopes_of_cv(model.replace(delay=delay, refractory=refractory)))


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_a_traced_sweep_takes_each_point_from_its_own_solver(double):
    sweep = LIF.replace(jump=np.array([4.0, 1.1])[:, None], rate=[500.0, 600.0, 700.0])
    np.testing.assert_allclose(jax.jit(fb.theory.cv)(sweep), fb.theory.cv(sweep), 1e-9)


def test_feedback_within_refractoriness_does_nothing(double):
    lost = BINDING.replace(delay=[0.0, 1e-3, 1.5e-3])
    np.testing.assert_allclose(fb.theory.cv(lost), fb.theory.cv(BINDING.replace(delay=0.0)), 1e-12)
    assert slopes_of_cv(BINDING.replace(delay=1e-3)).feedback.delay == 0


@pytest.mark.parametrize("seed", range(4))
def test_generated_models_agree_with_the_simulator_at_any_time_scale(double, seed):
    rng = np.random.default_rng(seed)
    times = {"tau": rng.uniform(1, 8), "refractory": rng.uniform(0, 2), "delay": rng.uniform(0, 20)}
    model = BINDING.replace(**times, rate=rng.uniform(0.3, 2), shape=rng.uniform(0.4, 6))
    theory, simulated = fb.theory.statistics(model), fb.simulate(model, 10**6, seed=seed)
    for name in ("mean", "cv", "ttl_atom"):
        assert abs(getattr(theory, name) - getattr(simulated, name)) < 5 * getattr(simulated, f"{name}_stderr") + 1e-6
    scaled = model.replace(**{name: 1e-6 * time for name, time in times.items()}, rate=1e6 * model.input.rate)
    assert fb.theory.cv(scaled) == pytest.approx(float(theory.cv), rel=1e-8)


def test_under_tracing_a_model_without_a_theory_is_nan_in_single_precision_too():
    model = model_of("binding, Erlang-2, excitatory").replace(refractory=2e-3)
    traced = jit_quickly(level=0)(jax.vmap(lambda delay: fb.theory.cv(model.replace(delay=delay))))
    values = traced(jnp.array([1e-3, 18e-3, -1e-3]))
    assert values.dtype == jnp.float32
    free = fb.simulate(fb.Model(model.neuron, model.input), 10**6)
    assert abs(values[0] - free.cv) < 5 * free.cv_stderr and jnp.isnan(values[1:]).all()
    with pytest.raises(fb.theory.NoTheoryError, match="input that is not Poisson"):
        slopes_of_cv(model.replace(delay=18e-3))


def test_a_traced_parameter_that_turns_negative_is_an_error():
    with pytest.raises(ValueError, match="refractory has fallen"):
        jax.grad(lambda r: fb.theory.cv(BINDING.replace(refractory=r)))(-5e-3)


@pytest.mark.slow
def test_an_unresolved_grid_is_no_answer(double):
    """These neurons are so silent that rounding decides the solver's mean, and may make it negative."""
    silent = LIF.replace(threshold=[33.0, 50.0, 100.0, 150.0, 200.0], rate=10.0)
    statistics = fb.theory.statistics(silent, resolution=4)
    assert not statistics.resolved.any() and np.isnan(statistics.mean).all()
    with pytest.raises(fb.NoAnswerError, match="does not resolve"):
        fb.theory.cv(silent, resolution=4)


def test_lines_and_inputs_without_a_theory_say_why():
    model = model_of("binding, inhibitory")
    with pytest.raises(fb.theory.NoTheoryError, match="capacity 1"):
        fb.theory.mean(model.replace(capacity=2))
    with pytest.raises(fb.theory.NoTheoryError, match="Empirical has no density"):
        fb.theory.mean(fb.Model(model.neuron, fb.Empirical([1e-3, 2e-3])))


def test_the_solvers_lower_for_cuda():
    def solve(model):
        return fb.theory.cv(model), fb.theory.time_to_live(model).density

    exported = jax.export.export(jax.jit(solve), platforms=["cuda"])(LIF.replace(delay=[4e-3, 8e-3]))
    assert exported.platforms == ("cuda",) and "callback" not in exported.mlir_module()


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_an_instant_echo_on_a_long_ladder_has_an_answer_under_jit(double):
    """The echo is the first of n impulses, so an ISI is the sum of n − 1 exponential intervals."""
    for impulses in (127, 128, 200):
        model = fb.Model(fb.PerfectIntegrator(impulses - 0.5, 1.0), fb.Poisson(1000.0), fb.Excitatory(0.0))
        assert jax.jit(fb.theory.cv)(model) == pytest.approx((impulses - 1) ** -0.5, rel=1e-6)
