"""An array as long as the spike times with few distinct values is their ids: they are split by it, or it is named."""

import io
import struct

import h5py
import neo
import numpy as np
import pandas as pd
import pynapple as nap
import pytest
import scipy.io

import jaxfb as fb
from tests.recordings.made_up import A, B, C, cells, element, long_rows, matlab_object, save_mat73

UNITS, TIMES = map(np.array, zip(*long_rows({2: A, 5: B}), strict=True))
RNG = np.random.default_rng(4)
IDS = {
    "whole": UNITS,
    "from zero": (UNITS == 5).astype(np.uint8),
    "negative": -(UNITS == 5).astype(float),
    "fractional": UNITS + 0.1,
    "with NaN": np.where(UNITS == 2, 2, np.nan),
    "text": np.where(UNITS == 2, "a", "b"),
    "logical": UNITS == 5,
    "matrix": np.column_stack([UNITS, 0 * UNITS, 0 * UNITS]),
}


def save_hdf5(path, contents):
    with h5py.File(path, "w") as file:
        for name, array in contents.items():
            file[f"day1/{name}"] = array.astype(object) if array.dtype.kind == "U" else array


@pytest.mark.parametrize("holder", ["/", "day1", "day1/times"])
@pytest.mark.parametrize("variable", ["day1", "day1/times"])
def test_ids_in_an_attribute_of_hdf5_split_the_times(tmp_path, holder, variable):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["day1/times"] = TIMES
        file[holder].attrs.update(cluster=UNITS, span=[0.0, 100.0], note="day one")
    trains = fb.read_spikes(tmp_path / "a.h5", time_unit="s", variable=variable)
    np.testing.assert_equal(dict(trains), {2: A, 5: B})


CONTAINERS = {
    "a.npz": (lambda path, contents: np.savez(path, **contents), None),
    "variable.npz": (lambda path, contents: np.savez(path, **contents), "{}"),
    "a.mat": (scipy.io.savemat, None),
    "variable.mat": (scipy.io.savemat, "{}"),
    "struct.mat": (lambda path, contents: scipy.io.savemat(path, {"rec": contents}, do_compression=True), None),
    "7.3.mat": (lambda path, contents: save_mat73(path, {"rec": contents}), "rec.{}"),
    "a.h5": (save_hdf5, "day1/{}"),
}


def split_or_named(read, name):
    """The trains are right at once, or once the column that the error names is given as the units'."""
    try:
        found = read()
    except ValueError as error:
        assert f"'{name}' may tell units apart" in str(error)
        assert "--unit-column" in str(error)
        found = read(unit_column=name)
        read(unit_column="none").has([TIMES])
    for train, expected in zip(sorted(found.units.values(), key=len), (B, A), strict=True):
        np.testing.assert_allclose(train, expected)


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("times", ["times", "spkt", "data"])
def test_ids_of_any_name_and_type_in_any_container(tmp_path, reading, container, times):
    (save, variable), path = CONTAINERS[container], tmp_path / container
    names = ("spkid", "arr_1", "marker", "y", "template", "type", "cell1", "spike_src", "frame")
    cases = [(name, UNITS) for name in names]
    for name, ids in [*cases, *(("codes", ids) for ids in IDS.values())]:
        save(path, {times: TIMES, name: ids, "amplitude": RNG.normal(size=TIMES.size)})
        options = {"variable": variable and variable.format(times)}
        split_or_named(lambda options=options, **more: reading(path, "s", **options, **more), name)


