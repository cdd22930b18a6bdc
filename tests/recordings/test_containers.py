"""Files that hold more than spike times, and recordings that lie in several files."""

import io
import sys

import h5py
import numpy as np
import openpyxl
import pynapple as nap
import pytest
import scipy.io

import jaxfb as fb
from tests.recordings.made_up import A, B, C, cells, columns, long_rows, matlab_object, padded, save_mat73

RNG = np.random.default_rng(3)
UNITS, TIMES = map(np.array, zip(*long_rows({2: A, 5: B}), strict=True))
SAMPLES = np.round(TIMES * 2e4).astype(np.uint64)
AXIS = np.arange(300) / 100


@pytest.fixture(params=["npz", "mat"])
def variables(request, tmp_path, reading):
    def read(contents, *args, **options):
        path = tmp_path / f"a.{request.param}"
        np.savez(path, **contents) if request.param == "npz" else scipy.io.savemat(path, contents)
        return reading(path, *args, **options)

    return read


@pytest.fixture
def mat(tmp_path, reading):
    def read(contents, *args, **options):
        scipy.io.savemat(tmp_path / "a.mat", contents)
        return reading(tmp_path / "a.mat", *args, **options)

    return read


@pytest.mark.parametrize("names", ["abcd", ["unit0", "unit1", "unit2", "unit3"], ["arr_0", "arr_1", "arr_2", "arr_3"]])
def test_units_with_one_spike_or_none_are_units(variables, names):
    named = dict(zip(names, [A[:3], A[:0], B[:1], C[:3]], strict=True))
    variables(named | {"fs": 3e4, "n_units": 4}, "s").has(named, "'fs', 'n_units'")


@pytest.mark.parametrize(
    "others",
    [
        {"stim_times": C, "bandpass": [300.0, 6000.0]},
        {"Reize": C[:3]},
        {"spikes": RNG.normal(size=(30, 32))},
        {"t": AXIS, "lfp": RNG.normal(size=300)},
        {"t": AXIS, "binned": RNG.random(300) < 0.1},
        {"waveforms": RNG.normal(size=(30, 32)), "channel_map": [1, 2, 3, 4], "unit_ids": [3, 8]},
        {"spike_amplitudes": np.sort(RNG.random(30)), "note": "rat 12"},
    ],
    ids=lambda others: next(iter(others)),
)
@pytest.mark.parametrize("named", [{"spike_times": A}, {"cell_a": A, "cell_b": B}, {"sig001a": A}], ids=len)
def test_what_lies_beside_the_trains_is_left_out_with_a_word(variables, named, others):
    variables(named | others, "s").has(named, repr(next(iter(others))))


@pytest.mark.parametrize(
    "contents",
    [
        {"time": AXIS, "spikes": RNG.random(300) < 0.1},
        {"tvec": AXIS, "counts": RNG.poisson(1.0, (3, 300))},
        {"t": AXIS, "v": RNG.normal(-60, 3, 300)},
        {"spikes": RNG.normal(size=(50, 32))},
    ],
)
def test_variables_that_hold_no_spike_times(variables, contents):
    with pytest.raises(ValueError, match=r"sampled trace|binned") as error:
        variables(contents, "s")
    assert "--" not in str(error.value)


@pytest.mark.parametrize("names", [("t", "i"), ("spike_times", "spike_clusters"), ("st", "clu"), ("ts", "labels")])
def test_times_and_units_in_two_variables(variables, names):
    contents = dict(zip(names, (TIMES, UNITS), strict=True)) | {"amps": RNG.random(TIMES.size)}
    variables(contents, "s").has({2: A, 5: B})
    variables(contents, "s", variable=names[0]).has({2: A, 5: B})


def test_unfamiliar_labels_beside_the_times_are_not_dropped(variables):
    with pytest.raises(ValueError, match="'Gruppe' may tell units apart"):
        variables({"times": TIMES, "Gruppe": UNITS}, "s")


