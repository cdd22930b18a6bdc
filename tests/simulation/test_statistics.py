import dataclasses

import numpy as np
import pytest
from scipy import stats

import jaxfb as fb
from jaxfb.model._flat import from_flat
from jaxfb.simulation.ensemble import _prepare, _workers
from jaxfb.simulation.ensemble._devices import kernel_on
from tests.reference import model_of, row
from tests.scalar import spikes_for
from tests.simulation.checks import CV, INHIBITED, MEAN, assert_same, from_exact

SEEDS = 400


def test_intervals_cover_the_exact_values():
    results = [fb.simulate(INHIBITED, 2e4, seed=seed) for seed in range(SEEDS)]
    margin = 3.5 * np.sqrt(0.95 * 0.05 / SEEDS)
    for name, exact in (("mean", MEAN), ("cv", CV), ("output_rate", 1 / MEAN), ("second_moment", 471.758400944e-6)):
        z = np.array([(getattr(r, name) - exact) / getattr(r, f"{name}_stderr") for r in results])
        assert abs(np.mean(np.abs(z) < 1.96) - 0.95) < margin
        assert abs(z.mean()) < 3.5 / np.sqrt(SEEDS)
        assert abs(np.mean(np.abs(z / 0.7) < 1.96) - 0.95) > margin  # error bars that are too small are noticed


def test_errors_allow_for_correlated_isis():
    """Here successive ISIs are so correlated that the error of independent ones is wrong. Points are replicas."""
    model = fb.Model(fb.Binding(0.01), fb.Poisson(np.full(SEEDS, 100.0)), fb.Excitatory(0.012, capacity=3))
    result = fb.simulate(model, 2e4, lags=2)
    margin = 3.5 / np.sqrt(2 * SEEDS)
    for name in ("mean", "cv", "ttl_atom", "isi_atom", "serial_correlation"):
        ratio = getattr(result, name).std(0, ddof=1) / getattr(result, f"{name}_stderr").mean(0)
        assert np.all(np.abs(ratio - 1) < margin), (name, ratio)
    independent = np.mean(result.cv * result.mean / np.sqrt(result.isis))
    assert abs(result.mean.std(ddof=1) / independent - 1) > margin
    assert abs(np.corrcoef(result.mean[1:], result.mean[:-1])[0, 1]) < 3.5 / np.sqrt(SEEDS)


def test_the_number_of_cores_does_not_matter(monkeypatch):
    results = []
    for cores in (1, 2, 5):
        monkeypatch.setattr(_workers, "cores", lambda cores=cores: cores)
        results.append(fb.simulate(INHIBITED.replace(delay=[1e-3, 8e-3]), 5e6, seed=3))
    assert_same(results[0], results[1])
    assert_same(results[0], results[2])


def test_seeds_differ_in_every_bit():
    assert len({fb.simulate(INHIBITED, 1e4, seed=seed).mean for seed in (0, 1, 2**32, 2**63)}) == 4


def test_a_sweep_compiles_once_and_fast_points_do_their_own_work():
    fb.simulate(INHIBITED, 1e3)
    compiled = kernel_on("cpu").jitted._cache_size()
    result = fb.simulate(INHIBITED.replace(rate=[[1.0], [150.0], [5e3]], delay=[0.0, 8e-3]), 1e5)
    assert kernel_on("cpu").jitted._cache_size() == compiled
    assert result.cv.shape == (3, 2)
    assert result.histogram.counts.shape == (3, 2, 512)
    assert np.all((result.isis >= 1e5) & (result.isis < 1.2e5))
    assert abs(result.mean[1, 1] - MEAN) < 4 * result.mean_stderr[1, 1]


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(scale):
    plain = fb.simulate(INHIBITED, 1e6)
    scaled = fb.simulate(INHIBITED.replace(tau=0.01 * scale, delay=8e-3 * scale, rate=150 / scale), 1e6)
    assert abs(scaled.cv - plain.cv) < 0.2 * plain.cv_stderr
    assert abs(scaled.mean / scale - plain.mean) < 0.2 * plain.mean_stderr


