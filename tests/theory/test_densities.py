import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats

import jaxfb as fb
from tests.reference import model_of
from tests.theory import exact

pytestmark = pytest.mark.usefixtures("double")
INHIBITED, EXCITED = model_of("binding, inhibitory"), model_of("binding, excitatory")
ERLANG = model_of("binding, Erlang-2, inhibitory").replace(shape=2.0)
REFRACTORY = model_of("binding, refractory, inhibitory, delay over 2r")


def quadrature(cuts, panels=24):
    edges = np.unique(np.linspace(cuts[:-1], cuts[1:], panels + 1))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def test_the_binding_neuron_equals_paper_b_on_the_whole_axis():
    t = np.array([0.5, 4, 7.999999, 8.000001, 9, 13, 19, 27, 64, 150]) * 1e-3
    expected = [150 * float(exact.inhibited_density(150 * time, 1.5, 1.2)) for time in t]
    np.testing.assert_allclose(fb.theory.pdf(INHIBITED, t), expected, 1e-6)
    assert expected[4] == pytest.approx(22.0838, abs=5e-5) and expected[2] > 3 * expected[3]
    free = [150 * float(exact.free_density(150 * time, 1.5)) for time in t]
    np.testing.assert_allclose(fb.theory.pdf(model_of("binding, no feedback"), t), free, 1e-9)


def test_the_solver_for_any_input_gives_the_poisson_density():
    t = np.array([0.5, 4, 7.999999, 8.000001, 9, 13, 27, 64]) * 1e-3
    general = fb.Model(INHIBITED.neuron, fb.Gamma(150.0, 1.0), INHIBITED.feedback)
    expected = np.array([150 * float(exact.inhibited_density(150 * time, 1.5, 1.2)) for time in t])
    found, error = fb.theory.pdf(general, t, with_error=True)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * expected.max())
    assert 0 < error.max() < 1e-3 and np.abs(found - expected).max() < error.max() / 0.0169


@pytest.mark.slow
def test_the_masses_that_the_papers_state():
    assert fb.theory.cdf(ERLANG, 8e-3) == pytest.approx(0.905041, abs=5e-7)
    free, excited = model_of("LIF, no feedback"), model_of("LIF, excitatory")
    segment = fb.theory.initial_segment(free)
    assert segment == pytest.approx(20e-3 * np.log(11.2 / 8.8), rel=1e-12)
    assert fb.theory.cdf(free, float(segment)) == pytest.approx(scipy.stats.gamma.cdf(62.5 * segment, 2), rel=1e-7)
    assert fb.theory.cdf(excited, float(segment)) == pytest.approx(0.260257, abs=5e-7)


@pytest.mark.parametrize("model", [INHIBITED, EXCITED, ERLANG, REFRACTORY], ids=["inh", "exc", "erlang", "refractory"])
def test_densities_integrate_to_one_and_to_their_moments(model):
    delay, tau, r = model.feedback.delay, model.neuron.tau, model.neuron.refractory
    kinks = [start + steps * tau for start in (r, delay) for steps in range(3)] + [delay - r, delay - 2 * r]
    t, weights = quadrature(np.unique([0, *kinks, 0.05, 0.2, 0.6]))
    density, atom = np.asarray(fb.theory.pdf(model, t)), fb.theory.isi_atom(model)
    for order in (0, 1, 2, *([4] if model is INHIBITED else [])):
        found = weights @ (density * t**order) + atom * delay**order
        assert found == pytest.approx(float(fb.theory.moment(model, order)), rel=1e-6, abs=0)


def test_the_atom_is_a_step_of_the_cdf():
    below, at = fb.theory.cdf(EXCITED, np.array([8e-3 - 1e-12, 8e-3]))
    assert at - below == pytest.approx(float(exact.atom(1.2)) * 1.2 * np.exp(-1.2), rel=1e-7)
    assert fb.theory.survival(EXCITED, 8e-3) == pytest.approx(1 - float(at))


def test_times_broadcast_against_a_sweep():
    t, delays = np.array([3e-3, 9e-3, -1e-3]), [2e-3, 8e-3]
    grid = fb.theory.pdf(INHIBITED.replace(delay=delays), t[:, None])
    np.testing.assert_array_equal(grid.T, [fb.theory.pdf(INHIBITED.replace(delay=delay), t) for delay in delays])
    assert not grid[2].any()
    with pytest.raises(ValueError, match="do not broadcast"):
        fb.theory.pdf(INHIBITED.replace(delay=delays), t)


