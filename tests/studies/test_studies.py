from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import oracle
import pytest
from qiskit.quantum_info import Statevector
from scipy.linalg import expm

import qcabench
from qcabench import Automaton, InputError, studies
from qcabench.exact.ensemble import one_charge_ensemble, truncated_ensemble
from qcabench.model.automaton import CircuitSpec
from qcabench.studies.level_spacings import sector_basis

GENERIC = (0.3 + 0.7j, -1 - 0.5j)
HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def on_ring(charge, qubits):
    """The weight of each Pauli string, site 0 first."""
    terms = {}
    for start in range(qubits):
        for string, weight in (charge.odd if start % 2 else charge.even).items():
            placed = "".join(np.roll(list(string.ljust(qubits, "I")), start))
            terms[placed] = terms.get(placed, 0) + weight
    return terms


@pytest.mark.parametrize(
    ("update", "counts", "uniform"),
    [
        ({"alpha": 0.37}, [3, 7, 11, 15], [2, 4, 6, 8]),
        ({"unitary": HADAMARD}, [3, 7, 11, 15], [2, 4, 6, 8]),
        ({"alpha": 0.37, "sign": "plus"}, [3, 7, 11, 15], [1, 2, 3, 4]),
        ({"unitary": (0, 1, 1, 0)}, [4, 8, 16, 32], [2, 4, 8, 16]),
        ({"unitary": 1j * HADAMARD}, [1, 1, 3, 3], [1, 1, 2, 2]),
        ({"unitary": GENERIC}, [1, 1, 1, 1], [1, 1, 1, 1]),
    ],
)
def test_the_table_of_charge_counts(update, counts, uniform):
    found = studies.charges(Automaton(8, **update))
    assert [sum(c.support <= n for c in found) for n in (2, 3, 4, 5)] == counts
    assert [sum(c.support <= n and c.period == 1 for c in found) for n in (2, 3, 4, 5)] == uniform
    assert len(studies.charges(Automaton(8, **update), max_support=4, period=1)) == uniform[2]


@pytest.mark.parametrize(
    "update", [{"unitary": 1j * HADAMARD}, {"alpha": 0.5, "beta": 1}, {"rule": "pxp", "alpha": np.pi / 2}]
)
def test_found_charges_commute_with_the_step(update):
    automaton = Automaton(8, "ring", **update)
    step, found = oracle.step_matrix(automaton), studies.charges(automaton, max_support=4)
    assert found
    for charge in found:
        matrix = sum(weight * oracle.pauli(string) for string, weight in on_ring(charge, 8).items())
        assert np.abs(step @ matrix - matrix @ step).max() < 1e-7 < np.abs(matrix).max()


def test_the_search_spans_the_papers_thirteen():
    automaton = Automaton(12, "ring", 0.37)
    found = [on_ring(charge, 12) for charge in studies.charges(automaton)]
    papers = [{s[::-1]: w.real for s, w in q.to_list()} for q in qcabench.charges(automaton).values()]
    strings = sorted({string for terms in found + papers for string in terms})
    table = np.array([[terms.get(string, 0) for string in strings] for terms in found + papers])
    ranks = [np.linalg.matrix_rank(rows, 1e-6) for rows in (table[:15], table[15:], table)]
    assert ranks == [15, 13, 15]


@pytest.mark.parametrize("shape", [(6, "ring"), (7, "open")])
@pytest.mark.parametrize("sign", ["plus", "minus"])
def test_lab_frame_charges_commute_with_the_step(shape, sign):
    automaton = Automaton(*shape, 0.37, 1.2, sign)
    step = oracle.step_matrix(automaton)
    for charge in qcabench.charges(automaton).values():
        matrix = charge.to_operator().reverse_qargs().data
        assert np.abs(step @ matrix - matrix @ step).max() < 1e-10


