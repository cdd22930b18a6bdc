"""The voltage under lasting currents and conductances, and its crossings, against an ODE solver and NEST."""

import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize

import jaxfb as fb
from jaxfb.model._flat import from_flat
from jaxfb.model._model import lasting_parts
from jaxfb.simulation.engine.numerics._elementary import LONGEST_SHORT, short_leak
from jaxfb.simulation.engine.rule._flow import NODES, Flow
from tests.ode import LastingCell
from tests.reference import DATA, model_of
from tests.scalar import spikes_for

POISSON = {"input": "poisson", "rate": 1.0}
INHIBITORY, EXCITATORY = {"feedback": "inhibitory"}, {"feedback": "excitatory"}
# Each kind is one compilation. `generated` draws the parameters that it names.
KINDS = {
    "two conductances": (INHIBITORY, "tau drive decay shunt reversal adaptation_decay adaptation_shunt depression"),
    "two currents": (INHIBITORY, "tau drive decay weight adaptation_decay adaptation_weight"),
    "excitation against a conductance": (
        EXCITATORY,
        "tau drive decay weight depression adaptation_decay adaptation_shunt adaptation_weight",
    ),
    "perfect integrator": (EXCITATORY, "decay weight adaptation_decay adaptation_shunt adaptation_reversal"),
    "instant and depressing": (INHIBITORY, "tau drive shunt reversal depression adaptation_decay adaptation_weight"),
}


