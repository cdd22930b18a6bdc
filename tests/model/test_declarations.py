"""A new parameter needs only its declaration and its field, and a new optional part only two lines of `Model`."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.model._flat import KINDS, kinds_with
from jaxfb.model._parameters import DECLARATIONS, FLAGS

DECLARED = """
FADE = Declaration("fade", Unit.SECONDS, Range.POSITIVE, "fading time", Section.AUTAPSE, 5e-3, "How long it lasts.")
FLOOR = Declaration("floor", Unit.VOLTAGE, Range.SIGNED, "floor", Section.AUTAPSE, 0.0, "", below_threshold=True)
SAG_SHARE = Declaration("sag_share", Unit.NUMBER, Range.SHARE, "sag", Section.NEURON, 0.5, "How much it sags.")
"""
SAG = """
from ._fields import parameter
from ._parameters import SAG_SHARE
class Sag(Part):
    share: Parameter = parameter(SAG_SHARE, yields=True)
"""
# A file of jaxfb/model, a text in it, and what is put before that text.
ADDITIONS = [
    ("_parameters.py", "FLAGS = ", DECLARED),
    ("_feedback.py", "from ._parameters import", "from ._parameters import FADE, FLOOR\n"),
    ("_feedback.py", "shunt: Parameter = optional", "fade: Parameter = optional(FADE)\n    "),
    ("_feedback.py", "shunt: Parameter = optional", "floor: Parameter = optional(FLOOR)\n    "),
    ("_model.py", "class Slot", SAG),
    ("_model.py", '"inhibition": PoissonInhibition', '"sag": Sag, '),
    ("_model.py", "def __check_init__", 'sag: Sag | None = _extra_part("sag")\n    '),
]
PROGRAM = """
import contextlib, io, json
import click
from jaxfb.cli import main
from jaxfb.cli._options import model_options
from jaxfb.cli._table import describe
from jaxfb.fitting._bounds import ModelScales
from jaxfb.fitting._box import Box
from jaxfb.fitting._parameters import checked_free
from jaxfb.fitting.targets._problem import default_bounds
from jaxfb.model._flat import from_flat, to_flat
from jaxfb.plots._style import label

LIF = "--neuron lif --tau 20ms --threshold 20 --jump 6 --rate 400Hz --feedback inhibitory --delay 4ms"

def said(line):
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(text):
        main(line.split())
    return text.getvalue()

def model_of(line):
    return click.command("made-up")(model_options(lambda flags: flags.model()))(line.split(), standalone_mode=False)

model = model_of(f"{LIF} --fade 3ms --sag-share 0.25")
freed, free = checked_free(model_of(f"{LIF} --sag-share 0.25"), ["fade", "floor", "sag_share"])
scales = ModelScales.of(freed, free)
box = Box.of(freed, default_bounds(freed, free, {}, scales, None), scales)
print(json.dumps({
    "help": said("theory --help"),
    "fields": [model.feedback.fade, model.sag.share],
    "flat": to_flat(from_flat(to_flat(model.replace(fade=7e-3, sag_share=1.0)))),
    "described": describe(to_flat(model)),
    "first": [freed.feedback.fade, freed.feedback.floor],
    "bounds": [box.low.tolist(), box.high.tolist()],
    "logarithmic": (box.knee == 0).tolist(),
    "label": label("fade"),
    "refusals": [
        said(f"simulate {flags}")
        for flags in (
            f"{LIF} --fade 3", f"{LIF} --fade 0ms", f"{LIF} --floor 20", f"{LIF} --feedback excitatory --fade 3ms",
            "--neuron binding --tau 8ms --rate 90Hz --sag-share 1",
        )
    ],
}))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """What the program finds in a copy of the package that has the additions."""
    folder = tmp_path_factory.mktemp("extended")
    shutil.copytree(Path(fb.__file__).parent, folder / "jaxfb")
    for name, anchor, addition in ADDITIONS:
        path = folder / "jaxfb" / "model" / name
        text = path.read_text("utf-8")
        assert anchor in text
        path.write_text(text.replace(anchor, addition + anchor, 1), "utf-8")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    run = subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, env=environment, capture_output=True, timeout=300)
    assert run.returncode == 0, run.stderr.decode()
    return json.loads(run.stdout)


def test_it_has_a_flag_in_its_section(found):
    neuron, autapse = found["help"].split("More of the neuron")[1].split("More of the autapse")
    assert "--sag-share X" in neuron and "--fade TIME" in autapse and "How long it lasts." in autapse
    assert found["fields"] == [3e-3, 0.25]


def test_it_has_a_flat_key_and_can_be_replaced(found):
    assert (found["flat"]["fade"], found["flat"]["sag_share"]) == (7e-3, 1.0) and "floor" not in found["flat"]


def test_it_can_be_free(found):
    """Four impulses, 2.5 ms apart, fire the neuron."""
    assert found["first"] == [5e-3, 0.0] and found["logarithmic"] == [True, False, False]
    np.testing.assert_allclose(found["bounds"], [[2.5e-3 / 100, -20, 0], [100 * 4 * 2.5e-3, 19, 1]])


def test_it_is_shown_with_its_unit(found):
    assert found["label"] == ["fading time (ms)", 1e3] and "--fade 3ms" in found["described"]


def test_it_is_checked(found):
    messages = (
        "no unit",
        "fade must be above zero",
        "floor must lie below threshold",
        "--fade is not used with --feedback excitatory",
        "--sag-share is not used with --neuron binding",
    )
    assert [text for text, message in zip(found["refusals"], messages, strict=True) if message not in text] == []


def test_every_flag_belongs_to_a_class():
    assert all(set(FLAGS[part].choices) == set(kinds) - {"empirical"} for part, kinds in KINDS.items())
    assert [name for name in FLAGS if name not in KINDS and not kinds_with(name)] == []


def test_every_first_value_is_valid():
    assert [name for name, entry in DECLARATIONS.items() if entry.range.excludes(entry.first)] == []
