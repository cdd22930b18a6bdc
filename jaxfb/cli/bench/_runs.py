"""A run of the benchmark as the report shows it, from the rows of this run or from a file that `--out` wrote."""

import csv
import dataclasses
import io
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import BadValueError, printable, quoted
from ..._tables import Row
from ._workloads import WORKLOADS

REFERENCES = Path(__file__).parent / "references"
MOST_BYTES = 2**22  # a run takes some kilobytes
LONGEST_TEXT = 60  # characters
CURVE_NUMBERS = {
    "simulate": ("neurons", "events_per_second", "isis_per_second"),
    "time_to_live": ("batch", "solves_per_second"),
}


class Score(NamedTuple):
    """What one workload gave."""

    version: int
    rate: float
    lowest_rate: float
    highest_rate: float
    passed: bool
    levelled_off: bool
    busy: bool


@dataclasses.dataclass(frozen=True)
class Run:
    """Its texts are short and printable, and its numbers positive and finite."""

    name: str
    machine: str
    scores: Mapping[str, Score]  # by the name of the workload
    curves: Sequence[Row]

    def obstacle(self, workload: str) -> str | None:
        """Why this run's rate cannot be set beside another's, if it cannot."""
        if (score := self.scores.get(workload)) is None:
            return "not measured"
        if score.version != next(one.version for one in WORKLOADS if one.name == workload):
            return f"other version (v{score.version})"
        return None if score.passed else "FAILED its check"


def _short(value: object) -> str:
    text = printable(value)
    return text if len(text) <= LONGEST_TEXT else f"{text[: LONGEST_TEXT // 2 - 3]}...{text[-LONGEST_TEXT // 2 :]}"


def _number(row: Row, key: str) -> float:
    try:
        if 1e-30 < (value := float(row[key])) < 1e30:
            return value
    except (OverflowError, TypeError, ValueError):
        pass
    raise BadValueError(f"its {key} is {quoted(row[key])}, not a plausible positive number")


def _flag(row: Row, key: str) -> bool:
    return row[key] in (True, "True")  # the second is a CSV file's


def _flat(row: Row) -> Row:
    """With the names that the columns of CSV and .npz files have."""
    return {
        **row,
        **{f"{part}_{key}": row[part][key] for part in {"hardware", "versions"} & {*row} for key in row[part]},
    }


def _machine(row: Row) -> str:
    device, cores = _short(row["hardware_device"]), _number(row, "hardware_cores")
    parts = [f"{_number(row, 'hardware_devices'):g} × {device}"] if device != "cpu" else []
    parts += [_short(row["hardware_processor"]), f"{cores:g} core{'s' * (cores != 1)}"]
    if isinstance(vector := row.get("hardware_vector_extension"), str) and vector:
        parts.append(_short(vector))
    return ", ".join([*parts, f"JAX {_short(row['versions_jax'])}", f"jaxfb {_short(row['versions_jaxfb'])}"])


def from_rows(name: str, rows: Sequence[Row]) -> Run:
    """Rows of a kind that this release does not know are passed over."""
    scores, curves = {}, []
    for row in map(_flat, rows):
        if (kind := row["benchmark"]) == "workload":
            rates = (_number(row, key) for key in ("lowest_rate", "rate", "highest_rate"))
            lowest, rate, highest = sorted(rates)
            flags = (_flag(row, key) for key in ("passed", "levelled_off", "busy"))
            scores[_short(row["workload"])] = Score(int(_number(row, "version")), rate, lowest, highest, *flags)
        elif kind in CURVE_NUMBERS:
            names = {key: _short(row[key]) for key in ("neuron", "precision") if key != "neuron" or kind == "simulate"}
            curves.append(names | {key: _number(row, key) for key in CURVE_NUMBERS[kind]})
    if not scores and not curves:
        raise BadValueError("it holds no measurements")
    return Run(_short(name), _machine(_flat(rows[0])), scores, curves)


def _rows_in(content: bytes, suffix: str) -> list[Any]:
    if suffix == ".csv":
        return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))
    if suffix == ".npz":
        with np.load(io.BytesIO(content)) as file:
            if sum(entry.file_size for entry in file.zip.infolist()) > MOST_BYTES:
                raise BadValueError("it is too large")
            columns = {name: file[name].tolist() for name in file}
        return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    return json.loads(content)


def read(path: Path, name: str) -> Run:
    try:
        if path.exists() and not path.is_file():
            raise BadValueError("it is not a regular file")
        if path.stat().st_size > MOST_BYTES:
            raise BadValueError("it is too large")
        return from_rows(name, _rows_in(path.read_bytes(), path.suffix.lower()))
    except OSError as error:
        reason = error.strerror or "it is damaged"
    except BadValueError as error:
        reason = str(error)
    except KeyError as error:
        reason = f"it has no {quoted(error.args[0])}"
    except Exception:  # JSON, CSV, zip and NumPy each have several errors of their own
        reason = "it is damaged, or of another kind"
    raise BadValueError(
        f"cannot compare with {quoted(str(path))}: {reason}. Name a file that `jaxfb bench --out` wrote"
    )


def references() -> list[Run]:
    return [read(path, f"reference {path.stem}") for path in sorted(REFERENCES.glob("*.json"))]