def test_figure_2a_and_the_truncated_ensemble(cli):
    found = cli.json("study relaxation --steps 6")
    values = np.array(found["values"])
    assert values[:, 0] == pytest.approx([1, 0.5, 0.375, 0.4375, 0.398437, 0.425781, 0.405273], abs=1e-6)
    assert values[2] == pytest.approx([0.375, 0.140625, 0.058594, 0.024414, 0.021973], abs=1e-6)
    assert found["ensemble"] == pytest.approx((np.sqrt(2) - 1) ** np.arange(1, 6), abs=1.3e-3)


@pytest.mark.parametrize("sign", ["minus", "plus"])
def test_the_truncated_ensemble_holds_each_charge_at_its_initial_value(sign):
    automaton, state = Automaton(12, "ring", 0.6, 0.4, sign), "tilt:1.1,0.9"
    for charge in studies.charges(automaton, max_support=2):
        strings = [*charge.even, *("I" + string for string in charge.odd)]
        weights = [*charge.even.values(), *charge.odd.values()]
        initial = qcabench.expectations(automaton, strings, state=state, steps=0)
        assert truncated_ensemble(automaton, state, strings) @ weights == pytest.approx(
            initial @ weights, abs=1e-7
        )


@pytest.mark.parametrize("length", [1, 2, 3, 4])
def test_the_one_charge_ensemble(length):
    cos, outcomes = np.cos(0.56), 1.0 - 2 * oracle.outcomes(8)
    closed_form = (length % 2 == 0) * (cos**length + cos ** (16 - length)) / (1 + cos**16)
    weights = np.exp(np.arctanh(cos**2) * (outcomes * np.roll(outcomes, 1, axis=1)).sum(axis=1))
    summed = np.average(outcomes[:, :length].prod(axis=1), weights=weights)
    assert [one_charge_ensemble("tilt:0.56,3.7", 8, length)] * 2 == pytest.approx([closed_form, summed])


def test_dense_relaxation_matches_the_oracle():
    automaton = Automaton(6, "ring", unitary=GENERIC)
    found = studies.relaxation(automaton, state="tilt:0.56,3.7", steps=3, axis="z", lengths=[3])
    vector = oracle.evolve(CircuitSpec(automaton, "tilt:0.56,3.7", 3))
    assert found.values[3, 0] == pytest.approx(np.vdot(vector, oracle.pauli("ZZZIII") @ vector).real)


def test_the_papers_sectors(cli):
    assert sector_basis(16, 1, 0)[1].shape[1] == 3200
    found = cli.json("study levels --qubits 14 --unitary=0.3+0.7j,-1-0.5j")
    assert (found["levels"], found["zero_spacings"]) == (858, 8)
    assert found["mean_ratio"] == pytest.approx(0.510, abs=5e-4)


def test_levels_square_to_those_of_the_whole_step():
    automaton = Automaton(8, "ring", unitary=GENERIC)
    whole = np.linalg.eigvals(oracle.step_matrix(automaton))
    squares = np.exp(2j * studies.levels(automaton, momentum=0).phases)
    assert len(squares) == 38 and np.abs(squares[:, None] - whole).min(axis=1).max() < 1e-9


def test_a_sweep_saves_resumes_and_takes_an_executor(tmp_path):
    options = {"steps": 3, "seed": 5}
    wanted = studies.random_relaxation(6, 4, **options).values
    studies.random_relaxation(6, 2, out=tmp_path, **options)
    stamps = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    with ThreadPoolExecutor(2) as pool:
        found = studies.random_relaxation(6, 4, out=tmp_path, executor=pool, **options).values
    assert np.array_equal(found, wanted) and len(np.unique(found[:, -1])) == 4
    assert len(stamps) == 2 and all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())
    assert not np.array_equal(studies.random_relaxation(6, 4, out=tmp_path, steps=3, seed=6).values, wanted)


