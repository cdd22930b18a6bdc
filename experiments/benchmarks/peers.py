"""The headline workload in jaxfb, C++, Numba, NEST and Brian2, each with its speed, mean ISI and CV.

Then a balanced neuron whose inhibitory line carries every spike, which jaxfb and NEST simulate alike. Then the
basket cell, whose autapse is a lasting conductance, in jaxfb, NEST and Brian2, beside its reference values.

    pip install ".[peers]"
    python -m experiments.benchmarks.peers

Each runs apart from the others on every core, and is timed without its compilation.
"""

import importlib.util
import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np

from .baseline import CORES, Run, run

TAU, THRESHOLD, JUMP, RATE, DELAY = 20.0, 20.0, 11.2, 62.5, 4.0  # ms, mV, mV, Hz, ms
STEP = 0.1  # ms: NEST's resolution, which is also its shortest refractory period
BALANCED_JUMP, BALANCED_RATES, BALANCED_DELAY = 5.0, (400.0, 200.0), 45.0  # of excitation and inhibition alike
REFERENCE = Path(__file__).parents[2] / "tests" / "data" / "reference_lasting.json"
SETTLING = 100.0  # ms of the basket cell's spikes that are left out


def from_spikes(seconds: float, senders: Any, times: Any) -> Run:
    order = np.lexsort((times, senders))
    isis = np.diff(times[order])[np.diff(senders[order]) == 0]
    return Run(isis.size / seconds, isis.mean(), isis.std() / isis.mean())


def in_jaxfb(model: Any, isis: float) -> Run:
    import jaxfb as fb

    fb.simulate(model, isis / 10)
    began = time.perf_counter()
    result = fb.simulate(model, isis)
    return Run(result.isis / (time.perf_counter() - began), 1e3 * result.mean, result.cv)


def with_jaxfb(capacity: int = 1) -> Run:
    from .workloads import HEADLINE

    return in_jaxfb(HEADLINE.replace(capacity=capacity), 2e8)


def balanced_with_jaxfb() -> Run:
    from .workloads import BALANCED

    return in_jaxfb(BALANCED.replace(delay=BALANCED_DELAY / 1e3, capacity=10**6, refractory=STEP / 1e3), 2e7)


def basket_with_jaxfb() -> Run:
    from .workloads import BASKET

    return in_jaxfb(BASKET, 1e7)


def with_numba() -> Run:
    import numba

    @numba.njit(parallel=True, fastmath=True)
    def simulate(each: int) -> Any:
        sums, counts = np.zeros((CORES, 2)), np.zeros((CORES, 600), np.int64)
        for thread in numba.prange(CORES):
            voltage, ttl, age, done, first, second = 0.0, DELAY, 0.0, 0, 0.0, 0.0
            while done < each:
                gap = np.random.exponential(1e3 / RATE)
                voltage = JUMP if 0 < ttl <= gap or voltage == 0 else voltage * np.exp(-gap / TAU) + JUMP
                ttl, age = ttl - gap, age + gap
                if voltage > THRESHOLD:
                    done, first, second = done + 1, first + age, second + age * age
                    counts[thread, min(512, int(2 * age))] += 1
                    voltage, age, ttl = 0.0, 0.0, ttl if ttl > 0 else DELAY
            sums[thread, 0], sums[thread, 1] = first, second
        return sums.sum(0) / (each * CORES), counts

    simulate(100)
    each, began = 2 * 10**7, time.perf_counter()
    (first, second), _ = simulate(each)
    return Run(each * CORES / (time.perf_counter() - began), first, np.sqrt(second / first**2 - 1))


def in_nest(sources: dict[float, float], weight: float, delay: float, floor: float, duration: float) -> Run:
    """`sources` has the weight of each Poisson rate. The first second is left out, as the lines fill."""
    import nest

    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.set(local_num_threads=CORES, resolution=STEP)
    levels = {"E_L": 0.0, "V_m": 0.0, "V_reset": 0.0, "V_min": floor, "V_th": THRESHOLD}
    cells = nest.Create("iaf_psc_delta_ps", 100 * CORES, {"tau_m": TAU, "t_ref": STEP, **levels})
    for rate, jump in sources.items():
        nest.Connect(
            nest.Create("poisson_generator_ps", params={"rate": rate}), cells, syn_spec={"weight": jump, "delay": delay}
        )
    nest.Connect(cells, cells, "one_to_one", {"weight": weight, "delay": delay})
    recorder = nest.Create("spike_recorder", params={"start": 1000.0})
    nest.Connect(cells, recorder)
    nest.Simulate(1000.0)
    began = time.perf_counter()
    nest.Simulate(duration)
    return from_spikes(time.perf_counter() - began, recorder.events["senders"], recorder.events["times"])


