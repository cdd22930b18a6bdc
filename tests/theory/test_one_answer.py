"""A model has one answer, however it is called and whatever JAX is set to."""

import jax
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.theory._choice import choose
from jaxfb.theory._parts import as_known
from jaxfb.theory._slopes import law_with_slope
from jaxfb.theory._solvers import Needs
from tests.reference import model_of

pytestmark = pytest.mark.usefixtures("double")
MANY = fb.Model(fb.LIF(20e-3, 20.0, 1.5), fb.Poisson(800.0), fb.Inhibitory(9e-3))
ECHO = fb.Model(fb.PerfectIntegrator(4.5, 1.0), fb.Poisson(500.0), fb.Excitatory(0.0))
BINDING = model_of("binding, refractory, excitatory")
T = np.array([5e-3, 20e-3, 40e-3])


@pytest.mark.parametrize("needs", [Needs(), Needs(only_summary=True), Needs(every_delay=True)], ids=str)
@pytest.mark.parametrize(
    "model",
    [
        MANY.replace(jump=np.array([11.2, 7.0, 1.5])[:, None], rate=[300.0, 2e4]),
        ECHO.replace(threshold=np.array([1.5, 4.5, 200.5])[:, None], delay=[0.0, 1e-3]),
        fb.Model(MANY.neuron, fb.Gamma(800.0, 2), fb.Excitatory([0.0, 1e-3])),
    ],
    ids=["lif", "perfect", "erlang"],
)
def test_the_choice_of_the_solver_does_not_depend_on_tracing(model, needs):
    def chosen(model):
        return list(choose(as_known(model), needs).points.values())

    plain = np.broadcast_arrays(*chosen(model))
    np.testing.assert_array_equal(np.broadcast_arrays(*jax.jit(chosen)(model)), plain)
    assert (np.sum(plain, axis=0) == 1).all()


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_the_isi_law_is_the_same_traced_and_in_a_fit():
    def read(law):
        return law.pdf(T, 9e-3), law.cdf(T), law.ttl_atom(T)

    jumps = np.array([1.5, 11.2])  # one for each solver
    laws = jax.jit(jax.vmap(lambda jump: read(fb.theory.isi_law(MANY.replace(jump=jump)))))(jumps)
    plain = [read(fb.theory.isi_law(MANY.replace(jump=jump))) for jump in jumps]
    np.testing.assert_allclose(np.swapaxes(laws, 0, 1), plain, 1e-8, 1e-10)
    np.testing.assert_allclose(read(law_with_slope(MANY, {"rate": 1.0})[0]), plain[0], 1e-8, 1e-10)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_an_instant_echo_has_one_value_and_the_slope_toward_longer_delays():
    """The echo is the first of five impulses. If it is late it is still one of them, so the slope is 0."""
    value, slopes = jax.jit(jax.value_and_grad(fb.theory.mean))(ECHO)
    assert value == pytest.approx(float(fb.theory.mean(ECHO)), rel=1e-14) and value == pytest.approx(4 / 500)
    assert slopes.input.rate == pytest.approx(-4 / 500**2, rel=1e-6) and abs(slopes.feedback.delay) < 1e-3


@pytest.mark.usefixtures("unoptimised")
def test_arguments_that_change_nothing_do_not_change_the_solver_under_tracing():
    spelled = model_of("LIF, half shunt").replace(jump=11.2, shunt=1.0)
    assert jax.jit(fb.theory.cv)(spelled) == pytest.approx(float(fb.theory.cv(spelled)), rel=1e-11)


CALLS = {
    "statistics": lambda: fb.theory.statistics(model_of("binding, inhibitory").replace(delay=[8e-3, 18e-3])),
    "voltage": lambda: fb.theory.cv(model_of("LIF, weak inhibitory autapse")),
    "correlations": lambda: fb.theory.serial_correlation(BINDING, [0, 1]),
    "cdf": lambda: (fb.theory.survival(BINDING, T), fb.theory.cdf(BINDING, T, with_error=True)),
    "atoms": lambda: fb.theory.atoms(BINDING),
    "law": lambda: fb.theory.isi_law(BINDING).ttl_cdf(T, 6e-3),
    "segment": lambda: fb.theory.initial_segment(MANY.replace(jump=[1.5, 3.0])),
}


@pytest.mark.parametrize("name", CALLS)
def test_strict_promotion_changes_nothing(name):
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        strict = CALLS[name]()
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(strict))
    jax.tree.map(np.testing.assert_array_equal, strict, CALLS[name]())


def test_strict_promotion_spares_the_rules_that_jax_calls_after_the_theory_has_returned():
    cv = jax.jit(lambda delay: fb.theory.cv(BINDING.replace(delay=delay)))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(jax.vmap(jax.grad(cv)), T).shape == T.shape
