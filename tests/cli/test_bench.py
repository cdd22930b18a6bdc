import dataclasses
import json
import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxfb as fb
from jaxfb._tables import write_rows
from jaxfb.cli.bench import _command, _curves, _machine, _report, _runs, _timing, _workloads
from jaxfb.cli.bench._workloads import CORTICAL, FIXED_POINT, HEADLINE, WORKLOADS
from tests.reference import row as reference

RELEASED = Path(__file__).parents[1] / "data" / "bench-released.json"  # written by jaxfb 0.2.0, which had no workloads
SHIPPED = _runs.REFERENCES


@pytest.fixture(autouse=True)
def _no_references_and_no_waiting(monkeypatch, tmp_path):
    monkeypatch.setattr(_runs, "REFERENCES", tmp_path / "references")
    monkeypatch.setattr(_machine, "LEAST_WATCH_SECONDS", 0)


def made_up(rate, **changes):
    """The released file's curves, and workloads that all have this rate. `changes` are to the headline."""
    curves = json.loads(RELEASED.read_text())
    common = {"hardware": _machine.hardware(), "versions": curves[0]["versions"]}
    score = {"benchmark": "workload", "rate": rate, "lowest_rate": rate / 2, "highest_rate": rate * 1.5}
    score |= {"passed": True, "check": "made up", "levelled_off": True, "busy": False}
    scores = [score | {"workload": one.name, "version": one.version, "unit": one.unit} for one in WORKLOADS]
    scores[0] |= changes
    return [row | common for row in curves + scores]


@pytest.fixture
def ours(monkeypatch):
    """Nothing is timed: the command reports these rows."""
    rows = made_up(6e6)
    monkeypatch.setattr(_command, "_measure", lambda *_: rows)
    return rows


def line(outcome, start):
    return next(one for one in outcome.out.splitlines() if one.startswith(start))


