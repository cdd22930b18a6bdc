"""A column that says which unit or trial each spike belongs to."""

import dataclasses
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ._names import spelling_free
from ._recording import Unit, check_units

LABEL_COLUMNS = ("quality", "KSLabel", "ks_label", "label", "group")  # of a table of units, the best first
_WHOLE = re.compile(r"[-+]?\d{1,18}")
_WHOLE_AS_FLOAT = re.compile(r"[-+]?\d{1,15}(\.0*|(\.\d*)?[eE]\+?[01]?\d)?")


def numbered(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and each row's index into them. Small whole numbers need no sorting."""
    if column.dtype.kind in "iu" and column.size and column.min() >= 0 and column.max() < max(column.size, 2**16):
        column = column.astype(np.intp, copy=False)
        occurs = np.bincount(column) > 0
        distinct = np.flatnonzero(occurs)
        return distinct, (np.cumsum(occurs) - 1).astype(np.min_scalar_type(distinct.size))[column]
    distinct = np.unique(column)
    return distinct, np.searchsorted(distinct, column)


def as_text(value: object) -> str:
    """A string of a binary file, which may come as bytes."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def as_names(texts: Sequence[str]) -> list[Unit]:
    """Labels that are all whole numbers become integers; others keep their text."""
    if all(_WHOLE.fullmatch(text) for text in texts):
        return [int(text) for text in texts]
    if all(_WHOLE_AS_FLOAT.fullmatch(text) and float(text) % 1 == 0 for text in texts):
        return [int(float(text)) for text in texts]
    return list(texts)


def distinct_names(names: Sequence[Unit]) -> list[Unit]:
    """The names, of which those that recur are numbered, as in `5#1` and `5#2`."""
    counts, numbers = Counter(names), defaultdict[Unit, Iterator[int]](lambda: itertools.count(1))
    return [f"{name}#{next(numbers[name])}" if counts[name] > 1 else name for name in names]


def labels_among(columns: Mapping[str, np.ndarray], units: Sequence[Unit]) -> dict[Unit, Unit]:
    """The label of each unit, from pynapple's metadata: its column `label`, or else the best column of text."""
    texts = [name for name, column in columns.items() if column.dtype.kind in "OU" and name != "unit"]
    best = [name for name in LABEL_COLUMNS if name in texts] or texts
    if not (names := ["label"] if "label" in columns else best):
        return {}
    return {unit: label for unit, label in zip(units, columns[names[0]].tolist(), strict=True) if label is not None}


def spelled_alike(texts: Sequence[str]) -> list[list[str]]:
    """The groups of labels that differ only in case, leading zeros or separators."""
    groups = defaultdict(list)
    for text in dict.fromkeys(texts):
        groups[spelling_free(text)].append(text)
    return [group for group in groups.values() if len(group) > 1]


@dataclasses.dataclass
class Labels:
    """The distinct `values` of a column, and each row's index into them. Integers are in order, text as it came."""

    values: list[Unit]
    codes: np.ndarray
    alike: list[list[str]] = dataclasses.field(default_factory=list)
    """The labels that may be one, spelled in several ways."""

    @classmethod
    def of(cls, column: np.ndarray) -> "Labels":
        """NaN, which sorters give to the spikes of no unit, is a label like any other."""
        distinct, codes = numbered(column)
        check_units(distinct.size)
        if distinct.dtype.kind in "iu":
            return cls(distinct.tolist(), codes.astype(np.min_scalar_type(distinct.size), copy=False))
        if distinct.dtype.kind == "f":
            return cls.of_texts([text.removesuffix(".0") for text in distinct.astype(str).tolist()], codes)
        return cls.of_texts([as_text(value) for value in distinct.tolist()], codes)

    @classmethod
    def of_texts(cls, texts: Sequence[str], codes: np.ndarray) -> "Labels":
        texts = [" ".join(text.split()) for text in texts]
        return cls._renamed(as_names(texts), codes, spelled_alike(texts))

    @classmethod
    def _renamed(cls, names: list[Unit], codes: np.ndarray, alike: list[list[str]]) -> "Labels":
        distinct = list(dict.fromkeys(names))
        if distinct and isinstance(distinct[0], int):
            distinct.sort()
        index = {name: code for code, name in enumerate(distinct)}
        new_codes = np.array([index[name] for name in names], np.min_scalar_type(len(distinct)))
        return cls(distinct, new_codes[codes], alike)

    def respelled(self) -> "Labels":
        """With the labels that are alike merged, under the first of their spellings."""
        first: dict[Unit, Unit] = {text: group[0] for group in self.alike for text in group}
        return self._renamed([first.get(value, value) for value in self.values], self.codes, []) if first else self

    def crossed(self, other: "Labels") -> "Labels":
        """The pairs of labels that occur, named as `first/second`."""
        width = len(other.values)
        pairs, codes = numbered(self.codes.astype(np.int64) * width + other.codes)
        check_units(pairs.size)
        return Labels([f"{self.values[pair // width]}/{other.values[pair % width]}" for pair in pairs.tolist()], codes)

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        """The rows of each label, in the file's order."""
        if len(self.values) <= 1:
            return [rows] * len(self.values)
        counts = np.bincount(self.codes, minlength=len(self.values))
        return np.split(rows[np.argsort(self.codes, kind="stable")], np.cumsum(counts)[:-1])

    def trains(self, times: np.ndarray) -> dict[Unit, list[np.ndarray]]:
        """The times of each label, as one trial."""
        return {unit: [train] for unit, train in zip(self.values, self.split(times), strict=True)}
