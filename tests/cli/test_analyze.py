"""`jaxfb analyze`, as it is typed."""

import csv
import subprocess
import sys
import xml.etree.ElementTree
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.plots._recordings import histograms
from jaxfb.recordings._statistics import each_unit

TABLE = "unit,time_ms\na,10\n=1+1,15\na,20\na,50\n$\\b$,55\n$\\b$,57\na,60\na,90\n"


@pytest.fixture
def table(cli):
    Path("spikes.csv").write_text(TABLE)


def test_rows_are_in_seconds_and_null_where_undefined(cli, table):
    first, lone, pair = cli("analyze spikes.csv --json --lags 1 --bins 2 --max-isi 40ms").rows
    assert (first["unit"], first["spikes"], first["isis"]) == ("a", 5, 4)
    values = [first[name] for name in ("mean", "second_moment", "cv", "output_rate", "duration")]
    assert values == pytest.approx([0.02, 5e-4, 0.5, 50, 0.08])
    assert first["serial_correlation"] == pytest.approx([-1])
    assert first["histogram"] == {"edges": [0, 0.02, 0.04], "counts": [2, 2], "overflow": 0}
    assert (lone["spikes"], lone["mean"], pair["cv"]) == (1, None, None)


def test_the_summary_shows_duration_and_rate(cli, table):
    lines = dict(line.split("  ", 1) for line in cli("analyze spikes.csv --unit a").out.split("\n\n")[0].splitlines())
    assert float(lines["duration (s)"]) == 0.08
    assert lines["output_rate (Hz)"].split()[0] == "50"


def test_labels_stay_text_in_files_and_figures(cli, table):
    assert cli("analyze spikes.csv --out units.csv --plot isi.png").status == 0
    with open("units.csv", newline="") as file:
        assert [row["unit"] for row in csv.DictReader(file)] == ["a", "'=1+1", "$\\b$"]
    assert matplotlib.image.imread("isi.png").std() > 0


def test_the_figure_has_the_largest_units_as_densities():
    trains = {unit: np.arange(unit + 2) * 0.01 for unit in range(14)}
    figure = histograms(each_unit(fb.analyze(trains)), "file")
    assert [ax.get_title().split(":")[0] for ax in figure.axes] == [f"unit {unit}" for unit in range(2, 14)]
    assert "12 of 14" in figure.get_suptitle()
    heights, edges, _ = figure.axes[0].patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)


def test_sample_indices(cli):
    np.save("samples.npy", np.array([[300], [600], [1500]], np.uint32))
    assert cli("analyze samples.npy --sampling-rate 30kHz --json").rows[0]["mean"] == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.txt", "check the path"),
        ("bare.txt", "--time-unit"),
        ("bare.txt --sampling-rate 30000", "has no unit"),
        ("spikes.csv --time-unit s", "gives the time unit ms"),
        ("spikes.csv --unit z", "the units are"),
        ("spikes.csv --lags -1", "lags"),
        ("spikes.csv --out spikes.csv", "both name"),
    ],
)
def test_bad_input(cli, table, line, message):
    Path("bare.txt").write_text("1\n2\n3\n")
    outcome = cli(f"analyze {line}")
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert Path("spikes.csv").read_text() == TABLE


def test_it_does_not_wait_for_jax(table):
    call = "jaxfb.cli.main(['analyze', 'spikes.csv', '--plot', 'a.png'])"
    script = f"import sys, jaxfb.cli; print({call}, 'jax' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.splitlines()[-1] == "0 False"


def test_fano_and_spectrum(cli):
    np.save("regular.npy", np.cumsum(np.tile([0.01, 0.03], 500)))
    line = "analyze regular.npy --time-unit s --window 80ms --frequencies 12Hz,25Hz"
    (row,) = cli(line, "--json").rows
    assert (row["cv2"], row["lv"], row["window"]) == pytest.approx((1, 0.75, 0.08))
    assert row["fano"] < 0.1
    assert row["spectrum"]["frequencies"] == [12, 25]
    assert row["spectrum"]["power"][0] < 1e-3 * row["spectrum"]["power"][1]
    assert all(word in cli(line).out for word in ("cv2", "lv", "fano", "power (Hz)"))


@pytest.mark.filterwarnings("default")
def test_gaps_are_pointed_out_once_and_can_be_split(cli):
    np.save("joined.npy", np.cumsum(np.tile([0.01, 0.03] * 50 + [5.0], 3))[:-1])
    assert cli("analyze joined.npy --time-unit s").err.count("--max-gap") == 1
    outcome = cli("analyze joined.npy --time-unit s --max-gap 1s --json")
    assert (outcome.rows[0]["trials"], outcome.rows[0]["cv"], outcome.err) == (3, pytest.approx(0.5, abs=0.01), "")


def test_one_unit_is_drawn_by_plots_histogram():
    assert fb.plots.histogram(fb.analyze([0.0, 0.01, 0.04])).get_title() == "unit 0: 2 ISIs, CV 0.5"
    with pytest.raises(ValueError, match=r"statistics\['a'\]"):
        fb.plots.histogram(fb.analyze({"a": [0.0, 1.0], "b": []}))


@pytest.mark.filterwarnings("default")
def test_control_characters_reach_neither_the_terminal_nor_a_figure(cli):
    rows = [f"{name},{time}\n" for name in ("a\x1b[2J", "a\x07[2J", "b\x9b\u202e") for time in (1, 1, 2)]
    Path("\x1b.csv").write_text("unit,time_s\n" + "".join(rows), "utf-8")
    outcome = cli("analyze --plot isi.svg --frequencies 1Hz", "\x1b.csv")
    refusals = [cli(f"{line} --unit c", "\x1b.csv") for line in ("analyze", "analyze --variable c")]
    for said in (outcome.out, outcome.err, *(refusal.err for refusal in refusals)):
        assert "\\x1b" in said
        assert said.replace("\n", "").isprintable()
    assert "a\\x07[2J" in outcome.out
    fb.plots.save(fb.plots.histogram(fb.analyze({"\x01": [1.0, 2.0]})).figure, "python.svg")
    for name in ("isi.svg", "python.svg"):
        xml.etree.ElementTree.parse(name)  # XML allows no control character
