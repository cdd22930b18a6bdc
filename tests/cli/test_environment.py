"""What the command line takes from its environment: a launcher, GPUs, and a folder for compiled kernels."""

import importlib.machinery
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import click
import jax
import pytest

from jaxfb.cli._distributed import Cluster
from jaxfb.cli._environment import cache_folder
from jaxfb.cli._gpus import unused_gpu_advice

DETECTED = Cluster(True, None, None, None, None)


def srun(local_id, tasks, gpus="0,1,2,3", **more):
    step = {"SLURM_STEP_NODELIST": "node[1-4]", "SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_LOCALID": str(local_id)}
    return step | {"CUDA_VISIBLE_DEVICES": gpus} | more


def mpirun(rank, size):
    return {"OMPI_COMM_WORLD_LOCAL_RANK": str(rank), "OMPI_COMM_WORLD_LOCAL_SIZE": str(size)}


@pytest.mark.parametrize(
    ("cluster", "environment", "expected"),
    [
        (DETECTED, srun(0, "1(x4)"), [0, 1, 2, 3]),  # one task a node
        (DETECTED, srun(2, "4(x4)"), [2]),  # one task a GPU
        (DETECTED, srun(1, "4(x3),2", SLURM_NODEID="3"), [2, 3]),
        (DETECTED, srun(3, "4(x4)", gpus="0"), [0]),  # --gpus-per-task=1
        (DETECTED, srun(3, "4(x4)", gpus="GPU-8f2c"), [0]),
        (DETECTED, srun(1, "2(x4)", gpus="0,1", SLURM_GPUS_PER_TASK="2"), [0, 1]),
        (DETECTED, srun(1, "2(x4)", gpus="2,3", SLURM_GPUS_ON_NODE="4"), [0, 1]),
        (DETECTED, srun(2, "4(x4)", SLURM_GPUS_PER_TASK="1", SLURM_GPUS_ON_NODE="4"), [2]),  # and --gpu-bind=none
        (DETECTED, srun(1, "2(x4)", SLURM_GPUS_PER_TASK="a100:2"), [2, 3]),
        (DETECTED, srun(1, "2(x4)", gpus="0,1", SLURM_GPUS_PER_TASK="a100:1,v100:1"), [0, 1]),
        (DETECTED, srun(3, "4(x4)", SLURM_TRES_PER_TASK="cpu=8,gres/gpu=1"), [3]),
        (DETECTED, srun(1, "4(x4)", SLURM_TRES_PER_TASK="gres:gpu:a100:1,cpu:8"), [1]),
        (DETECTED, srun(1, "2(x4)", gpus="0,1", SLURM_TRES_PER_TASK="cpu=1,gres/gpu:a100=2"), [0, 1]),
        (DETECTED, srun(1, "2(x4)", SLURM_TRES_PER_TASK="cpu=8"), [2, 3]),
        (DETECTED, srun(0, "1", gpus=""), None),
        (DETECTED, mpirun(1, 2), [4, 5, 6, 7]),
        (DETECTED, srun(0, "1(x4)") | mpirun(3, 4), [3]),  # mpirun within a Slurm job
        (DETECTED, mpirun(1, 2) | {"JAX_LOCAL_DEVICE_IDS": "5"}, [5]),
        (Cluster(False, "127.0.0.1:29500", 4, 1, None), {}, [2, 3]),
        (Cluster(False, "node1:29500", 4, 1, None), {}, list(range(8))),  # one process on each machine
        (Cluster(False, "node1:29500", 8, 5, None), srun(1, "4(x2)"), [1]),
        (Cluster(False, "node1:29500", 4, 1, "3,1"), {}, [1, 3]),
        (Cluster(False, None, None, None, None), srun(1, "4"), None),  # a run of its own takes all that it sees
    ],
)
def test_each_process_takes_its_share_of_eight_gpus(cluster, environment, expected):
    assert cluster.gpus(environment, 8) == expected


