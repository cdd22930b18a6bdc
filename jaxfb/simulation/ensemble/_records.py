"""What the host keeps for each point of a sweep: the plan of its tiles, and the totals of those that are done.

Only `Records` changes them, and each change is one assignment, so that an interrupt finds them whole.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import BadValueError
from ..engine._averages import Estimates, Totals
from ..engine._estimator import Plans, SumEstimator, warms_up
from ..engine._totals import ISIS, Estimators, rounded, split
from ..estimators._settling import Settling
from . import _processes

PLAN = np.dtype(
    [
        ("silent_at", "<i8"),  # the `max_inputs` at which the point was found silent, or 0
        ("run", "<i8"),  # the most events in a step; 0 without runs of plain impulses
        ("exposure", "<f8"),  # the steps that lanes have spent on `exposed_isis`; 0 until the pilot has run
        ("exposed_isis", "<f8"),
        ("tail", "<f8"),  # the steps that a lane counts past `stop`, on average
        ("overhead", "<f8"),  # the steps that a tile takes outside its span
        ("centre", "<f8"),  # about the mean ISI
        ("spread", "<f8"),  # about the CV
        ("max_isi", "<f8"),
        ("delay", "<f8"),  # 0 without feedback
        ("piles_up", "<i8"),  # 1 where a second spike would circulate for good, as the first does
        ("start", "<i8"),  # the `Span` of the planned tiles
        ("stop", "<i8"),
        ("longest_start", "<i8"),  # to which a warm-up that proves too short may grow
        ("lane_isis", "<f8"),  # the most that a lane of any tile so far was planned to count
        ("planned_isis", "<i8"),  # the `isis` for which the tiles were planned
        ("planned_tiles", "<i8"),
        ("first_tile", "<i8"),  # the tiles before it were discarded
        ("tiles", "<i8"),  # the number of the next one
        ("neurons", "<i8"),
        ("batches", "<i8"),  # the independent lanes behind the sums
    ]
)
ONLY_ECHOES = 0.99  # the share of ISIs equal to the delay above which one spike circulates alone

PlanFields = Mapping[str, ArrayLike]  # new values for some fields of `PLAN`


def totals_type(estimators: Estimators) -> np.dtype:
    """What some tiles add to a point. Every field is a sum over them, so totals add up as plain arrays."""
    scalars = [(name, "f8") for name in ("tiles", "batches", "exposure", "last", "silent", "no_cycles")]
    return np.dtype([*scalars, ("sums", "f8", (estimators.sums(),)), ("counts", "f8", (estimators.counts(),))])


def as_numbers(totals: np.ndarray) -> np.ndarray:
    """A view of a structured array of doubles, with one row of numbers for each entry."""
    return totals.view(np.float64).reshape(len(totals), -1)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Records:
    """`points` is an array of indices throughout."""

    def __init__(self, estimators: Estimators, points: int) -> None:
        self.estimators = estimators
        totals = [("sums", "<f8", (estimators.sums(),)), ("counts", "<i8", (estimators.counts(),))]
        self._rows = np.zeros(points, [("plan", PLAN), *totals])

    @property
    def plans(self) -> Plans:
        return _read_only(self._rows["plan"])

    @property
    def sums(self) -> np.ndarray:
        return _read_only(self._rows["sums"])

    @property
    def isis(self) -> np.ndarray:
        return self.sums[:, ISIS]

    def _arrays(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        arrays = {name: rows["plan"][name] for name in PLAN.names or ()}
        arrays |= split(rows["sums"], self.estimators.sum_shapes())
        return arrays | split(rows["counts"], self.estimators.count_shapes())

    def arrays(self) -> dict[str, np.ndarray]:
        """Each field of the plans and each estimator's totals, by name."""
        return self._arrays(_read_only(self._rows))

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """The inverse of `arrays`."""
        for name, own in self._arrays(self._rows).items():
            if name not in arrays or (arrays[name].shape, arrays[name].dtype) != (own.shape, own.dtype):
                raise BadValueError("its records do not fit its header")
            own[...] = arrays[name]

    def share(self) -> None:
        """Give every process the records of the one that has restored them."""
        self._rows = _processes.total(self._rows.view(np.int64)).view(self._rows.dtype).copy()

    def enter(self, points: np.ndarray, fields: PlanFields) -> None:
        self._rows["plan"][points] = changed(self.plans[points], fields)

    def enter_plan(self, points: np.ndarray, fields: PlanFields) -> None:
        """The sums so far are rounded as those of the newly planned tiles will be."""
        rows = self._rows[points]
        rows["plan"] = changed(rows["plan"], fields)
        rows["sums"] = rounded(rows["sums"], self.estimators.quanta(rows["plan"]))
        self._rows[points] = rows

    def add(self, points: np.ndarray, totals: np.ndarray, most_neurons: int | None) -> None:
        """Count the `totals` of some planned tiles."""
        rows = self._rows[points]
        plans = rows["plan"]
        rows["sums"][:, : totals["sums"].shape[1]] += totals["sums"]
        rows["counts"] += totals["counts"].astype(np.int64)
        plans["tiles"] += totals["tiles"].astype(np.int64)
        plans["batches"] += totals["batches"].astype(np.int64)
        plans["neurons"] = np.minimum(plans["neurons"] + totals["batches"], most_neurons or np.inf)
        in_span = totals["batches"] * (plans["stop"] - plans["start"])
        plans["exposure"] += np.where(warms_up(plans), in_span, totals["exposure"])
        plans["exposed_isis"] += totals["sums"][:, ISIS]
        self._rows[points] = rows

    def discard(self, points: np.ndarray, fields: PlanFields) -> None:
        """Drop all that was counted. The next tiles are numbered after the planned ones, and so have new keys."""
        rows, plans = np.zeros(len(points), self._rows.dtype), self.plans[points]
        numbers = dict.fromkeys(("first_tile", "tiles"), plans["planned_tiles"])
        rows["plan"] = changed(plans, {**numbers, "neurons": 0, "batches": 0, "lane_isis": 0, **fields})
        self._rows[points] = rows

    def _totals(self, estimator: SumEstimator, points: np.ndarray | slice) -> Totals:
        plans, arrays = self.plans[points], split(self.sums[points], self.estimators.sum_shapes())
        batches = np.where((plans["batches"] > 1) & (plans["silent_at"] == 0), plans["batches"], np.nan)
        sums, gram = arrays[f"{estimator.name}_sums"], arrays[f"{estimator.name}_gram"]
        return Totals(estimator.terms, sums, gram, batches.reshape(len(plans), *[1] * len(estimator.shape())))

    def has_settling_sums(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self._totals(Settling(), points).sums.any(-1))

    def have_settled(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return Settling().passes(self._totals(Settling(), points))

    def estimates(self) -> Estimates:
        """All that the result says of each point. A silent one has no counts, and NaN for its estimates."""
        plans, silent = self.plans, self.plans["silent_at"] > 0
        found = {
            "silent": silent,
            "warm_up": plans["start"] * np.maximum(plans["run"], 1),
            "neurons": plans["neurons"].copy(),
        }
        counts = np.where(silent[:, None], 0, self._rows["counts"]) if silent.any() else self._rows["counts"]
        each = split(counts, self.estimators.count_shapes()).values()
        for histogram, own in zip(self.estimators.counted, each, strict=True):
            found |= histogram.estimate(own, plans)
        with np.errstate(divide="ignore", invalid="ignore"):
            for estimator in self.estimators.summed:
                found |= estimator.estimate(self._totals(estimator, slice(None)), plans)
        if "settled" in found and plans["piles_up"].any():  # then the second spike has yet to come
            found["settled"] &= ~((plans["piles_up"] > 0) & (found["isi_atom"] > ONLY_ECHOES))
        return found


def changed(plans: Plans, fields: PlanFields) -> Plans:
    """A copy with new values in some fields."""
    plans = plans.copy()
    for name, values in fields.items():
        plans[name] = values
    return plans
