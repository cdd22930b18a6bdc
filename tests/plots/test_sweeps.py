"""A figure draws every point of a sweep, or says how many it has room for."""

import numpy as np
import pytest

from jaxfb.plots import _style

ERLANG = "--neuron binding --input gamma --shape 2 --feedback inhibitory"
FIT = f"fit {ERLANG} --free delay --bounds delay=0ms:8ms"


@pytest.fixture
def drawn(cli, monkeypatch):
    """Runs a command, and returns its rows and the panels of its figure by their y labels."""

    def run(line):
        figures = []
        monkeypatch.setattr(_style, "save", lambda figure, path: figures.append(figure))
        outcome = cli(f"{line} --json --plot figure.png")
        outcome.status = 0  # a missed target has its rows too
        return outcome.rows, {ax.get_ylabel(): ax for ax in figures[0].axes}

    return run


def assert_marked(ax, marker, expected):
    points = [point for line in ax.lines if line.get_marker() == marker for point in line.get_xydata().tolist()]
    np.testing.assert_allclose(sorted(point for point in points if np.isfinite(point).all()), sorted(expected))


@pytest.mark.parametrize(("taus", "count"), [("8ms", 9), ("6ms:13ms:8", 72)])
def test_every_optimum_is_drawn_against_the_swept_parameter(drawn, taus, count):
    rows, panels = drawn(f"{FIT} --tau {taus} --rate 200Hz:1000Hz:9 --minimize cv")
    assert len(rows) == count and {ax.get_xlabel() for ax in panels.values()} == {"input rate (Hz)"}
    assert_marked(panels["delay Δ (ms)"], "o", [(row["model"]["rate"], 1e3 * row["model"]["delay"]) for row in rows])
    assert_marked(panels["CV"], "o", [(row["model"]["rate"], row["cv"]) for row in rows])


def test_every_solution_and_every_miss_is_drawn_against_the_swept_target(drawn):
    rows, panels = drawn(f"{FIT} --tau 8ms --rate 450Hz,500Hz --target-cv 0.43:0.5:8")
    assert panels["delay Δ (ms)"].get_xlabel() == "target CV" and len(rows) > 16
    for marker, converged in (("o", True), ("x", False)):
        expected = [(row["target_cv"], 1e3 * row["model"]["delay"]) for row in rows if row["converged"] == converged]
        assert expected
        assert_marked(panels["delay Δ (ms)"], marker, expected)


def test_a_grid_has_all_its_curves_and_says_how_many_densities_it_shows(drawn):
    rows, panels = drawn(f"theory {ERLANG} --tau 8ms --rate 200Hz:900Hz:8 --delay 1ms:7ms:9")
    assert_marked(panels["CV"], "o", [(1e3 * row["model"]["delay"], row["cv"]) for row in rows])
    assert "6 of 72 points" in panels["density (1/ms)"].get_legend().get_title().get_text()