@pytest.mark.parametrize("fill", [0, -1, np.nan])
def test_padded_matrices(variables, fill):
    for some in ([A, B, C], [A, B], [A, A[:0], B], [A[:3], B[:2], C[:3], A[:1] + 1, B[:3]]):
        matrix = padded(some, fill)
        variables({"data": matrix}, "s").has(some)
        variables({"data": matrix.T}, "s").has(some)
        variables({"data": np.where(matrix > 0, np.round(matrix * 1e4), fill)}, sampling_rate=1e4).has(some)
    variables({"data": padded([A[::-1], B[::-1]], fill)[:, ::-1]}, "s").has([A, B])


@pytest.mark.parametrize("fill", [0, -1, -999])
def test_padded_trains_that_begin_or_lie_before_time_zero(variables, fill):
    some = [A - 2, B[:1] - 9, C[:2] - 9, A[:29] - 9, B, B[:0]]
    named = {f"unit{at}": train for at, train in enumerate(padded(some, fill))}
    found = variables(named | {"unit_ids": np.arange(30)}, "s")
    assert [list(train) for train in found.units.values() if train.size] == [list(train) for train in some[:-1]]


def test_a_vector_that_was_made_too_long(variables):
    variables({"times": np.concatenate([A, np.zeros(20)])}, "s").has([A], "padding")


def test_matlab_strings_and_logicals_are_no_trains(tmp_path, reading):
    def saved(contents):
        scipy.io.savemat(file := io.BytesIO(), contents)
        return file.getvalue()

    path = tmp_path / "a.mat"
    path.write_bytes(saved({"a": A}) + matlab_object(b"who") + matlab_object(b"when"))
    reading(path, "s").has({"a": A}, "left out")
    reading(path, "s", variable="a").has({"a": A})
    string = matlab_object(b"")
    stand_in = np.full(len(string) - 56, 7, np.uint8)  # an element of the same length
    contents = saved({"rec": {"who": stand_in, "ok": np.array([False, True, True]), "a": A}})
    at = contents.index(stand_in.tobytes()) - 56
    path.write_bytes(contents[:at] + string + contents[at + len(string) :])
    reading(path, "s").has({"rec.a": A}, "'rec.who', 'rec.ok'")


def test_a_struct_for_each_unit(mat):
    fields = [(name, object) for name in ("times", "depth", "waveform", "name")]
    units = np.array([(train, 300, RNG.normal(size=32), "x") for train in (A, B[:1], C)], fields)
    mat({"units": units}, "s").has([A, B[:1], C], "'units{:}.waveform'")


def test_the_same_spikes_twice(mat, variables):
    spikes = {"times": cells(A, B), "ts": cells(A * 3e4, B * 3e4), "shank": [1, 1]}
    with pytest.raises(ValueError, match=r"'spikes\.times', 'spikes\.ts' each have.*--variable"):
        mat({"spikes": spikes}, "s")
    mat({"spikes": spikes}, "s", variable="spikes.times").has([A, B])
    variables({"times": A, "index": np.round(A * 3e4)}, "s").has([A], "'index'")


def test_a_struct_of_version_7_3(tmp_path, reading):
    def add(name, values, kind):
        file.create_dataset(name, data=np.array(values)[:, None]).attrs["MATLAB_class"] = np.bytes_(kind)
        return [file[name].ref]

    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        labels = [add(f"#refs#/{name}", [ord(letter) for letter in name], "char") for name in ("ab", "c")]
        stamps = [add(f"#refs#/{at}", np.round(train * 4e4), "uint64") for at, train in enumerate((A, B))]
        file.create_dataset("spike/label", data=labels, dtype=h5py.ref_dtype)
        file.create_dataset("spike/timestamp", data=stamps, dtype=h5py.ref_dtype)
        add("spike/good", [0, 1], "logical")
        add("who", [0xDD000000, 2, 1, 1, 1, 1], "string")
    with (tmp_path / "a.mat").open("r+b") as header:
        header.write(b"MATLAB 7.3 MAT-file")
    reading(tmp_path / "a.mat", sampling_rate=4e4).has({"ab": A, "c": B}, "'spike.good', 'who'")