def test_double_precision():
    assert from_exact(fb.simulate(INHIBITED, 3e6, precision="double")) < 4


@pytest.fixture
def single(monkeypatch):
    """Even for a model that would take double precision by itself."""
    monkeypatch.setattr(_prepare, "precision_for", lambda *_: np.float32)


def test_the_clock_does_not_drift_over_long_isis(single):
    """Each ISI is 30,000 equal steps; a plain single-precision sum would be off by about 1e-4."""
    result = fb.simulate(fb.Model(fb.PerfectIntegrator(29_999.5, 1.0), fb.Empirical([1e-3])), 16, neurons=16)
    assert result.mean == pytest.approx(30.0, rel=3e-7)
    assert result.cv < 1e-6


def test_a_tiny_cv_does_not_cancel(single):
    result = fb.simulate(fb.Model(fb.Binding(1.0, 1), fb.Gamma(10.0, 1e8)), 1e6)
    assert abs(result.cv - 1e-4) < 4 * result.cv_stderr < 1e-6


def test_no_isi_is_lost_for_being_zero_or_huge():
    result = fb.simulate(fb.Model(fb.Binding(1.0, 1), fb.Empirical([0.0, 0.0, 1.0, 1e12])), 1e5, max_isi=512.0)
    counts = np.array([*result.histogram.counts[:2], result.histogram.overflow])
    assert counts.sum() == result.isis
    assert stats.chisquare(counts, result.isis * np.array([0.5, 0.25, 0.25])).pvalue > 1e-4
    assert result.mean == pytest.approx(1e12 * counts[2] / result.isis, rel=1e-6)


def test_counts_stay_right_past_32_bits(tmp_path):
    """A checkpoint is made to hold as much as 5,000 runs, and then extended."""
    path = tmp_path / "run.npz"
    first = fb.simulate(INHIBITED, 1e6, max_isi=1e3, checkpoint=path)
    stored = dict(np.load(path))
    for name in stored:
        if name.endswith(("sums", "gram", "counts", "batches")):
            stored[name] *= 5000
    np.savez(path, **stored)
    result = fb.simulate(INHIBITED, 5000 * first.isis + 10**6, max_isi=1e3, checkpoint=path)
    assert 2**32 < 5000 * first.isis + 10**6 <= result.histogram.counts[0] == result.isis
    assert result.isis == np.load(path)["moments_sums"][0, 0]


def test_times_to_live_follow_the_closed_form():
    """Paper B: g(s) = (aλ/2)(1 − exp(−2λ(Δ − s))), with a = 4/(3 + 2λΔ + exp(−2λΔ))."""
    result = fb.simulate(INHIBITED, 2e6, ttl_bins=8)
    rate, delay, s = 150.0, 8e-3, result.ttl_histogram.edges
    atom = 4 / (3 + 2 * rate * delay + np.exp(-2 * rate * delay))
    expected = np.diff(atom * (rate * s / 2 - np.exp(-2 * rate * (delay - s)) / 4)) * result.isis
    assert np.abs((result.ttl_histogram.counts - expected) / np.sqrt(expected)).max() < 4.5
    assert np.abs((result.ttl_histogram.counts - expected[::-1]) / np.sqrt(expected)).max() > 4.5
    assert result.ttl_histogram.overflow == round(result.ttl_atom * result.isis)
    assert abs(result.ttl_atom - atom) < 4 * result.ttl_atom_stderr


def scalar_estimates(flat, intervals):
    """Mean and CV with their errors, from 40 stretches of one long train."""
    isis = np.diff(spikes_for(flat, np.cumsum(intervals).tolist()))[1000:]
    parts = np.array([[part.mean(), part.std() / part.mean()] for part in np.array_split(isis, 40)])
    return np.array([isis.mean(), isis.std() / isis.mean()]), parts.std(0, ddof=1) / np.sqrt(40)


