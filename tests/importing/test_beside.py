"""Other data beside the shots: it never derails the reader, and what is left out is told."""

import json
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import ROOT, report_of

import qcabench
from qcabench.folder.run_folder import RunFolder
from qcabench.importing import read_bytes
from qcabench.importing.outcomes import ReadOptions
from qcabench.model import bits_text

COUNTS, SHOTS = {"0001": 7, "0011": 2}, ["0001", "0001", "0011"]
ONE, THREE = [(9, 4, "1000")], [(3, 4, "1000")]


def found(cli, content, flags=""):
    Path("file").write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
    said = cli(f"inspect file --json {flags}")
    return [tuple(row.values()) for row in json.loads(said.out)], said.err


@pytest.mark.parametrize(
    ("content", "wanted", "left_out"),
    [
        (
            {"setup": {"targets": ["0000", "1111"]}, "jobs": [{"good_states": ["0000"], "counts": COUNTS}]},
            ONE,
            "jobs/*/good_states",
        ),
        ({"winners": ["0000", "1111"], "tally": COUNTS}, ONE, "winners"),
        ({"theory": {"0001": 0.75, "0011": 0.25}, "device": {"counts": COUNTS}}, ONE, "theory"),
        ({"shots": 9, "probabilities": {"0001": 0.5, "0011": 0.5}, "tally": COUNTS}, ONE, "probabilities"),
        ({"memory": SHOTS, "heralded": [1, 0, 1]}, THREE, "heralded"),
        ({"bits": SHOTS, "valid": [True, False, True]}, THREE, "valid"),
        ("outcome,leaked,batch\n0001,0,a\n0001,1,a\n0011,0,b", THREE, "leaked"),
        ("q0,q1,q2,q3,leaked\n1,0,0,0,0\n1,0,0,0,1\n1,1,0,0,0", THREE, "leaked"),
        ("outcome,count,remark\n0001,7,fine\n0011,2,", ONE, "remark"),
        ("outcome,remark,count\n0001,,7\n0011,odd,2", ONE, "remark"),
        ({"bell": COUNTS, "ghz": {"1000": 3}}, [*ONE, (3, 4, "0001")], None),
        ({"bell": {"memory": SHOTS}, "ghz": {"memory": SHOTS}}, THREE * 2, None),
        ({"m0": [1, 1, 0], "m1": [0, 0, 1]}, [(3, 2, "10")], None),
        ({"run_1": SHOTS, "run_2": SHOTS}, THREE * 2, None),
        (f'name;tally\nfirst;"{COUNTS}"\nsecond;"{{\'1000\': 3}}"', [*ONE, (3, 4, "0001")], None),
        (f"My runs\n\nname\ttally\nfirst\t{COUNTS}\n\t\n  \nsecond\t{COUNTS}", ONE * 2, None),
        ({"winners": ["0000", "1111"], "tally": {"0001": "7", "0011": "2"}}, ONE, "winners"),
        ("circuit,outcome,count\nBell A,0001,7\nBell\u00a0A,0011,2", ONE, None),
    ],
)
def test_the_shots_are_found_and_the_rest_is_named(cli, content, wanted, left_out):
    rows, said = found(cli, content)
    assert rows == wanted and (f"'{left_out}'" in said.partition("leaving out")[2] if left_out else True)


@pytest.mark.parametrize("rows", [f'a,\nb,"{COUNTS}"', f'b,"{COUNTS}"\na,'], ids=["first", "last"])
def test_a_row_that_lacks_its_counts_is_not_passed_over(cli, rows):
    Path("file").write_text(f"name,tally\n{rows}")
    cli.refuses("inspect file", "Only 1 of its 2 rows have counts")


@pytest.mark.parametrize(
    ("content", "answers"),
    [
        (
            {"alice": ["01", "01", "11"], "bob": ["00", "00", "00"]},
            {
                "--key alice,bob": THREE,
                "--key alice": [(3, 2, "10")],
                "--key '*'": [(3, 2, "10"), (3, 2, "00")],
            },
        ),
        ({"read_a": ["1", "1", "0"], "read_b": ["0", "0", "0"]}, {"--key read_a,read_b": [(3, 2, "10")]}),
        (
            {"results": SHOTS, "raw": {"histogram": COUNTS}},
            {"--key results": THREE, "--key raw/histogram": ONE},
        ),
        (
            "bitstring,latency_ms\n0001,7\n0011,2",
            {"--column latency_ms": ONE, "--rows shots": [(2, 4, "1000")]},
        ),
        ("bitstring,latency_ms\n0001,7\n0001,5\n0011,2", {"--rows shots": THREE}),
        ("outcome,n\n0001,1\n0011,0", {"--column n": [(1, 4, "1000")]}),
        ("alice,bob,count\n0001,0010,7\n0011,0010,2", {"--key alice": ONE}),
    ],
)
def test_a_question_gives_the_exact_flag_for_each_reading(cli, content, answers):
    Path("file").write_text(content if isinstance(content, str) else json.dumps(content))
    cli.refuses("inspect file", *answers)
    for flag, wanted in answers.items():
        assert found(cli, content, flag)[0] == wanted


def test_score_says_how_it_read_and_never_joins_two_runs(cli):
    Path("file").write_text(json.dumps({"run1": SHOTS, "run2": SHOTS}))
    cli.refuses("score file --state 1000 --steps 0", "2 results", "--result")
    said = cli("score file --state 1000 --steps 0 --result 1 --json")
    assert json.loads(said.out)["qubits"] == 4 and "Read as one binary outcome a shot" in said.err


