"""The records of checkpoints in earlier formats, brought to today's.

Versions 1 and 2 kept one structured array, `records`, whose `sums` and `gram` were over these terms: the count, Σ d,
Σ d², the two atoms, Σ dᵢ·dᵢ₊ₖ for each lag k and, in version 2 with lags, the three terms of `cv2` and `lv`.
"""

import os
import warnings

import numpy as np

from ..._errors import BadValueError
from ..._files import PathLike
from ...model._model import Model
from ..ensemble._plan import LEAST_GROWTH, LONGEST
from ..ensemble._prepare import prepare
from ..ensemble._records import PLAN
from ..ensemble._settings import Settings
from ._archive import Archive

KEPT_FROM_1 = ("silent_at", "centre", "max_isi", "start", "tiles", "neurons", "batches")
NEW_IN_3 = {"run", "delay", "piles_up", "longest_start", "first_tile"}


def from_version_1_or_2(archive: Archive, settings: Settings, blank: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of today's format, of which those that the file lacks stay `blank`.

    The totals stay. Those of version 1 are planned anew, and its tiles go on from the old ones' numbers, and so have
    new keys. Version 1 kept no sums for `cv2` and `lv`, and neither version any to test a warm-up with. Those come from
    the ISIs that are added later.
    """
    old, lags = archive.arrays["records"], settings.lags
    has_pairs = lags > 0 and archive.version == 2
    if old["sums"].shape != (settings.points, 5 + lags + 3 * has_pairs):
        raise BadValueError("its records do not fit its header")
    kept = KEPT_FROM_1 if archive.version == 1 else set(PLAN.names or ()) - NEW_IN_3
    new = {name: old[name] for name in kept}
    new["delay"] = np.broadcast_to(archive.model.get("delay", 0), settings.shape).ravel().astype(float)
    new["longest_start"] = np.minimum(LEAST_GROWTH * old["start"], LONGEST)
    new["histogram_counts"], new["ttl_histogram_counts"] = np.split(old["counts"], [settings.bins + 1], 1)

    terms = {"moments": np.array([0, 1, 2]), "atoms": np.array([0, 3, 4])}
    if lags:
        terms["serial_correlation"] = np.array([[0, 1, 2, 5 + lag] for lag in range(lags)])
    if has_pairs:
        terms["local_variation"] = 5 + lags + np.arange(3)
    for name, places in terms.items():
        new[f"{name}_sums"] = old["sums"][:, places]
        new[f"{name}_gram"] = old["gram"][:, places[..., :, None], places[..., None, :]]
    if settings.frequencies is not None:
        new["spectrum_sums"], new["spectrum_gram"] = old["phase_sums"], old["phase_gram"]
    return blank | new


def check_rounding(path: PathLike, archive: Archive, model: Model) -> None:
    """Before version 3 a run stayed in single precision where that biased it. New ISIs would not mend the old ones."""
    was_double = archive.about["precision"] == "double" or archive.about.get("layout", {}).get("dtype") == "float64"
    if archive.version >= 3 or was_double:
        return
    prepared = prepare(model, np.float32, isis=archive.about["isis"])
    fault = f"checkpoint: {os.fspath(path)!r} was counted in single precision by an earlier jaxfb"
    if prepared.dtype is np.float64:
        raise BadValueError(f"{fault}, which biases this model. It is left as it is; name another file to start again")
    if prepared.form.weak_jumps:
        warnings.warn(f"{fault}, which may bias weak jumps slightly; a new file has no such bias", stacklevel=2)