def distance(result, values, stderrs):
    return np.abs(([result.mean, result.cv] - values) / np.hypot([result.mean_stderr, result.cv_stderr], stderrs)).max()


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize(
    ("changes", "warms_up"),
    [
        ({"feedback": "inhibitory", "capacity": 3, "delay": 0.02}, False),
        ({"feedback": "inhibitory", "capacity": 10**9, "delay": 0.15}, True),
        ({"feedback": "excitatory", "threshold": 1, "delay": 0.004}, False),
        ({"feedback": "excitatory", "threshold": 1, "delay": 0.004, "input": "gamma", "shape": 1}, True),
    ],
)
def test_other_lines_agree_with_a_scalar_simulator(changes, warms_up):
    flat = {"neuron": "binding", "tau": 0.01, "threshold": 2, "input": "poisson", "rate": 300.0} | changes
    result = fb.simulate(from_flat(flat), 1e6)
    assert (result.warm_up > 0) == warms_up
    intervals = np.random.default_rng(0).exponential(1 / 300, 300_000)
    assert distance(result, *scalar_estimates(flat, intervals)) < 4.5
    assert (
        distance(
            result,
            *scalar_estimates(flat | {"capacity": 1 if flat.get("capacity") == 3 else 2, "delay": 0.01}, intervals),
        )
        > 4.5
    )


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize("feedback", ["inhibitory", "excitatory"])
def test_measured_intervals_on_a_clock_grid_keep_the_tie_rules(feedback):
    """The scalar simulator counts whole clock ticks, so its ties are exact."""
    ticks, tick = np.array([1, 2, 3, 3, 7]), 1e-4
    flat = {"neuron": "binding", "threshold": 2, "tau": 3, "refractory": 2, "feedback": feedback, "delay": 6}
    timed = flat | {name: flat[name] * tick for name in ("tau", "refractory", "delay")}
    result = fb.simulate(from_flat(timed | {"input": "empirical", "intervals": ticks * tick}), 1e6)
    result = dataclasses.replace(result, mean=result.mean / tick, mean_stderr=result.mean_stderr / tick)
    intervals = np.random.default_rng(0).choice(ticks, 300_000)
    assert distance(result, *scalar_estimates(flat, intervals)) < 4.5
    assert distance(result, *scalar_estimates(flat | {"delay": 6.01}, intervals)) > 4.5


def test_trains_have_the_statistics_of_the_reference():
    name = "LIF, excitatory"
    isis = np.diff(fb.spike_trains(model_of(name), 200, spikes=1000)[:, 10:])
    means = isis.mean(1)
    assert abs(means.mean() - row(name)["mean"][0]) < 4 * means.std(ddof=1) / np.sqrt(200)
    assert abs(means.mean() - row("LIF, inhibitory")["mean"][0]) > 4 * means.std(ddof=1) / np.sqrt(200)
    assert abs(np.corrcoef(isis[1:].ravel(), isis[:-1].ravel())[0, 1]) < 4 / np.sqrt(isis.size)


def test_a_train_is_the_same_however_it_is_asked_for():
    by_count = fb.spike_trains(INHIBITED, 1030, spikes=50, seed=5)
    assert by_count.shape == (1030, 50)
    assert by_count.dtype == np.float64
    assert len(np.unique(by_count[:, 0])) == 1030
    for train, longer in zip(fb.spike_trains(INHIBITED, 3, duration=0.3, seed=5), by_count, strict=False):
        np.testing.assert_allclose(train, longer[longer <= 0.3], rtol=1e-13)
    assert fb.spike_trains(INHIBITED.replace(delay=[0.0, 1e-3]), 3, spikes=4).shape == (2, 3, 4)


def test_a_points_train_does_not_depend_on_the_points_beside_it():
    rates = np.random.default_rng(0).uniform(100, 300, 500)
    many = fb.spike_trains(INHIBITED.replace(rate=rates), spikes=400, seed=5)[:, 0]
    alone = fb.spike_trains(INHIBITED.replace(rate=rates[0]), 3, spikes=400, seed=5)
    np.testing.assert_allclose(many[0], alone[0], rtol=1e-13)
    shared = fb.spike_trains(INHIBITED.replace(rate=np.full(500, rates[-1])), duration=many[-1, 50], seed=5)
    np.testing.assert_allclose(shared[-1][0][:50], many[-1, :50], rtol=1e-13)
    assert len({train[0] for (train,) in shared}) == 500