def test_fieldtrip(mat):
    stamps = cells(*(np.round(train * 4e4).astype(np.uint64) for train in (A, B)))
    spike = {"label": cells("x", "y"), "timestamp": stamps, "unit": cells(np.ones(30), np.ones(18)), "hdr": {"Fs": 4e4}}
    mat({"data": spike}, sampling_rate=4e4).has({"x": A, "y": B}, "'data.hdr.Fs'")
    mat(spike, sampling_rate=4e4).has({"x": A, "y": B})
    mat({"data": spike}, sampling_rate=4e4, variable="data.timestamp").has([A, B])
    cut = {"label": cells("x"), "time": cells(np.concatenate([A, B])), "trial": cells(np.repeat([1, 2], [30, 18]))}
    mat({"spike": cut | {"trialtime": [[0, 5], [0, 5]]}}).has({"x": [A, B]})


def test_wave_clus(mat):
    table = np.column_stack([UNITS - 2, 1e3 * TIMES])
    contents = {"cluster_class": table, "spikes": RNG.normal(size=(48, 64)), "forced": np.zeros(48, bool)}
    mat(contents).has({0: A, 3: B}, "unsorted (0)")
    mat(contents, label="sorted").has({3: B})


def write_nwb(path, ids, some, observed=None, invalid=None):
    with h5py.File(path, "w") as file:
        file["units/id"], file["units/spike_times"] = ids, np.concatenate(some)
        file["units/spike_times_index"] = np.cumsum([len(train) for train in some])
        file["units/quality"] = ["good", "noise"][: len(ids)]
        if observed:
            file["units/obs_intervals"] = np.concatenate(observed)
            file["units/obs_intervals_index"] = np.cumsum([len(spans) for spans in observed])
        if invalid:
            starts, stops = np.transpose(invalid)
            file["intervals/invalid_times/start_time"], file["intervals/invalid_times/stop_time"] = starts, stops
    return path


def between(train, *spans):
    return [train[(start <= train) & (train <= stop)] for start, stop in spans]


def test_what_an_nwb_file_says(tmp_path, reading):
    path = write_nwb(tmp_path / "a.nwb", [4, 4], [A, B], observed=[[[0.3, 1.0], [1.5, 2.5]], [[0.0, 9.0]]])
    reading(path).has({"4#1": between(A, (0.3, 1), (1.5, 2.5)), "4#2": B}, "obs_intervals, left out")
    reading(path, label="noise").has([B], "same id")
    write_nwb(path, [1], [A], invalid=[(2.0, 2.4), (0.5, 1.0), (0.6, 0.7), (8.0, 9.0)])
    expected = [between(A, (0, 0.5), (1, 2), (2.4, 8))]
    reading(path).has(expected, "invalid_times")
    for scale in (1, 1e3):  # the writer may have got the spans right
        write_nwb(path, [1], [A * 1e3], invalid=np.multiply([(0.5, 1.0), (2.0, 2.4)], scale).tolist())
        reading(path, "ms").has(expected, "followed the option")
    assert "median ISI" in " ".join(reading(write_nwb(path, [1], [A * 3e4])).notes)
    reading(path, sampling_rate=3e4).has([A])


def test_what_pynapple_saves(tmp_path, reading):
    spans, path = [(0.2, 1.0), (1.4, 9.0)], tmp_path / "a.npz"
    support = nap.IntervalSet(*np.transpose(spans))
    group = nap.TsGroup({2: nap.Ts(A), 5: nap.Ts(B)}, time_support=support, metadata={"area": ["x", "y"]})
    expected = {2: between(A, *spans), 5: between(B, *spans)}
    for saved in (group, group.to_tsd()):
        saved.save(str(path))
        reading(path).has(expected, "time support")
    group[2].save(str(path))
    reading(path).has([expected[2]])
    nap.Tsd(AXIS, np.sin(AXIS)).save(str(path))
    with pytest.raises(ValueError, match="sampled trace"):
        reading(path)


