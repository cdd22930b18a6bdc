"""Neurons that do not regenerate warm up until the run itself shows that they have settled."""

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._flat import to_flat
from jaxfb.simulation.ensemble import _plan, _workers
from tests.scalar import spikes_for
from tests.simulation.checks import assert_same

# Every returning impulse fires the neuron, so a spike circulates for ever, and the input slowly adds more of them.
PILING_UP = fb.Model(
    fb.LIF(10e-3, 15.0, 3.0, refractory=2e-3), fb.Poisson(80.0), fb.Excitatory(20e-3, capacity=100, weight=16.0)
)
# Here a spike that finds the line full can also displace one. Its steady state comes after some thousand ISIs.
SLOW = PILING_UP.replace(rate=400.0, capacity=4)


@pytest.fixture
def little_patience(monkeypatch):
    """A warm-up that never settles ends after a thirtieth of its usual time."""
    monkeypatch.setattr(_plan, "MOST_WARM_UP_EVENTS", 2**24)


@pytest.mark.parametrize(("rate", "isis"), [(80.0, 1e6), (55.0, 1e3)])
def test_a_transient_is_not_called_the_steady_state(rate, isis, little_patience):
    """At the lower rate the pilot's cycles all end, and only a later one does not."""
    with pytest.warns(RuntimeWarning, match="have not settled"):
        result = fb.simulate(PILING_UP.replace(rate=rate), isis)
    assert result.settled is False
    assert "not settled" in fb.plots.histogram(result, theory=False).get_legend().get_texts()[0].get_text()
    assert result.warm_up > 10_000 and result.isis >= isis


def test_a_second_spike_that_is_too_rare_to_be_seen_still_comes():
    with pytest.warns(RuntimeWarning, match="1 of 3 points.*will pile up"):
        result = fb.simulate(
            PILING_UP.replace(rate=5.0, delay=[20e-3, 3.9e-3, 20e-3], weight=16.0, drive=[0, 0, 10], reset=[0, 0, -30])
        )
    assert result.settled.tolist() == [False, True, True]


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize(("delay", "isis"), [(0.17, 1e4), (0.22, 1e3)])
def test_clocks_do_not_all_count_the_same_slice_of_their_pattern(delay, isis):
    neuron = fb.LIF(10e-3, 15.0, 0.2, refractory=2e-3, drive=20.0)
    model = fb.Model(neuron, fb.Poisson(0.0), fb.Inhibitory(delay, capacity=2, weight=8.0))
    exact = np.diff(spikes_for(to_flat(model), [2000.0]))[10_000:-1].mean()
    result = fb.simulate(model, isis)
    assert result.settled and abs(result.mean - exact) < 4 * result.mean_stderr + 1e-5 * exact


@pytest.mark.slow
@pytest.mark.newest
def test_only_the_unsettled_points_of_a_sweep_are_marked(little_patience, cli):
    outcome = cli(
        "simulate --neuron lif --tau 10ms --threshold 15 --jump 3 --refractory 2ms --rate 80Hz --feedback excitatory "
        "--delay 20ms --capacity 100 --weight 14,16 --isis 1e3 --out both.json"
    )
    assert fb.load("both.json").settled.tolist() == [True, False]
    assert "at 1 of 2 points the neurons have not settled" in outcome.err
    assert "settled" in outcome.out


@pytest.fixture(scope="module")
def steady_mean():
    """From 20 stretches of one long train, and its standard error."""
    inputs = np.cumsum(np.random.default_rng(0).exponential(1 / 400, 1_000_000))
    means = [part.mean() for part in np.array_split(np.diff(spikes_for(to_flat(SLOW), inputs.tolist()))[20_000:], 20)]
    return np.mean(means), np.std(means, ddof=1) / np.sqrt(20)


@pytest.mark.slow
@pytest.mark.newest
def test_a_slow_model_warms_up_for_longer(steady_mean, monkeypatch):
    def distance(result):
        return abs(result.mean - steady_mean[0]) / np.hypot(result.mean_stderr, steady_mean[1])

    monkeypatch.setattr(_plan, "WARM_UP_ISIS", 4)
    monkeypatch.setattr(_plan, "WARM_UP_DELAYS", 4)
    result = fb.simulate(SLOW, 1e4)
    assert result.settled is True and distance(result) < 4
    monkeypatch.setattr(_plan, "LEAST_GROWTH", 1)
    monkeypatch.setattr(_plan, "MOST_GROWTH", 1)
    with pytest.warns(RuntimeWarning, match="have not settled"):
        hasty = fb.simulate(SLOW, 1e4)
    assert hasty.warm_up < result.warm_up and distance(hasty) > 4


def test_a_longer_warm_up_depends_on_no_core_count_or_interrupt(monkeypatch, tmp_path):
    monkeypatch.setattr(_plan, "WARM_UP_ISIS", 4)
    monkeypatch.setattr(_plan, "WARM_UP_DELAYS", 4)
    whole = fb.simulate(SLOW, 1e7)
    assert whole.warm_up > 200

    finish, rounds = _workers.Workers._finish, iter(range(10**6))

    def interrupted_at_every_third_round(self, running):
        if next(rounds) % 3 == 2:
            raise KeyboardInterrupt
        return finish(self, running)

    monkeypatch.setattr(_workers, "cores", lambda: 1)
    monkeypatch.setattr(_workers.Workers, "_finish", interrupted_at_every_third_round)
    for _ in range(100):
        try:
            resumed = fb.simulate(SLOW, 1e7, checkpoint=tmp_path / "run.npz")
            break
        except fb.Interrupted:
            pass
    assert next(rounds) > 3
    assert_same(resumed, whole)


@pytest.mark.slow
def test_a_steady_model_is_left_alone_and_its_intervals_cover():
    """Impulses of weight 0 change nothing, so the ISIs are Erlang-2, but the line never runs empty."""
    replicas = 200
    line = fb.Excitatory(0.16, capacity=16, weight=0.0)
    result = fb.simulate(fb.Model(fb.PerfectIntegrator(1.5, 1.0), fb.Poisson(np.full(replicas, 200.0)), line), 2e4)
    warmed_up = result.warm_up[result.warm_up > 0]
    assert result.settled.all() and warmed_up.size > 0.9 * replicas
    assert np.count_nonzero(warmed_up > 2 * np.median(warmed_up)) <= 2
    z = (result.mean - 0.01) / result.mean_stderr
    assert abs(z.mean()) < 3.5 / np.sqrt(replicas) and abs(z.std() - 1) < 3.5 / np.sqrt(2 * replicas)