@pytest.mark.parametrize("name", ["marker", "y", "template", "type", "Farbe"])
@pytest.mark.parametrize("kind", ["whole", "fractional", "text"])
def test_ids_in_a_column_or_a_row_of_text(text, name, kind):
    lines = [("time", *TIMES), (name, *IDS[kind])]
    for rows in (lines, lines[::-1], list(zip(*lines, strict=True))):
        split_or_named(lambda rows=rows, **options: text(rows, "s", **options), name)


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_rows_without_names(text, delimiter):
    for rows in ([UNITS, TIMES], [TIMES, UNITS * 1.0], [("Raster",), UNITS, TIMES], [IDS["text"], TIMES]):
        text(rows, "s", delimiter=delimiter).has([A, B][:: -1 if rows[0] is IDS["text"] and UNITS[0] == 5 else 1])
    rows = [UNITS, np.round(TIMES * 1e4).astype(int), RNG.normal(size=48)]
    text(rows, delimiter=delimiter, sampling_rate=1e4, time_column=2, unit_column=1).has({2: A, 5: B}, "transposed")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
def test_ids_in_cells_and_structs(tmp_path, reading, save):
    def read(contents, **options):
        save(tmp_path / "a.mat", contents)
        return reading(tmp_path / "a.mat", "s", **options)

    read({"times": TIMES, "unit": cells(*UNITS.astype(str).tolist())}).has({2: A, 5: B})
    read({"times": TIMES, "unit": cells(*UNITS)}, variable="times").has({2: A, 5: B})
    read({"rec": {"times": TIMES}, "clusters": UNITS}).has({2: A, 5: B})
    read({"times": cells(TIMES, C), "clusters": cells(UNITS, np.ones(24))}).has([A, B, C])
    fields = [("time", object), ("unit", object)]
    read({"events": np.array(list(zip(TIMES, UNITS, strict=True)), fields)}).has({2: A, 5: B})
    read({"shanks": np.array([(TIMES, UNITS), (C, np.ones(24))], fields)}).has([A, B, C])
    channels = {"Ch1": {"times": TIMES, "codes": IDS["matrix"]}, "Ch2": {"times": C, "codes": np.ones((24, 4))}}
    read(channels, unit_column="codes").has({"Ch1.times/2": A, "Ch1.times/5": B, "Ch2.times": C})
    stamps = {"label": cells("x", "y"), "timestamp": cells(TIMES, C), "unit": cells(UNITS, np.full(24, np.nan))}
    read({"spike": stamps}).has({"x/2": A, "x/5": B, "y": C})
    cut = {"label": cells("x"), "time": cells(TIMES), "unit": cells(UNITS), "trial": cells(1 + (TIMES > 1))}
    expected = {name: [train[train <= 1], train[train > 1]] for name, train in (("x/2", A), ("x/5", B))}
    read({"spike": cut | {"trialtime": np.ones((2, 2))}}).has(expected)


def save_with_object(path, version, stored):
    """The times, and an object `who` whose contents lie in the file's store of objects, after an index."""
    store = cells(np.zeros(TIMES.size, np.uint8), np.empty((0, 0)), stored)
    if version == 7.3:
        save_mat73(path, {"times": TIMES, "who": np.ones(6), "#subsystem#": {"MCOS": store}})
        with h5py.File(path, "r+") as file:
            file["who"].attrs["MATLAB_class"] = np.bytes_("string")
            file["#subsystem#/MCOS"][2, 0] = file.create_dataset("#refs#/stored", data=stored[:, None]).ref
        return

    def saved(contents):
        scipy.io.savemat(file := io.BytesIO(), contents)
        return file.getvalue()

    def array(kind, size, contents):
        header = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<ii", 1, size)) + element(1, b"")
        return element(14, header + contents)

    field = element(5, struct.pack("<i", 5)) + element(1, b"MCOS\0") + matlab_object(b"", saved({"c": store})[128:])
    inner = b"\0\1IM\0\0\0\0" + array(2, 1, field)
    path.write_bytes(saved({"times": TIMES}) + matlab_object(b"who") + array(9, len(inner), element(2, inner)))


