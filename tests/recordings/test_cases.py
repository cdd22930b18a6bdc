"""Small made-up files in the forms that labs save, through the command line. cases.json has the right answers.

`trains` lists [spikes, mean ISI]; `or_trains` is right too if one of `mentions` is said. A case that `may_refuse` is
right if the error has a word of `cause`.
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parent / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text("utf-8"))
REFUSED = {
    "sampled_trace",
    "binned_with_time_axis",
    "nest2_steps",
    "block_per_electrode",
    "spike2_marker_codes",
    "unnamed_ids_and_times",
}
KEPT_WITH_A_WORD = {"phy_curated_noise", "phy_curated_mua"}


def ordered(trains):
    return sorted((spikes, np.nan if mean is None else mean) for spikes, mean in trains if spikes)


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])
def test_a_labs_file(cli, case):
    outcome = cli("analyze --json", *(FOLDER / file for file in np.atleast_1d(case["file"])), *case["args"])
    said = re.sub(rf"{re.escape(str(FOLDER))}\S*", "", outcome.err).lower()
    if case["kind"] in REFUSED:
        assert case["may_refuse"]
        assert outcome.status == 2
        assert any(word in said for word in case["cause"])
        return
    expected = case["trains"]
    if case["kind"] in KEPT_WITH_A_WORD:
        expected = case["or_trains"]
        assert any(word in said for word in case["mentions"])
    found = ordered((row["spikes"], row["mean"]) for row in outcome.rows)
    np.testing.assert_allclose(found, ordered(expected), rtol=1e-7)


@pytest.mark.parametrize("kind", sorted(KEPT_WITH_A_WORD))
def test_a_label_selects_the_good_clusters(cli, kind):
    (case,) = (case for case in CASES if case["kind"] == kind)
    outcome = cli("analyze --json --label good", FOLDER / case["file"])
    found = ordered((row["spikes"], row["mean"]) for row in outcome.rows)
    np.testing.assert_allclose(found, ordered(case["trains"]), rtol=1e-7)
    assert ([row["label"] for row in outcome.rows], outcome.err) == (["good", "good"], "")
