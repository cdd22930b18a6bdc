"""The verdict when no model is named."""

import pickle

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import threadpoolctl

import jaxfb as fb
from experiments.benchmarks.recording_null import train_of
from jaxfb.fitting.likelihood.flexible import _neuron
from jaxfb.fitting.likelihood.observed._recording import recording_of
from jaxfb.fitting.likelihood.verdict._goodness import drift_p_value, locking
from tests.reference import model_of


def spikes_of(model, isis=5000, seed=0):
    return np.round(np.asarray(fb.spike_trains(model, spikes=isis + 1, seed=seed)[0]), 4)


def words(fit):
    return " ".join(str(fit).split())


def within(fit, name, true):
    """About four standard errors."""
    low, high = fit.intervals[name]
    return abs((low + high) / 2 - true) < high - low


def test_an_inhibitory_autapse_is_found_and_the_fitted_model_fires_like_the_recording():
    model = model_of("exponential jumps, drive, inhibitory")
    train, shares = spikes_of(model, 10_000), []
    fit = fb.fit_recording(train, progress=shares.append)
    assert (fit.verdict, fit.sign, fit.ruled_out) == ("feedback", "inhibitory", None)
    assert fit.delay == pytest.approx(15e-3, rel=0.05) and within(fit, "delay", 15e-3)
    assert within(fit, "strength", 1 - np.exp(-6 / 4))
    assert shares == sorted(shares) and shares[-1] == 1
    assert "afterpotential" in words(fit) and "threshold is fixed at 1" in words(fit)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)

    def likeness(fitted):
        return scipy.stats.ks_2samp(np.diff(train), np.diff(spikes_of(fitted, 50_000, seed=1))).pvalue

    assert likeness(fit.model) > 1e-3 > likeness(fit.model.replace(weight=0.0))


@pytest.mark.parametrize("name", ["LIF, weak excitatory autapse", "LIF, excitatory, long delay", "LIF, half shunt"])
def test_an_autapse_is_found_in_a_neuron_of_another_family(name):
    model = model_of(name)
    fit = fb.fit_recording(spikes_of(model))
    assert fit.verdict == "feedback" and type(fit.model.feedback) is type(model.feedback)
    assert fit.delay == pytest.approx(model.feedback.delay, rel=0.05) and within(fit, "delay", model.feedback.delay)


def test_an_impulse_that_outlasts_its_isi_is_followed_into_the_next():
    """This neuron is regular, so most impulses arrive early in the next ISI, where no spike is."""
    model = model_of("drive above threshold, Erlang-3, inhibitory")
    fit = fb.fit_recording(spikes_of(model, 10_000))
    assert fit.sign == "inhibitory" and fit.delay == pytest.approx(20e-3, rel=0.05)


def test_the_neuron_s_survival_is_the_matrix_exponential_all_over_the_bounds(double):
    rng, times, errors = np.random.default_rng(0), 2.0 ** np.arange(-12, 3), []
    for x in rng.uniform(_neuron.LOWER, _neuron.UPPER, (40, len(_neuron.LOWER))):
        if (factors := _neuron.solve(x, 0, times[-1])) is not None:
            generator, start, one, _ = _neuron._matrices(_neuron.values_at(x, 0))
            exact = [start @ scipy.linalg.expm(generator * t / factors.tau) @ one for t in times]
            errors.append(np.abs(factors.survival[np.searchsorted(_neuron.TIMES, times)] - exact).max())
    assert len(errors) > 30 and np.max(errors) < 1e-6


def test_only_the_delays_within_the_bounds_are_searched():
    fit = fb.fit_recording(spikes_of(model_of("LIF, weak excitatory autapse")), bounds={"delay": (0.01, 0.02)})
    assert fit.delay is None and fit.delays.min() > 9e-3 and fit.delays.max() < 21e-3


def test_a_fit_runs_on_the_cpu_in_one_thread_and_restores_both_settings():
    def settings():
        pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        return getattr(jax.default_device.value, "platform", None), {pool["num_threads"] for pool in pools}

    seen = []
    with threadpoolctl.threadpool_limits(2, user_api="blas"):
        before = settings()
        fb.fit_recording(train_of("renewal", 0)[:100], progress=lambda share: seen.append(settings()))
        assert seen[0][0] == "cpu" and seen[0][1] <= {1} and settings() == before != seen[0]


@pytest.mark.parametrize("index", range(2000, 2003))
def test_a_renewal_train_fits_without_feedback(index):
    fit = fb.fit_recording(train_of("renewal", index), level=0.005)
    assert (fit.verdict, fit.delay, fit.strength, fit.causes) == ("no feedback", None, None, ())
    assert 0 < fit.ruled_out.excitatory < 1 and "rules out" in words(fit)


@pytest.mark.parametrize(
    ("case", "cause"),
    [("drift", "drift"), ("bursts", "bursts"), ("adaptation", "adaptation"), ("locking", "periodic locking")],
)
def test_another_cause_is_named_and_is_no_feedback(case, cause):
    fit = fb.fit_recording(train_of(case, 2001))
    assert (fit.verdict, fit.delay, fit.intervals, fit.causes[0]) == ("misfit", None, {}, cause)


def test_the_tests_of_drift_and_locking_hold_their_level_and_find_the_rhythm():
    rng = np.random.default_rng(0)
    drifts = [drift_p_value(rng.random(size)) for size in (60, 500, 3000) * 200]
    # A pacemaker's own rhythm is no stimulus.
    trains = [np.cumsum(rng.gamma(shape, 0.02 / shape, 1000)) for shape in (0.5, 4, 400, 10_000) * 25]
    for p_values in (drifts, [locking(recording_of(train))[1] for train in trains]):
        assert np.mean(np.array(p_values) < 0.02) < 0.02 + 4 * np.sqrt(0.02 / len(p_values))
    locked = np.sort(rng.normal(np.flatnonzero(rng.random(3000) < 0.3), 0.01)) / 37
    frequency, p_value = locking(recording_of(locked))
    assert frequency == pytest.approx(37, rel=0.01) and p_value < 1e-6


@pytest.mark.parametrize(
    "isis",
    [
        np.full(100, 0.01),
        np.tile([0.01, 0.02], 50),
        np.random.default_rng(0).exponential(0.1, 50),
        np.random.default_rng(0).geometric(0.3, 500) * 1e-3,
        np.append(np.random.default_rng(0).exponential(0.01, 300), 1e4),
    ],
    ids=["metronome", "two lengths", "fewest", "coarse clock", "long pause"],
)
def test_an_odd_train_gets_a_verdict_without_feedback(isis):
    fit = fb.fit_recording(np.cumsum(np.append(0, isis)))
    assert fit.verdict != "feedback" and np.isfinite(fit.log_likelihood) and "nan" not in str(fit)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": "tau"}, "there is no model"),
        ({"bounds": {"tau": (0, 1)}}, "only delay has bounds"),
        ({"bounds": {"delay": (0.02, 0.01)}}, "reversed"),
        ({"bounds": {"delay": (0, 20)}}, "in seconds"),
        ({"level": 5}, "level must be below 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(fb.BadInputError, match=message):
        fb.fit_recording(train_of("renewal", 0), **arguments)
