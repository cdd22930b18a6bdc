"""Text tables of every shape give their real units, or an error that names the cause and no harmful remedy."""

import numpy as np
import pandas as pd
import pytest

from tests.recordings.made_up import A, B, C, columns, long_rows, padded, trains

RNG = np.random.default_rng(1)
TRIALS = [A[:5], B[:4] + 0.6, C[:6]]  # the second does not start before the first has ended


@pytest.mark.parametrize("name", ["well", "Plate ID", "population", "shank", "tetrode", "animal"])
def test_units_that_are_numbered_within_groups(text, name):
    rows = [(name, "unit", "time_s"), *long_rows({("p", 1): A, ("q", 1): B + 0.2, ("q", 2): C + 0.4})]
    text(rows).has({"p/1": A, "q/1": B + 0.2, "q/2": C + 0.4}, repr(name))


@pytest.mark.parametrize("values", [("x", "y"), (1, 2)])
@pytest.mark.parametrize("by_time", [True, False])
def test_an_unfamiliar_second_id_is_refused_by_name(text, values, by_time):
    rows = long_rows({(values[0], 1): A, (values[1], 1): B})
    rows = [("Schale", "unit", "time_s"), *(rows if by_time else sorted(rows))]
    with pytest.raises(ValueError, match="'Schale' may tell units apart") as error:
        text(rows)
    assert ("neither" in str(error.value)) == by_time
    assert sorted(map(len, text(rows, unit_column="unit,Schale").units.values())) == [18, 30]


@pytest.mark.parametrize(
    ("name", "options"),
    [("presentation", {}), ("Rep", {}), ("Durchgang", {"trials": True}), ("Durchgang", {"trial_column": "Durchgang"})],
)
def test_a_column_of_trials(text, name, options):
    rows = [("neuron", name, "time_s"), *((7, trial, t) for trial, train in enumerate(TRIALS) for t in train)]
    text(rows, **options).has({7: TRIALS})


def test_trials_that_are_numbered_within_conditions(text):
    keys = [("a", 1), ("b", 1), ("b", 2)]
    rows = [(7, *key, t) for key, train in zip(keys, TRIALS, strict=True) for t in train]
    text([("unit", "stimulus", "trial", "time_s"), *rows], trials=True).has({7: TRIALS}, "'stimulus'")
    rows = [(7, *key, t) for key, train in zip(keys, [A[:5], B[:4], C[:6]], strict=True) for t in train]
    with pytest.raises(ValueError, match="'trial,stimulus' as --trial-column"):
        text([("unit", "stimulus", "trial", "time_s"), *rows])


