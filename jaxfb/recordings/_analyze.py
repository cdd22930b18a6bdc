"""`analyze` and `conditional_histogram`: the statistics of spike trains, recorded or simulated."""

import math
import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import BadValueError, NoAnswerError, quoted
from .._histogram import Histogram
from .._quantities import in_hertz, in_seconds
from .._spectrum import Spectrum, as_frequencies
from ._arguments import positive_time, whole
from ._counts import bandwidth, fano_factor, power_spectrum
from ._estimates import gap_length, local_variation, moments, serial_correlations
from ._resolution import time_resolution
from ._statistics import PerUnit, TrainStatistics, each_unit
from ._trains import (
    Names,
    SpikeTrains,
    Stretch,
    Trains,
    as_trains,
    as_units,
    is_one_train,
    rounding_error,
    select,
    split_at_long_isis,
)
from .contents._messages import counted, listed
from .contents._recording import Unit, Units

MAX_LAGS = 1000
MAX_CELLS = 10**8  # units × bins, and units × lags
SHOWN = 0.99  # the share of the ISIs that a histogram spans by default
ESTIMATES = ("mean", "second_moment", "cv", "output_rate", "cv2", "lv")


def _intervals(trials: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, float]:
    """The ISIs of all trials, the trial of each, and the largest time, which sets their rounding error."""
    isis = [np.diff(train) for train in trials]
    trial = np.repeat(np.arange(len(isis), dtype=np.int32), [part.size for part in isis])
    latest = max((max(-train[0], train[-1]) for train in trials if train.size), default=0.0)
    return np.concatenate(isis), trial, latest


def isi_histogram(isis: np.ndarray, latest: float, bins: int, max_isi: float | None) -> Histogram:
    """The histogram. Unless `max_isi` is given, bins are whole clock steps wide, or rounded times would draw a comb."""
    if max_isi is None:
        max_isi = 1.01 * float(np.quantile(isis, SHOWN, method="higher") or isis.max()) if isis.any() else 1.0
        if step := time_resolution(isis, latest):
            isis, max_isi = np.round(isis / step) * step, math.ceil(max_isi / bins / step) * step * bins
    # An ISI that is on an edge but for rounding belongs to the bin above.
    index = (isis + rounding_error(max(latest, max_isi))) * (bins / max_isi)
    counts = np.bincount(np.minimum(index, bins).astype(np.intp), minlength=bins + 1)
    return Histogram(np.linspace(0, max_isi, bins + 1), counts[:-1], int(counts[-1]))


def default_bins(isis: float) -> int:
    """About √n bins, from 10 to 200."""
    return int(np.clip(math.sqrt(isis), 10, 200))


def _checked_bins(bins: int | None, max_isi: float | None) -> tuple[int | None, float | None]:
    return (
        None if bins is None else whole("bins", bins, 1, 10**6),
        None if max_isi is None else positive_time("max_isi", max_isi),
    )


def _warn_of_gaps(lengths: Mapping[Unit, float], units: Units) -> None:
    """Say what the gaps do to the unit that has most spikes among those with gaps."""
    unit = max(lengths, key=lambda unit: sum(train.size for train in units[unit]))
    isis = _intervals(units[unit])[0]
    length = float(f"{lengths[unit]:.3g}")
    rest = isis[isis <= length]
    others = [other for other in lengths if other != unit]
    warnings.warn(
        f"in unit {quoted(unit)}, most of the variance comes from {counted(isis.size - rest.size, 'gap')} of over "
        f"{length:g} s: the CV is {isis.std() / isis.mean():.3g}, and {rest.std() / rest.mean():.3g} without. "
        f"If the recording pauses there, as between trials, split it with --max-gap {length:g}s "
        f"(in Python, max_gap={length:g})" + (f". The like holds for unit {listed(others)}" if others else ""),
        stacklevel=3,
    )


def _split(stretch: Stretch, max_gap: float) -> list[Stretch]:
    """Where a gap cuts a stretch, nothing says when the observation stopped or went on."""
    parts = split_at_long_isis(stretch.times, max_gap)
    return [Stretch(part) for part in parts] if len(parts) > 1 else [stretch]


def _from_counts(found: Trains, window: float | None, frequencies: np.ndarray | None) -> dict[str, PerUnit]:
    """The Fano factors and the spectra, as far as they are asked for."""
    fields: dict[str, PerUnit] = {}
    if window is not None:
        fano, stderr = np.transpose([fano_factor(stretches, window) for stretches in found.stretches.values()])
        fields |= {"window": np.full(fano.size, window), "fano": fano, "fano_stderr": stderr}
    if frequencies is not None:
        spectra = np.array([power_spectrum(stretches, frequencies) for stretches in found.stretches.values()])
        fields["spectrum"] = Spectrum(frequencies, spectra[:, 0], spectra[:, 1])
        fields["bandwidth"] = np.array([bandwidth(stretches) for stretches in found.stretches.values()])
    return fields


