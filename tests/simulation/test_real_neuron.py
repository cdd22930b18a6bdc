"""Reset, drive, exponential jumps, inhibition, and the weight and shunt of the line, in `simulate`."""

import math

import numpy as np
import pytest
from scipy import integrate

import jaxfb as fb
from jaxfb.model._flat import from_flat, to_flat
from tests.reference import AUTAPSE_ROWS, model_of, row
from tests.scalar import spikes_for
from tests.simulation.checks import assert_same, from_reference, simulate_finely

PACED = "drive above threshold, inhibitory"
ERLANG = "drive above threshold, Erlang-3, inhibitory"
CLOCK = fb.LIF(tau=10e-3, threshold=15.0, jump=1e-4, refractory=1.5e-3, reset=-2.0, drive=19.0)
PERIOD = 1.5e-3 + 10e-3 * math.log(21 / 4)


def with_everything(model, name, isis, **options):
    frequencies = [frequency for frequency, _, _ in row(name)["spectrum"]]
    return simulate_finely(model, isis, lags=2, frequencies=frequencies, **options)


def slow_unless_paced(name):
    """The paced rows use every feature at once, so they stand for the others among the quick tests."""
    return name if name in (PACED, ERLANG) else pytest.param(name, marks=pytest.mark.slow)


@pytest.mark.parametrize("name", [slow_unless_paced(row["name"]) for row in AUTAPSE_ROWS])
def test_every_row_agrees_in_every_statistic(name):
    distances = from_reference(with_everything(model_of(name), name, 2e6), row(name))
    assert set(row(name)) - {"name", "model", "cdf", "spectrum"} < set(distances)
    assert sum(key.startswith(("cdf", "spectrum")) for key in distances) == 8
    assert max(distances.values()) < 5, distances


@pytest.mark.parametrize("change", [{"shunt": 0.45}, {"weight": 1.4}, {"reset": -1.8}, {"inhibition_weight": 1.09}])
def test_a_slightly_wrong_model_does_not(change):
    distances = from_reference(with_everything(model_of(PACED).replace(**change), PACED, 2e6), row(PACED))
    assert max(distances.values()) > 5


@pytest.mark.slow
@pytest.mark.parametrize("name", [PACED, ERLANG])
def test_a_million_short_lanes_have_no_bias(name):
    result = with_everything(model_of(name), name, 2e6, neurons=10**6)
    assert (result.neurons, result.warm_up) == (10**6, 0)
    assert max(from_reference(result, row(name)).values()) < 5


def test_the_exact_mean_with_exponential_jumps():
    """Richardson and Swarbrick (2010), with inhibition, a reset and refractoriness."""
    tau, threshold, a, rate, b, inhibition, drive, reset = 0.02, 20.0, 4.0, 200.0, 3.0, 80.0, 10.0, 5.0

    def integrand(s):
        moments = (1 - a * s) ** (tau * rate) * (1 + b * s) ** (tau * inhibition)
        return moments * (math.exp(s * (threshold - drive)) / (1 - a * s) - math.exp(s * (reset - drive))) / s

    exact = 2e-3 + tau * integrate.quad(integrand, 0, 1 / a)[0]
    neuron = fb.LIF(tau, threshold, a, refractory=2e-3, reset=[reset, 4.8], drive=drive, jumps="exponential")
    result = fb.simulate(fb.Model(neuron, fb.Poisson(rate), None, fb.PoissonInhibition(inhibition, b)), 4e6)
    right, wrong = np.abs(result.mean - exact) / result.mean_stderr
    assert right < 4 < wrong


@pytest.mark.slow
@pytest.mark.newest
def test_without_input_the_drive_makes_a_clock():
    """The impulse comes 2.5 ms after refractoriness, and the voltage climbs on from what it leaves."""
    before = 19 - 21 * math.exp(-0.25)
    expected = 4e-3 + 10e-3 * math.log((19 - (0.6 * before - 1.5)) / 4)
    for source in (fb.Poisson(0.0), fb.Gamma(0.0, 2)):
        result = fb.simulate(fb.Model(CLOCK, source, fb.Inhibitory(4e-3, weight=1.5, shunt=0.4)), 1e4)
        assert result.mean == pytest.approx(expected, rel=1e-13)
        assert max(result.cv, result.mean_stderr) < 1e-12
    train = fb.spike_trains(fb.Model(CLOCK, fb.Poisson(0.0)), duration=0.1)[0]
    np.testing.assert_allclose(train, PERIOD * np.arange(1, 6), rtol=1e-13)


@pytest.mark.parametrize(("jump", "rate"), [(1e-4, 300.0), (1e-6, 300.0), (0.004, 1e4)])
def test_a_small_cv_survives(jump, rate):
    """To first order the voltage has Campbell's mean and variance, and the ISI moves by its noise over its slope."""
    level = 19 + rate * jump * 10e-3
    climb = 10e-3 * math.log((level + 2) / (level - 15))
    deviation = math.sqrt(rate * jump**2 * 5e-3 * -math.expm1(-2 * climb / 10e-3)) * 10e-3 / (level - 15)
    result = fb.simulate(fb.Model(CLOCK, fb.Poisson(rate)).replace(jump=jump), 1e5, precision="single")
    assert abs(result.cv - deviation / (1.5e-3 + climb)) < 4 * result.cv_stderr < 0.02 * result.cv
    assert abs(result.mean - (1.5e-3 + climb)) < 4 * result.mean_stderr


