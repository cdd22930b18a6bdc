import re

import matplotlib
import pytest

import jaxfb as fb
from jaxfb.cli._output import Output

TRUE_TYPE, TYPE_3 = rb"/CIDFontType2|/FontType 42", rb"/Subtype /Type3|/FontType 3"


@pytest.mark.parametrize("ending", ["pdf", "PDF", "ps", "eps"])
def test_fonts_are_true_type_and_the_users_settings_stay(ending, tmp_path):
    figure, path = fb.plots.figure(title="delay Δ")[0], tmp_path / f"figure.{ending}"
    with matplotlib.rc_context({"pdf.fonttype": 3, "ps.fonttype": 3}):
        Output(plot=str(path)).check().emit([], "", lambda: figure)
        assert re.search(TRUE_TYPE, path.read_bytes()) and not re.search(TYPE_3, path.read_bytes())
        figure.savefig(path)
        assert re.search(TYPE_3, path.read_bytes())
