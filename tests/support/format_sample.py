"""Writes the stored sample of a format that is not yet released: python tests/support/format_sample.py"""

import hashlib
import json
import os
import runpy
import shutil
import tempfile
from pathlib import Path

TESTS = Path(__file__).parents[1]
SETTINGS = {"qubits": 3, "suite": "quick", "steps": [0, 4], "shots": 128}
ERROR = 0.02


def through_the_mock(folder, scratch):
    from ibm_mock import MockService

    import qcabench

    service = MockService()
    service.add_device("ibm_manila")
    service.error_per_gate = ERROR
    os.environ |= service.environment(scratch / "credentials")
    qcabench.run(folder, backend="ibm_manila", yes=True, **SETTINGS)
    service.close()


def through_an_export(folder, scratch):
    from qiskit import qasm2
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    import qcabench

    run, model = qcabench.plan(folder, **SETTINGS), NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(ERROR * 16 / 15, 2), "cz")
    circuits = [qasm2.load(path) for path in run.export(scratch / "files", twirls=2)]
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    counts = simulator.run(circuits, shots=SETTINGS["shots"] // 2, seed_simulator=1).result().get_counts()
    (scratch / "counts.json").write_text(json.dumps(counts))
    run.import_shots(scratch / "counts.json", simulated=True)


def main(scratch):
    os.environ["HOME"] = str(scratch)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    runpy.run_path(str(TESTS / "guard/sitecustomize.py"))
    import qcabench
    from qcabench.plans.plan import FORMAT

    home, expected = TESTS / f"data/format_{FORMAT}", {}
    shutil.rmtree(home, ignore_errors=True)
    for name, make in (("ibm", through_the_mock), ("imported", through_an_export)):
        make(home / name, scratch)
        run = qcabench.Run(home / name)
        report = run.report().data
        expected[name] = {
            "sha256": hashlib.sha256(b"".join(bits.tobytes() for bits in run.shots().values())).hexdigest(),
            "shots": report["shots"],
            "jobs": len(report["provenance"]["jobs"]),
            "error_per_cz": round(report["error_per_cz"]["value"], 5),
        }
        for left_over in ("report.html", ".lock"):
            (home / name / left_over).unlink()
    (home / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