def analyze(
    trains: SpikeTrains,
    *,
    lags: int = 3,
    bins: int | None = None,
    max_isi: float | None = None,
    window: float | None = None,
    frequencies: ArrayLike | None = None,
    max_gap: float | None = None,
    label: Names | None = None,
) -> TrainStatistics:
    """Count, rate, mean ISI, CV, CV2, LV, serial correlations and ISI histogram of each unit, with standard errors.

    Warns if a few long gaps carry most of a unit's variance.

    Args:
        trains: spike times in seconds: one array, a list or matrix with a train in each row, or a dict or pandas
            Series by unit, as `spike_trains` and `read_spikes` give them; or Neo or pynapple objects, in their own
            units. A dict's value may be a list of trials, which are pooled: `analyze({"all": trains})`.
            The trains of a sweep are named `point/neuron`, as in `2/0`.
        lags: how many serial correlations.
        bins, max_isi: the histogram has `bins` bins from 0 to `max_isi`. By default it spans 99% of each unit's ISIs.
        window: adds `fano`, the Fano factor of the spike counts in windows of this length, in seconds.
        frequencies: adds `spectrum`, the power spectrum of the train at these frequencies, in hertz.
        max_gap: a new trial starts after every pause that is longer than this, in seconds.
        label: keep only the units with this label, or with one of these.
    """
    lags, (bins, max_isi) = whole("lags", lags, 0, MAX_LAGS), _checked_bins(bins, max_isi)
    window = None if window is None else positive_time("window", window)
    in_hz = None if frequencies is None else as_frequencies(in_hertz("frequencies", frequencies))
    found = as_trains(trains)
    found = Trains(select(found.stretches, found.labels, label=label), found.labels)
    if max_gap is not None:
        max_gap = positive_time("max_gap", max_gap)
        for stretches in found.stretches.values():
            stretches[:] = [part for stretch in stretches for part in _split(stretch, max_gap)]
    units = found.units
    spikes = np.array([sum(train.size for train in trials) for trials in units.values()])
    bins = bins or default_bins(spikes.mean())
    if len(units) * max(bins, lags, 0 if in_hz is None else in_hz.size) > MAX_CELLS:
        raise BadValueError(f"{len(units):,} units are too many for so many bins, lags or frequencies; ask for fewer")
    names = [name + suffix for name in ESTIMATES for suffix in ("", "_stderr")]
    columns: dict[str, PerUnit] = {name: np.full(len(units), np.nan) for name in names}
    counts, duration = np.zeros(len(units), int), np.zeros(len(units))
    correlations, histograms, gaps = np.empty((2, len(units), lags)), [], {}
    for row, (unit, trials) in enumerate(units.items()):
        isis, trial, latest = _intervals(trials)
        rounding = rounding_error(latest)
        counts[row], duration[row] = isis.size, isis.sum()
        for name, value in (moments(isis, rounding) | local_variation(isis, trial)).items():
            columns[name][row] = value
        correlations[:, row] = serial_correlations(isis, trial, lags, rounding)
        histograms.append(isi_histogram(isis, latest, bins, max_isi))
        if max_gap is None and (length := gap_length(isis)):
            gaps[unit] = length
    if gaps:
        _warn_of_gaps(gaps, units)
    statistics = TrainStatistics(
        unit=tuple(units),
        spikes=spikes,
        isis=counts,
        trials=np.array([len(trials) for trials in units.values()]),
        duration=duration,
        serial_correlation=correlations[0],
        serial_correlation_stderr=correlations[1],
        histogram=Histogram(
            *(np.array([getattr(one, name) for one in histograms]) for name in ("edges", "counts", "overflow"))
        ),
        label=tuple(map(found.labels.get, units)) if found.labels else None,
        **columns,
        **_from_counts(found, window, in_hz),
    )
    return each_unit(statistics)[0] if is_one_train(trains) else statistics


def _windows(history: object) -> np.ndarray:
    ranges = in_seconds("history", history)
    try:
        windows = np.array(ranges, np.float64, ndmin=2)
    except (TypeError, ValueError):
        windows = np.empty(0)
    if np.ndim(windows) != 2 or windows.shape[1] != 2 or np.ndim(ranges) != 2 or not (np.diff(windows) > 0).all():
        raise BadValueError(
            "history must list a (low, high) range in seconds for each earlier ISI, with low < high, "
            f"as in [(3.4e-3, 3.6e-3)]; got {quoted(history)}"
        )
    return windows


def conditional_histogram(
    trains: SpikeTrains,
    history: Sequence[tuple[float, float]],
    *,
    bins: int | None = None,
    max_isi: float | None = None,
) -> Histogram:
    """The histogram of the ISIs that follow a given history. Its density estimates P(tₙ₊₁ | tₙ, …, t₀) of paper D.

    Args:
        trains: as for `analyze`. All are pooled, and no history reaches from one train or trial into the next.
        history: a range `(low, high)` for each of t₀, …, tₙ, earliest first, met where low ≤ t < high.
        bins, max_isi: as for `analyze`.
    """
    windows, (bins, max_isi) = _windows(history), _checked_bins(bins, max_isi)
    isis, trial, latest = _intervals([train for trials in as_units(trains).values() for train in trials])
    depth = len(windows)
    size = max(isis.size - depth, 0)
    matches = trial[:size] == trial[depth:]
    lifted = isis + rounding_error(latest)  # an ISI that is on a limit but for rounding counts as on it
    for at, (low, high) in enumerate(windows):
        matches &= (low <= lifted[at : at + size]) & (lifted[at : at + size] < high)
    if not matches.any():
        raise NoAnswerError(
            f"none of the {isis.size:,} ISIs follows the history {quoted(windows.tolist())}; "
            "check that it is in seconds, widen its ranges, or use longer trains"
        )
    following = isis[depth:][matches]
    return isi_histogram(following, latest, bins or default_bins(following.size), max_isi)
