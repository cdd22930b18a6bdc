import json
import os
import signal
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxfb.cli import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="A skipped test fails, unless it is marked gpu.")
    parser.addoption("--compiled", type=Path, metavar="FOLDER", help="Share compiled kernels with other runs here.")


def pytest_collection_modifyitems(config, items):
    """Tests that need a GPU run only if -m names them."""
    if "gpu" not in config.option.markexpr:
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("gpu")])
        items[:] = [item for item in items if not item.get_closest_marker("gpu")]


def _without_skip(report, node):
    if report.skipped and node.config.getoption("--fail-on-skip") and not node.get_closest_marker("gpu"):
        report.outcome, report.longrepr = "failed", f"skipped, which --fail-on-skip forbids: {report.longrepr}"
        vars(report).pop("wasxfail", None)
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _without_skip((yield), item)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _without_skip((yield), collector)


@pytest.fixture(scope="session", autouse=True)
def _compile_once(pytestconfig, tmp_path_factory, worker_id):
    """Most of a run is compilation, so the workers share theirs. The user's own cache folder is never touched."""
    own = tmp_path_factory.getbasetemp()
    folder = pytestconfig.getoption("--compiled") or (own if worker_id == "master" else own.parent) / "compiled"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_compilation_cache_dir", str(folder.resolve() / "tests"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXFB_CACHE", str(folder.resolve() / "commands"))
        patch.delenv("JAXFB_TRACEBACK", raising=False)
        yield


@pytest.fixture(scope="session", autouse=True)
def _hear_ctrl_c():
    """A shell starts a background job with Ctrl-C ignored, which the processes that tests start would inherit."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


class Outcome:
    def __init__(self, status, out, err):
        self.status, self.out, self.err = status, out, err

    @property
    def rows(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process and an empty folder: `cli("simulate --json", more, arguments)`."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        capsys.readouterr()
        status = main([*line.split(), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def double():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def unoptimised():
    """For a test that compiles a large program and runs it only a few times. That then takes half as long."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