@pytest.mark.parametrize("version", [7, 7.3])
def test_ids_in_a_matlab_object(tmp_path, reading, version):
    def string(count):
        return np.array([1, 2, count, 1, *[1] * count, *[97] * 20], np.uint64)

    path = tmp_path / "a.mat"
    for stored in (UNITS.astype(np.uint8), string(TIMES.size)):  # a categorical or a table's column, and a string
        save_with_object(path, version, stored)
        with pytest.raises(ValueError, match=r"\('who'\) has a value for each of 48 spikes.*--unit-column"):
            reading(path, "s", variable="times")
        reading(path, "s", unit_column="none").has([TIMES])
    for stored in (np.ones(100), string(1), string(100)):
        save_with_object(path, version, stored)
        reading(path, "s").has([TIMES], "'who'")


@pytest.mark.parametrize("name", ["frame", "sample", "isi", "waveform", "amplitude", "type"])
def test_ids_that_are_named_like_a_time_a_measure_or_a_state(text, name):
    for header in (("time", name), ("time", name, "channel")):
        rows = [header, *((time, unit, 4)[: len(header)] for time, unit in zip(TIMES, UNITS, strict=True))]
        with pytest.raises(ValueError, match=f"'{name}' may tell units apart"):
            text(rows, "s")


@pytest.mark.parametrize(
    "contents",
    [
        {"times": np.tile(TIMES, (12, 1)) + RNG.random((12, 1)), "who": np.tile(UNITS, (12, 1))},
        {"times": TIMES, "who": "".join(IDS["text"])},
        {"times": cells(TIMES), "who": UNITS},
    ],
)
def test_ids_that_make_no_table_with_the_times(tmp_path, reading, contents):
    scipy.io.savemat(tmp_path / "a.mat", contents)
    with pytest.raises(ValueError, match="'who' has a value for each spike"):
        reading(tmp_path / "a.mat", "s")
    assert reading(tmp_path / "a.mat", "s", variable="times").units


def test_a_cell_for_each_spike_is_not_a_unit_for_each(tmp_path, reading):
    scipy.io.savemat(tmp_path / "a.mat", {"out": np.column_stack([TIMES, UNITS]).astype(object)})
    with pytest.raises(ValueError, match="cell2mat"):
        reading(tmp_path / "a.mat", "s")


