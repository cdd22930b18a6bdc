"""Which of a machine's NVIDIA GPUs a process takes. The choices are pure functions of the environment."""

import logging
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import click

DRIVER = Path("/proc/driver/nvidia/version")
LEAST_CUDA_13_DRIVER = 580  # the first version of NVIDIA's driver that runs CUDA 13


class LocalRank(NamedTuple):
    """A process among those of its run on one machine."""

    rank: int
    processes: int


def installed_gpus() -> int:
    return len(list(Path("/dev").glob("nvidia[0-9]*")))


def _slurm_tasks_here(environment: Mapping[str, str]) -> int:
    """Slurm lists the tasks of all nodes: "2(x3),1" means two on each of the first three, and then one."""
    listing = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment.get("SLURM_TASKS_PER_NODE", "1")
    tasks = []
    for count, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", listing):
        tasks += [int(count)] * int(nodes or 1)
    return tasks[min(int(environment.get("SLURM_NODEID", 0)), len(tasks) - 1)]


def launchers_rank(environment: Mapping[str, str]) -> LocalRank | None:
    """None without a launcher. Open MPI comes first, since `mpirun` may run within a Slurm job."""
    if "OMPI_COMM_WORLD_LOCAL_RANK" in environment:
        rank = int(environment["OMPI_COMM_WORLD_LOCAL_RANK"])
        return LocalRank(rank, int(environment.get("OMPI_COMM_WORLD_LOCAL_SIZE", rank + 1)))
    if "SLURM_LOCALID" in environment and "SLURM_STEP_NODELIST" in environment:  # a batch script itself has no step
        rank = int(environment["SLURM_LOCALID"])
        return LocalRank(rank, max(_slurm_tasks_here(environment), rank + 1))
    return None


def _bound_by_slurm(environment: Mapping[str, str], visible: int) -> bool:
    """Whether Slurm shows this task only the GPUs that are its own."""
    if "OMPI_COMM_WORLD_LOCAL_RANK" in environment:
        return False
    # The request is like "cpu=4,gres/gpu:a100=2" among all resources, and like "2" or "a100:2,v100:1" on its own.
    among_resources = re.findall(r"gpu[:=][^,]*", environment.get("SLURM_TRES_PER_TASK", ""))
    requests = environment.get("SLURM_GPUS_PER_TASK") or ",".join(among_resources)
    if per_task := sum(map(int, re.findall(r"\b(\d+)(?:,|$)", requests))):
        return visible <= per_task  # with --gpu-bind=none a task sees those of the others too
    return visible < int(environment.get("SLURM_GPUS_ON_NODE", 0))


def choose_gpus(environment: Mapping[str, str], installed: int, fallback: LocalRank | None) -> list[int] | None:
    """This process's GPUs, numbered among those that it can see; None if it sees none.

    The processes of a machine divide its GPUs evenly. `fallback` is this one's rank if no launcher gives it.
    """
    if chosen := environment.get("JAX_LOCAL_DEVICE_IDS"):
        return [int(number) for number in chosen.split(",")]
    listed = environment.get("CUDA_VISIBLE_DEVICES")
    visible = installed if listed is None else len(re.findall(r"(?:^|,)\s*(?:\d|GPU-|MIG-)", listed))
    if not visible:
        return None
    rank, count = launchers_rank(environment) or fallback or LocalRank(0, 1)
    if _bound_by_slurm(environment, visible):
        return list(range(visible))
    if visible < count:
        return [rank % visible]
    return list(range(rank * visible // count, (rank + 1) * visible // count))


def unused_gpu_advice(environment: Mapping[str, str], driver: str | None, platform: str) -> str | None:
    """One line, if the `driver`'s version file shows a GPU that JAX does not use although nobody asked for the CPU."""
    hidden = environment.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if driver is None or platform != "cpu" or environment.get("JAX_PLATFORMS") or hidden:
        return None
    version = re.search(r"\b(\d{3})\.\d+", driver)
    old = version is not None and int(version[1]) < LEAST_CUDA_13_DRIVER
    remedy = '"jaxfb[cuda12]"' if old else '"jaxfb[cuda]", or "jaxfb[cuda12]" for a V100 or an older card'
    return f"This machine has an NVIDIA driver, but JAX runs on the CPU. To use the GPU: pip install {remedy}"


def advise_on_unused_gpu() -> None:
    """Print that advice in place of JAX's own warning, which names no remedy. This starts JAX's devices."""
    import jax

    logging.getLogger("jax._src.xla_bridge").addFilter(lambda record: "GPU may be present" not in record.getMessage())
    driver = DRIVER.read_text(errors="replace") if os.access(DRIVER, os.R_OK) else None
    if advice := unused_gpu_advice(os.environ, driver, jax.default_backend()):
        click.echo(f"Warning: {advice}", err=True)
