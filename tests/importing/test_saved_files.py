"""Files as people's tools save them. Each holds the same shots, whose bits read differently backwards."""

import io
import json
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import SHARED, needs_shared
from test_readers import TEXTS as VENDOR_TEXTS
from test_readers import npy, zipped

from qcabench import InputError
from qcabench.importing import read_bytes
from qcabench.importing.outcomes import ReadOptions

BITS = np.array(
    [[1, 1, 0, 1, 0, 0]] * 5 + [[0, 1, 0, 0, 0, 1]] * 2 + [[1, 0, 0, 0, 0, 0], [0, 0, 1, 1, 1, 0]]
)[::-1]
ROWS = BITS.tolist()
FIRST_LEFT = ["".join(map(str, row)) for row in ROWS]
MEMORY = [text[::-1] for text in FIRST_LEFT]
COUNTS = Counter(MEMORY)
TUPLES = Counter(map(tuple, ROWS))
SHOTS = pd.DataFrame({"bitstring": MEMORY})
TALLY = pd.DataFrame(COUNTS.items(), columns=["outcome", "count"])
CELLS = pd.DataFrame(BITS, columns=[f"q{bit}" for bit in range(6)])
TIMES = np.linspace(0.5, 3, len(ROWS))
IQM_KEYS = [f"c_6_0_{bit}" for bit in range(6)]
SEEDED = settings(derandomize=True, max_examples=150, deadline=2000, database=None)


def read(content, name="file", **options):
    results = read_bytes(
        content.encode() if isinstance(content, str) else content, name, ReadOptions(**options)
    )
    return [sorted(each.shots(np.zeros(each.width, np.uint8)).bits().tolist()) for each in results]


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def qir(rows):
    shots = ("".join(f"OUTPUT\tRESULT\t{bit}\tr{n}\n" for n, bit in enumerate(row)) for row in rows)
    return "HEADER\tschema_id\tlabeled\n" + "".join(f"START\nOUTPUT\tARRAY\t6\tc\n{s}END\t0\n" for s in shots)