def test_what_is_not_ids(tmp_path, reading):
    def read(**contents):
        np.savez(tmp_path / "a.npz", **contents)
        return reading(tmp_path / "a.npz", "s")

    read(times=A, amplitude=RNG.integers(40, 60, 30), channel=np.full(30, 7)).has([A])
    read(times=np.arange(3000) ** 1.1, peak_mV=RNG.normal(0.05, 0.01, 3000).round(3)).has([np.arange(3000) ** 1.1])
    read(times=A, condition=np.repeat([1, 2], 15)).has([A], "'condition' changes")
    read(a=A, b=np.concatenate([B, np.zeros(12)]), c=np.concatenate([C[:2], np.full(28, np.nan)])).has([A, B, C[:2]])
    some = {f"unit{at}": A[: 4 + at] for at in range(6)}
    read(**some, channel=[1, 1, 1, 2, 2, 2]).has(some)  # one of the six has six spikes
    read(**some, stim_times=B[:8], stim_id=[0, 1] * 4).has(some)
    read(spikes=[A[:2], A[2:4]], channel=[1, 1]).has([A[:4:2], A[1:4:2]])
    many = np.cumsum(RNG.random(1000))
    read(times=many, frame=many // 10).has([many])


def test_ids_that_recur_only_further_down(tmp_path, reading):
    np.savez(tmp_path / "a.npz", times=np.arange(10**5) ** 1.1, who=np.tile(RNG.permutation(25_000), 4))
    with pytest.raises(ValueError, match="'who' may tell units apart"):
        reading(tmp_path / "a.npz", "s")


def test_ids_beside_a_table_that_has_none(tmp_path, reading):
    np.savez(tmp_path / "a.npz", spikes=np.rec.fromarrays([TIMES, -TIMES], names="time,peak"), clusters=UNITS)
    reading(tmp_path / "a.npz", "s").has({2: A, 5: B})
    np.savez(tmp_path / "a.npz", spikes=np.column_stack([TIMES, TIMES + 1e-3]), clusters=UNITS)
    with pytest.raises(ValueError, match="'spikes#1', 'spikes#2', 'clusters'"):
        reading(tmp_path / "a.npz", "s")
    reading(tmp_path / "a.npz", "s", time_column="spikes#1").has({2: A, 5: B})


def test_ids_beside_what_pynapple_would_save(tmp_path, reading):
    np.savez(tmp_path / "a.npz", t=TIMES, start=[0], end=[9], type=UNITS)
    with pytest.raises(ValueError, match="'type' has a value for each spike"):
        reading(tmp_path / "a.npz")
    reading(tmp_path / "a.npz", unit_column="type").has({2: A, 5: B})


def test_a_column_that_fills_only_further_down_is_mentioned(text):
    times = np.cumsum(RNG.random(2100))
    rows = [("time_s", "who"), *((time, "a" * (at > 2050)) for at, time in enumerate(times))]
    text(rows).has([times], "did not use 'who'")


def test_a_named_column_is_used_or_refused(tmp_path, reading):
    np.savez(tmp_path / "a.npz", times=A)
    with pytest.raises(ValueError, match="is 'codes', but the columns are 'times'"):
        reading(tmp_path / "a.npz", "s", unit_column="codes")
    np.savez(tmp_path / "a.npz", times=TIMES, who=IDS["text"].astype(object))
    with pytest.raises(ValueError, match=r"'who' .* is pickled"):
        reading(tmp_path / "a.npz", "s", variable="times")


def test_ids_in_a_file_of_their_own(tmp_path, reading):
    order = np.argsort(UNITS, kind="stable")
    np.save(tmp_path / "who.npy", UNITS[order])
    with pytest.raises(ValueError, match=r"who\.npy: .* like the ids of units"):
        reading(tmp_path / "who.npy", "s")
    np.save(tmp_path / "st.npy", TIMES)
    np.save(tmp_path / "clu.npy", UNITS)
    with pytest.raises(ValueError, match=r"'clu\.npy' beside it is as long"):
        reading(tmp_path / "st.npy", "s")
    reading(tmp_path / "st.npy", "s", unit_column="none").has([TIMES])
    uuid = "0f3c1a52-7be4-4c1d-9a35-6d2e8b71c90"
    np.save(tmp_path / f"spikes.times.{uuid}1.npy", TIMES)
    np.save(tmp_path / f"spikes.clusters.{uuid}2.npy", UNITS)
    for path in (tmp_path, *tmp_path.glob("spikes.*")):
        reading(path).has({2: A, 5: B})
    np.save(tmp_path / f"spikes.clusters.{uuid}3.npy", UNITS)
    with pytest.raises(ValueError, match="2 versions"):
        reading(tmp_path)


PYTHON_OBJECTS = {
    "unit 0": lambda: (UNITS, TIMES),
    "unit 'i'": lambda: {"t": TIMES, "i": np.sort(UNITS)},
    "column 1": lambda: np.column_stack([UNITS, TIMES + 10]),
    "column 2": lambda: list(zip(TIMES, UNITS + 10, strict=True)),
    "'index'": lambda: pd.Series(TIMES, IDS["text"]),
    "'who'": lambda: neo.SpikeTrain(TIMES, units="s", t_stop=9, array_annotations={"who": UNITS}),
    "'values'": lambda: nap.TsdFrame(TIMES, np.column_stack([RNG.normal(size=48), UNITS])),
}


@pytest.mark.parametrize("name", PYTHON_OBJECTS)
def test_ids_in_python_objects(name):
    with pytest.raises(ValueError, match=f"{name} has few distinct values"):
        fb.analyze(PYTHON_OBJECTS[name]())