def with_nest() -> Run:
    return in_nest({RATE: JUMP}, -1000.0, DELAY, floor=0.0, duration=100_000.0)


def balanced_with_nest() -> Run:
    sources = dict(zip(BALANCED_RATES, (BALANCED_JUMP, -BALANCED_JUMP), strict=True))
    return in_nest(sources, -BALANCED_JUMP, BALANCED_DELAY, floor=-1e9, duration=50_000.0)


def basket_in_nest(step: float, duration: float, seed: int) -> Run:
    """No conductance model of NEST takes jumps, so the two synapses of `iaf_cond_exp_sfa_rr` stand in for them.

    They fade within half a step, and reverse so far away that they are currents. The autapse arrives while the voltage
    is held, so it equals the model's adaptation conductance, raised by exp(delay/decay). NEST has no source of random
    jumps, so NumPy draws the impulses, which is not timed.
    """
    import nest

    from .workloads import BASKET

    neuron, line, inhibition = cast(Any, (BASKET.neuron, BASKET.feedback, BASKET.inhibition))
    capacitance, far, brief, decay = 100.0, 1e6, step / 2, 1e3 * line.decay  # pF, mV, ms, ms
    peak = -np.log1p(-line.shunt) * capacitance / decay  # nS
    nest.verbosity = nest.VerbosityLevel.ERROR
    nest.set(resolution=step)
    membrane = {"C_m": capacitance, "g_L": capacitance / (1e3 * neuron.tau), "t_ref": 1e3 * neuron.refractory}
    levels = {"E_L": neuron.drive, "V_m": neuron.reset, "V_reset": neuron.reset, "V_th": neuron.threshold}
    jumps = {"E_ex": far, "E_in": -far, "tau_syn_ex": brief, "tau_syn_in": brief}
    autapse = {"q_sfa": peak * np.exp(line.delay / line.decay), "tau_sfa": decay, "E_sfa": line.reversal, "q_rr": 0.0}
    cells = nest.Create("iaf_cond_exp_sfa_rr", 20, membrane | levels | jumps | autapse)

    random, rate = np.random.default_rng(seed), BASKET.input.rate + inhibition.rate
    trains = []
    for count in random.poisson(rate * duration / 1e3, len(cells)):
        inhibits = random.random(count) < inhibition.rate / rate
        sizes = np.where(inhibits, -inhibition.weight, neuron.jump) * random.exponential(size=count)
        times = step * np.sort(random.integers(1, round(duration / step), count))
        trains.append({"spike_times": times, "spike_weights": sizes * capacitance / (brief * far)})
    recorder = nest.Create("spike_recorder", params={"start": SETTLING})
    seldom = {"delay": 10.0}  # NEST stops to exchange spikes once in the shortest delay
    nest.Connect(nest.Create("spike_generator", len(cells), trains), cells, "one_to_one", seldom)
    nest.Connect(cells, recorder, syn_spec=seldom)
    nest.Simulate(SETTLING)
    began = time.perf_counter()
    nest.Simulate(duration - SETTLING)
    return from_spikes(time.perf_counter() - began, recorder.events["senders"], recorder.events["times"])


def with_brian2() -> Run:
    import brian2 as b

    with tempfile.TemporaryDirectory() as folder:
        b.set_device("cpp_standalone", directory=folder)
        b.prefs.devices.cpp_standalone.openmp_threads = CORES
        rules = {"threshold": f"v > {THRESHOLD}", "reset": "v = 0", "method": "exact"}
        cells = b.NeuronGroup(500 * CORES, f"dv/dt = -v / ({TAU}*ms) : 1", **rules)
        source = b.PoissonInput(cells, "v", 1, RATE * b.Hz, JUMP, when="before_thresholds")
        line, spikes = b.Synapses(cells, cells, on_pre="v = 0", delay=DELAY * b.ms), b.SpikeMonitor(cells)
        line.connect(j="i")
        b.Network(cells, source, line, spikes).run(50 * b.second)
        return from_spikes(b.device._last_run_time, spikes.i[:], spikes.t[:] / b.ms)


