"""Seeded trains, and the tables that labs make of them."""

import itertools
import struct

import h5py
import numpy as np


def trains(*sizes, seed=0, digits=4):
    """Times in seconds, at about 10 Hz."""
    rng = np.random.default_rng(seed)
    return [np.round(np.cumsum(0.003 + rng.gamma(2.0, 0.05, size)), digits) for size in sizes]


A, B, C = trains(30, 18, 24)


def long_rows(named):
    """A row (*labels, time) for each spike of {labels: train}, in the order of time."""
    rows = [(*(key if isinstance(key, tuple) else [key]), time) for key, train in named.items() for time in train]
    return sorted(rows, key=lambda row: row[-1])


def columns(some, fill=""):
    return [list(row) for row in itertools.zip_longest(*some, fillvalue=fill)]


def padded(some, fill=np.nan):
    """A train in each row."""
    return np.array(columns(some, fill), float).T


def cells(*values):
    """A MATLAB cell array."""
    array = np.empty(len(values), object)
    for at, value in enumerate(values):
        array[at] = value
    return array


def element(kind, data):
    """A data element of a MATLAB file before version 7.3."""
    return struct.pack("<II", kind, len(data)) + data + b"\0" * (-len(data) % 8)


def matlab_object(name, contents=None):
    """The element that MATLAB writes for a `string` or a table. It only points into the file's store of objects."""
    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    reference += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text) for text in (name, b"MCOS", b"string"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + (contents or element(14, reference)))


def save_mat73(path, contents):
    """As `scipy.io.savemat`, in the HDF5 layout of MATLAB's version 7.3."""

    def references(values):
        return [[add(f"#refs#/{next(numbers)}", value).ref] for value in values]

    def add(name, value):
        array = np.asarray(value)
        if isinstance(value, dict):
            node, kind = file.create_group(name), "struct"
            for field, item in value.items():
                add(f"{name}/{field}", item)
        elif array.dtype.names:
            node, kind = file.create_group(name), "struct"
            for field in array.dtype.names:
                node.create_dataset(field, data=references(array[field]), dtype=h5py.ref_dtype)
        elif array.dtype == object:
            node, kind = file.create_dataset(name, data=references(array), dtype=h5py.ref_dtype), "cell"
        else:
            kind = {"U": "char", "b": "logical"}.get(array.dtype.kind, "double")
            numeric = [list(map(ord, row)) for row in array.ravel()] if kind == "char" else array
            node = file.create_dataset(name, data=np.atleast_2d(numeric).T.astype("u2" if kind != "double" else "f8"))
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    numbers = itertools.count()
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in contents.items():
            add(name, value)
    with open(path, "r+b") as header:
        header.write(b"MATLAB 7.3 MAT-file")
