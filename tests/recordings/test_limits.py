"""Small files that would take much memory or time are refused before they do, or are read."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

import jaxfb as fb
from jaxfb.recordings.contents import _recording
from jaxfb.recordings.formats import _excel
from jaxfb.recordings.formats.text import _lines, _read
from tests.recordings.made_up import A, B, cells, columns, element, save_mat73

HUGE = 7 * 10**8


def assert_refused_unread(path, message, **options):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            fb.read_spikes(path, "s", **options)
        assert tracemalloc.get_traced_memory()[1] < 2 * 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("descr", "shape"),
    [("|i1", (HUGE,)), ("|b1", (30_000, 30_000)), ("<U1000", (10**6,)), ([("a", "i1", 700)], (10**6,))],
)
def test_numpy_arrays_count_as_they_will_be_held(tmp_path, reading, descr, shape):
    np.savez(path := tmp_path / "a.npz", times=A)
    with zipfile.ZipFile(path, "a") as archive, archive.open("large.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": descr, "fortran_order": False, "shape": shape})
    assert_refused_unread(path, "more than 100,000,000")
    reading(path, "s", variable="times").has([A])
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", descr, shape)  # sparse
    assert_refused_unread(tmp_path / "a.npy", "more than 100,000,000")


def array_header(kind, size, name=b""):
    """Of a MATLAB array with `size` rows, whose class is a cell (1), a struct (2) or int8 (8)."""
    header = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<ii", size, 1)) + element(1, name)
    return element(14, header)


MATLAB = {
    "int8 in a cell": (array_header(1, 1, b"c") + array_header(8, HUGE) + element(1, b""), "100,000,000 values"),
    "data past its shape": (array_header(8, 1, b"c") + struct.pack("<II", 1, 2**32 - 8), "100,000,000 values"),
    "many cells": (array_header(1, HUGE, b"c"), "1,000,000 arrays"),
    "no fields": (array_header(2, HUGE, b"c") + element(5, b"\1\0\0\0") + element(1, b""), "1,000,000 arrays"),
    "nested": (array_header(1, 1, b"c") * 30_000, "nested over 100 deep"),
}


@pytest.mark.parametrize("kind", MATLAB)
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_arrays_within_arrays(tmp_path, kind, compressed):
    contents, message = MATLAB[kind]
    scipy.io.savemat(file := io.BytesIO(), {})
    contents = zlib.compress(contents) if compressed else contents[8:]
    (tmp_path / "a.mat").write_bytes(file.getvalue() + struct.pack("<II", 14 + compressed, len(contents)) + contents)
    assert_refused_unread(tmp_path / "a.mat", message)


def test_matlab_7_3(tmp_path):
    save_mat73(path := tmp_path / "a.mat", {"c": cells(A)})
    with h5py.File(path, "r+") as file:
        file["c"][0, 0] = file.create_dataset("#refs#/large", (HUGE, 1), "i1").ref
    assert_refused_unread(path, "100,000,000 values")
    with h5py.File(path, "r+") as file:
        file["c"][0, 0] = file["c"].ref
    assert_refused_unread(path, "nested over 100 deep")


@pytest.mark.parametrize(
    "large", ["units/id", "units/spike_times", "units/spike_times_index", "units/obs_intervals", "spikes/gids", "x/t"]
)
def test_each_dataset_of_hdf5(tmp_path, large):
    small = {"units/id": [1], "units/spike_times": A, "units/spike_times_index": [30], "spikes/timestamps": A}
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset(large, (HUGE,), "i1")
        file.update({name: values for name, values in small.items() if name != large and name[0] == large[0]})
    assert_refused_unread(tmp_path / "a.h5", "the limit", variable="x" if large == "x/t" else None)


def test_hdf5_groups_and_chunks(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("times", (30,), "f8", maxshape=(None,), chunks=(4 * 10**8,))
        file.create_dataset("crumbs", (10**7,), "f8", chunks=(1,))
        file["loop"] = file
    assert_refused_unread(tmp_path / "a.h5", "500,000 chunks", variable="crumbs")
    assert_refused_unread(tmp_path / "a.h5", "100,000,000 values", variable="times")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_group("g/" * 200)
    assert_refused_unread(tmp_path / "a.h5", "nested over 100 deep")


def test_far_cells_of_a_workbook(tmp_path, reading, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for at, time in enumerate(["time_s", *A], 3000):
        book.active.cell(at, 2, time)
    book.active["XFD9000"], book.active["ZZ3001"] = "checked", 5
    book.save(path)
    reading(path).has([A], "2 cells far")
    monkeypatch.setattr(_excel, "MAX_ROWS", 5000)
    assert_refused_unread(path, "below row 5,000")
    monkeypatch.setattr(_excel, "MAX_UNPACKED", 1000)
    assert_refused_unread(path, "the limit")


def test_a_header_that_is_longer_than_a_block(text, monkeypatch):
    monkeypatch.setattr(_lines, "BLOCK_CHARACTERS", 100)
    rows = [[f"unit{at}" for at in range(60)], *columns([A[:3] + at for at in range(60)])]
    text(rows, "s").has([A[:3] + at for at in range(60)])
    for module in (_recording, _read):
        monkeypatch.setattr(module, "MAX_UNITS", 50)
    monkeypatch.setattr(_read, "find_layout", None)  # the refusal comes before any line is parsed
    unordered = np.random.default_rng(0).random((3, 60)) + np.arange(3)[:, None]
    for table in (rows, [range(60), *unordered], unordered, A[:3, None] * np.ones(60)):
        with pytest.raises(ValueError, match="more than 50 units"):
            text(table, "s")


def test_rows_may_have_more_spikes_than_there_may_be_units(text, monkeypatch):
    for module in (_recording, _read):
        monkeypatch.setattr(module, "MAX_UNITS", 10)
    text([range(30), A, B], "s").has([A, B])
    text([np.diff(A), np.diff(B)], "s", intervals=True).has([A - A[0], B - B[0]])


def test_several_files_share_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(_recording, "MAX_SPIKES", 40)
    np.save(tmp_path / "a.npy", A)
    np.save(tmp_path / "b.npy", B)
    with pytest.raises(ValueError, match=r"b\.npy: it holds more than 40 spikes"):
        fb.read_spikes([tmp_path / "a.npy", tmp_path / "b.npy"], "s")


@pytest.mark.parametrize(
    "call",
    [
        lambda text, long: text(f"unit,time_s\n{long},2\n{long},1\n"),
        lambda text, long: text(f"time_s\n1\n{long}\n2\n"),
        lambda text, long: text(",".join(f"{long}{at}" for at in range(3)) + "\n1,2,3\n", time_column=long),
        lambda text, long: fb.read_spikes(long),
        lambda text, long: fb.analyze({long: [2.0, 1.0]}),
        lambda text, long: fb.analyze(A, window=list(range(10_000))),
        lambda text, long: fb.conditional_histogram(A, list(range(10_000))),
    ],
)
def test_no_message_quotes_more_than_a_line(text, call):
    with pytest.raises((ValueError, TypeError)) as error:
        call(text, "\x1b[2Jx" * 10_000)
    assert len(str(error.value)) < 700
    assert str(error.value).isprintable()