EXTRAS = {
    "amplitude": lambda at: RNG.integers(40, 44),
    "peak_uV": lambda at: RNG.normal(-80, 5),
    "Wert": lambda at: RNG.integers(10**4),
    "": lambda at: at,
    "condition": lambda at: "ab"[at // 7 % 2],
    "in_burst": lambda at: RNG.integers(2),
    "Abschnitt": lambda at: "pre" if at < 20 else "post",
    "comment": lambda at: "odd" if at == 9 else "",
    "rat": lambda at: 12,
}


@pytest.mark.parametrize("name", EXTRAS)
def test_other_columns_do_not_split_a_unit(text, name):
    rows = [(*row, EXTRAS[name](at)) for at, row in enumerate(long_rows({1: A, 2: B}))]
    text([("unit", "time_s", name or "index"), *rows]).has({1: A, 2: B}, name)


@pytest.mark.parametrize(
    "spellings", [("Unit1", "UNIT1"), ("ch_07", "ch_7"), ("cell 1", "Cell_01"), ("A1_02", "a1_2"), ("07", "7")]
)
def test_one_label_in_two_spellings(text, spellings):
    rows = [("unit", "time_s"), *long_rows({spellings[0]: A[::2], spellings[1]: A[1::2], "99": B + 1})]
    text(rows).has([A, B + 1], "differ only in spelling")


def test_an_id_that_counts_the_rows_is_no_unit(text):
    text([("id", "time_s"), *enumerate(A, 1)]).has({0: A})


def test_labels_that_differ_stay_apart(text):
    names = ["1.1", "1.01", "11", "1_1", "n10", "n1"]
    assert list(text([("unit", "time_s"), *((name, 1.5) for name in names)]).units) == names
    text("unit,time_s\na,1\nA,2\n", unit_column="unit").has({"a": np.ones(1), "A": 2 * np.ones(1)}, "kept apart")


@pytest.mark.parametrize("delimiter", [",", "\t", ";", " "])
@pytest.mark.parametrize("fill", ["", "NaN", "NA", 0, -1, "#N/A"])
@pytest.mark.parametrize("named", [True, False])
def test_a_train_in_each_column_or_row(text, delimiter, fill, named):
    names, some = ["c1", "c2", "c3"], [B, A, C]
    expected = dict(zip(names if named else range(3), some, strict=True))
    text([names] * named + columns(some, fill), "s", delimiter=delimiter).has(expected, "each column")
    rows = [[name] * named + list(row) for name, row in zip(names, zip(*columns(some, fill), strict=True), strict=True)]
    text(rows, "s", delimiter=delimiter).has(expected, "each row")


def test_generated_wide_tables(text):
    rng = np.random.default_rng(2)
    for seed in range(150):
        sizes = rng.integers(1, 40, rng.integers(2, 30 if seed % 5 else 4))
        sizes[rng.integers(sizes.size)] += 12
        scale, unit = [(1, "s"), (1e3, "ms")][seed % 2]
        some = trains(*sizes, seed=seed, digits=5)
        written = [np.round(train * scale, 5) for train in some]
        rows = [written, columns(written), padded(written, 0.0), padded(written).T][rng.integers(4)]
        text(rows, unit, delimiter=rng.choice([",", "\t"])).has(some)


def test_ragged_rows(text):
    for some in ([A, B[:1], C[:1]], [A[:1], A, B], [A], [A, B, C, A[:3], A[:3] + 1]):
        text("Spike times\n" + "".join(" ".join(map(str, train)) + "\n" for train in some), "s").has(some)
    text([("unit", "spike_times_s"), ("a", *A), ("b", *B), ("c",)]).has({"a": A, "b": B, "c": A[:0]})
    text([(12, *A), (3, *B), (40, *C)], "s").has({12: A, 3: B, 40: C})
    text([("fs", 30000), ("a:", *A), ("b:", *B)], "s", delimiter=" ").has({"a": A, "b": B}, "'fs")
    text([("a", *A), ("a", *B), ("b", *C)], "s").has({"a": [A, B], "b": C}, "trials")
    samples = [np.round(train * 3e4).astype(int) for train in (A, B, C)]
    text(samples, sampling_rate=3e4).has([A, B, C])
    text([(at, *train) for at, train in enumerate(samples, 1)], sampling_rate=3e4).has({1: A, 2: B, 3: C})


def test_headers_of_wide_tables(text):
    body = columns([A, B])
    text([("a (s)", "b (s)"), *body]).has([A, B])
    text([("a", "b"), ("s", "s"), *body]).has({"a": A, "b": B})
    text([("Rat 12",), ("a", "b"), ("Time (s)", "Time (s)"), *body]).has({"a": A, "b": B}, "Rat 12")
    text([(7, 3), *body], "s").has({7: A, 3: B}, "header")
    text([("# a", "b", "silent"), *body], "s").has({"a": A, "b": B, "silent": A[:0]})
    text([("sig1a", "Stim onset", "sig2a"), *columns([A, C, B])], "s").has([A, B], "'Stim onset'")
    text([[f"{cell}".replace(".", ",") for cell in row] for row in body], "s", delimiter=";").has([A, B])


def test_columns_that_spaces_align(text):
    body = columns([B, A, C])
    for side in "<>":
        text([[f"{cell!s:{side}10}" for cell in row] for row in body], "s", delimiter="").has([B, A, C])
    packed = [[cell for cell in row if cell != ""] for row in columns([A, C, B])]
    with pytest.raises(ValueError, match="which column has ended"):
        text(packed, "s", delimiter=" ")
    text(packed, "s", delimiter=" ", layout="columns").has([A, C, B])


@pytest.mark.parametrize("index", [True, False])
def test_what_pandas_writes(text, index):
    late = A + 20
    text(pd.Series(late).to_csv(index=index), "s").has([late], "header")
    text(pd.Series(np.diff(A)).to_csv(index=index), "s", intervals=True).has([A - A[0]], "header")
    text(pd.Series(np.round(late * 1e4).astype(int)).to_csv(index=index), sampling_rate=1e4).has([late], "header")
    text(pd.Series(A, name="cell").to_csv(index=index), "s").has({0: A})
    for table in (padded([A, B, C]), padded([A, B, C]).T, padded([A, B]).T):
        text(pd.DataFrame(table).to_csv(index=index), "s").has([A, B, C][: min(table.shape)], "header")
    named = pd.DataFrame(padded([A, B]).T, columns=["x", "y"])
    for table in (named, named.set_axis([4, 9], axis=1)):
        text(table.to_csv(index=index), "s").has(dict(zip(table.columns, [A, B], strict=True)))
    text(named.T.to_csv(), "s").has({"x": A, "y": B})
    text(pd.DataFrame(long_rows({3: A, 5: B})).to_csv(index=index), "s").has({3: A, 5: B})
    text(named.melt(var_name="unit", value_name="time_s").to_csv(index=index)).has({"x": A, "y": B})


def test_a_first_line_of_zero(text):
    from_zero = np.concatenate([[0], A])
    text([[0], *A[:, None]], "s").has([from_zero], "if it is the header")
    assert text(from_zero[:, None], "s").notes == []


def test_cells_with_units_and_units_without_spikes(text):
    text("149.3 ms\n200 ms\n1.5 s\n").has([np.array([0.1493, 0.2, 1.5])])
    text("1 149.3 ms\n2 150.5 ms\n1 200 ms\n").has({1: np.array([0.1493, 0.2]), 2: np.array([0.1505])})
    text("unit;time\na;149,3ms\na;200 ms\n", "ms").has({"a": np.array([0.1493, 0.2])})
    text("time_ms\n100\n149.3 ms\n").has([np.array([0.1, 0.1493])])
    text([[f"{cell} s" if cell else "" for cell in row] for row in columns([A, B])]).has([A, B])
    for blank in ("", "NaN"):
        rows = [("unit", "time_s"), ("x", blank), ("y", blank), *long_rows({"a": A}), ("z", blank)]
        text(rows).has({"x": A[:0], "y": A[:0], "a": A, "z": A[:0]}, "3 rows")


def test_settings_above_a_table_with_no_header(text):
    text([("Sampling rate", 30000), ("Duration", "10 s"), *long_rows({1: A, 2: B})], "s").has({1: A, 2: B}, "2 lines")


def test_footers(text):
    table = "unit,time_s\n" + "".join(f"a,{t}\n" for t in A)
    text(table + "\nExported by Sorter 4\nend of file\n").has({"a": A}, "footer of 2 lines")
    text(table + "Mean,1.5\nCount,30\n").has({"a": A}, "'Mean'")
    text([("a", *A), ("b", *B), ("Total", *(A[:18] + B))], "s").has({"a": A, "b": B}, "'Total'")
    with pytest.raises(ValueError, match="line 33, 'Second cell'"):
        text(table + "\nSecond cell\nb,0.5\n")


@pytest.mark.parametrize("spikes", [2, 24])
def test_an_axion_list(text, spikes):
    settings = [("Investigator", 7), ("Name", '"a, b"'), ("Rate", "12.5 kHz"), ("Gain", 1000), ("Plate", "MEA 24")]
    body = [("Time (s)", "Electrode", "Amplitude(mV)"), *((t, "A1_11", 0.02) for t in C[:spikes])]
    rows = [(*(left or ("", "")), *(right or ("", "", ""))) for left, right in columns([settings, body], None)]
    footer = [[""] * 5, ["Well Information"], ["Well", *"ABCDEFGH"], ["Concentration", *range(8)]]
    text(rows + footer).has({"A1_11": C[:spikes]}, "footer")


AXIS = np.round(np.arange(200) / 30e3, 6)
VOLTAGE = np.round(-65 + np.cumsum(RNG.normal(size=200)), 3)
NOT_SPIKES = {
    "named trace": [("time_s", "V"), *zip(AXIS, VOLTAGE, strict=True)],
    "unfamiliar names": [("Zeit", "Spannung"), *zip(AXIS, VOLTAGE, strict=True)],
    "no header": list(zip(AXIS, VOLTAGE, strict=True)),
    "counts of a converter": [("t", "adc"), *zip(range(200), VOLTAGE.astype(int), strict=True)],
    "several channels": [("t", "ch1", "ch2"), *zip(np.arange(200) / 100, VOLTAGE, -VOLTAGE, strict=True)],
    "several cells": [("cell", "time", "g"), *((c, t / 100, RNG.random()) for t in range(50) for c in "abc")],
    "NEST 2": [(c, f"{t}.000", v) for t, v in enumerate(VOLTAGE) for c in (1, 2)],
    "uneven steps": [("t", "V_m"), *zip(trains(200)[0], VOLTAGE, strict=True)],
    "binned": [("time", "spike"), *zip(np.arange(200) / 100, RNG.integers(2, size=200), strict=True)],
    "raster": RNG.integers(2, size=(5, 100)),
    "counts": RNG.poisson(0.8, (200, 1)),
    "axis alone": AXIS[:, None],
    "voltage alone": VOLTAGE[:, None],
    "waveforms": np.round(RNG.normal(size=(40, 32)), 2),
}


@pytest.mark.parametrize("kind", NOT_SPIKES)
def test_what_is_not_spike_times_is_refused_with_no_option_to_try(text, kind):
    with pytest.raises(ValueError, match=r"sampled trace|binned") as error:
        text(NOT_SPIKES[kind], "s")
    assert "--" not in str(error.value)


def test_a_regular_neuron_is_no_trace(text):
    regular = np.round(np.cumsum(RNG.normal(0.1, 0.001, 50)), 4)
    text([("time_s", "amplitude"), *zip(regular, RNG.normal(size=50), strict=True)]).has([regular])
    text(np.arange(1, 50)[:, None] / 50, "s").has([np.arange(1, 50) / 50], "pacemaker")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (list(zip(A, RNG.uniform(40, 90, 30), strict=True)), "--time-column"),
        (list(zip(A, A + 0.001, strict=True)), "--time-column"),
        ([(*row, RNG.uniform(40, 90)) for row in long_rows({1: A, 2: B})], "--time-column"),
        ([(*row, RNG.uniform(40, 90)) for row in long_rows({"a": A, "b": B})], "--time-column"),
        (list(zip(np.round(A * 1e4).astype(int), RNG.uniform(40, 90, 30), strict=True)), "--time-column"),
        ([(2, 33.5, 61.0), (21, 45.5, 83.0)], "--time-column"),
        ([(0.5, 33.5, 61.0), (0.75, 25.5, 83.0)], "--time-column.*--layout"),
        ([("start", "stop"), *zip(A, A + 0.001, strict=True)], "--time-column"),
        ([(0.01, 0.02, 0.03), *A[:, None]], "line 1"),
        ([(0.01, 0.02, 0.03), *long_rows({"a": A, "b": B})], "line 1, .* only numbers"),
        ([("u0", *A[:3]), *((f"u{at}", B[at]) for at in range(1, 5))], "line 1, .*--layout"),
        ([*A[:20, None], (2.5, 2.6), *A[20:, None] + 3], "line 21"),
        ([*columns([A, B])[:9], ("1.2x", 1.3), *columns([A, B])[10:]], "line 10"),
        ([("a", "b"), ("#DIV/0!", 0.01), *columns([A, B])], "line 2"),
        ([("a", "about 0.01", *A), ("b", *B), ("c", *C)], "line 1"),
        ([("well", "channel"), *[("A1", 12), ("A1", 13)] * 3], "--time-column"),
        ([("time_s",), (1,), ("NaN",), (2,)], "line 3, 'NaN', has no time"),
        ([("time_s",), (1,), ("1500 ms",), (2,)], "line 3, .* the unit ms"),
    ],
)
def test_tables_that_are_refused(text, rows, message):
    with pytest.raises(ValueError, match=message):
        text(rows, "s")


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["filtered", "reversed"])
def test_a_pandas_index_with_gaps(text, order):
    def saved(table):
        return table.set_axis(np.arange(3, 3 + 2 * len(table), 2)[order]).to_csv()

    for name in (None, "time", "Zelle"):
        text(saved(pd.Series(A, name=name)), "s").has([A])
        text(saved(pd.Series(np.round(A * 1e4).astype(int), name=name)), sampling_rate=1e4).has([A])
    text("index" + saved(pd.Series(A)), "s").has([A])
    text(saved(pd.DataFrame(long_rows({3: A, 5: B}))), "s").has({3: A, 5: B})
    text(saved(pd.DataFrame(long_rows({"a": A, "b": B}))), "s").has([A, B] if A[0] < B[0] else [B, A])
    text(saved(pd.DataFrame(padded([A, B]).T)), "s").has([A, B])
    text(saved(pd.DataFrame(padded([A, B]).T, columns=["x", "y"])), "s").has({"x": A, "y": B})
    text(saved(pd.DataFrame(padded([A, B]))), "s").has(dict(zip([3, 5][order], [A, B], strict=True)))