TABLES = {
    "numbered shots": SHOTS.rename_axis("shot").to_csv(),
    "numbered from one": SHOTS.set_axis(range(1, 10)).rename_axis("shots").to_csv(),
    "numbered, no header": SHOTS.to_csv(header=False),
    "frame of shots": SHOTS.to_csv(),
    "frame with made-up titles": pd.DataFrame(MEMORY).to_csv(index=False),
    "series of shots": pd.Series(MEMORY).to_csv(),
    "shots and times": SHOTS.assign(time_s=TIMES).to_csv(index=False),
    "timestamps first": SHOTS.set_axis(pd.date_range("2026-01-01 10:00:01", periods=9))
    .rename_axis("when")
    .to_csv(),
    "series of counts": pd.Series(COUNTS).to_csv(),
    "value counts": SHOTS["bitstring"].value_counts().to_csv(),
    "pairs, made-up titles": pd.DataFrame(COUNTS.items()).to_csv(index=False),
    "pairs, indexed": pd.DataFrame(COUNTS.items()).to_csv(),
    "counts, then outcomes": TALLY[["count", "outcome"]].to_csv(index=False, header=False),
    "a total on each row": TALLY.assign(total_shots=9).to_csv(index=False),
    "a total below": TALLY.to_csv(index=False) + "Total,9\n",
    "one row of counts": pd.DataFrame([COUNTS]).to_csv(index=False),
    "cells": CELLS.to_csv(),
    "cells, made-up titles": pd.DataFrame(BITS).to_csv(index=False),
    "cells, made-up titles and index": pd.DataFrame(BITS).to_csv(),
    "cells, backwards, with a number and a time": CELLS.iloc[:, ::-1]
    .assign(time=TIMES)
    .rename_axis("shot")
    .to_csv(),
    "cells with counts": CELLS.value_counts().to_csv(),
    "truth values": CELLS.astype(bool).to_csv(index=False),
    "floats": written(np.savetxt, BITS, delimiter=",").decode(),
    "spins": written(np.savetxt, 1 - 2 * BITS, fmt="%d", delimiter=",").decode(),
    "two registers": pd.DataFrame({"c0": [m[3:] for m in MEMORY], "c1": [m[:3] for m in MEMORY]}).to_csv(
        index=False
    ),
}
OTHER_TEXTS = {
    "spaces": written(np.savetxt, BITS, fmt="%d").decode(),
    "floats and spaces": written(np.savetxt, BITS, header="shots of Monday").decode(),
    "printed frame": str(TALLY),
    "printed array": str(BITS),
    "tuples in cells": pd.Series({str(key): count for key, count in TUPLES.items()}).to_csv(),
    "printed dict": f"counts = {dict(COUNTS)}",
    "printed counter": repr(COUNTS),
    "printed numpy counts": repr({np.str_(key): np.int64(count) for key, count in COUNTS.items()}),
    "printed tuples": repr(TUPLES),
    "printed pairs": repr(COUNTS.most_common()),
    "fenced": f"```json\n{json.dumps(COUNTS)}\n```\n",
    "records": TALLY.to_json(orient="records"),
    "record lines": SHOTS.assign(shot=range(9)).to_json(orient="records", lines=True),
    "frame as json": TALLY.to_json(),
    "cells as json": CELLS.to_json(),
    "split frame": TALLY.to_json(orient="split"),
    "two lists": json.dumps({"bitstrings": list(COUNTS), "counts": list(COUNTS.values())}),
    "tuple keys": json.dumps({str(key): count for key, count in TUPLES.items()}),
    "json spins": json.dumps((1 - 2 * BITS).tolist()),
    "registers": json.dumps({"c1": [m[:2] for m in MEMORY], "c0": [m[2:] for m in MEMORY]}),
    "tallies beside": json.dumps(
        {"leaks": {"3": 1, "12": 40}, "qasm": {"0": "OPENQASM"}, "raw": {"c": MEMORY}}
    ),
    "qir": qir(ROWS),
}
VENDORS = {
    "braket strings": {"measurements": [list(text) for text in FIRST_LEFT], "measuredQubits": list(range(6))},
    "iqm counts": {"counts_batch": [{"measurement_keys": IQM_KEYS[::-1], "counts": COUNTS}]},
    "iqm shots": {
        "measurements": [{key: BITS[:, [n]].tolist() for n, key in reversed(list(enumerate(IQM_KEYS)))}]
    },
    "ionq": {"qubits": 6, "shots": 9, "data": {"histogram": {int(k, 2): n / 9 for k, n in COUNTS.items()}}},
    "ionq shots": {"shots": [{"registers": {"c": row, "output_all": [*row, 0]}} for row in ROWS]},
    "azure": {
        "Results": [
            {
                "Histogram": [
                    {"Outcome": {"Item1": k[:2], "Item2": k[2:]}, "Count": n} for k, n in TUPLES.items()
                ]
            }
        ]
    },
}
TEXTS = TABLES | OTHER_TEXTS | {name: json.dumps(document) for name, document in VENDORS.items()}
BINARIES = {
    "workbook": written(TALLY.to_excel),
    "workbook of cells": written(CELLS.to_excel),
    "spins": npy(1.0 - 2 * BITS),
    "beside times": written(np.savez, times=TIMES, shots=BITS, seed=3),
    "outcomes and counts": written(np.savez, outcomes=list(COUNTS), counts=list(COUNTS.values())),
    "unique rows": written(
        np.savez, **dict(zip(("rows", "counts"), np.unique(BITS, axis=0, return_counts=True)))
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_each_kind_of_text_however_it_is_saved(name):
    text = TEXTS[name]
    versions = [text, f"Run of Monday\n\n{text}\n\n", text.replace("\n", "\r\n"), text.replace("\n", "\r")]
    if name in TABLES:
        versions += [text.replace(",", mark) for mark in (";", "\t", ", ", "|")]
        versions += [text.upper(), text.lower(), text.replace("\n", "\n\n"), text.replace("\n", ",\n")]
    for version in versions:
        assert read(version) == read(version.encode("utf-16"), width=6) == [sorted(ROWS)], version


@pytest.mark.parametrize("name", BINARIES)
def test_each_kind_of_binary_file(name):
    assert read(BINARIES[name]) == [sorted(ROWS)]


def test_what_needs_a_name_a_width_or_a_flag():
    numbers, top_first = [int(text, 2) for text in MEMORY], [int(text, 2) for text in FIRST_LEFT]
    numbered = pd.Series(numbers).to_csv(header=False)
    assert read("\n".join(FIRST_LEFT), name="shots.01") == [sorted(ROWS)]
    for content, options in (
        (npy(BITS.T), {}),
        (written(np.savetxt, BITS.T, fmt="%d"), {}),
        (json.dumps({"samples": numbers}), {"keys": "decimal"}),
        (npy(np.array(numbers)), {"keys": "decimal"}),
        (pd.DataFrame({"m": top_first}).to_csv(), {"bit_order": "left"}),
        (numbered, {"rows": "shots"}),
        (
            json.dumps({"alice": [m[2:] for m in MEMORY], "bob": [m[:2] for m in MEMORY]}),
            {"key": "alice,bob"},
        ),
    ):
        assert read(content, width=6, **options) == [sorted(ROWS)]
    assert len(read(numbered, rows="counts")[0]) == sum(numbers)


@pytest.mark.parametrize("outcomes", [["ff", "10", "01", "00"], ["ff", "1A", "0b", "10"]])
def test_hex_outcomes_with_no_prefix_are_not_taken_for_words(outcomes):
    wanted = sorted([int(text, 16) >> bit & 1 for bit in range(8)] for text in outcomes)
    for content in (json.dumps(dict.fromkeys(outcomes, 1) | {"shots": 4}), "\n".join(outcomes)):
        assert read(content, keys="hex", width=8) == [wanted], content


def test_counts_with_three_decimals_are_not_taken_for_thousands():
    for content in ("outcome,count\n0101,470.123\n0011,18.456\n", "0101,87.655\n0011,12.345\n0001,0.0\n"):
        with pytest.raises(InputError, match="a thousand times too large"):
            read(content)
    assert len(read("outcome;count\n0101;1.234\n0011;56\n")[0]) == 1290


def test_a_count_that_the_first_record_lacks_is_not_passed_over():
    with pytest.raises(InputError, match="has no count"):
        read(json.dumps([{"outcome": "0101"}, {"outcome": "0011", "count": 40}]))


def test_gaps_and_odd_cells_shift_no_column_and_lose_no_row():
    for content in (
        CELLS.assign(**{"": range(len(CELLS))}).to_csv(index=False),
        CELLS.assign(notes=None)[["notes", *CELLS]].to_csv(index=False),
        CELLS.rename(index={0: "n/a"}).to_csv(),
        f"```csv\n{SHOTS.to_csv()}```\n",
        TALLY.iloc[:, ::-1].to_csv(index=False) + f"{len(ROWS):.1E},Total\n",
    ):
        assert read(content) == [sorted(ROWS)], content


def test_counts_are_told_from_other_numbers_beside_the_outcomes():
    rows, counts = np.unique(BITS, axis=0, return_counts=True)
    sizes = CELLS.groupby(list(CELLS), as_index=False).size()
    for content in (
        TALLY.assign(shots=len(ROWS))[["shots", *TALLY]].to_csv(index=False),
        TALLY.assign(shots=len(ROWS))[["shots", *TALLY]].to_json(orient="records"),
        SHOTS.assign(shots=len(ROWS)).to_csv(index=False),
        TALLY.assign(ideal_counts=5)[["ideal_counts", *TALLY]].to_csv(index=False),
        SHOTS.assign(initial_state="001000").to_csv(index=False),
        json.dumps(CELLS.to_dict("list")),
        pd.Series(MEMORY).to_json(),
    ):
        assert read(content) == [sorted(ROWS)], content
    for content in (
        sizes.to_csv(index=False),
        json.dumps({"keys": list(COUNTS), "values": list(COUNTS.values())}),
        sizes.rename(columns={"size": "n"}).to_csv(index=False),
        sizes.rename(columns={"size": "total"}).to_csv(index=False),
        json.dumps({"bitstrings": list(COUNTS), "n": list(COUNTS.values())}),
        written(np.savez, rows, counts),
    ):
        with pytest.raises(InputError, match=r"--column (size|values|n|total|arr_1) .*--rows shots"):
            read(content)
        assert read(content, rows="counts") == [sorted(ROWS)] and read(content, rows="shots") == [
            rows.tolist()
        ]


def test_several_circuits_in_one_file_stay_apart():
    long = pd.concat([TALLY.assign(circuit=name) for name in ("first", "second")])
    for content in (
        long.to_csv(),
        pd.concat([TALLY.assign(steps=steps) for steps in (0, 4)]).to_csv(index=False),
        f"{json.dumps(COUNTS)}\n" * 2,
        json.dumps({"bell": COUNTS, "ghz": COUNTS}),
    ):
        assert read(content) == [sorted(ROWS)] * 2


@pytest.mark.parametrize(
    "content, words",
    [
        ("0,26\n1,8\n2,26\n3,19\n4,8\n", "--rows counts or --rows shots"),
        ("0101,1701\n0101,1702\n0011,1705\n", "--rows counts or --rows shots"),
        (",m\n0,26\n1,8\n2,19\n", "--bit-order left.*as in Cirq"),
        ('{"samples": [11, 2, 25]}', "--keys decimal and --width"),
        ("outcome,count\n0101,3\n0011,4\nTotal,12\n", "not the total of the 7"),
        ('[{"evs": [0.5], "stds": [0.1]}]', "Estimator.*--label"),
        ('{"id": "a", "backend": "b", "program": {}}', "information on an IBM job.*-result.json"),
        (b"\x89HDF\r\n\x1a\n", "HDF5.*h5py"),
        (b"\x01\x02\x00\x03" * 9, "no format that qcabench reads"),
        (str(np.zeros((2000, 6), int)), "in place of some shots"),
        (qir(ROWS)[:-30], "Shot 9 of its QIR"),
        (written(pd.DataFrame({"outcome": [10110100101101011], "count": [3]}).to_excel), "spreadsheet"),
        ("(" * 10**5 + "1", "No shots"),
        ("[" + "1+" * 10**6 + "1]", "limit"),
        ("shot,bitstring\n0,\n1,\n2,\n", "No shots"),
        ("outcome\tcount\n0101\n0011\n", "has no count"),
        ("bitstring,probability,shots\n01011,0.9,100\n00011,0.1,100\n", "probabilities"),
        ("bitstring,counts a,counts b\n01011,9,8\n00011,1,2\n", "--column 'counts a' or --column 'counts b'"),
        ("alice,bob,count\n0101,0011,8\n0001,0111,2\n", "--key alice .* --key bob"),
    ],
    ids=range(19),
)
def test_a_refusal_says_what_the_file_is_and_what_to_do(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_a_workbook_keeps_the_limits(monkeypatch):
    vast = zipped({"xl/workbook.xml": " " * 2000})
    monkeypatch.setattr("qcabench.importing.packed.MAX_WORKBOOK_BYTES", 1999)
    with pytest.raises(InputError, match="limit"):
        read(vast)
    monkeypatch.undo()
    monkeypatch.setattr("qcabench.importing.packed._MAX_WORKBOOK_CELLS", 10)
    with pytest.raises(InputError, match="limit"):
        read(BINARIES["workbook"])


@SEEDED
@given(st.data())
def test_a_written_table_comes_back_the_same_or_is_refused_as_ambiguous(data):
    width, shots = data.draw(st.integers(3, 9)), data.draw(st.integers(1, 12))
    rows = data.draw(
        st.lists(st.lists(st.integers(0, 1), min_size=width, max_size=width), min_size=shots, max_size=shots)
    )
    memory = ["".join(map(str, row[::-1])) for row in rows]
    frames = [
        pd.DataFrame({"bitstring": memory}),
        pd.DataFrame(Counter(memory).items(), columns=["outcome", "count"]),
        pd.DataFrame(rows).add_prefix("q"),
        pd.DataFrame(rows),
    ]
    frame = data.draw(st.sampled_from(frames)).rename_axis(
        data.draw(st.sampled_from([None, "shot", "index"]))
    )
    text = frame.to_csv(sep=data.draw(st.sampled_from(",;\t")), index=data.draw(st.booleans()))
    assert read(text, width=width) == [sorted(rows)], text


@pytest.mark.slow
@settings(SEEDED, max_examples=1500)
@given(st.data())
def test_damaged_input_gives_a_refusal_and_never_a_traceback(data):
    samples = [text.encode() for text in (*TEXTS.values(), *VENDOR_TEXTS.values())] + list(BINARIES.values())
    content = bytearray(samples[data.draw(st.integers(0, len(samples) - 1))])
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        piece = data.draw(st.binary(max_size=3) | st.text('01,;"[]{}()e.-: \n9', max_size=4).map(str.encode))
        content[start : start + data.draw(st.sampled_from([0, 1, 5, 10**6]))] = piece
    with suppress(InputError):
        results = read_bytes(content, "file", ReadOptions(width=data.draw(st.sampled_from([None, 6, 10]))))
        assert all(result.raw.max() <= 1 and len(result.top()) == result.width for result in results)


@needs_shared
def test_the_shared_samples(cli):
    flags = {
        "cirq_frame_one_key.csv": "--width 5 --bit-order left",
        "integer_shots.json": "--keys decimal --width 5",
    }
    refused = {"shots.h5": "HDF5", "shots.mat": "MATLAB", "estimator_result.json": "Estimator"}
    refused["job-madeup-info.json"] = "-result.json"
    for path in (SHARED / "formats/saved").iterdir():
        if path.suffix == ".toml":
            assert "Backend: gaussian" in cli(f"plan --config {path}").out
        elif path.name in refused:
            cli.refuses(f"inspect {path}", refused[path.name])
        else:
            found = cli.json(f"inspect {path} {flags.get(path.name, '')}")
            assert found == [{"shots": 12, "width": 5, "top": "11010"}] * (1 + (path.suffix == ".jsonl")), (
                path
            )
