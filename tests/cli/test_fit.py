import json

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.cli._options import ModelFlags
from tests.reference import model_of
from tests.reference import row as reference_row

ERLANG = "fit --neuron binding --tau 8ms --input gamma --shape 2 --feedback inhibitory --bounds delay=0ms:8ms"
BALANCED = (
    "fit --neuron lif --tau 20ms --threshold 20 --jump 5 --rate 400Hz --inhibition-rate 200Hz --inhibition-weight 5 "
    "--feedback inhibitory"
)
POISSON = "fit --neuron binding --tau 10ms --feedback inhibitory --free rate,delay"


def test_the_most_regular_delay_is_verified_and_drawn(cli, tmp_path):
    (row,) = cli(f"{ERLANG} --rate 500Hz --free delay --minimize cv --verify --json --plot cv.png").rows
    assert (row["model"]["delay"], row["cv"]) == pytest.approx((1.256658e-3, 0.4478541), rel=1e-6)
    assert abs(row["simulated_cv"] - row["cv"]) < 5 * row["simulated_cv_stderr"]
    assert (tmp_path / "cv.png").stat().st_size > 0


def test_free_parameters_need_no_value_and_each_solution_has_a_row(cli):
    rows = cli(f"{ERLANG} --free rate,delay --target-cv 0.5 --target-rate 200Hz,210Hz --json").rows
    assert [(row["problem"], row["converged"]) for row in rows] == [(0, True)] * 2 + [(1, True)] * 2
    assert [row["output_rate"] for row in rows] == pytest.approx([200, 200, 210, 210])


def test_an_unreachable_target_exits_1_with_the_range(cli, tmp_path):
    outcome = cli(f"{ERLANG} --rate 500Hz --free delay --target-cv 0.1 --out rows.json")
    assert outcome.status == 1 and "out of reach" in outcome.out
    (row,) = json.loads((tmp_path / "rows.json").read_text())
    assert not row["converged"] and row["least_cv"] == pytest.approx(0.4478541)


@pytest.mark.slow
def test_delay_and_weight_are_fitted_together(cli, tmp_path):
    bounds = "--bounds delay=0ms:40ms --bounds weight=0:20"
    (row,) = cli(f"{BALANCED} --free delay,weight --minimize cv {bounds} --verify --json --plot cv.png").rows
    assert row["method"] == "theory" and row["model"]["weight"] == 20 and 2e-3 < row["model"]["delay"] < 5e-3
    assert abs(row["simulated_cv"] - row["cv"]) < 5 * row["simulated_cv_stderr"]
    reference, stderr = reference_row("balanced, no feedback")["cv"]
    assert abs(row["cv_without_feedback"] - reference) < 5 * stderr
    assert (tmp_path / "cv.png").stat().st_size > 0


@pytest.mark.slow
def test_the_drive_can_hold_the_output_rate(cli):
    held = "--minimize cv --target-rate 20Hz --adjust drive --starts 3 --method simulation --isis 1e5"
    (row,) = cli(f"{BALANCED} --delay 2ms --free weight --bounds weight=0:5 {held} --verify --json").rows
    assert row["model"]["rate"] == 400 and row["model"]["drive"] < 0
    assert abs(row["simulated_output_rate"] - 20) < 5 * np.sqrt(2) * row["simulated_output_rate_stderr"]


@pytest.mark.parametrize(
    ("given", "free"), [({"reset": 12, "rate": 400}, "threshold"), ({"threshold": 20, "rate": 0}, "drive")]
)
def test_a_free_voltage_without_a_flag_makes_a_valid_model(given, free):
    model = ModelFlags({"neuron": "lif", "tau": 0.02, "jump": 5, **given}).model([free])
    assert getattr(model.neuron, free) > max(given.get("reset", 0), given.get("threshold", 0))


def test_a_recording_s_free_threshold_may_lie_above_a_high_reset(cli, tmp_path):
    """Neither the first value nor the check for a theory may put it below. Too few spikes then end the fit."""
    np.savetxt(tmp_path / "few.txt", np.arange(10))
    lif = "--neuron lif --tau 20ms --jump 5 --rate 400Hz --reset 12"
    outcome = cli(f"fit {lif} --free threshold --data few.txt --time-unit ms")
    assert outcome.status == 1 and "too few spikes" in outcome.err


def test_targets_need_free_names(cli):
    outcome = cli(f"{ERLANG} --rate 500Hz --minimize cv")
    assert outcome.status == 2 and "--free is missing" in outcome.err


@pytest.mark.slow
def test_a_recording_is_fitted_unit_by_unit(cli, tmp_path):
    (train,) = fb.spike_trains(model_of("binding, inhibitory"), 1, spikes=2000)
    lines = ["unit,time_ms", *(f"a,{time:.1f}" for time in 1e3 * train), *(f"b,{time}" for time in np.arange(5))]
    (tmp_path / "spikes.csv").write_text("\n".join(lines))
    found, short = cli(f"{POISSON} --data spikes.csv --simulations 19 --json --plot fit.png").rows
    assert found["verdict"] == "feedback" and found["delay"] == pytest.approx(8e-3, rel=0.02)
    assert (short["verdict"], short["delay"]) == ("no fit", None)
    assert (tmp_path / "fit.png").stat().st_size > 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "nothing to fit to"),
        ("--target-cv 0.5 --minimize cv", "contradict"),
        ("--minimize cv --adjust drive", "only used with --minimize cv and --target-rate"),
        ("--minimize cv --target-rate 50Hz --adjust drive", "needs --neuron lif"),
        ("--minimize cv --free weight", "neuron with a voltage"),
        ("--target-rate 200", "no unit"),
        ("--target-cv 0.5 --free dealy", "no parameter"),
        ("--target-cv 0.5 --bounds delay=8ms:0ms", "reversed"),
        ("--target-cv 0.5 --bounds delay=0:8", "no unit"),
        ("--target-cv 0.5 --bounds delay", "LOW:HIGH"),
        ("--target-cv 0.5 --time-unit ms", "only used with --data"),
        ("--target-cv 0.5 --data spikes.txt", "not used with --data"),
    ],
)
def test_bad_input_is_status_2(cli, flags, message):
    outcome = cli(f"{POISSON} {flags}")
    assert outcome.status == 2 and message in outcome.err