def basket_in_brian2(step: float, duration: float, seed: int) -> Run:
    """An impulse is a custom event, which draws random numbers only when it is due.

    That is faster than `PoissonInput`, and no impulse is lost: a second one within a step waits for the next.
    """
    import brian2 as b

    from .workloads import BASKET

    neuron, line, inhibition = cast(Any, (BASKET.neuron, BASKET.feedback, BASKET.inhibition))
    rate = BASKET.input.rate + inhibition.rate
    equations = f"""
        dv/dt = ({neuron.drive} - v) / ({neuron.tau}*second) + g * ({line.reversal} - v) : 1 (unless refractory)
        dg/dt = -g / ({line.decay}*second) : Hz
        due : second
    """
    impulse = f"""
        inhibits = int(rand() < {inhibition.rate / rate})
        v -= int(not_refractory) * ((1 - inhibits) * {neuron.jump} - inhibits * {inhibition.weight}) * log(rand())
        due -= log(rand()) / ({rate}*Hz)
    """
    rules = {"threshold": f"v > {neuron.threshold}", "reset": f"v = {neuron.reset}", "events": {"impulse": "due <= t"}}
    with tempfile.TemporaryDirectory() as folder:
        b.set_device("cpp_standalone", directory=folder)
        b.seed(seed)
        b.defaultclock.dt = step * b.ms
        cells = b.NeuronGroup(500, equations, refractory=neuron.refractory * b.second, method="rk2", **rules)
        cells.set_event_schedule("impulse", when="before_thresholds")
        cells.run_on_event("impulse", impulse, when="before_thresholds", order=1)
        peak = -np.log1p(-line.shunt) / line.decay  # of the conductance over the capacitance
        autapse = b.Synapses(cells, cells, on_pre=f"g += {peak}*Hz", delay=line.delay * b.second)
        autapse.connect(j="i")
        spikes = b.SpikeMonitor(cells)
        b.Network(cells, autapse, spikes).run(duration * b.ms)
        senders, times = spikes.i[:], spikes.t[:] / b.ms
        late = times > SETTLING
        return from_spikes(b.device._last_run_time * (1 - SETTLING / duration), senders[late], times[late])


def on_every_core(program: Callable[[float, float, int], Run], step: float, duration: float) -> Run:
    """A process for each core, so that no thread waits for another. Their speeds add up. The times are in ms."""
    with multiprocessing.get_context("spawn").Pool(CORES, maxtasksperchild=1) as pool:
        speed, mean, cv = np.mean(pool.starmap(program, [(step, duration, seed) for seed in range(CORES)]), axis=0)
    return Run(CORES * speed, mean, cv)


# By name: the module that it needs, how it runs, and how its model differs.
PEERS: dict[str, tuple[str, Callable[[], Run], str]] = {
    "jaxfb": ("jaxfb", with_jaxfb, ""),
    "C++, by hand": ("sys", lambda: run("limit", 5e8), "one fixed model; no error bars; 31-bit random numbers"),
    "C++, vectorised": ("sys", lambda: run("simd", 2e8), "no error bars; drops unfinished ISIs; 24-bit random numbers"),
    "C++, the papers' method": ("sys", lambda: run("paper", 2e7), "no error bars"),
    "Numba": ("numba", with_numba, "no error bars"),
    "jaxfb, capacity 8": ("jaxfb", lambda: with_jaxfb(8), "the line carries practically every spike, as below"),
    "NEST, precise spikes": ("nest", with_nest, "the line carries every spike; refractory for 0.1 ms"),
    "Brian2, C++ standalone": ("brian2", with_brian2, "the line carries every spike; time step of 0.1 ms"),
    "balanced: jaxfb": ("jaxfb", balanced_with_jaxfb, "balanced, inhibitory, every spike; refractory for 0.1 ms"),
    "balanced: NEST": ("nest", balanced_with_nest, "the same model"),
    "basket: jaxfb": ("jaxfb", basket_with_jaxfb, "the basket cell"),
    "basket: NEST, 0.1 ms": ("nest", lambda: on_every_core(basket_in_nest, 0.1, 1e5), "jumps are brief currents"),
    "basket: NEST, 0.01 ms": ("nest", lambda: on_every_core(basket_in_nest, 0.01, 3e4), "the same"),
    "basket: Brian2, 0.1 ms": ("brian2", lambda: on_every_core(basket_in_brian2, 0.1, 5e4), "one impulse a step"),
}


def main() -> None:
    print(f"{'program':26}{'million ISIs/s':>15}{'mean (ms)':>11}{'CV':>8}  differences ({CORES} cores)")
    for name, (module, _, differences) in PEERS.items():
        if importlib.util.find_spec(module) is None:
            print(f'{name:26}not installed; pip install ".[peers]"')
            continue
        child = subprocess.run([sys.executable, "-m", __spec__.name, name], capture_output=True, text=True)
        if child.returncode:
            print(f"{name:26}failed: {''.join(child.stderr.splitlines()[-1:])}")
            continue
        speed, mean, cv = map(float, child.stdout.split()[-3:])
        print(f"{name:26}{speed / 1e6:15.3g}{mean:11.3f}{cv:8.4f}  {differences}", flush=True)
    row = next(row for row in json.loads(REFERENCE.read_text("utf-8")) if row["name"] == "basket cell")
    print(f"{'basket: reference':41}{1e3 * row['mean'][0]:11.3f}{row['cv'][0]:8.4f}  an independent simulator")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(*PEERS[sys.argv[1]][1]())
    else:
        main()