def test_a_real_run_opens_with_checked_workloads_and_keeps_the_released_keys(cli, monkeypatch):
    """The work is real, and the clock is the test's: every call takes two seconds."""
    ticks = iter(range(0, 1000, 2))
    monkeypatch.setattr(_timing, "time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    monkeypatch.setattr(_workloads, "ROUNDS", 2)
    solver = _workloads._time_to_live
    assert solver.eval_shape(np.ones(2)).ttl_atom.shape == (2,)  # it can be traced; compiling it would take long
    monkeypatch.setattr(_workloads, "_time_to_live", solver.__wrapped__)
    monkeypatch.setattr(_curves, "ISIS_EACH", 100)
    small = [dataclasses.replace(HEADLINE, sizes=(10**5, 10**6)), dataclasses.replace(FIXED_POINT, sizes=(2, 8))]
    monkeypatch.setattr(_workloads, "WORKLOADS", small)
    monkeypatch.setattr(_curves, "FIXED_POINT", small[-1])
    outcome = cli("bench --neuron lif --precision single --out run.json")
    assert outcome.status == 0, outcome.err
    simulator, solver, *scores = json.loads(Path("run.json").read_text())

    old = json.loads(RELEASED.read_text())
    assert (simulator.keys(), solver.keys()) == (old[0].keys(), old[-1].keys())
    assert simulator["hardware"].keys() >= old[0]["hardware"].keys()
    assert simulator["isis_per_second"] == pytest.approx(100 * 1024 / 2, rel=0.2)
    assert simulator["events_per_second"] / simulator["isis_per_second"] == pytest.approx(62.5 * 0.057528, rel=0.02)
    assert solver["solves_per_second"] == scores[-1]["rate"] == 1
    assert scores[0]["rate"] == pytest.approx(10**5 / 2, rel=0.2)
    for text, score, workload in zip(outcome.out.splitlines()[1:], scores, small, strict=False):
        assert text.startswith(f"{workload.name} v{workload.version}") and "ok: " in text and score["passed"]
    assert "had not levelled off, and may rise with a larger --longest: headline, fixed point" in outcome.out
    assert simulator["hardware"]["processor"] in outcome.out and simulator["versions"]["jax"] in outcome.out
    assert _runs.read(Path("run.json"), "saved").scores["headline"].rate == scores[0]["rate"]


@pytest.mark.parametrize(
    ("seconds", "longest", "sizes", "levelled"),
    [
        (lambda size: 0.1 + size / 100, 9, [1, 4, 16, 64, 256], False),
        (lambda size: 0.1 + size / 100, 99, [1, 4, 16, 64, 256, 1024], True),
        (lambda size: size / 100, 99, [1, 4, 16, 64], True),  # level from the start, but the first runs are too short
        (lambda size: 1, 99, [1, 4, 16, 64, 256, 1024, 4096], False),
    ],
)
def test_sizes_grow_until_the_rate_levels_off_or_time_runs_out(monkeypatch, seconds, longest, sizes, levelled):
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(_timing, "time", clock)

    def work(size):
        clock.now += seconds(size) + 7 * (clock.now == 0)
        return size

    timings = _timing.grow(work, [4**power for power in range(7)], longest, recompiles=False)
    assert ([one.size for one in timings], _timing.has_levelled_off(timings)) == (sizes, levelled)
    assert [one.rate for one in timings] == pytest.approx([size / seconds(size) for size in sizes])
    assert [one.compile_seconds for one in timings] == pytest.approx([7] + [0] * (len(sizes) - 1))


def test_the_cortical_cv_is_that_of_its_model(double):
    assert fb.theory.cv(CORTICAL.model) == pytest.approx(CORTICAL.exact_cv, abs=2e-7)


def test_rates_have_three_digits():
    assert [_report._rate(rate) for rate in (7, 570.4, 999.6, 12e6, 3.456e9)] == [
        "7.00",
        "570",
        "1.00 k",
        "12.0 M",
        "3.46 G",
    ]


def test_the_checks_refuse_wrong_results():
    cv, stderr = reference("LIF, inhibitory")["cv"]
    assert HEADLINE.check([SimpleNamespace(cv=cv, cv_stderr=stderr)])["passed"]
    assert not HEADLINE.check([fb.simulate(HEADLINE.model.replace(delay=1e-3), 10**6)])["passed"]
    high = SimpleNamespace(cv=CORTICAL.exact_cv + 3e-3, cv_stderr=1e-3)
    assert CORTICAL.check([high])["passed"] and CORTICAL.check([high] * 4)["deviation"] == pytest.approx(6)
    assert not CORTICAL.check([high] * 4)["passed"]
    assert not CORTICAL.check([SimpleNamespace(cv=np.nan, cv_stderr=1e-3)])["passed"]
    exact = _workloads._exact_atom(_workloads._delays(3))
    for factor, passed in ((1, True), ([1, 1.001, 1], False), ([1, np.nan, 1], False)):
        assert FIXED_POINT.check([SimpleNamespace(ttl_atom=exact * factor)])["passed"] is passed


def test_a_failed_check_is_an_error_and_gives_no_ratio(cli, ours):
    ours[-3]["passed"] = False
    write_rows("good.json", made_up(2e6))
    outcome = cli("bench --out run.json --compare good.json")
    assert outcome.status == 1 and "WRONG RESULTS" in outcome.err and "FAILED" in line(outcome, "headline")
    assert line(outcome, "good.json").count("(3.00×)") == 2 and Path("run.json").exists()


def test_saved_runs_of_every_format_and_references_are_compared(cli, ours):
    alone = cli("bench")
    assert alone.status == 0 and "this run" not in alone.out
    _runs.REFERENCES.mkdir()
    write_rows(_runs.REFERENCES / "quiet.json", made_up(12e6))
    assert line(cli("bench"), "reference quiet").count("12.0 M (0.50×)") == 3

    for ending in ("json", "csv", "npz"):
        write_rows(f"new.{ending}", made_up(2e6, busy=True))
        write_rows(f"old.{ending}", json.loads(RELEASED.read_text()))
        outcome = cli(f"bench --compare new.{ending} old.{ending}")
        assert line(outcome, "new").count("2.00 M (3.00×)") == 3
        assert (
            f"new.{ending}: other programs kept the machine busy, so these rates are too low: headline\n" in outcome.out
        )
        assert f"old.{ending} has no versioned workloads" in outcome.out
        assert line(outcome, "lif, single").count("132 M (1.00×)") == 2


@pytest.mark.parametrize(("changes", "mark"), [({"version": 99}, "other version (v99)"), ({"passed": False}, "FAILED")])
def test_a_workload_that_cannot_be_compared_is_marked(cli, ours, changes, mark):
    write_rows("saved.json", made_up(2e6, **changes))
    shown = line(cli("bench --compare saved.json"), "saved.json")
    assert mark in shown and shown.count("×)") == 2


def test_text_from_a_file_stays_text(cli, ours):
    text, rows = "$\\nonsense{$\x1b[2J\n" + "x" * 999, made_up(2e6, version=99)
    rows[0] |= {"neuron": text, "precision": text, "hardware": rows[0]["hardware"] | {"processor": text}}
    rows[-1] |= {"workload": text, "busy": True}
    write_rows("$\\a{$.json", rows)
    outcome = cli("bench --plot bench.svg --compare", "$\\a{$.json")
    assert outcome.status == 0, outcome.err
    assert "$\\nonsense{$\\x1b[2J\\n" in outcome.out and "\x1b" not in outcome.out and "x" * 99 not in outcome.out
    assert all(words in Path("bench.svg").read_text() for words in ("$\\nonsense{$", "3.00×", "other version (v99)"))


@pytest.mark.parametrize(
    ("name", "content", "reason"),
    [
        ("absent.json", None, "No such file"),
        (".", None, "not a regular file"),
        ("a.json", "", "damaged"),
        ("a.json", '{"benchmark": 1}', "damaged"),
        ("a.npz", "PK\3\4", "damaged"),
        ("a.json", "[]", "no measurements"),
        ("a.csv", "mean,cv\n1,2\n", "no 'benchmark'"),
        *(("a.json", {"rate": rate}, "its rate is") for rate in (0, -1, None, "fast", [1])),
    ],
)
def test_a_bad_file_is_refused_before_anything_is_timed(cli, monkeypatch, name, content, reason):
    monkeypatch.setattr(_command, "_measure", None)
    if isinstance(content, dict):
        write_rows(name, [made_up(1.0)[-1] | content])
    elif content is not None:
        Path(name).write_text(content)
    outcome = cli("bench --compare", RELEASED, name)
    assert outcome.status == 2 and reason in outcome.err and f"'{name}'" in outcome.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--longest 3", "--longest"),
        ("a.json", "put --compare before"),
        ("--compare a.json b.json --out b.json", "both name"),
        ("--compare a.json --json", "would show nothing"),
    ],
)
def test_bad_flags(cli, flags, words):
    outcome = cli(f"bench {flags}")
    assert outcome.status == 2 and words in outcome.err


