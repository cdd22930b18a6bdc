"""Compiles the simulator's kernel for an H100, with no GPU present, and counts its launches and memory traffic.

    pip install ".[cuda]"
    JAX_PLATFORMS=cpu python -m experiments.benchmarks.h100 [MODEL ...]

Nothing is run. The bounds are estimates, from the card's bandwidth and a nominal cost of a launch.
"""

import math
import re
import sys
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

import jaxfb as fb

from .workloads import FAMILIES, LASTING

CONDUCTANCES = ("basket cell", "basket cell, afterhyperpolarisation", "paced, lasting conductance")
MODELS = FAMILIES | {name: LASTING[name] for name in ("basket cell, no autapse", *CONDUCTANCES)}
BANDWIDTH = 3_352_320_000_000  # bytes per second
LAUNCH = 5e-6  # seconds, assumed
CARD = f"""
    gpu_device_info {{
        threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
        core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98 cuda_compute_capability {{ major: 9 }}
        shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
        registers_per_core_limit: 65536 registers_per_block_limit: 65536
        block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
        memory_bandwidth: {BANDWIDTH} l2_cache_size: 52428800 device_memory_size: 84929347584
    }}
    platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3"
    dnn_version_info {{ major: 9 minor: 7 }} runtime_version {{ major: 13 }}
"""
FREE = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast")  # no kernel runs for these


class Instruction(NamedTuple):
    size: int  # bytes of its result
    operation: str
    operands: list[str]
    text: str


def computations(hlo: str) -> dict[str, dict[str, Instruction]]:
    """The instructions of each computation in XLA's text form, by name."""
    found: dict[str, dict[str, Instruction]] = {}
    for line in hlo.splitlines():
        if header := re.match(r"(?:ENTRY )?%(\S+) \(", line):
            current = found[header[1]] = {}
        elif parts := re.match(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)", line):
            arrays = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", parts[2])
            size = sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", shape))) for bits, shape in arrays)
            current[parts[1]] = Instruction(size, parts[3], re.findall(r"%([\w.-]+)", parts[4]), line)
    return found


def bytes_read(inside: dict[str, Instruction], name: str) -> int:
    """Of an array in a fused kernel: all of it, unless only slices are taken."""
    uses = [
        use.size if use.operation == "slice" else bytes_read(inside, user) if use.operation == "bitcast" else math.inf
        for user, use in inside.items()
        if name in use.operands
    ]
    return int(min(inside[name].size, sum(uses) or math.inf))


def loop_cost(hlo: str) -> tuple[int, int]:
    """Kernel launches, and bytes read and written, in one turn of the only loop, its test included."""
    parsed, launches, traffic = computations(hlo), 0, 0
    ((condition, body),) = re.findall(r"condition=%([\w.-]+), body=%([\w.-]+)", hlo)
    for part in (parsed[condition], parsed[body]):
        for kernel in (instruction for instruction in part.values() if instruction.operation not in FREE):
            if called := re.search(r"calls=%([\w.-]+)", kernel.text):
                inside = parsed[called[1]]
                read = sum(bytes_read(inside, name) for name in inside if inside[name].operation == "parameter")
            else:
                read = sum(part[name].size for name in kernel.operands)
            launches, traffic = launches + 1, traffic + read + kernel.size
    return launches, traffic


def card() -> Any:
    jax.devices()  # finds the CUDA plugin
    return topologies.get_topology_desc(platform="cuda", target_config=CARD, topology="1x1x1").devices[0]


def main(names: list[str]) -> None:
    if unknown := set(names) - set(MODELS):
        sys.exit(f"unknown {', '.join(unknown)}; choose from {'; '.join(MODELS)}")
    device = card()
    print(f"JAX {jax.__version__}; estimates, not timings")
    print(f"{'model':36}{'launches/turn':>15}{'launches/event':>16}{'bytes/event':>13}{'bound, events/s':>17}")
    for name in names or MODELS:
        lowered, events = fb.lower_simulation(MODELS[name], device)
        launches, traffic = loop_cost(lowered.compile().as_text() or "")
        bound = events / max(launches * LAUNCH, traffic / BANDWIDTH)
        print(f"{name:36}{launches:15}{launches / events:16.2g}{traffic / events:13.1f}{bound:17.2g}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
