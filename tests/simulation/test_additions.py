"""A kind of synapse and a statistic are each one class, and a field that nothing uses is refused."""

import dataclasses
import math
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._fields import optional
from jaxfb.model._impulse import Kick
from jaxfb.model._parameters import SHUNT
from jaxfb.simulation import _statistics
from jaxfb.simulation.engine._estimator import SumEstimator, Tally, add_rows
from jaxfb.simulation.engine._totals import Estimators
from jaxfb.simulation.ensemble import _settings
from jaxfb.simulation.storage._archive import read_archive
from jaxfb.simulation.storage._checkpoint import stored_records
from tests.scalar import Cell, spikes_for

NEURON, INPUT = fb.LIF(10e-3, 15.0, 3.0, refractory=2e-3), fb.Poisson(500.0)


class Facilitating(fb.Inhibitory):
    """Each impulse raises the efficacy by `facilitation`, and it relaxes to 1 in 0.1 s."""

    _: dataclasses.KW_ONLY
    facilitation: float = optional(dataclasses.replace(SHUNT, name="facilitation"))

    _honoured: ClassVar = ("delay", "capacity", "weight", "facilitation")

    def _start(self, zero):
        return zero + 1

    def _pass_time(self, efficacy, elapsed):
        return 1 + (efficacy - 1) * jnp.exp(-elapsed / 0.1)

    def _arrive(self, efficacy, draw):
        return efficacy + self.facilitation, efficacy

    def _memory(self, interval):
        return 0.1


def test_a_synapse_with_a_memory_is_one_class(monkeypatch):
    take, state = Cell.take, {"efficacy": 1.0, "time": 0.0}

    def facilitating(cell, t, kind):
        if kind == "line":
            efficacy = 1 + (state["efficacy"] - 1) * math.exp((state["time"] - t) / 0.1)
            cell.flat["weight"] = 3 * efficacy
            state.update(efficacy=efficacy + 0.4, time=t)
        take(cell, t, kind)

    monkeypatch.setattr(Cell, "take", facilitating)
    flat = {"neuron": "lif", "tau": 10e-3, "threshold": 15, "jump": 3, "refractory": 2e-3, "feedback": "inhibitory"}
    inputs = np.cumsum(np.random.default_rng(0).exponential(1 / 500, 400_000))
    spikes = np.array(spikes_for(flat | {"delay": 8e-3}, inputs.tolist()))
    model = fb.Model(NEURON, INPUT, Facilitating(8e-3, weight=3.0, facilitation=0.4))
    np.testing.assert_allclose(fb.replay(model, inputs[:5000]), spikes[spikes <= inputs[4999]], rtol=1e-12)

    result, isis = fb.simulate(model.replace(facilitation=[0.4, 0.2])), np.diff(spikes)
    assert result.settled.all() and result.warm_up.all()
    right, wrong = np.abs(result.mean - isis.mean()) / (isis.std() / np.sqrt(isis.size))
    assert right < 4 < wrong


class ShortShare(SumEstimator):
    name: ClassVar = "short"
    terms: ClassVar = ("isis", "short")

    def update(self, tally, block):
        return Tally({"short": add_rows(tally.sums["short"], block.isi < 5e-3)})

    def estimate(self, totals, plans):
        return totals.estimate_average("cv2", "short")  # a field that the result has already


def test_a_statistic_is_one_class(monkeypatch, tmp_path):
    """Every impulse fires, so the ISIs are exponential."""
    usual = _settings.estimators_for

    def with_short_share(*arguments):
        moments, *others = (estimators := usual(*arguments)).summed
        return Estimators((moments, ShortShare(), *others), estimators.counted)

    monkeypatch.setattr(_settings, "estimators_for", with_short_share)
    path = tmp_path / "run.npz"
    result = fb.simulate(fb.Model(fb.Binding(1.0, 1), fb.Poisson(100.0)), checkpoint=path)
    share = -math.expm1(-0.5)
    assert abs(result.cv2 - share) < 4 * result.cv2_stderr < share - 0.39
    assert result.cv2_stderr == pytest.approx(math.sqrt(share * (1 - share) / result.isis), rel=0.15)
    assert "cv2" in _statistics.shown(result)
    assert stored_records(path, read_archive(path)).estimates()["cv2"] == result.cv2


class Lasting(fb.Inhibitory):
    fade: float = 4e-3


class Fading(fb.Excitatory):
    fade: int = eqx.field(static=True, default=3)


class Filtered(fb.PoissonInhibition):
    fade: float = 4e-3


class Adapting(fb.LIF):
    fade: float = 4e-3


class Modulated(fb.Poisson):
    fade: float = 4e-3


@pytest.mark.parametrize(
    "model",
    [
        fb.Model(NEURON, INPUT, Lasting(4e-3)),
        fb.Model(NEURON, INPUT, Fading(4e-3)),
        fb.Model(NEURON, INPUT, None, Filtered(100.0, 1.0)),
        fb.Model(Adapting(10e-3, 15.0, 3.0), INPUT),
        fb.Model(NEURON, Modulated(500.0)),
    ],
)
def test_a_field_that_nothing_uses_is_refused_by_name(model):
    calls = [
        lambda: fb.simulate(model),
        lambda: fb.spike_trains(model, spikes=1),
        lambda: fb.replay(model, [0.1]),
        lambda: fb.init(model, jax.random.key(0)),
        lambda: fb.plots.trace(model),
    ]
    for call in calls:
        with pytest.raises(fb.BadInputError, match="has the field fade"):
            call()


def test_a_subclass_may_have_a_default_a_label_a_constructor_or_a_kick_of_its_own():
    class Axon(fb.Inhibitory):
        length: float = 0.0
        label: str = eqx.field(static=True, default="long")

        def __init__(self, length):
            self.delay, self.length = length / 0.5, length

    class Half(fb.Inhibitory):
        def _kick(self):
            return Kick(0.3, 0.0)

    with pytest.raises(fb.BadInputError, match="acts on a voltage"):
        fb.spike_trains(fb.Model(fb.Binding(0.01), INPUT, Half(8e-3)), spikes=1)

    class Gentle(fb.Inhibitory):
        _: dataclasses.KW_ONLY
        shunt: float = 0.3

    class Coarse(fb.PerfectIntegrator):
        jump: float = 0.3

    for own, plain in [
        (fb.Model(NEURON, INPUT, Axon(4e-3)), fb.Model(NEURON, INPUT, fb.Inhibitory(8e-3))),
        (fb.Model(NEURON, INPUT, Half(8e-3)), fb.Model(NEURON, INPUT, fb.Inhibitory(8e-3, shunt=0.3))),
        (fb.Model(NEURON, INPUT, Gentle(8e-3)), fb.Model(NEURON, INPUT, fb.Inhibitory(8e-3, shunt=0.3))),
        (fb.Model(Coarse(1.0, reset=0.1), INPUT), fb.Model(fb.PerfectIntegrator(1.0, 0.3, reset=0.1), INPUT)),
    ]:
        assert fb.spike_trains(own, spikes=50).tolist() == fb.spike_trains(plain, spikes=50).tolist()