@pytest.mark.parametrize(("own", "ticks", "busy"), [(0, 0, False), (10, 1000, False), (5, 1000, True)])
def test_only_other_programs_on_the_usable_cores_make_the_machine_busy(monkeypatch, own, ticks, busy):
    now = SimpleNamespace(seconds=0, own=0, ticks=0)
    clocks = SimpleNamespace(monotonic=lambda: now.seconds, process_time=lambda: now.own, sleep=lambda _: None)
    monkeypatch.setattr(_machine, "time", clocks)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    stat = "cpu0 {0} 0 0 {1} 0 0 0 0 0 0\ncpu1 {1} 0 0 0 0 0 0 0 0 0\n"
    monkeypatch.setattr(_machine, "_read", lambda _: stat.format(now.ticks, 100 * now.seconds))
    meter = _machine.LoadMeter()
    now.seconds, now.own, now.ticks = 10, own, ticks
    assert meter.is_busy() is busy


def test_the_hardware_of_an_arm_container(monkeypatch):
    files = {
        "/proc/cpuinfo": "processor\t: 0\nFeatures\t: fp asimd sve\nCPU implementer\t: 0x41\nCPU part\t: 0xd40\n",
        "/proc/meminfo": "MemTotal:  4096 kB\n",
        "/sys/fs/cgroup/memory.max": "1048576\n",
        "/sys/fs/cgroup/cpu.max": "150000 100000\n",
    }
    monkeypatch.setattr(_machine, "_read", files.get)
    monkeypatch.setattr(_machine.platform, "release", lambda: "6.1.0-built-by-alice")
    found = _machine.hardware()
    assert (found["vector_extension"], found["memory_bytes"], found["core_quota"]) == ("SVE", 2**20, 1.5)
    assert found["processor_id"] == "implementer 0x41, part 0xd40" and "kernel 6.1.0," in found["system"]


def test_shipped_references_are_sound(monkeypatch):
    """Record a reference again when a workload's version rises."""
    monkeypatch.setattr(_runs, "REFERENCES", SHIPPED)
    for run in _runs.references():
        assert [run.obstacle(workload.name) for workload in WORKLOADS] == [None] * len(WORKLOADS), run.name
        assert all(score.levelled_off and not score.busy for score in run.scores.values()), run.name
