import json

import neo
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxfb as fb
from jaxfb.model._flat import from_flat
from tests.reference import DATA
from tests.scalar import spikes_for

BINDING = fb.Model(fb.Binding(tau=1.0), fb.Poisson(1.0))

pytestmark = pytest.mark.filterwarnings("ignore:the autapse has no effect")


def replay(flat, times):
    return fb.replay(from_flat({"input": "poisson", "rate": 1.0, **flat}), times)


def test_gives_the_spikes_of_nest():
    nest = json.loads((DATA / "nest_replay.json").read_text())
    spikes = replay(nest["model"], nest["input_times"])
    assert spikes.dtype == np.float64
    np.testing.assert_allclose(spikes, nest["spike_times"], rtol=0, atol=1e-9)
    assert len(replay(nest["model"] | {"capacity": 1}, nest["input_times"])) != len(spikes)


@pytest.mark.parametrize(
    ("neuron", "impulses", "feedback", "capacity"),
    [
        ("binding", 2, "none", 1),
        ("binding", 1, "excitatory", 2),
        ("binding", 2, "excitatory", 1),
        ("binding", 3, "inhibitory", 1),
        ("binding", 18, "inhibitory", 2),
        ("lif", None, "inhibitory", 3),
        ("lif", None, "excitatory", 10**6),
        ("perfect", None, "excitatory", 3),
        ("perfect", None, "inhibitory", 1),
    ],
)
@settings(max_examples=60)
@given(
    st.integers(0, 2**32), st.booleans(), st.integers(0, 40), st.integers(0, 4), st.integers(1, 6), st.integers(1, 12)
)
def test_equals_a_scalar_simulator(neuron, impulses, feedback, capacity, seed, on_grid, delay, refractory, tau, level):
    """On a grid of eighths every sum is exact, and impulses tie with one another, with tau and with refractoriness."""
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.integers(0, 4, 300) / 8 if on_grid else rng.exponential(0.2, 300)) - 1
    flat = {"neuron": neuron, "feedback": feedback, "delay": delay / 8, "capacity": capacity}
    flat |= {
        "refractory": refractory / 8,
        "tau": tau / 8 * (impulses or 2),
        "threshold": impulses or level / 4,
        "jump": 1,
    }
    if not on_grid:  # the line's impulses would still tie, and rounding would decide
        flat |= {name: flat[name] * rng.uniform(0.9, 1.1) for name in ("delay", "refractory", "tau")}
    assume(not (feedback == "excitatory" and delay == refractory == 0 and (impulses == 1 or level < 4)))
    expected = spikes_for(flat, times)
    np.testing.assert_allclose(replay(flat, times), expected, rtol=0, atol=0 if on_grid else 1e-11)


def test_a_long_train_crosses_chunks():
    flat = {"neuron": "binding", "threshold": 2, "tau": 0.5, "feedback": "excitatory", "delay": 0.375}
    times = np.cumsum(np.random.default_rng(0).integers(0, 8, 20_000) / 8)
    assert replay(flat, times).tolist() == spikes_for(flat, times)


@pytest.mark.parametrize(
    ("neuron", "feedback", "times", "spikes"),
    [
        (fb.Binding(1.0), None, [0, 1], [1]),  # an impulse of age tau is still held
        (fb.Binding(9.0, refractory=1.0), None, [0, 0, 0.5, 1, 1.5], [0, 1.5]),  # refractoriness ends at r
        (fb.Binding(9.0), fb.Inhibitory(2.0), [0, 0, 1, 2, 3], [0, 3]),  # the line acts first
        (fb.Binding(9.0), fb.Excitatory(2.0), [0, 0, 1, 3, 4], [0, 2, 4]),  # the echo at 2 makes room for its spike
        (fb.PerfectIntegrator(0.3, 0.1), None, [1, 2, 3, 4], [4]),  # above threshold, not at it
        (fb.Binding(1.0), None, [], []),
    ],
)
def test_ties(neuron, feedback, times, spikes):
    assert fb.replay(fb.Model(neuron, fb.Poisson(1.0), feedback), times).tolist() == spikes


def test_a_sweep_gives_a_train_a_point():
    trains = fb.replay(BINDING.replace(tau=[0.5, 2.0]), [0, 1])
    assert [train.tolist() for train in trains] == [[], [1]]


@pytest.mark.parametrize("times", [[2, 1], [0, np.nan], [[0, 1]], 3.0])
def test_bad_times_are_named(times):
    with pytest.raises(ValueError, match="input_times"):
        fb.replay(BINDING, times)


