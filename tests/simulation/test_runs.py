"""Runs of plain impulses, and the merged stream that feeds them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxfb as fb
from experiments.benchmarks.workloads import CORTICAL, HEADLINE
from jaxfb.simulation import _simulate
from jaxfb.simulation._lower import kernel_for
from jaxfb.simulation.engine.numerics import _backend, _random
from jaxfb.simulation.ensemble import _plan, _workers
from tests.reference import DATA, model_of, row
from tests.simulation.checks import assert_same, from_reference, simulate_finely

MEAN, CV = 69.376e-3, 0.59413  # of the cortical workload, from an independent simulator


@pytest.fixture
def always_runs(monkeypatch):
    monkeypatch.setattr(_plan, "expected_run", lambda *_: 8)
    monkeypatch.setattr(_plan, "measured_run", lambda model, mean, *_: (np.full(len(mean), 8), True))


def from_cortical(result):
    return max(abs(result.mean - MEAN) / result.mean_stderr, abs(result.cv - CV) / result.cv_stderr)


def planned_runs(checkpoint):
    return np.load(checkpoint)["run"].tolist()


@pytest.mark.parametrize(("rate", "other_rate"), [(3.0, 1.0), (1.0, 500.0), (0.0, 2.0), (2.0, 0.0)])
def test_a_merged_stream_is_two_poisson_streams(rate, other_rate):
    layout, key = _backend.CPU._replace(lanes=1024, block=512), (jnp.uint32(1), jnp.uint32(2))
    draw = jax.jit(lambda *rates: _random.BlockStream(key, jnp.uint32(0), layout, jnp.float32).first_of_two(*rates))
    signed = np.asarray(draw(rate, other_rate), float).ravel()
    waits, share = np.abs(signed) * (rate + other_rate), other_rate / (rate + other_rate)
    assert stats.kstest(waits, "expon").pvalue > 1e-4 > stats.kstest(waits * 1.03, "expon").pvalue
    for within in (waits > 0, waits < 1e-2, waits > 5):
        assert stats.binomtest(int((signed[within] < 0).sum()), int(within.sum()), share).pvalue > 1e-4


def test_the_cortical_workload_has_its_statistics(tmp_path):
    result = fb.simulate(CORTICAL.replace(jump=[0.1, 0.1002]), 4e5, checkpoint=tmp_path / "run.npz")
    assert planned_runs(tmp_path / "run.npz") == [64, 64]
    assert from_cortical(result[0]) < 4 < from_cortical(result[1])
    assert np.all((result.isis >= 4e5) & (result.isis < 4.8e5))


def test_each_point_has_its_own_length_however_the_work_is_divided(monkeypatch, tmp_path):
    sweep, results = CORTICAL.replace(jump=[0.1, 0.3, 0.8]), []
    for cores in (1, 3):
        monkeypatch.setattr(_workers, "cores", lambda cores=cores: cores)
        results.append(fb.simulate(sweep, 3e4, checkpoint=tmp_path / f"{cores}.npz"))
    assert_same(*results)
    longest, middle, shortest = planned_runs(tmp_path / "1.npz")
    assert longest > middle > shortest > 0


@pytest.mark.parametrize("stages", [1, 2])
def test_a_run_resumes_after_either_pilot(monkeypatch, tmp_path, stages):
    whole, totals, left = fb.simulate(CORTICAL, 1e4), _workers.Workers.totals, iter(range(stages, -1, -1))

    def interrupted(workers, stage):
        if not next(left):
            raise KeyboardInterrupt
        return totals(workers, stage)

    with monkeypatch.context() as patch, pytest.raises(fb.Interrupted):
        patch.setattr(_workers.Workers, "totals", interrupted)
        fb.simulate(CORTICAL, 1e4, checkpoint=tmp_path / "run.npz")
    assert_same(fb.simulate(CORTICAL, 1e4, checkpoint=tmp_path / "run.npz"), whole)


def test_max_inputs_counts_the_impulses_of_runs():
    assert fb.simulate(CORTICAL, 1e3, max_inputs=1700).isis >= 1e3
    with pytest.raises(fb.NoAnswerError, match="max_inputs"):
        fb.simulate(CORTICAL, 1e3, max_inputs=1400)
    with pytest.warns(RuntimeWarning, match="1 of 2 points"):
        assert fb.simulate(CORTICAL.replace(jump=[0.1, 0.01]), 1e3).silent.tolist() == [False, True]


def test_a_checkpoint_from_before_runs_extends(tmp_path):
    name = "balanced, inhibitory"
    (path := tmp_path / "run.npz").write_bytes((DATA / "checkpoint-v3.npz").read_bytes())
    before, after = fb.load(path), fb.simulate(model_of(name), 2e6, seed=7, bins=16, lags=2, checkpoint=path)
    assert np.all(after.histogram.counts >= before.histogram.counts) and 2e6 <= after.isis < 2.4e6
    assert max(from_reference(after, row(name)).values()) < 5


@pytest.mark.slow
def test_only_slow_points_of_a_long_run_get_a_kernel_with_runs(monkeypatch, tmp_path):
    sweep = HEADLINE.replace(rate=[62.5, 3.0, 62.5])
    fb.simulate(sweep, 1e4, checkpoint=tmp_path / "short.npz")
    monkeypatch.setattr(_plan, "STEPS_FOR_COMPILING", 1)
    result = fb.simulate(sweep, 3e5, checkpoint=tmp_path / "long.npz")
    assert planned_runs(tmp_path / "short.npz") == [0, 0, 0]
    assert [length > 0 for length in planned_runs(tmp_path / "long.npz")] == [False, True, False]
    assert np.all(np.abs(result.mean - fb.theory.mean(sweep)) < 4 * result.mean_stderr)


@pytest.mark.parametrize(
    "name",
    [
        "drive above threshold, excitatory, every spike",
        pytest.param("LIF, refractory, inhibitory", marks=pytest.mark.slow),
        pytest.param("basket cell, depression", marks=pytest.mark.slow),
        pytest.param("lasting excitatory current, which fires between impulses", marks=pytest.mark.slow),
    ],
)
def test_runs_leave_the_statistics_as_they_are(always_runs, name):
    distances = from_reference(simulate_finely(model_of(name), 3e6, lags=2), row(name))
    assert max(distances.values()) < 5, distances
    wrong = model_of(name).replace(rate=1.02 * model_of(name).input.rate)
    assert max(from_reference(simulate_finely(wrong, 3e6, lags=2), row(name)).values()) > 5


def test_a_gpu_has_runs_only_where_they_are_mostly_full():
    models = CORTICAL, CORTICAL.replace(jumps="exponential"), model_of("balanced, inhibitory")
    assert [kernel_for(model, "cuda")[1].form.runs for model in models] == [True, False, False]


@pytest.mark.slow
def test_runs_in_the_gpu_shape_are_right_on_a_cpu(always_runs, monkeypatch):
    name = "balanced, inhibitory"
    monkeypatch.setattr(_simulate, "layout_for", lambda platform: _backend.GPU._replace(tiles=4, stride=4))
    assert max(from_reference(fb.simulate(model_of(name), 1e6), row(name)).values()) < 5
