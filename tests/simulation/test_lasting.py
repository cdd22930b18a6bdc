"""An autapse that lasts, fails and depresses, and adaptation: in `simulate`, `spike_trains`, `step` and the figure."""

import math

import jax
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._flat import from_flat
from jaxfb.simulation.ensemble._prepare import prepare
from tests.ode import LastingCell
from tests.reference import LASTING_ROWS, model_of, row
from tests.scalar import spikes_for
from tests.simulation.checks import assert_same, from_reference, simulate_finely

FULL = "basket cell, afterhyperpolarisation"
QUICK = (FULL, "lasting excitatory current, which fires between impulses", "instant autapse, failures")


def with_everything(model, name, isis=1e6, **options):
    frequencies = [frequency for frequency, _, _ in row(name)["spectrum"]]
    return simulate_finely(model, isis, lags=2, frequencies=frequencies, **options)


@pytest.mark.parametrize(
    "name", [pytest.param(r["name"], marks=() if r["name"] in QUICK else pytest.mark.slow) for r in LASTING_ROWS]
)
def test_every_row_agrees_in_every_statistic(name):
    result = with_everything(model_of(name), name)
    distances = from_reference(result, row(name))
    assert set(row(name)) - {"name", "model", "cdf", "spectrum"} < set(distances)
    assert sum(key.startswith(("cdf", "spectrum")) for key in distances) == 8
    assert max(distances.values()) < 5, distances
    assert result.settled
    assert (result.warm_up == 0) == (name in ("basket cell, no autapse", "instant autapse, failures"))


@pytest.mark.parametrize("change", [{"decay": 4.5e-3}, {"reversal": -8.0}, {"adaptation_shunt": 0.875}])
def test_a_slightly_wrong_model_does_not(change):
    assert max(from_reference(with_everything(model_of(FULL).replace(**change), FULL), row(FULL)).values()) > 5


def counting(delay=3e-3, decay=0.02, release=0.6, weight=4.0):
    """A perfect integrator whose every spike releases a lasting current with the chance `release`."""
    line = fb.Inhibitory(delay, 64, weight=weight, decay=decay, release=release)
    return fb.Model(fb.PerfectIntegrator(3.0, 1.0, jumps="exponential"), fb.Poisson(800.0), line)


def test_the_exact_mean_and_fano_factor_hold_at_any_delay_and_decay():
    """With m = (θ + p·w)/a, the mean is (1 + m)/λ and the Fano factor (1 + 2m + p(1 − p)(w/a)²)/(1 + m)²."""
    result = fb.simulate(counting([0.0, 3e-3, 0.02], [1e-4, 0.02, 5e-3]), 3e6, frequencies=[0.1])
    power, stderr = result.spectrum.power[:, 0], result.spectrum.power_stderr[:, 0]
    mean, fano, without_failures = 6.4 / 800, (11.8 + 0.24 * 16) / 6.4**2, 11.8 / 6.4**2
    assert np.all(np.abs(result.mean - mean) < 4 * result.mean_stderr)
    assert np.all(np.abs(power - fano / mean) < 4 * stderr)
    assert np.all(np.abs(power - without_failures / mean) > 4 * stderr)


@pytest.mark.slow
def test_95_percent_intervals_cover_the_exact_mean():
    result = fb.simulate(counting(decay=np.full(1000, 0.02)), 1e4, bins=1)  # each point has its own random numbers
    assert 0.93 <= np.mean(np.abs(result.mean - 6.4 / 800) < 1.96 * result.mean_stderr) <= 0.97


@pytest.mark.slow
def test_short_lanes_and_a_recovery_of_two_seconds_have_no_bias():
    """All that is added must be taken away, so λ·a·mean = θ + a + w·⟨R⟩. The efficacy ⟨R⟩ is from a long train."""
    model = counting(0.0, 2e-3, 1.0, 40.0).replace(capacity=1, depression=0.05, recovery=2.0)
    efficacy, efficacies = 1.0, []
    for isi in np.diff(fb.spike_trains(model, spikes=200_000)[0]):
        efficacies.append(efficacy := 1 - (1 - 0.95 * efficacy) * math.exp(-isi / 2.0))
    batches = (4 + 40 * np.reshape(efficacies[9_999:], (19, -1)).mean(1)) / 800
    result = fb.simulate(model, 1e6, neurons=10**5)
    assert (result.neurons, result.settled) == (10**5, True)
    stderr = np.hypot(result.mean_stderr, batches.std(ddof=1) / np.sqrt(19))
    assert abs(result.mean - batches.mean()) < 4 * stderr < 0.005 * result.mean