@pytest.mark.slow
def test_instantaneous_excitation_saves_one_input_interval():
    """Three impulses fire this neuron, and the line gives the first (A 4)."""
    model = fb.Model(fb.PerfectIntegrator(2.5, 1.0), fb.Gamma(300.0, 0.7), fb.Excitatory(0.0))
    t = np.array([1e-3, 5e-3, 20e-3])
    np.testing.assert_allclose(fb.theory.cdf(model, t), scipy.stats.gamma.cdf(t, 1.4, scale=1 / 210), 1e-6)


def test_a_supplied_formula_stands_in_for_the_neuron():
    """With refractoriness and an input that has memory, so that the firing law must be deconvolved."""
    model = fb.Model(fb.Binding(8e-3, refractory=1e-3), fb.Gamma(500.0, 2.5), fb.Inhibitory(4e-3))
    law, t = fb.theory.isi_law(model), np.array([2, 4.5, 6, 10, 20]) * 1e-3
    supplied = fb.theory.cdf(model.replace(threshold=3), t, p0=lambda t: law.pdf(t))
    np.testing.assert_allclose(supplied, fb.theory.cdf(model, t), rtol=0, atol=1e-5)


@pytest.mark.slow
def test_a_supplied_formula_keeps_the_atom_of_an_excitatory_line():
    model = fb.Model(fb.PerfectIntegrator(1.5, 1.0), EXCITED.input, EXCITED.feedback)
    supplied = fb.theory.statistics(model, p0=lambda t: 150**2 * t * jnp.exp(-150 * t))
    closed = fb.theory.statistics(model)
    assert closed.closed_form and closed.isi_atom > 0.2
    np.testing.assert_allclose([supplied.cv, supplied.isi_atom], [closed.cv, closed.isi_atom], 1e-6)


def test_a_supplied_formula_must_be_a_density():
    free = model_of("binding, no feedback")
    assert fb.theory.mean(free, p0=lambda t: 1e4 * t * jnp.exp(-100 * t)) == pytest.approx(0.02, rel=1e-9)
    with pytest.raises(ValueError, match="at least 100 ISIs"):
        fb.theory.mean(free, p0=[0.01, 0.02])
    with pytest.raises(ValueError, match=r"p0 integrates to 0\.5"):
        fb.theory.mean(free, p0=lambda t: 50 * jnp.exp(-100 * t))


@pytest.mark.slow
@pytest.mark.parametrize(
    "neuron",
    [pytest.param(fb.Binding(10e-3), marks=pytest.mark.newest), fb.LIF(20e-3, 20.0, 11.2)],
    ids=["binding", "lif"],
)
def test_the_gradient_of_a_density_holds_however_its_jump_is_rounded(neuron):
    """The jump at T₂ falls on a node of the grid, and each rate rounds that tie in its own way."""
    model, t = fb.Model(neuron, fb.Gamma(150.0, 2.5)), np.array([13e-3, 19e-3, 31e-3])

    @jax.jit
    def with_slope(rate, tau):
        return jax.jvp(lambda tau: fb.theory.isi_law(model.replace(rate=rate, tau=tau)).pdf(t), (tau,), (tau,))

    for rate in np.arange(150.0, 162.0):
        (low, _), (density, slope), (high, _) = (with_slope(rate, neuron.tau * k) for k in (1 - 1e-5, 1.0, 1 + 1e-5))
        np.testing.assert_allclose(slope, (high - low) / 2e-5, rtol=0, atol=1e-4 * density.max())


def test_a_time_on_the_jump_has_the_earlier_value_however_it_is_rounded():
    """Excitation at s is stored, and any impulse until s + τ fires. Recorded times often lie just there."""
    for rate in np.arange(150.0, 162.0):
        law = fb.theory.isi_law(model_of("binding, excitatory").replace(rate=rate))
        assert law.pdf(18e-3, 8e-3) == pytest.approx(rate * np.exp(-rate * 18e-3), rel=1e-6)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_the_gradient_of_a_density_at_a_delay_of_zero_is_one_sided():
    """An impulse at s ≈ 0 only delays the ISI, so the slope is −∂p⁰/∂t, with p⁰ = λ²t·e^(−λt)."""
    slope = jax.grad(lambda delay: fb.theory.pdf(INHIBITED.replace(delay=delay), 5e-3))(0.0)
    assert slope == pytest.approx(-(150**2) * 0.25 * np.exp(-0.75), rel=1e-6)