def test_a_sweep_on_a_local_dask_cluster(cli, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setenv("QCABENCH_TEST_PORTS", "*")
    line = "study levels --qubits 8 --realisations 3"
    local = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        found = cli.json(f"{line} --scheduler {cluster.scheduler_address} --out sweep")
        assert cluster.scheduler.n_tasks == 3  # The other asks for the version.
    assert (
        found["mean_ratios"] == pytest.approx(cli.json(line)["mean_ratios"])
        and len(list(Path("sweep").iterdir())) == 3
    )


@pytest.mark.parametrize("sign", ["plus", "minus"])
def test_six_vertex_weights_there_and_back(sign):
    automaton = Automaton(4, "ring", 0.7, -1.3, sign)
    model = studies.SixVertex.from_automaton(automaton)
    assert abs(model.free_fermion_defect) < 1e-14
    for left, right in np.ndindex(2, 2):
        assert np.allclose(model.gate(left, right), automaton.matrix if left != right else np.eye(2))
    assert np.allclose(model.automaton(4).matrix, automaton.matrix)
    ungauged = replace(model, gauge=None).automaton(4)
    assert (
        ungauged.free and ungauged.sign == sign and abs(np.cos(ungauged.alpha)) == pytest.approx(np.cos(0.7))
    )
    with pytest.raises(InputError, match="defect"):
        replace(model, c1=2 * model.c1, c2=2 * model.c2).automaton(4)


@pytest.mark.parametrize(
    ("qubits", "boundary", "inner", "state"),
    [(7, "open", 2, "+r0"), (8, "open", 3, "tilt:1,2"), (6, "ring", 2, "rrl"), (8, "ring", 3, "rrrrrrrl")],
)
def test_block_gates_equal_their_definition(qubits, boundary, inner, state):
    rng = np.random.default_rng([80, qubits])
    terms = [
        ("I" * k + s).ljust(inner, "I")
        for s in ("Y", "XX", "XZ", "ZX", "ZZ")
        for k in range(inner - len(s) + 1)
    ]
    before, after = ({term: rng.normal() for term in terms} for _ in range(2))
    bits, chain = oracle.outcomes(qubits), Automaton(qubits, boundary)
    cz = np.diag((-1.0) ** sum(bits[:, a] * bits[:, b] for a, b in chain.bonds))

    def inner_gates(generator, offset):
        starts = range(offset, qubits if chain.ring else qubits - inner + 1, inner + 1)
        placed = [
            ("".join(np.roll(list(t.ljust(qubits, "I")), s)), w) for s in starts for t, w in generator.items()
        ]
        return expm(-1j * sum(weight * oracle.pauli(string) for string, weight in placed))

    vector = oracle.ket(state, qubits)
    for offset in [*range(inner + 1)] * 2:
        vector = inner_gates(after, offset) @ (cz @ (inner_gates(before, offset) @ vector))
    blocks, options = studies.BlockAutomaton(qubits, before, after, boundary), {"state": state, "steps": 2}
    compiled = Statevector(blocks.circuit(measure=False, **options)).reverse_qargs().data
    assert abs(np.vdot(compiled, vector)) == pytest.approx(1, abs=1e-10)
    strings = [oracle.word(rng, "IIXYZ", qubits) for _ in range(20)]
    wanted = [np.vdot(vector, oracle.pauli(string) @ vector).real for string in strings]
    assert blocks.expectations(strings, **options) == pytest.approx(wanted, abs=1e-10)
    basis = oracle.word(rng, "XYZ", qubits)
    found = blocks.probabilities(["".join(map(str, row)) for row in bits[::7]], basis=basis, **options)
    assert found == pytest.approx(oracle.probabilities(vector, basis)[::7], abs=1e-10)


def test_a_failing_worker_is_named_once_the_others_are_saved(tmp_path):
    class LacksQcabenchOnce(ThreadPoolExecutor):
        def submit(self, task, number, *arguments):
            call = (import_module, "no_such_package") if number == 1 else (task, number, *arguments)
            return super().submit(*call)

    with LacksQcabenchOnce() as pool, pytest.raises(qcabench.ServiceError, match="every worker has qcabench"):
        studies.random_relaxation(4, 3, steps=1, executor=pool, out=tmp_path)
    assert len(list(tmp_path.glob("*.npy"))) == 2