def test_gives_the_spikes_of_nest_under_a_current():
    nest = json.loads((DATA / "nest_autapse.json").read_text())
    np.testing.assert_allclose(replay(nest["model"], nest["input_times"]), nest["spike_times"], rtol=0, atol=1e-9)
    assert len(replay(nest["model"] | {"weight": 3.0}, nest["input_times"])) != len(nest["spike_times"])


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize(
    ("neuron", "feedback", "given", "capacity"),
    [
        ("lif", "inhibitory", ("weight", "shunt"), 3),
        ("lif", "inhibitory", (), 1),
        ("lif", "excitatory", ("weight",), 20),
        ("lif", "none", (), 1),
        ("perfect", "inhibitory", ("shunt",), 2),
        ("perfect", "excitatory", (), 1),
    ],
)
@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_generated_real_neurons_equal_the_scalar_simulator(neuron, feedback, given, capacity, seed):
    """They last a few ISIs only, because a drive near the threshold amplifies rounding from spike to spike."""
    rng = np.random.default_rng(seed)
    flat = {"neuron": neuron, "feedback": feedback, "capacity": capacity, "threshold": 1.0, "inhibition_rate": 0.0}
    ranges = {"tau": (0.3, 3), "jump": (0.05, 1.2), "reset": (-1, 0.8), "inhibition_weight": (0, 0.5), "delay": (0, 4)}
    ranges |= {
        "refractory": (0.01, 0.5),
        **dict.fromkeys(given, (0, 1)),
        **({"drive": (-1, 3)} if neuron == "lif" else {}),
    }
    flat |= {name: rng.uniform(*ends) for name, ends in ranges.items()}
    inputs, inhibition = np.cumsum(rng.exponential([[0.2], [0.3]], (2, 60)), 1)
    found = fb.replay(from_flat({"input": "poisson", "rate": 1.0, **flat}), inputs, inhibition)
    np.testing.assert_allclose(found, spikes_for(flat, inputs, inhibition), rtol=0, atol=1e-9)


def test_typed_decimals_tie():
    assert fb.replay(fb.Model(fb.Binding(0.005), fb.Poisson(1.0)), [0.015, 0.020]).tolist() == [0.020]
    model = fb.Model(fb.Binding(0.01, 1, refractory=0.001), fb.Poisson(1.0))
    for times in (np.arange(1000) / 1000, np.arange(1000) * 0.001, np.cumsum(np.full(1000, 0.001)) + 86_400):
        assert fb.replay(model, times).tolist() == times.tolist()
    assert len(fb.replay(model, np.arange(1000) * 0.000999999)) == 500
    assert fb.replay(fb.Model(fb.LIF(1.0, 0.3, 0.1), fb.Poisson(1.0)), [1, 1, 1]).size == 0


@pytest.mark.parametrize(
    "kinds",
    [
        {"neuron": "binding", "threshold": 2, "feedback": "excitatory", "capacity": 2},
        {"neuron": "binding", "threshold": 3, "feedback": "inhibitory"},
        {"neuron": "perfect", "feedback": "excitatory", "capacity": 3, "weight": 2},
        {"neuron": "perfect", "feedback": "inhibitory", "weight": 3},
    ],
    ids=lambda kinds: f"{kinds['neuron']}-{kinds['feedback']}",
)
@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([0, -700, 36_000_000]), st.sampled_from([10**3, 10**4]))
def test_every_kind_of_tie_holds_on_a_decimal_grid_early_and_late(kinds, seed, first, per_second):
    """The scalar simulator counts whole ticks and tenths of a volt, so its ties are exact."""
    rng = np.random.default_rng(seed)
    times = dict(zip(("tau", "delay", "refractory"), rng.integers([1, 1, 0], [8, 20, 4]).tolist(), strict=True))
    inputs, inhibition = (first + np.cumsum(rng.integers(0, 5, (2, 400)), 1)).tolist()
    volts, others = {}, {}
    if kinds["neuron"] == "perfect":
        volts = {"threshold": 7, "jump": 3, "reset": 1, "inhibition_weight": 1, "weight": kinds["weight"]}
        others = {"input": "poisson", "inhibition_rate": 0.0}
    else:
        inhibition = []
    typed = {name: value / per_second for name, value in times.items()} | {n: v / 10 for n, v in volts.items()}
    model = from_flat({"input": "poisson", "rate": 1.0} | kinds | others | typed)
    found = fb.replay(model, np.divide(inputs, per_second), np.divide(inhibition, per_second) if volts else None)
    assert np.round(found * per_second, 3).tolist() == spikes_for(kinds | times | volts, inputs, inhibition)


def test_an_impulse_acts_before_a_crossing_at_the_same_time():
    neuron, crossing = fb.LIF(tau=1.0, threshold=1.0, jump=0.1, drive=2.0), np.log(2)
    model = fb.Model(neuron, fb.Poisson(1.0), None, fb.PoissonInhibition(0.0, 0.5))
    np.testing.assert_allclose(fb.replay(model, [1.2], [crossing]), [crossing + np.log(1.5)])
    np.testing.assert_allclose(fb.replay(model, [1.2], [crossing + 1e-9]), [crossing])


def test_exponential_jumps_come_from_the_seed():
    """One impulse in e passes a threshold of one mean jump, and the leak forgets the others."""
    model, times = fb.Model(fb.LIF(1e-3, 1.0, 1.0, jumps="exponential"), fb.Poisson(1.0)), np.arange(10_000.0)
    first, second = (fb.replay(model, times, seed=seed) for seed in (0, 1))
    assert abs(first.size - 1e4 / np.e) < 4 * np.sqrt(1e4 / np.e * (1 - 1 / np.e))
    assert first.tolist() != second.tolist()


def test_inhibitory_times_need_a_weight():
    with pytest.raises(ValueError, match="PoissonInhibition"):
        fb.replay(BINDING, [0, 1], [0.5])


def test_neo_trains_keep_their_unit():
    train = neo.SpikeTrain([100, 900, 2500], t_stop=3000, units="ms")
    assert fb.replay(BINDING, train).tolist() == [0.9]
    np.testing.assert_allclose(fb.Empirical(train).intervals, [0.8, 1.6])
