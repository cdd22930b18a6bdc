"""Whether the theory's stated error is honest: generated models against the simulator, in combined errors.

python -m experiments.benchmarks.theory_check [MODELS OF EACH KIND [ISIS]]
"""

import sys
import warnings
from collections.abc import Callable

import jax
import numpy as np

import jaxfb as fb

THRESHOLD, TAU = 20.0, 20e-3
STATISTICS = ("mean", "cv", "ttl_atom", "isi_atom")
EVERYTHING = ("drive", "reset", "inhibition")
KINDS = {  # what each kind of model has, besides refractoriness and a weighted line
    "LIF, inhibitory": {"inhibitory"},
    "LIF, excitatory": set(),
    "LIF, everything, inhibitory": {"inhibitory", "drive", "reset", "inhibition"},
    "LIF, everything, excitatory": {"drive", "reset", "inhibition"},
    "LIF, exponential jumps, inhibitory": {"inhibitory", "drive", "reset", "inhibition", "exponential"},
    "LIF, Erlang-2, excitatory": {"drive", "erlang"},
    "perfect, inhibitory": {"perfect", "inhibitory", "reset", "inhibition"},
    "perfect, exponential jumps, excitatory": {"perfect", "inhibition", "exponential"},
    "LIF, little leak, inhibitory": {"inhibitory", "flooded"},
    "LIF, little leak, everything, excitatory": {"drive", "reset", "inhibition", "flooded"},
    "LIF, everything, failures": {"inhibitory", "drive", "reset", "inhibition", "release"},
    "LIF, excitatory, failures": {"release"},
}
TRACE_KINDS = {  # a line that is "early" has a delay within refractoriness
    "LIF, lasting current": {"lasting", "inhibitory", "current", "early"},
    "LIF, everything, lasting, failures": {"lasting", "inhibitory", "early", "release", *EVERYTHING},
    "LIF, exponential jumps, lasting": {"lasting", "inhibitory", "early", "exponential", *EVERYTHING},
    "LIF, lasting excitatory": {"lasting", "early", "exponential", "drive", "reset"},
    "LIF, lasting, any delay": {"lasting", "inhibitory", "drive"},
    "LIF, exponential jumps, lasting, any delay": {"lasting", "inhibitory", "release", "exponential", *EVERYTHING},
    "perfect, lasting, failures": {"perfect", "lasting", "inhibitory", "current", "early", "release"},
    "LIF, everything, adapting": {"adaptation", "alone", *EVERYTHING},
    "perfect, exponential jumps, adapting": {"perfect", "adaptation", "alone", "exponential", "inhibition"},
    "LIF, adapting, instant autapse": {"adaptation", "inhibitory", "exponential", "drive"},
    "LIF, slow adapting conductance": {"adaptation", "slow", "alone", "exponential", "reset"},
}


def generated(kind: set[str], rng: np.random.Generator) -> fb.Model:
    """A neuron whose mean input would hold it at 0.8 to 2.5 thresholds, or at its drive, so that it does fire.

    A flooded one gets 3 to 25 thresholds, and so hardly leaks before it fires.
    """

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def given(name: str, draw: Callable[[], float]) -> float | None:
        return draw() if name in kind else None

    jump, drive = THRESHOLD * between(0.03, 0.7), given("drive", lambda: THRESHOLD * rng.uniform(-0.3, 1.5))
    level = between(3, 25) if "flooded" in kind else between(0.8, 2.5)
    push = max(THRESHOLD * level - (drive or 0), THRESHOLD * between(0.02, 0.3)) / TAU
    inhibition, against = None, 0.0
    if "inhibition" in kind:
        weight, against = jump * round(between(0.5, 2), 1), push * between(0.1, 1)
        inhibition = fb.PoissonInhibition(against / weight, weight)
    refractory, reset = TAU * between(0.005, 0.2), given("reset", lambda: THRESHOLD * rng.uniform(-0.5, 0.7))
    jumps = "exponential" if "exponential" in kind else "fixed"
    neuron: fb.Neuron
    if "perfect" in kind:
        neuron = fb.PerfectIntegrator(THRESHOLD, jump, refractory=refractory, reset=reset, jumps=jumps)
    else:
        neuron = fb.LIF(TAU, THRESHOLD, jump, refractory=refractory, reset=reset, drive=drive, jumps=jumps)
    rate, delay, strength = (push + against) / jump, TAU * between(0.1, 4), THRESHOLD * between(0.03, 0.8)
    if "flooded" in kind:
        delay /= level
    stream = fb.Gamma(rate, 2) if "erlang" in kind else fb.Poisson(rate)
    shunt = rng.uniform() if "inhibitory" in kind and "current" not in kind else None
    if "early" in kind:
        delay = refractory * rng.uniform()
    decay, release = given("lasting", lambda: TAU * between(0.05, 2)), given("release", lambda: rng.uniform(0.2, 1))
    line: fb.Inhibitory | fb.Excitatory | None = None
    if "inhibitory" in kind:
        line = fb.Inhibitory(delay, weight=strength, shunt=shunt, decay=decay, release=release)
    elif "alone" not in kind:
        line = fb.Excitatory(delay, weight=strength / (1 if decay is None else 2), decay=decay, release=release)
    adaptation = None
    if "slow" in kind:
        adaptation = fb.Adaptation(TAU * between(15, 500), shunt=rng.uniform(0.05, 0.9), reversal=-THRESHOLD / 2)
    elif "adaptation" in kind:
        adaptation = fb.Adaptation(TAU * between(0.2, 15), weight=THRESHOLD * between(0.05, 1.5))
    return fb.Model(neuron, stream, line, inhibition, adaptation=adaptation)


def distance(theory: fb.theory.Statistics, simulated: fb.Statistics, isis: float) -> float:
    """The largest over the statistics. A share that no ISI showed is allowed the error of one ISI."""
    distances = []
    for name in (name for name in STATISTICS if getattr(simulated, name) is not None):
        value = float(getattr(theory, name))
        stated = float(theory.error) * (1 if name == "isi_atom" else value)
        stderr = max(getattr(simulated, f"{name}_stderr"), name.endswith("atom") / isis)
        distances.append(abs(value - getattr(simulated, name)) / np.hypot(stated, stderr))
    return max(distances)


def main(models: int = 10, isis: float = 1e6) -> None:
    warnings.filterwarnings("ignore", "the autapse has no effect")  # some delays fall within refractoriness
    print(f"JAX {jax.__version__}\n{'kind':42}{'answered':>9}{'median error':>14}{'largest':>9}{'worst distance':>16}")
    for number, (name, kind) in enumerate((KINDS | TRACE_KINDS).items()):
        rng, errors, distances = np.random.default_rng(number), [], []
        for seed in range(models):
            model = generated(kind, rng)
            with jax.enable_x64(True):
                theory = fb.theory.statistics(model)
            if theory.resolved:
                errors.append(float(theory.error))
                distances.append(distance(theory, fb.simulate(model, isis, seed=seed), isis))
        answered = f"{len(errors)}/{models}"
        print(f"{name:42}{answered:>9}{np.median(errors):14.0e}{max(errors):9.0e}{max(distances):16.1f}", flush=True)


if __name__ == "__main__":
    main(*(int(float(argument)) for argument in sys.argv[1:]))
