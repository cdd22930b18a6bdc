"""The guard against the CPU kernels of jaxlib 0.10.2 that fuse a matrix product with a reduction."""

import json
import os
import subprocess
import sys

import jax

from jaxfb._miscompilation import safe_xla_flags
from jaxfb.theory.numerics._loops import jit_quickly

# Without the guard, that release gets all but the first 32,768 of these sums wrong.
PROGRAM = """
import numpy as np
matrix, rows = np.eye(3, dtype=np.float32), np.random.default_rng(0).random((40_001, 3), np.float32)
squared_lengths = jit(lambda matrix, rows: ((matrix @ rows.T) ** 2).sum(0))
np.testing.assert_allclose(squared_lengths(matrix, rows), (rows**2).sum(1), rtol=1e-6)
"""


def test_the_theorys_solvers_are_compiled_with_the_guard():
    with jax.default_device(jax.devices("cpu")[0]):
        exec(PROGRAM, {"jit": jit_quickly()})


def test_the_command_guards_its_whole_process():
    program = "from jaxfb.cli._environment import set_up\nset_up()\nfrom jax import jit" + PROGRAM
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"JAX_PLATFORMS": "cpu"}, capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_the_commands_guard_changes_no_digit_of_a_simulation(cli):
    line = "simulate --isis 1e5 --delay 1ms:8ms:8 --lags 2 --precision double --json"
    done = subprocess.run([sys.executable, "-m", "jaxfb", *line.split()], capture_output=True, check=True)
    assert json.loads(done.stdout) == cli(line).rows


def test_the_users_own_flags_stay():
    assert "--xla_cpu_enable_fast_math=false" in safe_xla_flags("--xla_cpu_enable_fast_math=false").split()
    own_choice = "--xla_cpu_experimental_ynn_fusion_type="
    assert safe_xla_flags(own_choice) == own_choice
