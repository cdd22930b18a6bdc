"""What this machine is, and whether other programs are using it. Nothing here tells whose it is."""

import contextlib
import os
import platform
import re
import time
from pathlib import Path

from ..._placement import local_devices
from ..._tables import Row
from ...simulation.ensemble._devices import cores

# By their flags in /proc/cpuinfo, the best first.
VECTOR_EXTENSIONS = {
    "avx512f": "AVX-512",
    "avx2": "AVX2",
    "avx": "AVX",
    "sse2": "SSE2",
    "sve2": "SVE2",
    "sve": "SVE",
    "asimd": "NEON",
}
BUSY_SHARE = 0.1  # of the usable cores' time, taken by other programs
LEAST_WATCH_SECONDS = 0.5  # Linux counts that time in hundredths of a second


def _read(path: str) -> str:
    """One of the files in which Linux describes itself; empty where there is none."""
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""


def _memory_bytes() -> int | None:
    """The machine's, or a container's limit if that is lower."""
    sizes = [1024 * int(size) for size in re.findall(r"MemTotal:\s*(\d+)", _read("/proc/meminfo"))]
    return min([*sizes, *map(int, re.findall(r"\d+", _read("/sys/fs/cgroup/memory.max")))], default=None)


def _system() -> str:
    name = platform.system()
    with contextlib.suppress(OSError):
        name = platform.freedesktop_os_release()["PRETTY_NAME"]
    kernel = re.split(r"[^\d.]", platform.release())[0]  # the rest may name whoever built it
    return f"{name}, kernel {kernel}, {platform.machine()}"


def hardware() -> Row:
    """None stands for what does not apply, or what the system does not tell."""
    devices = local_devices()
    cpu = dict(re.findall(r"^(.*?)\s*: (.*)", _read("/proc/cpuinfo"), re.MULTILINE))
    flags = cpu.get("flags", cpu.get("Features", "")).split()
    # A virtual machine often has a vague model name, and an ARM one has none.
    numbers = [f"{key} {cpu[key]}" for key in ("cpu family", "model", "CPU implementer", "CPU part") if key in cpu]
    quota = re.match(r"(\d+) (\d+)", _read("/sys/fs/cgroup/cpu.max"))
    return {
        "device": devices[0].device_kind,
        "devices": len(devices),
        "device_memory_bytes": (devices[0].memory_stats() or {}).get("bytes_limit"),
        "processor": cpu.get("model name") or platform.processor() or platform.machine(),
        "processor_id": ", ".join(numbers).lower().replace("cpu ", "") or None,
        "cores": cores(),
        "core_quota": int(quota[1]) / int(quota[2]) if quota else None,
        "vector_extension": next((name for flag, name in VECTOR_EXTENSIONS.items() if flag in flags), None),
        "memory_bytes": _memory_bytes(),
        "system": _system(),
    }


def _others_seconds() -> float:
    """A clock of the time that the usable cores give to other programs and virtual machines. It needs Linux."""
    seconds = 0.0
    for core, ticks in re.findall(r"^cpu(\d+) (.*)", _read("/proc/stat"), re.MULTILINE):
        if int(core) in os.sched_getaffinity(0):
            user, nice, system, _idle, _waiting, _interrupts, _soft_interrupts, stolen = map(int, ticks.split()[:8])
            seconds += (user + nice + system + stolen) / os.sysconf("SC_CLK_TCK")
    return seconds - time.process_time()


class LoadMeter:
    """Watches the usable cores from the moment that it is made."""

    def __init__(self) -> None:
        self._began, self._others = time.monotonic(), _others_seconds()

    def is_busy(self) -> bool:
        time.sleep(max(self._began + LEAST_WATCH_SECONDS - time.monotonic(), 0))
        return _others_seconds() - self._others > BUSY_SHARE * cores() * (time.monotonic() - self._began)
