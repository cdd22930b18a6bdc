import numpy as np
import pytest
import scipy.stats

import jaxfb as fb
from tests.reference import model_of

pytestmark = pytest.mark.usefixtures("double")
PAPER_D = model_of("binding, refractory, inhibitory")
LONG = model_of("binding, refractory, inhibitory, delay over 2r")
ATOM = 1 / (2 - 2.5 * np.exp(-1.5))  # D (39)


@pytest.mark.parametrize(
    ("history", "weight"),
    [((3e-3, 3.5e-3), ATOM), ((5e-3, 3.5e-3), 0), ((3e-3, 5e-3), 1)],
)
def test_table_1_of_paper_d(history, weight):
    """The share of the next ISIs that start with a full delay. Their density drops to zero at Δ."""
    before, after = fb.theory.conditional_pdf(PAPER_D, 4e-3 + np.array([-1e-12, 1e-12]), history)
    assert 1 - after / before == pytest.approx(weight, abs=1e-6)


def test_correlations_alternate_and_decay_geometrically_below_twice_the_refractory_period():
    rho = fb.theory.serial_correlation(PAPER_D, np.arange(8))
    assert rho[0] == 1
    np.testing.assert_allclose(rho[2:] / rho[1:-1], 1 - 1 / ATOM, 1e-5)
    total = 1 + 2 * rho[1] * ATOM
    assert fb.theory.fano(PAPER_D) == pytest.approx(float(fb.theory.cv(PAPER_D) ** 2 * total), rel=1e-6)


@pytest.fixture(scope="module")
def trains():
    return fb.spike_trains(LONG, 1024, spikes=6050, seed=0)[:, 50:]


def test_the_fano_factor_is_that_of_long_sums_of_isis(trains):
    sums = np.diff(trains[:, ::20])
    found = sums.var() / sums.mean() ** 2 * 20
    stderr = found * np.sqrt(2.2 / sums.size)
    assert abs(found - fb.theory.fano(LONG)) < 5 * stderr
    assert abs(found - fb.theory.cv(LONG) ** 2) > 5 * stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["binding, refractory, Erlang-3, inhibitory", "binding, excitatory, delay beyond memory"]
)
def test_the_spectrum_is_that_of_a_simulation(name):
    model, frequencies = model_of(name), [5.0, 40.0, 150.0, 400.0]
    simulated = fb.simulate(model, 2 * 10**6, frequencies=frequencies).spectrum

    def distance(model):
        return np.max(np.abs(fb.theory.spectrum(model, frequencies) - simulated.power) / simulated.power_stderr)

    assert distance(model) < 5 < distance(model.replace(delay=1.1 * model.feedback.delay))


@pytest.mark.parametrize("history", [(2e-3, 2e-3), (7e-3, 2.5e-3)])
@pytest.mark.slow
def test_conditional_densities_agree_with_simulation_past_twice_the_refractory_period(trains, history):
    found = fb.conditional_histogram(trains, [(t - 2e-4, t + 2e-4) for t in history], bins=8, max_isi=8e-3)
    isis = np.diff(trains)
    pairs = np.stack([isis[:, :-2], isis[:, 1:-1]], -1).reshape(-1, 2)
    pairs = pairs[(np.abs(pairs - history) < 2e-4).all(-1)][:200]
    counts = np.append(found.counts, found.overflow)[1:]

    def p_value(cdf):
        return scipy.stats.chisquare(counts, counts.sum() * np.diff(cdf[1:], append=1)).pvalue

    assert p_value(np.mean(fb.theory.conditional_cdf(LONG, found.edges[:, None], pairs), axis=1)) > 1e-4
    assert p_value(np.asarray(fb.theory.cdf(LONG, found.edges))) < 1e-6


@pytest.mark.slow
def test_a_joint_density_is_a_product_of_conditional_ones():
    isis = np.array([2e-3, 2.2e-3, 3.1e-3])
    product = fb.theory.joint_pdf(LONG, isis[:2]) * fb.theory.conditional_pdf(LONG, isis[2], isis[:2])
    assert fb.theory.joint_pdf(LONG, isis) == pytest.approx(float(product), rel=1e-6)


def test_an_impossible_history_is_refused():
    with pytest.raises(ValueError, match="longer than the refractory period"):
        fb.theory.conditional_pdf(PAPER_D, 4e-3, [1e-3])