def test_rows_with_few_spikes_or_none(text):
    some = [A[:1], B[:2], C[:1], A[:5], B[:1], C[:3], A[1:2]]
    text(some, "s").has(some)
    text([[str(time).replace(".", ",") for time in train] for train in some], "s", delimiter=";").has(some)
    text([[], A[:3], [], B[:2], [""] * 3, C[:4]], "s", layout="rows").has([A[:3], B[:2], C[:4]], "3 blank lines")
    text([A[:3], ["NaN"], B[:2]], "s").has([A[:3], A[:0], B[:2]])


@pytest.mark.parametrize("heading", ["Channel {}", "[unit{}]", "t\tSpikes {}", "# unit {}", "time", ""])
@pytest.mark.parametrize("row", ["{}", "{}\t-25.5"])
def test_a_block_for_each_unit_is_named(text, heading, row):
    blocks = ("\n".join([heading.format(at), *map(row.format, train)]) for at, train in enumerate((A, B, C)))
    with pytest.raises(ValueError, match="block"):
        text("\n\n".join(blocks), "s", time_column=1)


@pytest.mark.parametrize("value", [-1, -999, -0.5])
def test_negative_placeholders_are_not_spikes(text, value):
    rows = [("unit", "time_s"), (1, value), (3, value), *long_rows({1: A, 2: B}), (2, value)]
    text(rows).has({1: A, 2: B, 3: A[:0]}, "3 negative times")
    text(padded([A, B, C], value), "s").has([A, B, C], "padding")
    text(np.concatenate([[-9999, value, value], A])[:, None], "s").has([A], "placeholders")
    text(np.concatenate([[-5], A])[:, None], "s").has([A], "placeholders")
    aligned = np.concatenate([[value], value / 2 + A])  # times before a stimulus
    text(aligned[:, None], "s").has([aligned])
