"""The flags of an autapse that lasts, fails and depresses, and of adaptation."""

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.cli._options import EXAMPLE, ModelFlags
from jaxfb.cli._table import describe
from jaxfb.model._flat import to_flat
from jaxfb.model._model import parameters
from tests.reference import row

BASKET = row("basket cell, afterhyperpolarisation")
FLAGS = describe(BASKET["model"])


def test_the_basket_cell_is_simulated_saved_resumed_and_drawn(cli, tmp_path):
    line = f"simulate {FLAGS} --isis 1e5 --checkpoint run.npz"
    (first,) = cli(f"{line} --json --out cell.npz --plot cell.png").rows
    assert abs(first["cv"] - BASKET["cv"][0]) < 4 * first["cv_stderr"] < row("basket cell")["cv"][0] - first["cv"]
    loaded = fb.load(tmp_path / "cell.npz")
    assert BASKET["model"].items() <= to_flat(loaded.model).items() and (tmp_path / "cell.png").stat().st_size > 0
    assert fb.plots.histogram(loaded).get_legend_handles_labels()[1] == [f"simulation, {loaded.isis:.3g} ISIs"]
    assert "--adaptation-decay 5.4ms" in cli(line).out
    assert "adaptation_shunt 0.88 and not 0.5" in cli(f"{line} --adaptation-shunt 0.5").err


@pytest.mark.parametrize(
    ("given", "free"),
    [
        ({"decay": 4e-3, "reversal": -5}, "shunt"),
        ({"decay": 4e-3, "feedback": "excitatory"}, "weight"),
        ({"depression": 0.3}, "recovery"),
        ({"recovery": 0.1}, "depression"),
        ({"adaptation_decay": 0.02}, "adaptation_shunt"),
        ({"adaptation_weight": 3}, "adaptation_decay"),
        ({"reversal": [-5, 30]}, "threshold"),
    ],
)
def test_a_free_parameter_that_another_needs_has_a_valid_first_value(given, free):
    flags = {name: value for name, value in (EXAMPLE | given).items() if name != free}
    assert np.isfinite(parameters(ModelFlags(flags).model([free]))[free])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("simulate --decay 4ms", 2, "give shunt below 1, or weight"),
        ("simulate --adaptation-weight 3", 2, "needs --adaptation-decay"),
        ("simulate --feedback excitatory --reversal -5", 2, "use --feedback inhibitory"),
        ("simulate --neuron binding --tau 8ms --rate 99Hz --adaptation-decay 4ms", 2, "use --neuron lif or perfect"),
        (f"theory {FLAGS}", 1, "it has two traces"),
    ],
)
def test_flags_that_do_not_go_together_name_the_remedy(cli, line, status, message):
    outcome = cli(line)
    assert outcome.status == status and message in outcome.err
