"""The theory of adaptation, of an autapse that lasts, and of `release` and `reversal` on an instant one."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._model import parameters
from jaxfb.theory._densities import _distribution
from jaxfb.theory._request import Request
from jaxfb.theory._solvers import Needs
from tests.reference import LASTING_ROWS, model_of, row
from tests.theory.test_libraries import compilations
from tests.theory.test_voltage import distances, moment_distances

pytestmark = pytest.mark.usefixtures("double")
BASKET = model_of("basket cell")
FAILING = model_of("basket cell, failures")
LATE = FAILING.replace(delay=9e-3)
REFUSED = {
    "basket cell, afterhyperpolarisation": "two traces, from the line's decay and from adaptation",
    "basket cell, depression": "depression",
    "instant autapse, depression, Erlang-2": "depression",
    "lasting excitatory current, every spike": "capacity 1",
}
QUICK = ("basket cell", "adapting, exponential", "adapting perfect", "adapting, with", "instant")
COVERED = [
    pytest.param(one["name"], marks=[pytest.mark.slow] * (not one["name"].startswith(QUICK)))
    for one in LASTING_ROWS
    if one["name"] not in REFUSED
]


@pytest.mark.parametrize("name", COVERED)
def test_every_covered_row(name):
    model, expected = model_of(name), row(name)
    assert moment_distances(model, expected).max() < 5
    correlations = fb.theory.serial_correlation(model, [1, 2])
    assert distances(correlations, [expected["rho1"], expected["rho2"]]).max() < 5
    for function in (fb.theory.cdf, fb.theory.spectrum):
        points = np.array(expected[function.__name__])
        assert distances(function(model, points[:, 0]), points).max() < 5, function.__name__


@pytest.mark.parametrize("name", ["basket cell, failures", "adapting, with an instant autapse"])
def test_cv2_and_lv(name):
    model, expected = model_of(name), row(name)
    assert distances([fb.theory.cv2(model), fb.theory.lv(model)], [expected["cv2"], expected["lv"]]).max() < 5


@pytest.mark.parametrize("change", [{"decay": 5e-3}, {"reversal": -11.5}, {"release": 0.62}, {"delay": 1.1e-3}])
def test_a_slightly_wrong_model_is_told_apart(change):
    assert moment_distances(FAILING.replace(**change), row("basket cell, failures")).max() > 5


@pytest.mark.parametrize("name", REFUSED)
def test_the_other_rows_are_refused_by_name(name):
    with pytest.raises(fb.theory.NoTheoryError, match=REFUSED[name]):
        fb.theory.cv(model_of(name))


@pytest.mark.parametrize("decay", [1e-4, 5e-3, 0.3])
@pytest.mark.parametrize("release", [None, 0.6])
def test_the_exact_mean_and_fano_factor(decay, release):
    """Every spike costs the threshold, an overshoot and perhaps the weight, whenever its current flows."""
    threshold, jump, weight, rate, p = 10.0, 1.25, 8.0, 800.0, release or 1.0
    model = fb.Model(fb.PerfectIntegrator(threshold, jump, jumps="exponential"), fb.Poisson(rate))
    if release is None:
        model = dataclasses.replace(model, adaptation=fb.Adaptation(decay, weight=weight))
    else:
        model = dataclasses.replace(model, feedback=fb.Inhibitory(0.0, weight=weight, decay=decay, release=release))
    m = (threshold + p * weight) / jump
    assert fb.theory.mean(model) == pytest.approx((1 + m) / rate, rel=1e-6)
    fano = (1 + 2 * m + p * (1 - p) * (weight / jump) ** 2) / (1 + m) ** 2
    assert fb.theory.fano(model) == pytest.approx(fano, rel=1e-6)


def test_slow_adaptation_of_a_neuron_that_only_chance_fires():
    """Its trace holds some 40 impulses and varies by 4, though the mean input alone would never fire it."""
    neuron = fb.LIF(20e-3, 20.0, 4.0, jumps="exponential", refractory=2e-3)
    model = fb.Model(neuron, fb.Poisson(100.0), adaptation=fb.Adaptation(10.0, weight=15.0))
    simulated, found = fb.simulate(model, 2e6), fb.theory.statistics(model.replace(adaptation_weight=[15.0, 15.5]))
    right, wrong = abs(found.mean - simulated.mean) / simulated.mean_stderr
    assert right < 4 < wrong and abs(found.cv[0] - simulated.cv) < 4 * simulated.cv_stderr
    assert found.error.max() < 1e-5


@pytest.mark.parametrize("model", [FAILING, LATE], ids=["early", "late"])
def test_the_density_has_the_moments_and_the_distribution(model):
    t, step = np.linspace(1.5e-3, 0.25, 10001, retstep=True)
    t = t[:-1] + step / 2
    masses = np.asarray(fb.theory.pdf(model, t)) * step
    assert masses.sum() == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(masses @ t**3, fb.theory.moment(model, 3), rtol=1e-4)
    np.testing.assert_allclose(masses[:500].sum(), fb.theory.cdf(model, t[500] - step / 2), atol=1e-4)
    assert fb.theory.atoms(model).mass.size == 0


def test_a_short_decay_gives_the_instant_autapse():
    """The two solvers share only their cells."""
    instant = dataclasses.replace(LATE, feedback=fb.Inhibitory(9e-3, shunt=0.3, reversal=-11.0, release=0.6))
    expected, found = fb.theory.statistics(instant), fb.theory.statistics(LATE.replace(decay=2e-6))
    for name in ("mean", "cv", "ttl_atom"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-4, err_msg=name)


def test_a_sweep_joins_the_delays_within_and_beyond_refractoriness():
    means = fb.theory.mean(FAILING.replace(delay=[1.5e-3, 1.5e-3 + 1e-9]))
    np.testing.assert_allclose(means[0], means[1], rtol=1e-6)


def test_an_instant_autapse_that_fails_has_its_atoms_and_its_law():
    neuron = fb.LIF(10e-3, 15.0, 1.5, drive=19.0, refractory=1e-3, jumps="exponential")
    model = fb.Model(neuron, fb.Poisson(60.0), fb.Excitatory(9e-3, weight=3.0, release=0.4))
    isis = np.diff(fb.spike_trains(model, neurons=2000, spikes=120, seed=1)[:, 20:]).ravel()
    atoms, sure = fb.theory.atoms(model), fb.theory.atoms(model.replace(release=1.0))

    def distance(share, is_counted):
        return abs(is_counted.mean() - share) / np.sqrt(share * (1 - share) / isis.size)

    assert len(atoms.t) >= 3
    assert max(distance(mass, abs(isis - t) < 2e-7) for t, mass in zip(*atoms, strict=True)) < 5
    assert max(distance(mass, abs(isis - t) < 2e-7) for t, mass in zip(*sure, strict=True)) > 5
    times = np.array([10.5e-3, 12e-3, 15e-3])
    assert max(distance(share, isis <= t) for t, share in zip(times, fb.theory.cdf(model, times), strict=True)) < 5


@pytest.mark.slow
@pytest.mark.newest
def test_a_peak_of_isis_without_an_impulse_is_within_the_stated_error():
    """Nearly half of the ISIs have no input, and the trace has faded by their end, so they are almost all alike."""
    neuron = fb.LIF(10e-3, 15.0, 0.5, drive=22.0, refractory=1e-3, jumps="exponential")
    model = fb.Model(neuron, fb.Poisson(60.0), adaptation=fb.Adaptation(3e-3, weight=3.0))
    isis = np.sort(np.diff(fb.spike_trains(model, neurons=2000, spikes=120, seed=1)[:, 20:]).ravel())
    t = np.linspace(0.8, 1.2, 81) * isis[-1]
    shares, (found, error) = np.searchsorted(isis, t) / isis.size, fb.theory.cdf(model, t, with_error=True)
    assert (abs(found - shares) < error + 5 * np.sqrt(0.25 / isis.size)).all() and abs(found - shares).max() > 0.1
    with pytest.raises(fb.NoAnswerError):
        fb.theory.spectrum(model, 20 / isis[-1])


def test_an_impulse_that_leaves_a_ladder_on_a_step_is_not_resolved():
    """The threshold and the weight add up to four jumps. The first grids give a CDF that is 0.01 too low there."""
    model = fb.Model(fb.PerfectIntegrator(10.0, 3.0), fb.Poisson(200.0), adaptation=fb.Adaptation(3e-3, weight=2.0))
    request = Request.of(model.replace(adaptation_weight=[2.0, 1.0]), None, 0.5, Needs())
    on_step, beside = _distribution(request, "cdf", np.array(11.75e-3), refine=False).error
    assert on_step > 0.01 > beside


def test_the_slope_in_a_shunt_of_0_is_that_toward_the_inside():
    def pull(shunt):
        return fb.Adaptation(3e-3, weight=2.0, shunt=shunt)._lasting().pull(5.0)

    np.testing.assert_allclose(jax.grad(pull)(0.0), (pull(1e-7) - pull(0.0)) / 1e-7, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        pytest.param(FAILING, marks=pytest.mark.newest),
        LATE,
        model_of("adapting, with an instant autapse").replace(release=0.7),
        model_of("instant autapse, failures").replace(reversal=-4.0),
    ],
    ids=["early", "late", "adapting", "instant"],
)
def test_gradients_agree_with_finite_differences(model):
    gradient = parameters(jax.grad(fb.theory.cv)(model))
    for name, value in parameters(model).items():
        if value:
            low, high = fb.theory.cv(model.replace(**{name: value * np.array([1 - 1e-5, 1 + 1e-5])}))
            np.testing.assert_allclose(value * gradient[name], (high - low) / 2e-5, 1e-4, 1e-8, err_msg=name)


@pytest.mark.slow
def test_jit_and_vmap_give_the_plain_answer_in_single_precision():
    delays = np.array([0.9e-3, 9e-3])
    expected = fb.theory.cv(FAILING.replace(delay=delays))
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = jax.jit(jax.vmap(lambda delay: fb.theory.cv(FAILING.replace(delay=delay))))(delays)
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: fb.theory.time_to_live(LATE), "decay cannot be included in time_to_live"),
        (lambda: fb.theory.isi_law(BASKET), "decay cannot be included in isi_law"),
        (lambda: fb.theory.conditional_pdf(BASKET, 0.01, [0.01]), "decay cannot be included in a joint"),
        (lambda: fb.theory.cv(dataclasses.replace(BASKET, input=fb.Gamma(1200.0, 2))), "unless the input is Poisson"),
        (lambda: fb.theory.cv(BASKET, p0=np.linspace(0.01, 0.02, 200)), "decay cannot be included with p0"),
        (
            lambda: fb.theory.cv(dataclasses.replace(model_of("adapting, paced"), feedback=fb.Excitatory(5e-3))),
            "adaptation cannot be included together with excitatory",
        ),
    ],
)
def test_what_the_trace_solver_cannot_give_is_refused(call, reason):
    with pytest.raises(fb.theory.NoTheoryError, match=reason):
        call()


def test_a_plain_call_compiles_nothing():
    with compilations() as events:
        fb.theory.pdf(BASKET, 0.01)
    assert events == []
