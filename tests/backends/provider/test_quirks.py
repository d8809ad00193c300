"""Each known quirk of a provider's backend leaves the score right."""

import math
from itertools import combinations

import numpy as np
import pytest
import stand_ins
from commands import near
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from sample_runs import analysed
from stand_ins import ERROR, QUBITS, StandIn, make_target

import qcabench
from qcabench.backends.provider.service import ProviderCompiler, learn_layout
from qcabench.compile.export import logical_circuit
from qcabench.compile.steps import planned_layers
from qcabench.device.sources import from_target
from qcabench.folder.ledger import Portion
from qcabench.folder.run_folder import RunFolder

# The layout runs backwards and leaves qubits out, so that no mistake about their order goes unseen.
SETTINGS = {"layout": [3, 2, 1], "suite": "quick", "steps": [0, 4], "shots": 384}
SMALL = SETTINGS | {"steps": [0, 1], "shots": 8}


def assert_right(report, truth=ERROR):
    assert near(report.error_per_cz, truth, within=0.2 * truth) and report.fit.verdict == "good"
    assert not report.suspects and not report.partial


@pytest.mark.slow
@pytest.mark.parametrize("kind", stand_ins.QUIRKS, ids=lambda kind: kind.__name__)
def test_a_quirk_leaves_the_score_right(tmp_path, kind):
    assert_right(analysed(tmp_path, backend=kind(), **SETTINGS))


@pytest.mark.slow
def test_a_compiler_that_rebuilds_blocks_of_gates_is_suspected(tmp_path):
    backend = stand_ins.DropsBarriers()
    backend.level = 2
    assert "A compiler" in " ".join(str(qcabench.run(tmp_path, backend=backend, **SETTINGS)).split())
    assert "A compiler" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_with_r_and_cz_each_turn_is_one_pulse_and_the_calibration_counts_it(tmp_path):
    pulse = 0.004
    errors = {"r": pulse / 1.5, "cz": ERROR / 1.25, "measure": 0.02}
    backend = StandIn(make_target(["r", "cz"], listed=lambda name, _: errors[name]), pulse)
    report = analysed(tmp_path, backend=backend, **SETTINGS)
    # Two CZs share one pulse on each of three qubits, in each of their two layers.
    truth = 1 - (1 - ERROR) * (1 - pulse) ** 3
    assert_right(report, truth)
    assert report.calibration_error_per_cz == pytest.approx(truth, rel=0.02)
    counts = [circuit.count_ops() for circuits, _ in backend.sent for circuit in circuits]
    assert all(each["r"] == 3 * (each.get("barrier", 0) + 1) for each in counts)


@pytest.mark.slow
@pytest.mark.parametrize("listed", [None, lambda name, qubits: math.nan], ids=["missing", "nan"])
def test_an_unknown_error_is_not_zero_and_names_no_suspect(tmp_path, listed):
    report = analysed(tmp_path, backend=StandIn(make_target(listed=listed)), **SETTINGS)
    assert_right(report)
    assert report.calibration_error_per_cz is None and {bond.calibration for bond in report.bonds} == {None}


@pytest.mark.slow
def test_one_unknown_error_among_known_ones(tmp_path):
    def listed(name, qubits):
        return math.nan if qubits == (1, 2) else {"cz": ERROR / 1.25, "measure": 0.02}.get(name, 0)

    report = analysed(tmp_path, backend=StandIn(make_target(listed=listed)), **SETTINGS)
    assert_right(report)
    assert [bond.calibration for bond in report.bonds] == [pytest.approx(ERROR, rel=0.02), None]


@pytest.mark.slow
@pytest.mark.parametrize("pairs", [None, list(combinations(range(QUBITS), 2))], ids=["no map", "full map"])
def test_an_ion_trap(tmp_path, pairs):
    assert_right(analysed(tmp_path, backend=StandIn(make_target(["rz", "r", "rxx"], pairs)), **SETTINGS))


@pytest.mark.slow
def test_a_floor_on_shots_refuses_the_first_job_and_can_be_met(tmp_path):
    backend, settings = (
        stand_ins.ShotFloor(),
        SETTINGS | {"shots": 800},
    )  # As many twirls as in the other tests.
    with pytest.raises(qcabench.ServiceError, match=r"at least 100.*run_options=\{'shots'"):
        qcabench.run(tmp_path, backend=backend, **settings)
    assert not backend.sent
    assert_right(analysed(tmp_path, backend=backend, run_options={"shots": 100}, **settings))


@pytest.mark.parametrize("pairs", [None, stand_ins.LINE])
def test_gates_that_cannot_be_reached_are_refused_at_planning(tmp_path, pairs):
    backend = StandIn(make_target(["gpi", "gpi2", "ms"], pairs))
    with pytest.raises(qcabench.InputError, match=r"gpi, gpi2.*qcabench export"):
        qcabench.plan(tmp_path / "run", backend=backend, **SETTINGS)
    assert not (tmp_path / "run").exists()