def batch_estimates(isis):
    parts = np.array([[part.mean(), part.std() / part.mean()] for part in np.array_split(isis, 40)])
    return np.array([isis.mean(), isis.std() / isis.mean()]), parts.std(0, ddof=1) / np.sqrt(40)


def distance(result, isis):
    values, stderrs = batch_estimates(isis)
    return np.abs(([result.mean, result.cv] - values) / np.hypot([result.mean_stderr, result.cv_stderr], stderrs)).max()


@pytest.mark.slow
@pytest.mark.newest
def test_a_paced_neuron_under_slow_regular_input_warms_up():
    """An input that causes almost no spike leaves no cycles. Starting its clock anew at each spike would be wrong."""
    flat = to_flat(fb.Model(CLOCK, fb.Gamma(20.0, 4))) | {"jump": 0.02, "threshold": 15.0}
    flat |= {"inhibition_rate": 0.0, "inhibition_weight": 0.0}
    result = fb.simulate(from_flat(flat), 2e5)
    assert result.warm_up > 0
    rng = np.random.default_rng(0)
    assert distance(result, np.diff(spikes_for(flat, np.cumsum(rng.gamma(4, 1 / 80, 40_000)).tolist()))) < 4.5
    assert distance(result, np.diff(spikes_for(flat, np.cumsum(rng.exponential(1 / 20, 40_000)).tolist()))) > 4.5


def test_measured_input_and_decimal_weights_keep_the_tie_rules():
    """The scalar simulator counts whole ticks and tenths, so its ties of time and of voltage are exact."""
    ticks, rng = np.array([1, 2, 3, 3, 7]), np.random.default_rng(0)
    flat = {"neuron": "perfect", "threshold": 7, "jump": 3, "reset": 1, "refractory": 2, "inhibition_weight": 1}
    flat |= {"feedback": "excitatory", "delay": 6, "weight": 1, "capacity": 2}
    decimal = flat | {name: flat[name] * 0.1 for name in ("threshold", "jump", "reset", "weight", "inhibition_weight")}
    decimal |= {"refractory": 2e-4, "delay": 6e-4, "inhibition_rate": 2e3}
    result = fb.simulate(from_flat(decimal | {"input": "empirical", "intervals": ticks * 1e-4}), 1e6)
    inputs = np.cumsum(rng.choice(ticks, 150_000)).tolist()
    inhibition = np.sort(rng.uniform(0, inputs[-1], rng.poisson(0.2 * inputs[-1]))).tolist()
    for change, agrees in (({}, True), ({"threshold": 6.99}, False), ({"refractory": 2.01}, False)):
        assert (distance(result, 1e-4 * np.diff(spikes_for(flat | change, inputs, inhibition))) < 4.5) == agrees


def test_trains_have_the_statistics_of_the_reference():
    means = np.diff(fb.spike_trains(model_of(ERLANG), 200, spikes=600)[:, 20:]).mean(1)
    assert abs(means.mean() - row(ERLANG)["mean"][0]) < 4 * means.std(ddof=1) / np.sqrt(200)
    assert abs(means.mean() - row(PACED)["mean"][0]) > 4 * means.std(ddof=1) / np.sqrt(200)


def test_arguments_at_their_defaults_change_nothing():
    plain = model_of("LIF, inhibitory")
    spelled = fb.Model(plain.neuron, plain.input, plain.feedback, fb.PoissonInhibition(0.0, 3.0))
    assert_same(fb.simulate(spelled.replace(reset=0, drive=0, shunt=1, weight=0), 1e4), fb.simulate(plain, 1e4))


def test_a_neuron_that_inhibition_silences_has_no_answer():
    for neuron in (model_of("balanced, no feedback").neuron, fb.PerfectIntegrator(20.0, 5.0)):
        model = fb.Model(neuron, fb.Poisson(400.0), None, fb.PoissonInhibition(4000.0, 5.0))
        with pytest.raises(fb.NoAnswerError, match="weaken the inhibition"):
            fb.simulate(model, max_inputs=1000)
    with pytest.raises(fb.NoAnswerError):  # without drift it always fires again, but after no finite mean time
        fb.simulate(model.replace(inhibition_rate=400.0))


@pytest.mark.parametrize("suffix", [".npz", ".json", "checkpoint"])
def test_a_sweep_of_a_real_neuron_is_saved_whole(tmp_path, suffix):
    model = model_of(PACED).replace(weight=[[0.0], [1.5]], inhibition_rate=[0.0, 250.0, 300.0])
    options = {"checkpoint": tmp_path / "run.npz"} if suffix == "checkpoint" else {}
    result = fb.simulate(model, 1e4, lags=2, frequencies=[5, 40, 150], **options)
    if not options:
        result.save(tmp_path / f"run{suffix}")
    loaded = fb.load(next(tmp_path.iterdir()))
    assert_same(loaded, result)
    assert to_flat(loaded[1, 1].model) == to_flat(model_of(PACED))
    assert (loaded.device, loaded.layout) == ("cpu", {"lanes": 448, "block": 16, "dtype": "float32"})