@pytest.mark.slow
@pytest.mark.newest
def test_without_input_adaptation_makes_a_clock():
    flat = row("adapting, paced")["model"] | {"rate": 0.0, "adaptation_shunt": 0.3}
    flat = {name: value for name, value in flat.items() if not name.startswith("inhibition")}
    spikes = np.array(spikes_for(flat, [0.0] * 19 + [2.0], cell=LastingCell))  # the burst makes a spike at 0
    np.testing.assert_allclose(fb.spike_trains(from_flat(flat), spikes=20)[0], spikes[1:21], rtol=1e-11)
    result = fb.simulate(from_flat(flat), 1e4)
    assert result.settled
    assert result.mean == pytest.approx(spikes[-2] - spikes[-3], rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", [fb.Gamma(400.0, 2.5), fb.Empirical([1e-3, 2e-3, 4.5e-3])], ids=["gamma", "empirical"]
)
def test_an_input_with_a_memory_runs_on_through_the_steps_that_a_conductance_adds(source):
    rng, line = np.random.default_rng(0), fb.Inhibitory(0.03, 4, decay=1e-3, shunt=0.9, reversal=2.0, release=0.8)
    model = fb.Model(fb.LIF(10e-3, 15.0, 4.0, refractory=2e-3), source, line)
    intervals = rng.gamma(2.5, 1e-3, 100_000) if isinstance(source, fb.Gamma) else rng.choice(source.intervals, 100_000)
    batches = np.diff(fb.replay(model, np.cumsum(intervals)))[:7500].reshape(30, -1).mean(1)
    result = fb.simulate(model.replace(release=[0.8, 0.4]), 3e5)
    right, wrong = np.abs(result.mean - batches.mean()) / np.hypot(result.mean_stderr, batches.std(ddof=1) / 30**0.5)
    assert right < 4 < wrong


@pytest.mark.slow
def test_a_neuron_that_its_line_keeps_firing_warms_up_for_its_slow_input():
    """An input often ends the circulation, until the next one. Before the first input every ISI is the delay."""
    line = fb.Excitatory(2e-3, weight=30.0, depression=0.01, recovery=0.01)
    model = fb.Model(fb.LIF(0.01, 15.0, 16.0, refractory=1e-3), fb.Gamma(0.5, 50.0), line)
    means = fb.spike_trains(model, 64, spikes=100_000)[:, -1] / 100_000
    result = fb.simulate(model, 1e6)
    assert abs(result.mean - means.mean()) < 4 * np.hypot(result.mean_stderr, means.std() / 8) < result.mean - 2e-3


def test_an_echo_that_can_fail_does_not_save_a_random_walk():
    neuron = fb.PerfectIntegrator(10.0, 2.0, jumps="exponential", refractory=1e-3)
    line = fb.Excitatory(1e-3, weight=20.0, release=0.99999)
    with pytest.raises(fb.NoAnswerError, match="never fires"):
        fb.simulate(fb.Model(neuron, fb.Poisson(500.0), line, fb.PoissonInhibition(500.0, 2.0)))


def test_step_has_the_traces_too():
    model = model_of(FULL)
    _, events = jax.lax.scan(lambda s, _: fb.step(model, s), fb.init(model, jax.random.key(0), 256), length=6000)
    fired, isi = np.asarray(events.fired), np.asarray(events.isi)
    means = np.array([isi[fired[:, lane], lane][5:85].mean() for lane in range(256)])
    assert abs(means.mean() - row(FULL)["mean"][0]) < 4 * means.std() / 16 < 0.02 * means.mean()


def test_a_checkpoint_resumes_and_a_file_keeps_the_model(tmp_path):
    model, path = model_of(FULL), tmp_path / "run.npz"
    result = with_everything(model, FULL, 1e5, checkpoint=path)
    assert_same(result, with_everything(model, FULL, 1e5, checkpoint=path))
    assert fb.load(path).model == model
    with pytest.raises(fb.BadInputError, match="adaptation_shunt"):
        with_everything(model.replace(adaptation_shunt=0.5), FULL, 1e5, checkpoint=path)


def test_the_figure_shows_the_traces_and_the_failures():
    ax = fb.plots.trace(model_of(FULL).replace(release=0.5), 0.3)
    lines = {line.get_label(): np.array(line.get_data()) for line in ax.lines}
    assert lines["failure"].size
    spikes = np.array([segment[0, 0] for segment in ax.collections[0].get_segments()])
    floor = lines["autapse's trace"][1, 0]
    unit = lines["adaptation's trace"][1, 0] - floor
    for name, impulses, decay in [("autapse", lines["inhibitory return"][0], 4.2), ("adaptation", spikes, 5.4)]:
        time, height = lines[f"{name}'s trace"]
        since = time[:, None] - impulses
        between = np.abs(since).min(1) > 1e-9
        expected = np.where(since > 0, np.exp(-np.abs(since) / decay), 0).sum(1)
        np.testing.assert_allclose(((height - floor) / unit)[between], expected[between], atol=1e-9)


def test_only_an_impulse_that_ends_within_refractoriness_is_lost():
    model = model_of("basket cell")
    with pytest.warns(UserWarning, match="no effect"):
        fb.replay(model.replace(decay=1e-6), [0.1])


def test_a_run_that_would_take_for_ever_is_refused():
    bursting = model_of("lasting excitatory current, which fires between impulses")
    models = {
        "times tau": model_of("basket cell").replace(decay=4200.0),
        "decay or recovery spans": model_of("adapting, paced").replace(adaptation_decay=6000.0),
        "ever faster": bursting.replace(weight=40.0, refractory=0.0, capacity=10**6),
    }
    for message, model in models.items():
        with pytest.raises(fb.BadInputError, match=message):
            fb.simulate(model)


@pytest.mark.parametrize(
    "change",
    [{"shunt": 1 - 1e-9}, {"decay": 1e-15}, {"adaptation_decay": 60.0}, {"depression": 1e-4, "recovery": 60.0}],
)
def test_double_precision_is_taken_where_single_would_lose_a_trace(change):
    assert prepare(model_of(FULL), np.float32).dtype is np.float32
    assert prepare(model_of(FULL).replace(**change), np.float32).dtype is np.float64