NAMES = [
    "latency_ms",
    "n",
    "size",
    "weight",
    "index",
    "ideal",
    "marked",
    "qubits",
    "flag",
    "times",
    "value",
    "run",
]
WIDE = np.random.default_rng(5).integers(0, 2, (6, 9))
MEMORIES = [
    SHOTS * 2,
    ["".join(map(str, row)) for row in WIDE],
]  # Outcomes that repeat, and ones that do not.


def unrelated(rng, rows, width):
    """A column of each kind that stands beside shots in published files."""
    kinds = [
        rng.integers(0, 2, rows),
        rng.integers(1, 900, rows),
        np.arange(rows),
        rng.random(rows).round(3),
        np.full(rows, rows),
        np.array([f"{each:0{width}b}" for each in rng.integers(0, 2**width, rows)]),
        rng.choice(["ok", "late"], rows),
        rng.integers(0, 2, rows).astype(bool),
    ]
    return kinds[rng.integers(len(kinds))].tolist()


def with_unrelated_data(rng, memory):
    counts, width = dict(Counter(memory)), len(memory[0])
    tables = [
        {"bitstring": memory},
        {"outcome": list(counts), "count": list(counts.values())},
        {f"q{bit}": [int(text[-1 - bit]) for text in memory] for bit in range(width)},
    ]
    documents = [
        {"counts": counts},
        {"memory": memory},
        {"job": {"found": counts}},
        {"data": [{"c": memory}]},
    ]
    number = rng.integers(len(tables) + len(documents))
    good = (tables + documents)[number]
    rows = len(next(iter(good.values()))) if number < len(tables) else rng.choice([len(memory), 3])
    for name in rng.choice(NAMES, rng.integers(1, 4), replace=False).tolist():
        cells = unrelated(rng, rows, width)
        if number >= len(tables) and rng.random() < 0.4:
            cells = dict(zip(map(str, unrelated(rng, rows, width)), cells))
        good = good | {name: cells} if rng.random() < 0.5 else {name: cells} | good
    if number >= len(tables):
        return json.dumps(good)
    frame = pd.DataFrame(good)
    forms = [frame.to_csv(), frame.to_csv(index=False), frame.to_json(orient="records"), json.dumps(good)]
    return forms[rng.integers(4)]


def test_unrelated_columns_and_keys_never_change_the_shots():
    rng, asked = np.random.default_rng(41), 0
    for trial in range(2000):
        memory = MEMORIES[trial % 2]
        text = with_unrelated_data(rng, memory)
        try:
            readings = read_bytes(text.encode(), "file", ReadOptions())
        except qcabench.InputError as refusal:
            assert re.search("--(key|column|rows) ", str(refusal)), (text, refusal)
            asked += 1
        else:
            shots = [sorted(bits_text(row[::-1]) for row in each.shots().bits()) for each in readings]
            assert shots == [sorted(memory)], text
    assert asked < 800  # Most are read, though every one has something to stumble on.


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("counts_beside_marked_states.json", [(100, 3, "100")]),
        ("one_key_a_qubit.json", [(6, 3, "100")]),
        ("counts_beside_ideal_probs.json", [(100, 3, "100")]),
        ("cells_of_two_widths.csv", [(100, 1, "0"), (100, 2, "00")]),
        ("printed_object_beside_counts.csv", [(100, 2, "00")]),
        ("one_result_looks_decimal.json", [(100, 3, "110"), (100, 3, "001")]),
        ("shots_beside_probabilities.json", [(4, 3, "110"), (4, 3, "100")]),
        ("counts_in_a_cell.csv", [(100, 2, "10"), (100, 2, "01")]),
    ],
)
def test_the_reference_samples(name, wanted):
    if not (path := ROOT.parent / "shared" / "formats" / "beside" / name).exists():
        pytest.skip("the reference files are absent")
    assert [tuple(row.values()) for row in qcabench.inspect(path)] == wanted


@pytest.mark.parametrize("name", ["{}_result.json", "job 7 ({}).json", "counts_{}.json"])
def test_an_id_anywhere_in_a_files_name_is_found(cli, name):
    run = qcabench.plan("run", qubits=4, state="1000", steps=[0])
    circuit = next(each for each in RunFolder(run).plan.circuits if each.kind == "experiment")
    Path(name.format(circuit.id)).write_text(json.dumps({"0001": 5}))
    assert run.import_shots(name.format(circuit.id), check=False) == 5 and list(run.shots()) == [circuit.id]


@pytest.mark.parametrize("share", [1, 0.3], ids=["majority vote", "rare outcomes dropped"])
def test_processed_shots_get_no_score_and_the_true_cause(cli, share):
    cli("run --backend gaussian --noise 0.5% --readout-error 0.01 --qubits 5 --out raw")
    kept = {}
    for name, (batch,) in RunFolder("raw").batches().items():
        _, outcome, counts = np.unique(batch.shots.raw, axis=0, return_inverse=True, return_counts=True)
        kept[name] = batch.shots.raw[counts[outcome] >= share * counts.max()]
    np.savez("shots.npz", **kept)
    cli("plan --qubits 5 --expected-error 0.5% --out run")
    cli("import run shots.npz")
    said = cli("report run").out
    assert report_of("run")["error_per_cz"] is None and "filtered" in said and "coherent" not in said


def test_shots_under_a_usual_key_outrank_a_tally_of_some_of_them(cli):
    assert found(cli, {"results": SHOTS, "most_common": {"0001": 2}})[0] == THREE


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("outcome,n\n0001,470\n0011,18\n0111,", "--rows shots"),
        ("outcome,hits\n0001,470\n0011,\n0111,12\n", "--rows shots"),
        ("job,counts\nj1,ERROR\nj2,\"{'0001': 7, '0011': 2}\"\n", "rows have counts"),
    ],
)
def test_a_damaged_count_is_never_passed_over(cli, content, cause):
    Path("file").write_text(content)
    cli.refuses("inspect file", cause)
