"""Reading shots from other stacks."""

import base64
import gzip
import io
import json
import pickle
import zipfile
import zlib
from pathlib import Path

import cirq
import numpy as np
import pytest
from oracle import SHARED, needs_shared
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.result import Result
from qiskit_ibm_runtime import RuntimeEncoder

import qcabench
from qcabench import InputError
from qcabench.importing import packed as limits
from qcabench.importing import read_bytes
from qcabench.importing.outcomes import ReadOptions

# Bit 0 is written last, so the top outcome is 1101000000.
COUNTS = {"0000001011": 5, "1000000010": 2, "0000000000": 1}
ROWS = [[int(bit) for bit in key[::-1]] for key, count in COUNTS.items() for _ in range(count)]
MEMORY = [key for key, count in COUNTS.items() for _ in range(count)]


def rows_of(content, **options):
    (result,) = read_bytes(
        content.encode() if isinstance(content, str) else content, "file", ReadOptions(**options)
    )
    return sorted(result.shots(np.zeros(result.width, np.uint8)).bits().tolist())


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def table(line, title=""):
    return title + "".join(line.format(key, count, int(key, 2)) for key, count in COUNTS.items())


def legacy_download():
    bits = BitArray.from_counts(COUNTS, 10)
    return json.dumps(PrimitiveResult([SamplerPubResult(DataBin(meas=bits))]), cls=RuntimeEncoder)


def cirq_result():
    columns = {f"c_{k}": np.array(ROWS)[:, [k]] for k in sorted(range(10), reverse=True)}
    return cirq.to_json(cirq.ResultDict(measurements=columns))


def executor_tensor(bits):
    packed = zlib.compress(np.packbits(np.ravel(bits), bitorder="little").tobytes())
    return {"data": base64.b64encode(packed).decode(), "shape": np.shape(bits), "dtype": "bool"}


def executor_result(twirls):
    """With twirls, the shots come in equal blocks that still carry their measurement flips."""
    tensors = {"c": executor_tensor(ROWS)}
    if twirls:
        flips = np.random.default_rng(52).integers(0, 2, (twirls, 1, 10))
        raw = np.reshape(ROWS, (twirls, -1, 10)) ^ flips
        tensors = {"c": executor_tensor(raw), "measurement_flips.c": executor_tensor(flips)}
    return json.dumps({"schema_version": "v2.0", "data": [{"results": tensors}]})


def qiskit_result():
    counts = {hex(int(key, 2)): count for key, count in COUNTS.items()}
    experiment = {"shots": 8, "success": True, "data": {"counts": counts}, "header": {"memory_slots": 10}}
    result = Result.from_dict({"backend_name": "x", "success": True, "results": [experiment]})
    return json.dumps(result.to_dict())


def pytket_result(as_counts):
    """The bits are listed backwards, and the first that is listed is the top bit of the first byte."""

    def outcomes(rows):
        return {"width": 10, "array": np.packbits(np.array(rows)[:, ::-1], axis=1).tolist()}

    tallies = [{"outcome": outcomes([list(map(int, k[::-1]))]), "count": n} for k, n in COUNTS.items()]
    shots = {"counts": tallies} if as_counts else {"shots": outcomes(ROWS)}
    return json.dumps({"qubits": [], "bits": [["c", [bit]] for bit in range(9, -1, -1)], **shots})