def test_relabelled_qubits_stop_the_run_after_one_small_job(tmp_path):
    backend = stand_ins.NeedsVerbatim()
    settings = SETTINGS | {"layout": [0, 1, 2, 3, 4], "run_options": {"verbatim": False}}
    with pytest.raises(qcabench.ServiceError, match="relabel"):
        qcabench.run(tmp_path, backend=backend, **settings)
    assert len(backend.sent) == 1 and backend.shots_taken < 300


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("every_qubit", [False, True])
@pytest.mark.parametrize("padded", [False, True])
def test_keys_are_learnt_from_known_outcomes(backwards, every_qubit, padded):
    layout, known = [5, 2, 3, 0], []
    for outcome in np.array([[1, 0, 0, 1], [1, 1, 0, 0], [0, 1, 0, 0], [1, 0, 1, 0]]):
        read = dict(zip(layout, outcome))
        key = "".join(str(read.get(qubit, 0)) for qubit in (range(8) if every_qubit else sorted(layout)))
        key = key if backwards else key[::-1]
        known.append(({key if padded else key.lstrip("0"): 9}, outcome))
    keys = learn_layout(known, layout, 8)
    assert all((keys.bits(counts, layout) == outcome).all() for counts, outcome in known)


@pytest.mark.parametrize(
    "gates, pulses",
    [
        ("r cz", 1),
        ("rz r rxx", 1),
        ("r rzz", 1),
        ("r cx", None),
        ("rz ry cz", 1),
        ("rz rx ecr", 1),
        ("rz sx rzz", 2),
        ("u cx", 1),
        ("u3 cz", 1),
        ("rx ry cz", None),
    ],
)
def test_each_family_of_gates_gives_the_planned_outcomes_with_its_fewest_pulses(tmp_path, gates, pulses):
    target = make_target(gates.split())
    plan = RunFolder(qcabench.plan(tmp_path, backend=StandIn(target), alpha=0.37, **SMALL)).plan
    compiler = ProviderCompiler(plan, from_target("line", target), StandIn(target), barriers=True)
    for circuit in [each for each in plan.circuits if each.steps][::3]:
        built = compiler.build(Portion(circuit.id, 1, 2))
        logical = logical_circuit(
            planned_layers(plan, circuit, 1), 3, barriers=False
        ).remove_final_measurements(False)
        found = Statevector(built.remove_final_measurements(False)).probabilities(plan.layout)
        # No turn is by less than 1e-4, which a few dozen of them can add up.
        assert found == pytest.approx(Statevector(logical).probabilities(), abs=5e-4)
        counts = built.count_ops()
        assert counts.keys() <= {"barrier", *target}
        if pulses:
            played = sum(counts.get(name, 0) for name in ("r", "ry", "rx", "sx", "u", "u3"))
            assert played == pulses * 3 * (counts["barrier"] + 1)


@pytest.mark.slow
def test_any_backend_v2(tmp_path):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.02 * 16 / 15, 2), "cz")
    settings = {"qubits": 3, "suite": "quick", "steps": [2], "shots": 2048}
    noisy = analysed(tmp_path / "aer", backend=AerSimulator(noise_model=model), **settings)
    assert (
        near(noisy.error_per_cz, 0.02, within=0.005)
        and noisy.simulated
        and noisy.provenance.twirl == "sampled"
    )
    line = GenericBackendV2(
        4, ["ecr", "rz", "sx", "x"], coupling_map=[[0, 3], [1, 3], [1, 2]], noise_info=False
    )
    clean = analysed(tmp_path / "line", backend=line, twirl=False, **settings)
    assert clean.error_per_cz.low == 0 and all(row.kept == row.shots for row in clean.postselection)


@pytest.mark.parametrize("with_backend", [False, True])
def test_shots_are_restored_in_the_right_order_when_the_quirks_are_lost_too(tmp_path, with_backend):
    backend = stand_ins.ReversedKeys()
    backend.max_circuits = 4
    run = qcabench.plan(tmp_path, backend=backend, qubits=3, suite="quick", steps=[2], shots=64)
    run.submit()
    before = run.shots()
    (tmp_path / "quirks.json").unlink()
    for path in tmp_path.glob("shots/running-t2-*.npz"):
        path.unlink()
    assert run.shots().keys() != before.keys()
    qcabench.Run(tmp_path, backend if with_backend else None).collect()
    np.testing.assert_equal(run.shots(), before)


def test_a_circuit_that_got_no_shots_is_bought_again_with_a_warning(tmp_path, caplog):
    class Losing(StandIn):
        def run(self, circuits, **options):
            job = super().run(circuits, **options)
            for number, circuit in enumerate(circuits):
                if circuit.name.startswith(self.victim):
                    job._tables[number] = {}
            return job

    backend = Losing()
    run = qcabench.plan(tmp_path, backend=backend, qubits=2, suite="quick", steps=[0, 1], shots=8)
    backend.victim = RunFolder(tmp_path).plan.circuits[-1].id
    run.submit()
    backend.victim = "none"
    assert "paid for again" not in caplog.text
    assert run.submit()["to_submit"] == 0 and "paid for again" in caplog.text


def test_a_folder_of_format_2_takes_other_options_until_a_job_has_run(tmp_path):
    settings = {"backend": StandIn(), "qubits": 2, "suite": "quick"}
    qcabench.plan(tmp_path, **settings)
    folder = RunFolder(tmp_path)
    folder.create(folder.plan.model_copy(update={"format": 2}), None)
    qcabench.plan(tmp_path, **settings, run_options={"shots": 100})
    assert RunFolder(tmp_path).plan.settings.run_options == {"shots": 100}
