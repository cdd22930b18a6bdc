"""Text files as people save them give the clean file's trains, or an error that names the cause."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest

import jaxfb as fb
from jaxfb.recordings.contents import _recording
from jaxfb.recordings.formats.text import _lines, _read

TABLE = "unit,time_ms\n7,1.5\n3,2.25\n7,4\n3,1010.5\n7,2000.125\n"
TRAINS = {3: [2.25e-3, 1.0105], 7: [1.5e-3, 4e-3, 2.000125]}
COLUMN = "1.5\n4\n2000.125\n"


@pytest.fixture
def read(tmp_path):
    def read(content, *args, name="spikes.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fb.read_spikes(path, *args, **options)

    return read


def assert_trains(found, expected):
    assert list(found) == list(expected)
    for unit, times in expected.items():
        assert found[unit].dtype == np.float64
        np.testing.assert_allclose(found[unit], times, rtol=1e-14)


def with_header(header):
    return TABLE.replace("unit,time_ms", header)


def each_line(pattern, header):
    rows = [line.split(",") for line in TABLE.splitlines()[1:]]
    return header + "\n" + "".join(pattern.format(*row, index) + "\n" for index, row in enumerate(rows))


SAVED = {
    "clean": TABLE,
    **{name: TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252 title": ("Größe der Zelle, März\n" + TABLE).encode("cp1252"),
    "shift-jis comment": ("# 発火時刻\n" + TABLE).encode("shift-jis"),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "cr cr lf": TABLE.replace("\n", "\r\r\n"),
    "no last line end": TABLE.rstrip(),
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(",", "   "),
    "spaces, unit in brackets": with_header("unit,time (ms)").replace(",", " "),
    "padded": TABLE.replace(",", " , "),
    "semicolons": TABLE.replace(",", ";"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "decimal commas, tabs": TABLE.replace(",", "\t").replace(".", ","),
    "decimal commas, spaces": TABLE.replace(",", " ").replace(".", ","),
    "grouped digits": TABLE.replace(",", ";").replace(".", ",").replace("1010", "1.010").replace("2000", "2.000"),
    "excel's sep line": "sep=;\n" + TABLE.replace(",", ";"),
    "title": "Spike times\n\n" + TABLE,
    "padded title": "Spike times,\n,\n" + TABLE + ",\n,\n",
    "numbers above the header": "Rat 12\nSampling rate,30000\n" + TABLE,
    "comments": "# time in s\n% more\n" + TABLE.replace("7,4\n", "# 7,3\n7,4\n"),
    "units row": with_header("unit,time\n-,ms"),
    "units row that repeats the header's": with_header("unit,time_ms\n,ms"),
    "blank rows": TABLE.replace("\n", "\n\n  \n"),
    "upper case": TABLE.upper(),
    "camel case": with_header("ClusterID,SpikeTimeMs"),
    "brackets": with_header("Neuron,Time [msec]"),
    "savetxt": each_line("{}.000e+00 {}", "# unit time_ms"),
    "quoted": each_line('"{}","{}"', '"unit","time_ms"'),
    "time first": each_line("{1},{0}", "time_ms,unit"),
    "pandas index": each_line("{2},{0},{1}", ",unit,time_ms"),
    "r row names": each_line('"{2}" {0} {1}', '"unit" "time_ms"'),
    "trailing delimiter": TABLE.replace("\n", ",\n"),
    "other columns": each_line("{0},{1},0.{2}5,ch{0}", "unit,time_ms,amplitude,channel"),
    "joined files": TABLE.replace("3,1010", "\ufeffunit,time_ms\n3,1010"),
    "nest 3": "# NEST version: 3.8\n# RecordingBackendASCII version: 2\n"
    + with_header("sender,time_ms").replace(",", "\t"),
    "nest, header as comment": "# NEST version: 3.9\n" + with_header("# sender,time_ms").replace(",", "\t"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_people_save_it(read, form):
    assert_trains(read(SAVED[form]), TRAINS)


@pytest.mark.parametrize(
    "content",
    [
        COLUMN,
        "# duration (sec): 1000\n# mode: 3\n" + COLUMN + "\n\n",
        "Recording 12 of 3 May\n" + COLUMN,
        "Spike times\n" + COLUMN.replace(".", ","),
        COLUMN.replace("\n", ";\n"),
        COLUMN.replace("\n", "\r").encode("utf-16"),
    ],
)
def test_one_time_a_line(read, content):
    assert_trains(read(content, "ms"), {0: TRAINS[7]})
    with pytest.raises(ValueError, match=r"does not state its time unit.*--time-unit"):
        read(content)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "mac-roman"])
def test_the_micro_sign(read, encoding):
    assert_trains(read(("Time (µs)\n" + COLUMN).encode(encoding)), {0: np.array(TRAINS[7]) / 1e3})


def test_labels_in_a_legacy_encoding(read):
    content = "cell,time_s\nЯ,1\nЯ,2\n".encode("cp1251")
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert list(read(content)) == ["ß"]
    assert list(read(content, encoding="cp1251")) == ["Я"]


def test_labels_that_only_look_equal_as_numbers_stay_apart(read):
    assert list(read("unit,time_s\n1.1,1\n1.10,2\n")) == ["1.1", "1.10"]


def test_tables_without_a_header(read):
    rows = TABLE.split("\n", 1)[1]
    assert_trains(read(rows, "ms"), TRAINS)
    assert_trains(read(rows.replace(",", "\t").replace("\n", "\t\n"), name="spikes-12-0.gdf"), TRAINS)
    assert_trains(read("1,20\n1,30\n", "ms", time_column=2), {1: [0.02, 0.03]})
    assert_trains(read("1,20\n1,30\n", "s", decimal=","), {0: [1.2, 1.3]})
    assert_trains(read("1,05\n1,30\n", "s"), {0: [1.05, 1.3]})


def test_columns_by_name(read):
    assert_trains(read(with_header("Zelle,Zeit (ms)"), unit_column="zelle"), TRAINS)
    plexon = "channel,unit,time_s\n1,1,0.5\n2,1,0.75\n1,1,1\n"
    assert_trains(read(plexon, unit_column="channel,unit"), {"1/1": [0.5, 1], "2/1": [0.75]})
    assert_trains(read(plexon, unit_column="none"), {0: [0.5, 0.75, 1]})
    assert_trains(read("a,b\n1.5,2.5\n3,\n", "s", time_column="b"), {0: [2.5]})


def test_intervals_and_samples(read):
    assert_trains(read("3\n1\n2\n", "ms", intervals=True), {0: [0, 3e-3, 4e-3, 6e-3]})
    assert_trains(read("ISI (ms)\n3\n1\n2\n"), {0: [0, 3e-3, 4e-3, 6e-3]})
    assert_trains(read("30\n90\n", sampling_rate=30e3), {0: [1e-3, 3e-3]})
    nest = "sender\ttime_step\ttime_offset\n4\t10\t0.025\n4\t31\t0.000\n"
    assert_trains(read(nest, sampling_rate=1e4), {4: [0.975e-3, 3.1e-3]})


def test_times_that_go_backwards_need_an_explanation(read):
    content = "unit,time_s\n1,1\n1,3\n1,0.5\n1,2\n2,1\n"
    with pytest.raises(
        ValueError, match=r"unit 1 go backwards at spike 3, from 3 to 0.5.*--trials.*--intervals.*--sort"
    ):
        read(content)
    assert [list(trial) for trial in read(content, trials=True)[1]] == [[1, 3], [0.5, 2]]
    assert list(read(content, sort=True)[1]) == [0.5, 1, 2, 3]
    assert list(read(content, unit="2")) == [2]
    by_column = read("trial,unit,time_s\n1,5,1\n2,5,0.5\n1,5,3\n2,5,2\n")
    assert [list(trial) for trial in by_column[5]] == [[1, 3], [0.5, 2]]


def test_doubtful_rows_are_pointed_out(read):
    with pytest.warns(UserWarning, match="same time in unit 0"):
        assert read("1\n1\n2\n", "s")[0].size == 3
    with pytest.warns(UserWarning, match="'Total'"):
        assert list(read("unit,time_s\na,1\na,2\nTotal,3\n")) == ["a"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no spike times"),
        ("unit,time_ms\n", {}, "no spike times"),
        (TABLE.replace("1.5", "NaN"), {}, r"line 2, '7,NaN'"),
        (TABLE.replace("1.5", ""), {}, r"line 2, '7,'"),
        (TABLE.replace("1010.5", "inf"), {}, r"line 5, '3,inf'"),
        (TABLE.replace("1010.5", "1010,5"), {}, "line 5.* has 3 fields"),
        (TABLE.replace("3,1010", ",1010"), {}, "line 5.* empty label"),
        ("time_ms\n1\n#DIV/0!\n3\n", {}, "line 3"),
        ("0.5s\n1\n2\n", {"time_unit": "s"}, "line 1"),
        ("1,20\n1,30\n", {"time_unit": "s"}, "decimal comma or two columns"),
        ("time_us\n6,700\n9,900\n", {}, "thousands separator"),
        ("1.5 2.5\n3.5 4.5\n", {"time_unit": "s"}, "--time-column"),
        (" ".join(map(str, range(50))), {"time_unit": "s"}, "one time a line"),
        (with_header("Zelle,time_ms"), {}, "'Zelle' may tell units apart"),
        ("channel,unit,time_s\n1,1,0.5\n2,1,0.75\n1,1,1\n", {}, "'unit,channel'"),
        (with_header("unit,time_ms\n-,s"), {}, "has the unit s written below"),
        ("sender,time_ms\n3,\n3,\n7,\n", {"time_unit": "ms"}, "names units and not times"),
        (TABLE, {"time_unit": "s"}, "'time_ms' gives the time unit ms"),
        (TABLE, {"time_unit": "min"}, "time_unit must be one of"),
        (TABLE, {"time_column": "t"}, "the columns are 'unit', 'time_ms'"),
        (TABLE, {"unit": 5}, "no unit '5'; the units are 3, 7"),
        (TABLE, {"variable": "x"}, "no meaning"),
        (TABLE, {"encoding": "rot13"}, "unknown"),
        (TABLE, {"sort": True, "trials": True}, "only one"),
        (COLUMN, {"sampling_rate": 0}, "above zero"),
        ("sample\n30\n60\n", {"time_unit": "ms"}, "sample indices"),
        ("1\n-1\n", {"time_unit": "s", "intervals": True}, "negative interval"),
        ("0\n1\n0\n0\n1\n", {"time_unit": "ms"}, "binned"),
        (TABLE.encode("utf-16")[:-1], {}, "not valid utf-16"),
        (b"PK\x03\x04....", {}, "spreadsheet"),
        (bytes(range(256)), {}, "binary"),
    ],
)
def test_the_error_names_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_missing_file(tmp_path):
    with pytest.raises(ValueError, match=r"cannot read .*absent"):
        fb.read_spikes(tmp_path / "absent.txt", "s")


def test_generated_tables_across_block_boundaries(read, monkeypatch):
    monkeypatch.setattr(_lines, "BLOCK_CHARACTERS", 200)
    rng = np.random.default_rng(0)
    for _ in range(40):
        times, units = np.cumsum(rng.exponential(size=150)), rng.choice(["a", "b 2", "ü"], 150)
        delimiter, end = rng.choice([",", ";", "\t"]), rng.choice(["\n", "\r\n", "\r"])
        mark = "." if delimiter == "," else rng.choice([".", ","])
        lines = [f"cell{delimiter}time_s"]
        for unit, time in zip(units, times.tolist(), strict=True):
            lines.append(f"{unit}{delimiter}{repr(time).replace('.', mark)}")
            lines += [rng.choice(["", delimiter, f"# x{delimiter}1"])] * (rng.random() < 0.05)
        found = read(end.join(lines).encode(rng.choice(["utf-8", "utf-16"])))
        assert_trains(found, {unit: times[units == unit] for unit in dict.fromkeys(units)})
    with pytest.raises(ValueError, match="line 301, 'x'"):
        read("".join(f"{time}\n" for time in range(300)) + "x\n", "s")


def test_labels_that_grow_longer_further_down(read, monkeypatch):
    monkeypatch.setattr(_lines, "BLOCK_CHARACTERS", 100)
    names = ["z", "b"] * 30 + ["é", "neuron_12", "neuron_13", "Я", "z"]
    found = read("unit,time_s\n" + "".join(f"{name},{at**1.5}\n" for at, name in enumerate(names)))
    assert [(name, times.size) for name, times in found.items()] == list(Counter(names).items())


def test_a_file_over_the_limit_is_refused_before_it_is_parsed(read, monkeypatch, tmp_path):
    monkeypatch.setattr(_read, "find_layout", None)
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(_recording.MAX_BYTES + 10**9)  # sparse
        file.write(b"1\n" * 4096)
    with pytest.raises(ValueError, match="the limit is 4 GB"):
        fb.read_spikes(tmp_path / "huge.txt", "s")
    monkeypatch.setattr(_lines, "MAX_SPIKES", 1000)
    monkeypatch.setattr(_recording, "MAX_SPIKES", 1000)
    with pytest.raises(ValueError, match="more than 1,000 lines"):
        read("1\n" * 5000, "s")


def test_memory_grows_no_faster_than_the_file(tmp_path):
    peaks = []
    for spikes in (30_000, 300_000):
        (tmp_path / "spikes.csv").write_text("unit,time_ms\n" + "".join(f"{at % 7},{at}.25\n" for at in range(spikes)))
        tracemalloc.start()
        found = fb.read_spikes(tmp_path / "spikes.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert sum(train.size for train in found.values()) == spikes
    assert peaks[1] < 10 * peaks[0]
    assert peaks[1] < 40 * spikes + 20 * _lines.BLOCK_CHARACTERS  # a few arrays, and one block as Python strings


@pytest.mark.parametrize(("block", "title"), [(25, "Probe"), (2**20, '5" probe')])
def test_line_breaks_within_quotes(read, monkeypatch, block, title):
    monkeypatch.setattr(_lines, "BLOCK_CHARACTERS", block)
    content = f'{title}\n"cell\nid",time_s\n' + "".join(f'"a\r\n""b""\nc",{at**2}\nd,{at**2}\n' for at in range(1, 30))
    assert_trains(read(content), dict.fromkeys(['a "b" c', "d"], np.arange(1, 30) ** 2))
    with pytest.raises(ValueError, match="line 120, 'd,x'"):
        read(content + "d,x\nd,1000\n")


@pytest.mark.parametrize(
    "content",
    ['{"t": [1, 2]}', "[\n 0.5,\n 0.75\n]", '[{"t": 1}]', "[[1, 0.5]]", "[" * 10**5],
    ids=lambda text: text[:9],
)
def test_json_is_refused_by_name(read, content):
    with pytest.raises(ValueError, match="it is JSON"):
        read(content.encode("utf-8-sig"), "s")
