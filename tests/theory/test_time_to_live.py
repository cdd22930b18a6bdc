import jax
import numpy as np
import pytest

import jaxfb as fb

pytestmark = pytest.mark.usefixtures("double")
DELAYS = np.array([0.5, 2.5, 2.9451, 2.9453, 8.0]) * 1e-3
MODEL = fb.Model(fb.Binding(8e-3), fb.Gamma(500.0, 2), fb.Inhibitory(DELAYS))


def atom(d):
    """A (19)."""
    return 8 / (2 * np.exp(-d) * (np.cos(d) + np.sin(d)) + 2 * d + np.exp(-2 * d) + 5)


@pytest.mark.parametrize("max_steps", [200, 2])
def test_both_ways_give_equation_18_of_paper_a(max_steps):
    found = fb.theory.time_to_live(MODEL, max_steps)
    x, a = 1e3 * (DELAYS[:, None] - found.s), atom(1e3 * DELAYS)
    np.testing.assert_allclose(found.ttl_atom, a, 1e-6)
    np.testing.assert_allclose(found.density / 1e3, a[:, None] * np.exp(-x) * (np.sinh(x) - np.sin(x)) / 2, 0, 1e-7)
    assert found.converged.all() and found.residual.max() < 1e-9 and found.error.max() < 1e-6
    assert (found.direct == (max_steps == 2)).all() and (found.steps <= max_steps).all()


def test_the_condition_ends_where_it_should_and_steps_grow_with_the_delay():
    found = fb.theory.time_to_live(MODEL)
    assert (found.condition < 1).tolist() == [True, True, True, False, False]
    assert found.steps[0] < found.steps[1] < found.steps[4]


@pytest.mark.usefixtures("unoptimised")
def test_the_gradient_is_implicit():
    slope = jax.grad(lambda delay: fb.theory.time_to_live(MODEL.replace(delay=delay)).ttl_atom)(2.5e-3)
    assert slope == pytest.approx((atom(2.5 + 1e-5) - atom(2.5 - 1e-5)) / 2e-8, rel=1e-6)


def test_it_needs_feedback():
    with pytest.raises(ValueError, match="needs a model with feedback"):
        fb.theory.time_to_live(fb.Model(MODEL.neuron, MODEL.input))


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_a_sweep_of_lif_has_the_values_and_slopes_of_its_points():
    lif, delays = fb.Model(fb.LIF(20e-3, 20.0, 11.2), fb.Poisson(62.5), fb.Inhibitory(4e-3)), np.array([4e-3, 9e-3])

    def atom(delay):
        return fb.theory.time_to_live(lif.replace(delay=delay), resolution=0.5).ttl_atom

    values, slopes = jax.jvp(atom, (delays,), (np.ones(2),))
    np.testing.assert_allclose(values, [atom(delay) for delay in delays], 1e-10)
    np.testing.assert_allclose(slopes, [(atom(delay + 1e-6) - atom(delay - 1e-6)) / 2e-6 for delay in delays], 1e-4)
