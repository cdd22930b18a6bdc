"""What differs between devices, tried without one."""

import jax
import numpy as np
import pytest

import jaxfb as fb
from jaxfb import _placement
from jaxfb.simulation import _simulate
from jaxfb.simulation._lower import kernel_for
from jaxfb.simulation.engine.numerics import _backend
from jaxfb.simulation.ensemble import _devices, _tiles
from jaxfb.simulation.ensemble._prepare import prepare
from jaxfb.simulation.ensemble._records import Records
from jaxfb.simulation.ensemble._scheduler import Scheduler
from jaxfb.simulation.ensemble._settings import Settings
from tests.reference import model_of, row
from tests.simulation.checks import INHIBITED, assert_same, from_reference


@pytest.mark.parametrize(("name", "lags"), [("LIF, inhibitory", 0), ("binding, Erlang-2, excitatory", 1)])
def test_the_gpu_shape_is_right_on_a_cpu(monkeypatch, name, lags):
    monkeypatch.setattr(_simulate, "layout_for", lambda platform: _backend.GPU._replace(tiles=4, block=4))
    model = model_of(name)
    result = fb.simulate(model, 2e6, lags=lags)
    assert result.histogram.counts.sum() + result.histogram.overflow == result.isis >= 2e6
    assert max(from_reference(result, row(name)).values()) < 5
    centres = (result.histogram.edges[1:] + result.histogram.edges[:-1]) / 2
    assert np.average(centres, weights=result.histogram.counts) == pytest.approx(result.mean, rel=0.01)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_the_kernel_lowers_for_cuda_without_host_calls(precision):
    with jax.enable_x64(True):
        kernel, structure, arguments = kernel_for(INHIBITED, "cuda", precision=precision, lags=1, ttl_bins=8)
        module = kernel.trace(structure, *arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert structure.layout == _backend.GPU
    assert "stablehlo.while" in module
    assert "callback" not in module


def test_the_kernel_lowers_for_a_given_device():
    lowered, events = fb.lower_simulation(INHIBITED, jax.devices("cpu")[0])
    assert "stablehlo.while" in lowered.as_text()
    assert events == 16 * 448


def test_the_tiles_in_a_call_do_not_matter(monkeypatch):
    """For the GPU's shape, on a sweep and with every statistic."""
    results = []
    for tiles in (2, 8):
        layout = _backend.GPU._replace(lanes=64, tiles=tiles, block=2, spread=8)
        monkeypatch.setattr(_simulate, "layout_for", lambda platform, layout=layout: layout)
        results.append(fb.simulate(INHIBITED.replace(delay=[1e-3, 8e-3, 0.02]), 5e4, lags=1, frequencies=[0, 40]))
    assert_same(*results)


@pytest.mark.parametrize(
    ("options", "slots", "points"), [({"bins": 10**6}, 1, 1), ({"bins": 10**6}, 1, 4), ({}, 4096, 1), ({}, 1, 1)]
)
def test_a_call_fits_the_devices_memory(options, slots, points):
    model = INHIBITED.replace(capacity=slots, delay=np.full(points, 8e-3))
    settings = Settings(model.shape, **options)
    runner = _tiles.Runner(prepare(model, np.float32), settings, _backend.GPU)
    for budget in (2**28, 2**32):
        structure = runner.structure(settings.estimators(True), slots, budget)
        tiles = structure.layout.tiles
        assert tiles * (2 * 4 * slots * 1024 + 4 * settings.bins) < budget
        assert structure.rows * 8 * settings.bins <= _devices.HOST_REPORT_BYTES
        assert tiles == 512 if (options, slots, budget) == ({}, 1, 2**32) else tiles >= 1


def test_running_out_of_memory_is_explained_and_keeps_the_checkpoint(monkeypatch, tmp_path):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8589934592 bytes")

    before = fb.simulate(INHIBITED, 1e4, checkpoint=tmp_path / "run.npz")
    monkeypatch.setattr(_tiles, "kernel_on", lambda platform: exhausted)
    with pytest.raises(fb.NoAnswerError, match=r"out of memory.*lower bins"):
        fb.simulate(INHIBITED, 1e6, checkpoint=tmp_path / "run.npz")
    kept = fb.load(tmp_path / "run.npz")
    assert kept.histogram.counts.tolist() == before.histogram.counts.tolist()
    assert kept.mean == pytest.approx(before.mean, rel=1e-10)  # the plan of a longer run rounds the sums anew


def planned_stage(isis):
    prepared, settings = prepare(INHIBITED, np.float32), Settings((), isis)
    records = Records(settings.estimators(True), 1)
    records.enter(np.array([0]), {"exposure": 36_000, "exposed_isis": 10_000, "spread": 0.8, "overhead": 30})
    return Scheduler(records, prepared, settings, _backend.GPU).next_stage()


def test_a_billion_isis_have_a_call_for_each_of_eight_gpus():
    assert sum(round.calls for round in planned_stage(10**9).rounds(16)) >= 8


def test_a_process_has_as_much_work_in_a_round_among_a_thousand_as_alone():
    stage = planned_stage(10**15)
    for processes in (1, 1000):
        round = next(stage.rounds(2 * processes))
        assert round.calls / processes == 8
        assert stage.rows(round) == slice(0, 1)  # all that is exchanged


def test_a_compiler_option_that_xla_rejects_is_dropped(monkeypatch):
    expected = fb.simulate(INHIBITED, 1e4)
    monkeypatch.setitem(_backend.CPU_OPTIONS, "xla_cpu_of_a_later_release", True)
    monkeypatch.setitem(_backend.CPU_OPTIONS, "xla_disable_hlo_passes", "a-pass-of-a-later-release")
    kernel = _devices.Kernel("cpu")
    monkeypatch.setattr(_tiles, "kernel_on", lambda platform: kernel)
    assert fb.simulate(INHIBITED, 1e4).mean == pytest.approx(expected.mean, rel=1e-4)


def test_narrow_chains_stay_on_the_cpu(monkeypatch):
    monkeypatch.setattr(_placement, "local_devices", lambda: ["a GPU"])
    assert _placement.device_for(512).platform == "cpu"
    assert _placement.device_for(10**5) == "a GPU"