@pytest.fixture
def job(monkeypatch):
    """Process 2 of 4 under Open MPI 5, without mpi4py. Nothing connects: `job.requests` has what JAX was asked for."""
    for name in os.environ.copy():
        if name.startswith(("OMPI_", "SLURM_", "JAX_COORDINATOR")):
            monkeypatch.delenv(name)
    for name, value in (mpirun(0, 2) | {"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "4"}).items():
        monkeypatch.setenv(name, value)
    job = SimpleNamespace(requests=[], error=None, processes=4)

    def initialize(*arguments, cluster_detection_method, **_):
        job.requests.append((*arguments, cluster_detection_method))
        if job.error:
            raise job.error

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(jax, "process_count", lambda: job.processes)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    return job


def refusal(cluster):
    with pytest.raises(click.UsageError) as caught:
        cluster._connect(None)
    return caught.value.message


def test_open_mpi_5_needs_mpi4py_or_an_address(job, monkeypatch):
    message = refusal(DETECTED)
    assert "pip install mpi4py" in message
    assert "--coordinator" in message
    assert "mpirun" not in message
    Cluster(True, "127.0.0.1:29500", None, None, None)._connect(None)
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", "127.0.0.1:29500")
    DETECTED._connect(None)
    assert job.requests == [("127.0.0.1:29500", 4, 2, "deactivate"), (None, 4, 2, "deactivate")]


def test_open_mpi_5_uses_an_mpi4py_that_works(job, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", SimpleNamespace(__spec__=importlib.machinery.ModuleSpec("mpi4py", None)))
    DETECTED._connect(None)
    assert job.requests == [(None, None, None, "mpi4py")]
    job.processes = 1  # each would otherwise do the whole run, and write the same files
    assert "another MPI" in refusal(DETECTED)
    job.error = ImportError("libmpi.so.40: cannot open shared object file")
    assert "libmpi.so.40" in refusal(DETECTED)
    assert "mpirun" not in refusal(DETECTED)


def test_open_mpi_4_is_left_to_jax(job, monkeypatch):
    monkeypatch.setenv("OMPI_MCA_orte_hnp_uri", "1531576320.0;tcp://127.0.0.1:34911")
    DETECTED._connect(None)
    assert job.requests == [(None, None, None, None)]


def test_only_a_process_without_a_launcher_is_told_to_use_one(job, monkeypatch):
    job.error = ValueError("coordinator_address should be defined.")
    for name in ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_RANK"):
        monkeypatch.delenv(name)
    assert "srun" in refusal(DETECTED)
    for name, value in srun(0, "2").items():
        monkeypatch.setenv(name, value)
    assert "srun" not in refusal(DETECTED)


def test_a_driver_beside_a_cpu_only_jax_earns_the_remedy():
    new, old = (f"NVRM version: NVIDIA UNIX x86_64 Kernel Module  {number}  Tue" for number in ("580.65.06", "535.54"))
    assert '"jaxfb[cuda]"' in unused_gpu_advice({}, new, "cpu")
    assert unused_gpu_advice({}, old, "cpu").endswith('pip install "jaxfb[cuda12]"')
    for quiet in (({}, None, "cpu"), ({}, new, "gpu"), ({"JAX_PLATFORMS": "cpu"}, new, "cpu")):
        assert unused_gpu_advice(*quiet) is None


def test_the_cache_can_be_moved_or_turned_off(tmp_path):
    assert cache_folder({"JAXFB_CACHE": str(tmp_path)}).parent == tmp_path
    assert cache_folder({}).parent.name in ("jaxfb", "Cache")
    assert cache_folder({"JAXFB_CACHE": "off"}) is cache_folder({"JAX_COMPILATION_CACHE_DIR": "theirs"}) is None


@pytest.mark.slow
def test_a_damaged_or_unwritable_cache_costs_only_a_compilation(tmp_path):
    def simulate(cache):
        command = [sys.executable, "-m", "jaxfb", "simulate", "--isis", "1e4", "--json"]
        done = subprocess.run(command, env=os.environ | {"JAXFB_CACHE": str(cache)}, capture_output=True, text=True)
        assert done.returncode == 0
        assert "cache" not in done.stderr
        return json.loads(done.stdout)

    first = simulate(tmp_path)
    (entry,) = tmp_path.glob("*/jit_advance*-cache")
    written = entry.stat().st_mtime_ns
    assert simulate(tmp_path) == first
    assert entry.stat().st_mtime_ns == written
    entry.write_bytes(entry.read_bytes()[:1000])
    assert simulate(tmp_path) == first
    assert entry.stat().st_size > 1000
    entry.rename(entry.with_name("jit_other-cache"))  # a kernel without the file of its last use
    assert simulate(tmp_path) == first
    assert entry.exists()
    assert simulate(entry / "within a file") == first
