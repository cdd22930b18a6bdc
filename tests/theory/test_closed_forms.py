import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.theory import _solvers
from tests.theory import exact

KINDS = {
    "inhibitory": (fb.Poisson, fb.Inhibitory),
    "excitatory": (fb.Poisson, fb.Excitatory),
    "erlang": (lambda rate: fb.Gamma(rate, 2), fb.Inhibitory),
}
TAU = 2.0**-7
GRID = np.array(
    [
        (x / TAU, TAU, share * TAU)
        for x, share in itertools.product(np.geomspace(1e-3, 1e3, 13), (0, 1e-6, 1e-3, 0.1, 0.5, 0.9, 1))
    ]
)


def model_of(kind, rate, tau, delay):
    stream, line = KINDS[kind]
    return fb.Model(fb.Binding(tau), stream(rate), line(delay))


def values_and_slopes(kind):
    """Mean and CV, and their derivatives by rate, τ and Δ, shaped (points, 2) and (points, 2, 3)."""
    model = model_of(kind, *GRID.T)
    slopes = [jax.grad(lambda model, f=f: f(model).sum())(model) for f in (fb.theory.mean, fb.theory.cv)]
    slopes = [[slope.input.rate, slope.neuron.tau, slope.feedback.delay] for slope in slopes]
    return np.transpose([fb.theory.mean(model), fb.theory.cv(model)]), np.transpose(slopes, (2, 0, 1))


def in_high_precision(kind):
    formula, values, slopes = getattr(exact, kind), [], []
    with mpmath.workdps(80):
        for point in GRID:
            point, step = np.array([mpmath.mpf(value) for value in point]), mpmath.mpf(10) ** -30
            values.append(np.array(formula(*point)))
            slopes.append([(np.array(formula(*(point + step * unit))) - values[-1]) / step for unit in np.eye(3)])
    return np.array(values, float), np.array(slopes, float).swapaxes(1, 2)


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("x64", "tolerance"), [(True, 1e-9), (False, 1e-3)])
def test_values_and_gradients_equal_the_papers_in_high_precision(kind, x64, tolerance):
    with jax.enable_x64(x64):
        values, slopes = values_and_slopes(kind)
    expected, expected_slopes = in_high_precision(kind)
    np.testing.assert_allclose(values, expected, tolerance)
    # A slope passes through zero, so it is also allowed the rounding of the value over the parameter's scale.
    scale = expected[..., None] / np.column_stack([GRID[:, :2], np.minimum(GRID[:, 1], 1 / GRID[:, 0])])[:, None]
    rounding = 4 * np.finfo(values.dtype).eps * scale
    assert (np.abs(slopes - expected_slopes) <= tolerance * np.abs(expected_slopes) + rounding).all()


@pytest.mark.parametrize(
    ("kind", "parameters", "expected"),
    [
        ("erlang", (500.0, 8e-3, 2.5e-3), (4.820331038417e-3, 29.03678455305e-6, 0.4996683039745)),
        ("inhibitory", (150.0, 10e-3, 8e-3), (16.93630084544e-3, 471.758400944e-6, 0.8029222951726)),
        ("excitatory", (150.0, 10e-3, 8e-3), (9.237384821149e-3, 156.7729029169e-6, 0.9150244599143)),
    ],
)
def test_known_values(double, kind, parameters, expected):
    model = model_of(kind, *parameters)
    found = fb.theory.mean(model), fb.theory.moment(model, 2), fb.theory.cv(model)
    np.testing.assert_allclose(found, expected, 1e-11)
    assert fb.theory.output_rate(model) == pytest.approx(1 / expected[0], rel=1e-11)
    assert fb.theory.statistics(model).closed_form


@pytest.mark.parametrize("shape", [1.0, 2.0])
def test_the_general_solver_matches_them_within_its_stated_error(double, shape):
    """A shape that is not an integer type takes the general way."""
    rate, delay = np.array([10.0, 150.0, 3000.0])[:, None], np.array([0, 1e-5, 0.4, 1]) * TAU
    general = fb.theory.statistics(fb.Model(fb.Binding(TAU), fb.Gamma(rate, shape), fb.Inhibitory(delay)))
    closed = fb.theory.statistics(model_of("inhibitory" if shape == 1 else "erlang", rate, TAU, delay))
    assert closed.closed_form.all() and not general.closed_form.any()
    assert general.error.max() < 1e-6
    for name in ("mean", "cv", "ttl_atom"):
        assert (np.abs(getattr(general, name) / getattr(closed, name) - 1) <= general.error + 1e-10).all()


def test_a_sweep_of_closed_forms_never_reaches_the_solver(double, monkeypatch):
    monkeypatch.setattr(_solvers.RenewalSolver, "summary", None)
    model = model_of("inhibitory", *GRID.T)
    assert jnp.isfinite(jax.grad(lambda model: fb.theory.cv(model).sum())(model).feedback.delay).all()
