import json
from types import SimpleNamespace

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.cli.bench import _measurements
from tests.simulation.checks import MEAN


def test_it_reports_rates_compilation_and_the_machine(cli, tmp_path, monkeypatch):
    """The work is real, and the clock is the test's: each call takes the next of the times that are given here."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)

    def taking(times, function, results):
        def call(*arguments, **options):
            clock.now += times[len(results)]
            results.append(function(*arguments, **options))
            return results[-1]

        return call

    runs, laws = [], []
    monkeypatch.setattr(_measurements, "time", clock)
    monkeypatch.setattr(_measurements, "simulate", taking([9, 2, 3], fb.simulate, runs))
    monkeypatch.setattr(fb.theory, "time_to_live", taking([5, 0.5, 0.25, 7, 2, 4], fb.theory.time_to_live, laws))
    outcome = cli("bench --neuron binding --precision single --longest 4s --out bench.json --plot bench.png")
    simulator, *solver = json.loads((tmp_path / "bench.json").read_text())

    assert runs[-1].isis >= 1000 * simulator["neurons"]
    assert (simulator["isis_per_second"], simulator["compile_seconds"]) == (runs[-1].isis / 2, 7)
    assert simulator["events_per_second"] / simulator["isis_per_second"] == pytest.approx(150 * MEAN, rel=0.005)
    assert [len(np.unique(law.ttl_atom)) for law in laws] == [1, 1, 1, 8, 8, 8]
    measured = [(row["batch"], row["solves_per_second"], row["compile_seconds"]) for row in solver]
    assert measured == [(1, 4, 4.75), (8, 4, 5)]
    assert simulator["versions"]["jax"] in outcome.out
    assert simulator["hardware"]["processor"] in outcome.out
    assert "compile (s)" in outcome.out
    assert (tmp_path / "bench.png").stat().st_size > 0


def test_the_time_needs_a_unit(cli):
    assert cli("bench --longest 3").status == 2
