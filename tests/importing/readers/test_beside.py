"""Other data beside the shots: it never derails the reader, and what is left out is told."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT, report_of

import qcabench
from qcabench.folder.run_folder import RunFolder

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
            "good_states",
        ),
        ({"winners": ["0000", "1111"], "tally": COUNTS}, ONE, "winners"),
        ({"results": ["0000", "1111"], "raw": {"histogram": COUNTS}}, ONE, "results"),
        ({"theory": {"0001": 0.75, "0011": 0.25}, "device": {"counts": COUNTS}}, ONE, "theory"),
        ({"shots": 9, "probabilities": {"0001": 0.5, "0011": 0.5}, "tally": COUNTS}, ONE, "probabilities"),
        ({"memory": SHOTS, "heralded": [1, 0, 1]}, THREE, "heralded"),
        ({"bits": SHOTS, "valid": [True, False, True]}, THREE, "valid"),
        ("outcome,leaked,batch\n0001,0,a\n0001,1,a\n0011,0,b", None, None),
        ("q0,q1,q2,q3,leaked\n1,0,0,0,0\n1,0,0,0,1\n1,1,0,0,0", THREE, "leaked"),
        ("outcome,count,remark\n0001,7,fine\n0011,2,", ONE, "remark"),
        ("outcome,remark,count\n0001,,7\n0011,odd,2", ONE, "remark"),
        ({"read_a": ["1", "1", "0"], "read_b": ["0", "0", "0"]}, [(3, 2, "10")], None),
        ({"m0": [1, 1, 0], "m1": [0, 0, 1]}, [(3, 2, "10")], None),
        ({"run_1": SHOTS, "run_2": SHOTS}, THREE * 2, None),
        (f'name;tally\nfirst;"{COUNTS}"\nsecond;"{{\'1000\': 3}}"', [*ONE, (3, 4, "0001")], None),
        (f"My runs\n\nname\ttally\nfirst\t{COUNTS}\n\t\n  \nsecond\t{COUNTS}", ONE * 2, None),
        ({"winners": ["0000", "1111"], "tally": {"0001": "7", "0011": "2"}}, ONE, "winners"),
        ("circuit,outcome,count\nBell A,0001,7\nBell\u00a0A,0011,2", ONE, None),
    ],
)
def test_the_shots_are_found_and_the_rest_is_named(cli, content, wanted, left_out):
    if wanted is None:
        Path("file").write_text(content)
        return cli.refuses("inspect file", "--rows")
    rows, said = found(cli, content)
    assert rows == wanted and (f"'{left_out}'" in said.partition("leaving out")[2] if left_out else True)


@pytest.mark.parametrize("rows", [f'a,\nb,"{COUNTS}"', f'b,"{COUNTS}"\na,'], ids=["first", "last"])
def test_a_row_that_lacks_its_counts_is_not_passed_over(cli, rows):
    Path("file").write_text(f"name,tally\n{rows}")
    cli.refuses("inspect file", "'a,' has no counts")


def test_registers_with_other_names_are_asked_about(cli):
    """Lists of one width may as well be results, as they were in 1.1.0, so those only get a warning."""
    content = {"alice": ["01", "01", "11"], "bob": ["00", "00", "00"]}
    rows, said = found(cli, content)
    assert len(rows) == 2 and "give --width 4" in said and found(cli, content, "--width 4")[0] == THREE
    assert found(cli, {"system": ["001", "001", "011"], "flag": ["0", "0", "0"]}, "--width 4")[0] == THREE
    cli.refuses("inspect file", "registers of one circuit", "--width 4")


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("counts_beside_marked_states.json", [(100, 3, "100")]),
        ("one_key_a_qubit.json", [(6, 3, "100")]),
        ("counts_beside_ideal_probs.json", [(100, 3, "100")]),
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


def test_shots_under_results_outrank_a_tally_of_some_of_them(cli):
    assert found(cli, {"results": SHOTS, "most_common": {"0001": 2}})[0] == THREE
    assert found(cli, {"results": {"first": SHOTS}, "readout_calibration": COUNTS})[0] == THREE
    assert found(cli, {"results": ["0001", "0011"], "histogram": COUNTS})[0] == ONE


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("outcome,n\n0001,470\n0011,18\n0111,", "may hold the counts"),
        ("outcome,hits\n0001,470\n0011,\n0111,12\n", "may hold the counts"),
        ("job,counts\nj1,ERROR\nj2,\"{'0001': 7, '0011': 2}\"\n", "has no counts"),
        ("j1,\"Counter({'0001': 6})\"\nj2,\"{'0001': 7, '0011': 2}\"\n", "has no counts"),
    ],
)
def test_a_damaged_count_is_never_passed_over(cli, content, cause):
    Path("file").write_text(content)
    cli.refuses("inspect file", cause)