TEXTS = {
    "ibm executor": executor_result(twirls=0),
    "ibm executor, twirled": executor_result(twirls=4),
    "qiskit result": qiskit_result(),
    "pytket shots": pytket_result(as_counts=False),
    "pytket counts": pytket_result(as_counts=True),
    "sycamore": json.dumps({"All_Z": {int(key[::-1], 2): count for key, count in COUNTS.items()}}),
    "braket probabilities": json.dumps(
        {
            "measurementProbabilities": {key[::-1]: count / 8 for key, count in COUNTS.items()},
            "measuredQubits": list(range(10)),
            "taskMetadata": {"shots": 8},
        }
    ),
    "counts": json.dumps(COUNTS, indent=1),
    "wrapped counts with memory": json.dumps(
        {"layout": [[0, 1], [1, 0]], "memory": MEMORY, "Counts": COUNTS}
    ),
    "float counts": json.dumps({key: float(count) for key, count in COUNTS.items()}),
    "probabilities with shots": json.dumps(
        {"shots": 8, "probabilities": {k: v / 8 for k, v in COUNTS.items()}}
    ),
    "registers": json.dumps({f"{key[:3]} {key[3:]}": count for key, count in COUNTS.items()}),
    "quantinuum": json.dumps({"c": MEMORY}),
    "rows": json.dumps(ROWS),
    "ibm samples": json.dumps(
        {"results": [{"data": {"c": {"samples": [hex(int(k, 2)) for k in MEMORY], "num_bits": 10}}}]}
    ),
    "ibm legacy": legacy_download(),
    "cirq": cirq_result(),
    "braket out of order": json.dumps(
        {"measurements": [row[::-1] for row in ROWS], "measuredQubits": list(range(9, -1, -1))}
    ),
    "ibm csv": table('"{0}","{1}"\n', '"Measurement outcome","Frequency"\n'),
    "hex csv": table("0X{2:X},{1}\n", "OUTCOME,COUNT\n"),
    "semicolons": table("{0};{1},0\n;\n", "Run of Monday;\n\nBitstring;Counts\n"),
    "tabs, counts first": table("{1}\t{0}\n", "count\tstate\n"),
    "spaces": table("{0} {1}\n"),
    "data frame": ",bitstring,count\n" + "".join(f"{n},{k},{v}\n" for n, (k, v) in enumerate(COUNTS.items())),
    "kept as text": table('="{0}",{1}.0\n'),
    "stripped zeros": table("{2:b},{1}\n", "outcome,count\n"),
    "lines": "Shots of Monday\n" + "\n".join(MEMORY) + "\n\n",
    "cells": "\n".join(",".join(map(str, row)) for row in ROWS),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats_however_they_are_saved(name):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le"):
        for newline in ("\n", "\r\n"):
            assert rows_of(TEXTS[name].replace("\n", newline).encode(encoding), width=10) == sorted(ROWS)


@pytest.mark.parametrize(
    "content",
    [
        npy(np.array(ROWS, dtype=bool)),
        npy(np.asfortranarray(ROWS, dtype=float)),
        npy(np.array(MEMORY)),
        gzip.compress(json.dumps(COUNTS).encode()),
        zipped(
            {"job-1-info.json": '{"id": "1"}', "job-1-result.json": TEXTS["ibm legacy"], "__MACOSX/._a": "x"}
        ),
    ],
    ids=["bool", "float by column", "strings", "gzip", "ibm zip"],
)
def test_binary_formats(content):
    assert rows_of(content) == sorted(ROWS)


def test_titles_say_which_column_is_which():
    for text in ("q2,q1,q0\n0,1,1\n0,1,1\n", "id,outcome,count,percent\nfirst,011,2,100\n"):
        (result,) = read_bytes(text.encode(), "file", ReadOptions())
        assert (result.top(), len(result)) == ("110", 2)


def test_the_bit_order_can_be_overridden():
    reverse = sorted(row[::-1] for row in ROWS)
    assert rows_of(TEXTS["counts"], bit_order="left") == rows_of(TEXTS["rows"], bit_order="right") == reverse
    assert rows_of(TEXTS["counts"], bit_order="right") == sorted(ROWS)


@pytest.mark.parametrize("indent", [None, 2])
def test_long_tables_take_the_fast_route_to_the_same_shots(indent):
    rows = np.random.default_rng(50).integers(0, 2, (6000, 12)).tolist()
    assert rows_of(
        json.dumps({"measurements": rows, "measuredQubits": list(range(12))}, indent=indent)
    ) == sorted(rows)
    rows[-1][0] = 10
    with pytest.raises(InputError, match="other than 0 and 1"):
        rows_of(json.dumps(rows, indent=indent))


def test_keys_that_could_be_binary_or_decimal():
    with pytest.raises(InputError, match="--keys binary"):
        rows_of('{"110": 1, "1": 1}', width=8)
    assert rows_of('{"110": 1}', width=8, keys="binary") == [[0, 1, 1, 0, 0, 0, 0, 0]]
    assert rows_of('{"110": 1}', width=8, keys="decimal") == [[0, 1, 1, 1, 0, 1, 1, 0]]
    assert rows_of('{"110": 1}', width=3) == [[0, 1, 1]]


def bomb():
    data = base64.b64encode(zlib.compress(bytes(10**7))).decode()
    tensor = {"data": data, "shape": [8, 10], "dtype": "bool"}
    return json.dumps({"schema_version": "v2.0", "data": [{"results": {"c": tensor}}]})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"0101": 3}', "width of 4 bits, not 10"),
        ('{"01010101010": 3}', "width of 11 bits"),
        ('{"0xfff": 3}', "width of 12 bits"),
        ('{"0000001011": -3}', "negative count"),
        ('{"0000001011": NaN}', "not a number"),
        ('{"0000001011": 1e15}', "limit"),
        ('{"0000001011": 0}', "No shots"),
        ('{"0000001011": 2, "0000001011": 3}', "twice"),
        ('{"0000001011": 0.25, "0000001010": 0.75}', "probabilities with no shot count"),
        ("outcome,count\n0000001011,2.5\n", "not whole"),
        ("outcome,count\n1.01E+11,5\n1011,3\n", "spreadsheet"),
        ("outcome,count\n0000001011,n/a\n0000001010,5\n", "not a number"),
        ("count,outcome\n#REF!,0000001011\n5,0000001010\n", "not a number"),
        ("outcome,percent\n0000001011,94\n0000001010,6\n", "probabilities with no shot count"),
        ("{'0000001011': __import__('os').getpid()}", "damaged at line 1"),
        (zipped({"[Content_Types].xml": ""}), "as CSV"),
        ("0000001011,NaN\n0000001010,5\n", "not a number"),
        ("outcome,count\n0000001011,\n0000001010,\n", "no count"),
        ("outcome;count\n1,01E+11;5\n", "spreadsheet"),
        ("0000001011\n0000001010\n00000", "cut short"),
        ("0000001011,4\n0000001010,5\n00000", "cut short"),
        ("00000010x1,4\n0000001010,5\n", "not a bit string"),
        (TEXTS["counts"][:-9], "cut short"),
        (npy(np.array(ROWS))[:-9], "cut short"),
        (gzip.compress(TEXTS["counts"].encode())[:-12], "cut short"),
        (zipped({"a.json": TEXTS["counts"]})[:-30], "cut short"),
        ("[" * 100_000, "nested"),
        (bomb(), "larger than"),
        (zipped({"a.zip": zipped({"a.json": TEXTS["counts"]})}), "inside an archive"),
        (pickle.dumps(COUNTS), "pickle"),
        (npy(np.array([COUNTS], dtype=object)), "pickle"),
        (npy(np.arange(20).reshape(2, 10)), "other than 0 and 1"),
        ("", "No shots"),
        ('{"name": "x"}', "No shots"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_bad_files_are_refused_with_their_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        rows_of(content, width=10)


def test_compressed_files_keep_the_size_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    for content in (gzip.compress(b"01\n" * 400), zipped({"a.txt": b"01\n" * 400})):
        with pytest.raises(InputError, match="limit"):
            rows_of(content)


@needs_shared
@pytest.mark.parametrize(
    ("name", "shots", "tops"),
    [
        ("ibm_samplerv2_10bit", 4096, "0010111000 0010011000"),
        ("qiskit_counts_wrapped", 8192, "10010011"),
        ("qiskit_legacy_result_hex", 1000, "111"),
        ("cirq_engine_result", 3, "11010 01100 10101"),
        ("braket_task_result", 47, "000"),
        ("made/ibm_executor_plain", 100, "1100000010"),
        ("made/ibm_executor_twirled", 1024, "1100000010"),
        ("made/qiskit_counts_spaces", 200, "10100"),
        ("made/pytket_backendresult", 4, "1101000010"),
        ("made/jones_layout_L9_t3", 1000, "011111110"),
    ],
)
def test_public_files(cli, name, shots, tops):
    Path("no-ending").write_bytes((SHARED / f"formats/{name}.json").read_bytes())
    found = cli.json("inspect no-ending")
    assert len(found) == (5 if "hex" in name else 1) and {each["shots"] for each in found} == {shots}
    assert found[0]["top"] in tops.split() and found[0]["width"] == len(found[0]["top"])


def test_a_gzip_file_that_was_appended_to_is_read_whole():
    content = b"".join(gzip.compress(row * 100) for row in (b"00\n", b"01\n", b"11\n"))
    assert rows_of(content) == rows_of("00\n01\n11\n" * 100)
    for damaged in (content[:-12], content + b"00\n"):
        with pytest.raises(InputError, match="cut short or damaged"):
            rows_of(damaged)


@pytest.mark.parametrize("version", ["0_2", "1_0", "1_1", "2_0"])
def test_each_schema_of_the_executor_as_ibms_own_models_write_it(version):
    models = pytest.importorskip(f"ibm_quantum_schemas.executor.version_{version}")
    tensors = pytest.importorskip("ibm_quantum_schemas.common.tensor")
    kind = tensors.CompressedTensorModel if version == "2_0" else tensors.TensorModel
    flips = np.random.default_rng(53).integers(0, 2, (4, 1, 10)).astype(bool)
    arrays = {"c": np.reshape(ROWS, (4, 2, 10)).astype(bool) ^ flips, "measurement_flips.c": flips}
    item = {"results": {name: kind.from_numpy(each) for name, each in arrays.items()}, "metadata": {}}
    result = models.QuantumProgramResultModel(data=[item], metadata={"chunk_timing": []})
    assert rows_of(result.model_dump_json()) == sorted(ROWS)


@pytest.mark.usefixtures("cli")
def test_shots_in_memory_are_those_of_their_files():
    run = qcabench.plan("files", qubits=4, suite="quick", shots=20)
    circuits = run.circuits()
    job = qcabench.simulator(qubits=4, noise=0.02, seed=1).run(list(circuits.values()), shots=20)
    counts = dict(zip(circuits, job.result().get_counts()))
    Path("counts.json").write_text(json.dumps(counts))
    run.import_shots("counts.json")
    arrays = {name: BitArray.from_counts(each, 4) for name, each in counts.items()}
    pubs = [
        SamplerPubResult(DataBin(c=each), {"circuit_metadata": {"id": name}}) for name, each in arrays.items()
    ]
    forms = [
        counts,
        list(counts.values()),
        arrays,
        {name: each.to_bool_array("little") for name, each in arrays.items()},
        {name: each.get_bitstrings() for name, each in arrays.items()},
        dict(zip(arrays, pubs)),
        PrimitiveResult(pubs[::-1]),
        job,
        [job.result()],
    ]
    for number, given in enumerate(forms):
        other = qcabench.plan(f"memory-{number}", qubits=4, suite="quick", shots=20)
        assert other.import_shots(given) == 20 * len(circuits), number
        for name, shots in run.shots().items():
            assert sorted(other.shots()[name].tolist()) == sorted(shots.tolist())
    for bad, cause in [({}, "No shots"), (3, "No shots"), ({next(iter(counts)): {"0101": 0.5}}, "not whole")]:
        with pytest.raises(InputError, match=cause):
            run.import_shots(bad)


@pytest.mark.parametrize("first", ["1x11", "110#", "1011?"])
def test_a_damaged_first_shot_is_not_taken_for_a_title(tmp_path, first):
    (tmp_path / "shots.txt").write_text(f"{first}\n0101\n1111\n")
    with pytest.raises(InputError, match="not a bit string"):
        qcabench.inspect(tmp_path / "shots.txt")
