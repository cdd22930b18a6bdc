"""The reference tables, from an independent simulator, as [value, stderr]: 24 models of the papers' kind with 6e7
ISIs each, 20 with a real neuron or a weighted autapse, and 18 with an autapse that lasts, fails or depresses."""

import json
from pathlib import Path

from jaxfb.model._flat import from_flat

DATA = Path(__file__).parent / "data"
ROWS = json.loads((DATA / "reference.json").read_text())
AUTAPSE_ROWS = json.loads((DATA / "reference_autapse.json").read_text())
LASTING_ROWS = json.loads((DATA / "reference_lasting.json").read_text())
REFERENCE_ISIS = 6e7


def row(name):
    return next(row for row in ROWS + AUTAPSE_ROWS + LASTING_ROWS if row["name"] == name)


def model_of(name):
    return from_flat(row(name)["model"])


def isis_behind(row):
    """From the errors of a row of the later tables, whose size is not stated."""
    _, share, stderr = row["cdf"][len(row["cdf"]) // 2]
    return REFERENCE_ISIS if row in ROWS else share * (1 - share) / stderr**2
