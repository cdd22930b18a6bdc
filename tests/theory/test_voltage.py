"""The voltage solver. Beyond the reference rows, models share a few structures, since each is compiled anew."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.special
import scipy.stats

import jaxfb as fb
from jaxfb.model._model import parameters
from jaxfb.theory._driver import evaluate
from jaxfb.theory._moments import SUMMARY
from jaxfb.theory._request import Request
from jaxfb.theory._solvers import Needs
from tests.reference import AUTAPSE_ROWS, model_of, row
from tests.theory.test_densities import quadrature

pytestmark = pytest.mark.usefixtures("double")
PACED = model_of("drive above threshold, inhibitory")
EXCITED = model_of("LIF, weak excitatory autapse")
COVERED = [one["name"] for one in AUTAPSE_ROWS if one["model"].get("capacity", 1) == 1]
EXPONENTIAL = ["exponential jumps, drive, no feedback", "exponential jumps, drive, inhibitory"]
ERLANG = "drive above threshold, Erlang-3, inhibitory"


def distances(found, expected):
    values, stderrs = np.reshape(expected, (-1, np.shape(expected)[-1]))[:, -2:].T
    return np.abs(np.ravel(found) - values) / np.maximum(stderrs, 1e-7)


def moment_distances(model, expected):
    statistics = fb.theory.statistics(model)
    names = [name for name in statistics._fields if name in expected]
    return distances([getattr(statistics, name) for name in names], [expected[name] for name in names])


def rows(quick):
    """The names of the covered rows. Those that do not start with one of `quick` are slow."""
    return [pytest.param(name, marks=[pytest.mark.slow] * (not name.startswith(quick))) for name in COVERED]


@pytest.mark.parametrize("name", rows(quick=("LIF 5", "LIF, excitatory", "LIF, weak", "drive above threshold, inh")))
def test_the_moments_and_atoms_of_every_covered_row(name):
    assert moment_distances(model_of(name), row(name)).max() < 5


def test_a_slightly_wrong_model_is_told_apart():
    assert moment_distances(PACED.replace(weight=1.45), row("drive above threshold, inhibitory")).max() > 5


@pytest.mark.parametrize("name", rows(quick=("LIF 5", "LIF, excitatory")))
def test_the_correlations_distribution_and_spectrum_of_every_covered_row(name):
    model, expected, resolution = model_of(name), row(name), 0.5 if name == ERLANG else 1  # its matrices are large
    correlations = fb.theory.serial_correlation(model, [1, 2], resolution=resolution)
    assert distances(correlations, [expected["rho1"], expected["rho2"]]).max() < 5
    for function in (fb.theory.cdf, fb.theory.spectrum):
        points = np.array(expected[function.__name__])
        assert distances(function(model, points[:, 0], resolution=resolution), points).max() < 5, function.__name__


@pytest.mark.slow
@pytest.mark.parametrize("name", ["LIF 5, excitatory", "LIF, excitatory, long delay", *EXPONENTIAL])
def test_cv2_and_lv(name):
    model, expected = model_of(name), row(name)
    assert distances([fb.theory.cv2(model), fb.theory.lv(model)], [expected["cv2"], expected["lv"]]).max() < 5


def test_the_spectrum_runs_from_the_fano_factor_to_the_rate():
    model = model_of("LIF 5, excitatory")
    shares = fb.theory.spectrum(model, [0.0, 0.01, 96.25 / 12e-3]) / fb.theory.output_rate(model)
    np.testing.assert_allclose(shares[:2], fb.theory.fano(model), 1e-5)
    assert shares[2] == pytest.approx(1, abs=0.05)  # a quarter period off 1/Δ, where the atom at Δ adds next to nothing


def test_the_exact_mean_for_exponential_jumps():
    """Richardson and Swarbrick (2010)."""
    assert fb.theory.mean(model_of("exponential jumps, drive, no feedback")) == pytest.approx(
        0.06691965656995, rel=1e-9
    )


def test_small_jumps_approach_siegert_s_formula():
    bare = PACED.replace(tau=20e-3, threshold=20, refractory=0, reset=0, weight=0, shunt=0, inhibition_rate=0)

    def miss(jump):
        mean, spread, tau = 19.0, 2.0, EXCITED.neuron.tau
        rate = spread**2 / jump**2 / tau
        model = bare.replace(jump=jump, rate=rate, drive=mean - rate * tau * jump)
        integral = scipy.integrate.quad(lambda x: scipy.special.erfcx(-x), -mean / spread, (20 - mean) / spread)[0]
        return abs(fb.theory.mean(model) / (tau * np.sqrt(np.pi) * integral) - 1)

    assert miss(0.2) < 0.03 and miss(0.1) < 0.6 * miss(0.2)


@pytest.mark.slow
@pytest.mark.parametrize("jump", [1.0, 0.2])
def test_densities_of_many_impulses_are_those_of_a_simulation(jump):
    model = EXCITED.replace(jump=jump, rate=1200 / jump, delay=25e-3)
    simulated = fb.simulate(model, 2 * 10**5, bins=32, max_isi=0.08).histogram
    nodes, weights = np.polynomial.legendre.leggauss(4)
    t = (simulated.edges[:-1, None] + 1.25e-3 * (1 + nodes)).ravel()
    density, finer = fb.theory.pdf(model, t), fb.theory.pdf(model, t, resolution=2)
    assert density.min() >= 0 and np.abs(density - finer).max() < 1e-3 * finer.max()
    shares = np.reshape(density, (32, 4)) @ weights * 1.25e-3
    away = np.abs(simulated.edges[:-1] + 1.25e-3 - 25e-3) > 2e-3  # from the atom
    expected = shares * (simulated.counts.sum() + simulated.overflow)
    assert (np.abs(simulated.counts - expected) < 5 * np.sqrt(expected + 1))[away].all()


@pytest.mark.slow
@pytest.mark.parametrize(("impulses", "rate"), [(15.9, 12400.0), (28.0, 12800.0)])
def test_the_stated_error_holds_for_a_neuron_that_hardly_leaks(impulses, rate):
    """Its voltage stays near whole jumps, and wide cells lose that at every degree, which moves the CV by 1%."""
    plain = fb.Model(fb.LIF(20e-3, 20.0, 20 / impulses), fb.Poisson(rate), fb.Inhibitory(2e-4))
    theory, simulated = fb.theory.statistics(plain), fb.simulate(plain, 2 * 10**6)
    assert abs(theory.cv - simulated.cv) < 5 * np.hypot(simulated.cv_stderr, theory.error * theory.cv)

    weighted = fb.Model(plain.neuron, plain.input, fb.Excitatory(2e-4, weight=1e-9))
    rough = evaluate(SUMMARY, Request.of(weighted, None, 1, SUMMARY.needs), refine=False)  # its values are not masked
    simulated = fb.simulate(weighted, 2 * 10**6)
    miss = abs(rough.values["cv"] / simulated.cv - 1)
    assert not rough.resolved and 5 * simulated.cv_stderr / simulated.cv < miss < rough.error


def test_the_stated_error_holds_for_an_early_and_strong_excitation():
    """The voltage is still near whole jumps when the impulse comes, and wide cells lose a quarter of its atom."""
    model = EXCITED.replace(jump=0.956, rate=2129.0, delay=2.23e-3, weight=8.36)
    theory, simulated = fb.theory.statistics(model), fb.simulate(model, 10**6)
    assert abs(theory.isi_atom - simulated.isi_atom) < 3 * np.hypot(simulated.isi_atom_stderr, theory.error)


@pytest.mark.slow
def test_the_density_of_a_neuron_that_fires_once_in_many_minutes_is_exponential():
    model = EXCITED.replace(jump=0.772, rate=596.0)
    mean, t = fb.theory.mean(model), np.array([0.1, 1.0])
    assert mean > 500
    np.testing.assert_allclose(fb.theory.pdf(model, t * mean) * mean, np.exp(-t), 1e-3)


def test_a_clock_without_input_has_an_exact_answer():
    def crossing(voltage):
        return 10e-3 * np.log((19 - voltage) / 4)

    def struck(s):
        return s + crossing(0.6 * (19 - 21 * np.exp((1.5e-3 - s) / 10e-3)) - 1.5)

    period, clock = 1.5e-3 + crossing(-2), PACED.replace(rate=0.0, inhibition_rate=0.0)
    every = fb.theory.statistics(clock)
    assert every.mean == pytest.approx(struck(3e-3), rel=1e-9) and every.cv == 0
    isis, third = (
        np.array([period, period, struck(45e-3 - 2 * period)]),
        fb.theory.statistics(clock.replace(delay=45e-3)),
    )
    np.testing.assert_allclose(
        [third.mean, third.cv, third.ttl_atom], [isis.mean(), isis.std() / isis.mean(), 1 / 3], 1e-6
    )


@pytest.mark.slow
def test_the_atoms_of_a_paced_neuron_are_those_of_a_simulation():
    model = PACED.replace(rate=40.0, inhibition_rate=30.0, delay=25e-3)
    isis, atoms = np.diff(fb.spike_trains(model, 512, spikes=420)[:, 20:]), fb.theory.atoms(model)
    assert len(atoms.t) == 2
    for t, mass in zip(*atoms, strict=True):
        assert abs(np.mean(np.abs(isis - t) < 1e-7) - mass) < 5 * np.sqrt(mass / isis.size)
    request = Request.of(model, None, 1, Needs())  # on one grid, since no finer one would change an atom
    t = np.concatenate([atoms.t - 1e-9, atoms.t, [1.0]])
    cdf, error = fb.theory._densities._distribution(request, "cdf", t, refine=False)[:2]
    assert (np.abs(cdf[2:4] - cdf[:2] - atoms.mass) <= error[2:4]).all() and error.max() < 1e-2
    assert cdf[4] == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_the_density_and_the_atoms_of_a_paced_neuron_have_a_mass_of_one():
    model = PACED.replace(rate=120.0, inhibition_rate=60.0)
    atoms = fb.theory.atoms(model)
    t, weights = quadrature(np.array([0, *atoms.t, 0.04, 0.1]), panels=40)
    density = fb.theory._densities.pdf_to_draw(model, t, visible=np.inf)  # on one grid, which is far quicker
    assert atoms.mass.sum() > 0.01
    assert weights @ density + atoms.mass.sum() == pytest.approx(1, abs=1e-3)
    assert weights @ (t * density) + atoms.t @ atoms.mass == pytest.approx(float(fb.theory.mean(model)), rel=1e-3)


def assert_gradient(gradient, model, names=None):
    """Against central differences, and at the end of a range against one-sided ones of second order."""
    slopes, values = parameters(gradient(model)), parameters(model)
    for name in names or values:
        value = values[name]
        scale = abs(value) or {"delay": 1e-2, "refractory": 1e-2, "inhibition_rate": 100.0}.get(name, 1.0)
        inward = {0: 1, 1: -1}.get(value, 0)
        steps, factors = ([0, inward, 2 * inward], np.array([-3, 4, -1]) * inward) if inward else ([-1, 1], [-1, 1])
        found = [float(fb.theory.cv(model.replace(**{name: value + 3e-5 * scale * step}))) for step in steps]
        assert slopes[name] * scale == pytest.approx(np.dot(factors, found) / 6e-5, rel=1e-5, abs=1e-7), name


slopes_of_cv = jax.grad(fb.theory.cv)
jitted_slopes_of_cv = jax.jit(slopes_of_cv)  # where JAX makes the reverse pass itself


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"delay": 22e-3},
        {"delay": 9e-3, "drive": 14.0, "weight": 0.0, "shunt": 0.0, "refractory": 0.0},
        # With a jump of 4.3, two bends would coincide, and differences would straddle a change of the mesh.
        {"delay": 9e-3, "jump": 4.37, "shunt": 1.0, "reset": 0.0, "drive": 0.0, "inhibition_rate": 0.0},
    ],
    ids=["inside", "ends", "defaults"],
)
def test_gradients_in_every_parameter(changes):
    assert_gradient(slopes_of_cv, PACED.replace(**changes))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"weight": 0.0}], ids=["inside", "no weight"])
@pytest.mark.usefixtures("unoptimised")
def test_gradients_with_excitation(changes):
    assert_gradient(jitted_slopes_of_cv, EXCITED.replace(delay=20e-3, **changes))


@pytest.mark.slow
def test_the_gradient_at_a_delay_of_zero():
    assert_gradient(slopes_of_cv, PACED.replace(delay=0.0, refractory=0.0), ["delay", "weight"])


@pytest.mark.slow
def test_a_conditional_law_is_that_of_a_simulation():
    model, history = model_of("LIF 5, excitatory"), 8e-3
    isis = np.diff(fb.spike_trains(model, 512, spikes=2000)[:, 20:])
    following = isis[:, 1:][np.abs(isis[:, :-1] - history) < 5e-5]
    t = np.array([3e-3, 6e-3, 11e-3, 13e-3, 20e-3])
    counts = np.histogram(following, [0, *t, np.inf])[0]

    def p_value(cdf):
        return scipy.stats.chisquare(counts, counts.sum() * np.diff(cdf, prepend=0, append=1)).pvalue

    assert p_value(fb.theory.conditional_cdf(model, t, [history])) > 1e-4
    assert p_value(fb.theory.cdf(model, t)) < 1e-6


@pytest.mark.slow
def test_the_time_to_live_has_the_atom_of_the_moments():
    name = "LIF, excitatory, long delay"
    found = fb.theory.time_to_live(model_of(name))
    assert found.converged and distances(found.ttl_atom, row(name)["ttl_atom"]) < 5


@pytest.mark.slow
def test_single_precision_under_vmap():
    name = "LIF 5, excitatory"
    with jax.enable_x64(False):
        values = jax.vmap(lambda weight: fb.theory.cv(model_of(name).replace(weight=weight)))(jnp.array([4.3, -1.0]))
    assert values[0] == pytest.approx(row(name)["cv"][0], rel=1e-3) and jnp.isnan(values[1])


@pytest.mark.parametrize(
    ("function", "model", "reason"),
    [
        (fb.theory.mean, fb.Model(EXCITED.neuron, fb.LogNormal(300.0, 0.5), EXCITED.feedback), "weight .+ Poisson"),
        (fb.theory.cv, fb.Model(fb.PerfectIntegrator(2.5, 1.0, reset=1.0), fb.Gamma(9.0, 2.0)), "reset .+ integer"),
        (lambda model: fb.theory.mean(model, p0=np.linspace(1, 2, 200)), PACED, "drive.+ with p0"),
        (fb.theory.lv, model_of(ERLANG), "in cv2 and lv"),
        (fb.theory.isi_law, model_of(ERLANG), "in isi_law"),
        (fb.theory.time_to_live, model_of(ERLANG), "in time_to_live"),
        (lambda model: fb.theory.conditional_pdf(model, 0.01, [0.02]), model_of(ERLANG), "conditional"),
        (fb.theory.initial_segment, PACED, "without reset, drive"),
        (fb.theory.mean, model_of("balanced, inhibitory, every spike"), "capacity 1"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(function, model, reason):
    with pytest.raises(fb.theory.NoTheoryError, match=reason):
        function(model)