def generated(kind, rng):
    """A flat model, and its input. Decays range from 1 µs to 0.3 s, and shunts up to 1 − 10⁻⁹."""

    def spread(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    tau, (feedback, names) = spread(3e-3, 3e-2), KINDS[kind]
    drawn = {"tau": tau, "drive": rng.uniform(5, 30), "depression": rng.uniform()}
    for prefix in ("", "adaptation_"):
        drawn[prefix + "decay"] = rng.choice([spread(1e-6, 0.3), spread(1e-3, 1e-2), tau, tau * (1 + 1e-9)])
        drawn[prefix + "shunt"] = -math.expm1(-spread(0.01, 20))
        drawn[prefix + "weight"], drawn[prefix + "reversal"] = rng.uniform(0, 14), rng.uniform(-15, 14)
    flat = {name: float(drawn[name]) for name in names.split()} | feedback | POISSON
    flat |= {"neuron": "lif" if "tau" in flat else "perfect", "threshold": 15.0, "jump": rng.uniform(3, 9)}
    flat |= {"reset": rng.uniform(-5, 8), "refractory": rng.choice([0, 2e-3]), "delay": spread(5e-4, 2e-2)}
    flat |= {"capacity": 3} | ({"recovery": spread(0.01, 1)} if "depression" in flat else {})
    return flat, np.cumsum(rng.exponential(rng.choice([2e-3, 4e-2], 40, p=[0.9, 0.1])))


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.filterwarnings("ignore:the autapse has no effect")
@pytest.mark.parametrize("kind", KINDS)
def test_generated_models_fire_as_a_tight_ode_solver_says(kind):
    rng, spikes = np.random.default_rng(0), 0
    for _ in range(8):
        flat, inputs = generated(kind, rng)
        expected = spikes_for(flat, inputs.tolist(), cell=LastingCell)
        np.testing.assert_allclose(fb.replay(from_flat(flat), inputs), expected, atol=1e-11, rtol=0, err_msg=str(flat))
        spikes += len(expected)
    assert spikes > 40


def test_the_spikes_are_nests():
    nest = json.loads((DATA / "nest_lasting.json").read_text())
    model = from_flat(nest["model"] | POISSON)
    np.testing.assert_allclose(fb.replay(model, nest["input_times"]), nest["spike_times"], atol=1e-5, rtol=0)
    wrong = fb.replay(model.replace(depression=0.29), nest["input_times"])
    assert np.abs(wrong[:50] - nest["spike_times"][:50]).max() > 1e-4


@pytest.mark.parametrize("adaptation", [{}, {"adaptation_decay": 2e-3, "adaptation_shunt": 0.3}])
def test_a_crossing_that_only_grazes_the_threshold_is_found(adaptation):
    """The least weight that brings a second spike is the ODE solver's to eleven digits."""
    flat = {"neuron": "lif", "tau": 0.01, "threshold": 15.0, "jump": 16.0, "refractory": 1e-3, "delay": 2e-3}
    flat |= EXCITATORY | POISSON | {"decay": 3e-3} | adaptation

    def fires_again(weight):
        return len(spikes_for(flat | {"weight": weight}, [0.0, 0.012], cell=LastingCell)) > 2

    least = optimize.bisect(lambda weight: fires_again(weight) - 0.5, 15, 40, xtol=1e-12)
    below, above = fb.replay(from_flat(flat | {"weight": least * np.array([1 - 1e-11, 1 + 1e-11])}), [0.0, 0.012])
    assert (len(below), len(above)) == (2, 3)


@pytest.mark.slow
@pytest.mark.newest
@pytest.mark.parametrize(
    ("neuron", "line"),
    [
        (fb.LIF(0.01, 15.0, 3.0, refractory=2e-3, drive=17.0), fb.Inhibitory(2e-3, shunt=0.999, reversal=-5.0)),
        (fb.LIF(0.01, 15.0, 3.0, jumps="exponential"), fb.Inhibitory(4e-3, shunt=0.6, weight=2.0, release=0.5)),
        (fb.PerfectIntegrator(10.0, 1.0, refractory=1e-3), fb.Excitatory(5e-3, weight=7.0)),  # it often ends in a tie
        (fb.PerfectIntegrator(1.0, 0.1), fb.Inhibitory(5e-3, weight=0.3)),
    ],
)
def test_a_decay_near_zero_gives_the_instant_autapse(neuron, line):
    model, inputs = fb.Model(neuron, fb.Poisson(1.0), line), np.cumsum(np.random.default_rng(1).exponential(2e-3, 2000))
    instant = fb.replay(model, inputs)
    assert len(instant) > 100
    for decay in (1e-12, 1e-200):
        np.testing.assert_allclose(fb.replay(model.replace(decay=decay), inputs), instant, atol=1e-9, rtol=0)


def test_a_trace_changes_no_tie():
    """Refractoriness ends, impulses arrive and inputs come on one grid. And a jump just reaches the threshold."""
    inputs = 1e-3 * np.cumsum(np.random.default_rng(3).choice([1, 2, 3, 60], 500))
    for jump in (16.0, 15.0):
        parts = fb.LIF(1e-3, 15.0, jump, refractory=1e-3), fb.Poisson(1.0), fb.Inhibitory(2e-3, weight=10.0)
        expected = fb.replay(fb.Model(*parts), inputs)
        assert len(expected) > 100
        assert (
            fb.replay(fb.Model(*parts, adaptation=fb.Adaptation(5e-3, shunt=0.0)), inputs).tolist() == expected.tolist()
        )


def test_a_gap_of_a_day_costs_no_more_than_the_traces_last():
    model = model_of("basket cell, afterhyperpolarisation").replace(jumps="fixed", jump=[5.999, 6.001])
    below, above = fb.replay(model, [0.0] * 4 + [86400.0])
    assert (below.tolist(), above.tolist()) == ([0], [0, 86400])


def exact_change(flat, voltage, traces, time):
    """By variation of constants, with adaptive quadrature."""
    cell = LastingCell(flat, 0.0, None)
    cell.traces = traces

    def exponent(s):
        decays = {prefix: flat[prefix + "decay"] for prefix in traces}
        shunted = (math.log1p(-cell.strength(p)[0]) * traces[p] * math.expm1(-s / decays[p]) for p in traces)
        return s / flat["tau"] + sum(shunted)

    def integrand(s):
        return cell.slope(s, voltage) * math.exp(exponent(s) - exponent(time))

    return integrate.quad(integrand, 0, time, epsabs=1e-12, epsrel=1e-13)[0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", ["two conductances", "two currents"])
def test_the_longest_step_is_good_to_a_few_roundings(kind, dtype, double):
    @jax.jit
    def change(model, voltage, traces, usual):
        flow = Flow(model.neuron, lasting_parts(model), dtype)
        time = jnp.minimum(flow.longest_time(traces), usual)
        return time, flow.change(voltage, traces, time)

    rng = np.random.default_rng(2)
    for _ in range(100):
        flat = {name: float(dtype(v)) if isinstance(v, float) else v for name, v in generated(kind, rng)[0].items()}
        flat |= {name: min(value, 1 - 2**-24) for name, value in flat.items() if name.endswith("shunt")}
        voltage, x, y = dtype([rng.uniform(-15, 15), *rng.exponential(1, 2)])
        usual = dtype(5 * min(flat["tau"], flat["decay"], flat["adaptation_decay"]))
        model = jax.tree.map(dtype, from_flat(flat))
        time, found = change(model, voltage, {"feedback": x, "adaptation": y}, usual)
        expected = exact_change(flat, float(voltage), {"": float(x), "adaptation_": float(y)}, float(time))
        assert found.dtype == dtype
        assert abs(found - expected) < 8 * np.finfo(dtype).eps * max(30, abs(expected)), flat


@pytest.mark.parametrize(("dtype", "bound"), [("float32", 1e-7), ("float64", 1e-16)])
def test_the_stated_bound_on_the_quadrature_holds(dtype, bound):
    """With n nodes the error is (n!)⁴/((2n + 1)(2n)!³) times the 2n-th derivative of the integrand exp(φ) on (0, 1).

    With β = g(0)·T and α = T/decay, |φ′| ≤ max(α, β), and the k-th derivative of φ is at most β·α^(k − 1). Bell's
    polynomial of those bounds that derivative over exp(φ). It rises with α and β, so their limit is the worst case.
    """
    n, alpha = NODES[dtype], np.linspace(0, 1, 1001)
    beta = LONGEST_SHORT * (1 - alpha)
    slopes, bell = [np.maximum(alpha, beta)] + [beta * alpha**k for k in range(1, 2 * n)], [1.0]
    for order in range(2 * n):
        bell.append(sum(math.comb(order, k) * bell[order - k] * slopes[k] for k in range(order + 1)))
    error = math.factorial(n) ** 4 / ((2 * n + 1) * math.factorial(2 * n) ** 3) * bell[-1].max()
    assert bound / 2 < error < bound


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_short_leak_is_within_four_roundings(dtype, double):
    x = np.append(np.geomspace(1e-30, 0.1, 1000), np.linspace(0, LONGEST_SHORT, 10_000)).astype(dtype)
    np.testing.assert_allclose(jax.jit(short_leak)(x), -np.expm1(-x.astype(np.longdouble)), 4 * np.finfo(dtype).eps)