def test_sonata_and_other_hdf5(tmp_path, reading):
    path, order = tmp_path / "a.h5", RNG.permutation(TIMES.size)
    with h5py.File(path, "w") as file:
        file["spikes/gids"], file["spikes/timestamps"] = UNITS[order], 1e3 * TIMES[order]
    reading(path).has({2: A, 5: B})
    with h5py.File(path, "w") as file:
        for name, train in {"exc": A, "inh": B}.items():
            file[f"spikes/{name}/node_ids"], file[f"spikes/{name}/timestamps"] = np.zeros(train.size, int), train
            file[f"spikes/{name}/timestamps"].attrs["units"] = "s"
    reading(path).has({"exc/0": A, "inh/0": B})
    reading(path, variable="inh").has({0: B})
    with h5py.File(path, "w") as file:
        file["day1/times"], file["day1/clusters"] = TIMES, UNITS
    with pytest.raises(ValueError, match=r"neither NWB nor SONATA.*'day1/times'.*--variable"):
        reading(path, "s")
    reading(path, "s", variable="day1/times").has({2: A, 5: B})


def test_phys_labels(tmp_path, reading):
    np.save(tmp_path / "spike_times.npy", SAMPLES)
    np.save(tmp_path / "spike_clusters.npy", UNITS)
    (tmp_path / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n2\tgood\n5\tgood\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\r\n5\tnoise\r\n")
    for path in (tmp_path, tmp_path / "spike_times.npy", tmp_path / "spike_clusters.npy", tmp_path.glob("*.npy")):
        found = reading(path, sampling_rate=2e4)
        found.has({2: A, 5: B}, "noise (5)")
    assert found.units.labels == {2: "good", 5: "noise"}
    assert fb.analyze(found.units).label == ("good", "noise")
    assert fb.analyze(found.units, label="noise").unit == (5,)
    with pytest.raises(ValueError, match="the labels are 'good', 'noise'"):
        reading(tmp_path, sampling_rate=2e4, label="mua")


@pytest.mark.parametrize("name", ["spikes.{}.npy", "_ibl_spikes.{}.probe00.npy"])
def test_alf(tmp_path, reading, name):
    np.save(tmp_path / name.format("times"), TIMES)
    np.save(tmp_path / name.format("clusters"), UNITS)
    np.save(tmp_path / name.format("samples"), SAMPLES)
    reading(tmp_path).has({2: A, 5: B})
    reading(tmp_path / name.format("samples"), sampling_rate=2e4).has({2: A, 5: B}, "clusters")


def test_klusters(tmp_path, reading):
    for group in (1, 2):
        np.savetxt(tmp_path / f"rat.res.{group}", SAMPLES, "%d")
        np.savetxt(tmp_path / f"rat.clu.{group}", [2, *np.where(UNITS == 2, 3 - group, 5)], "%d")
    with pytest.raises(ValueError, match="--sampling-rate"):
        reading(tmp_path / "rat.res.1", "ms")
    (tmp_path / "rat.xml").write_text("<acquisitionSystem><samplingRate>20000</samplingRate></acquisitionSystem>")
    reading(tmp_path / "rat.clu.2").has({1: A, 5: B}, "noise (1)")
    reading(tmp_path).has({"rat.res.1/2": A, "rat.res.1/5": B, "rat.res.2/1": A, "rat.res.2/5": B})


def write_nest(path, named, header="sender\ttime_ms"):
    rows = "".join(f"{sender}\t{1e3 * time:.3f}\n" for sender, time in long_rows(named))
    path.write_text(f"# NEST version: 3.8\n# RecordingBackendASCII version: 2\n{header}\n{rows}")
    return path


def test_nests_threads(tmp_path, reading):
    first = write_nest(tmp_path / "spikes-9-00.dat", {2: A})
    write_nest(tmp_path / "spikes-9-01.dat", {1: B})
    silent = write_nest(tmp_path / "spikes-9-02.dat", {})
    write_nest(tmp_path / "voltage-8-00.dat", {}, "sender\ttime_ms\tV_m")
    reading(tmp_path).has({1: B, 2: A}, "left out voltage-8-00.dat")
    reading(sorted(tmp_path.glob("spikes-*")), unit=1).has({1: B})
    reading([first, first]).has({2: A}, "did not read 'spikes-9-01.dat'")
    with pytest.raises(ValueError, match="no spikes"):
        reading(silent)


def test_several_files(tmp_path, reading):
    def saved(**named):
        for name, train in named.items():
            np.savetxt(tmp_path / f"{name}.txt", train)
        return [tmp_path / f"{name}.txt" for name in named]

    reading(saved(left=A, right=B), "s").has({"left": A, "right": B}, "named the units after their files")
    reading(saved(left=A, right=B), "s", trials=True).has({0: [A, B]})
    reading(saved(part2=A[12:], part1=A[:12]), "s").has({0: A}, "joined")
    reading(saved(cell1=A[:12], cell2=A[12:]), "s").has({"cell1": A[:12], "cell2": A[12:]})
    with pytest.raises(ValueError, match="absent"):
        reading([*saved(left=A), tmp_path / "absent.txt"], "s")


def test_workbooks(tmp_path, reading, monkeypatch):
    def saved(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(list(row))
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    table = [("Rat 12",), (), (None, "unit", "time_s"), *((None, *row) for row in long_rows({2: A, 5: B}))]
    about = [("Sampling rate", 30000), ("Gain", 200)]
    reading(saved(Tabelle1=about, data=table, log=[("fine",)])).has({2: A, 5: B}, "sheets 'Tabelle1', 'log'")
    reading(saved(wide=[("a", "b"), *columns([A, B], None)]), "s").has({"a": A, "b": B})
    reading(saved(x=A[:, None], y=B[:, None], stimuli=C[:, None]), "s").has({"x": A, "y": B}, "'stimuli'")
    reading(tmp_path / "a.xlsx", "s", variable="y").has([B])
    with pytest.raises(ValueError, match=r"line 3, .*=A2"):
        reading(saved(sums=[("time_s",), (1,), ("=A2+1",), (3,)]))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"jaxfb\[excel\]"):
        reading(tmp_path / "a.xlsx")


def test_both_versions_of_matlab_give_the_same_names(tmp_path, reading):
    units = np.array([(A, "x"), (B, "y")], [("times", object), ("name", object)])
    for save in (scipy.io.savemat, save_mat73):
        save(tmp_path / "a.mat", {"rec": {"units": units, "first": units[:1], "more": {"times": cells(C)}}})
        names = {"rec.units{1}.times": A, "rec.units{2}.times": B}
        reading(tmp_path / "a.mat", "s", variable="rec.units.times").has(names)
        reading(tmp_path / "a.mat", "s", variable="rec.units{2}").has({"rec.units{2}.times": B})
        assert set(reading(tmp_path / "a.mat", "s").units) == {*names, "rec.first.times", "rec.more.times{1}"}


@pytest.mark.parametrize("field", ["time", "spike_times", "data"])
def test_empty_cells_beside_structs(mat, field):
    first, second = ({field: train, "timerange": [0, 9], "meanrate": 3.0} for train in (A, B))
    found = mat({"spikes": cells(cells([], first), [], cells(second, []))}, "s")
    assert [list(train) for train in found.units.values() if train.size] == [list(A), list(B)]


def test_pynapples_labels(tmp_path, reading):
    group = nap.TsGroup({2: nap.Ts(A), 5: nap.Ts(B)}, metadata={"area": ["x", "y"], "quality": ["good", "mua"]})
    assert fb.analyze(group).label == ("good", "mua")
    group.save(str(path := tmp_path / "a.npz"))
    reading(path).has({2: A, 5: B}, "did not read any labels")
    with np.load(path) as saved:  # as older versions write it
        older = {name: saved[name] for name in saved if name != "_metadata"}
    np.savez(path, **older, label=["good", "mua"])
    reading(path, label="mua").has({5: B})
