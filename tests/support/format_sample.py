"""Writes the stored sample of a format that is not yet released: python tests/support/format_sample.py"""

import json
import os
import runpy
import shutil
import tempfile
from pathlib import Path

TESTS = Path(__file__).parents[1]
SETTINGS = {"qubits": 3, "suite": "quick", "steps": [0, 4], "shots": 128}
ERROR = 0.02


def aer_counts(run, scratch):
    from qiskit import qasm2
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, depolarizing_error

    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(ERROR * 16 / 15, 2), "cz")
    circuits = [qasm2.load(path) for path in run.export(scratch, twirls=2)]
    simulator = AerSimulator(method="density_matrix", noise_model=model)
    return json.dumps(
        simulator.run(circuits, shots=SETTINGS["shots"] // 2, seed_simulator=1).result().get_counts()
    )


def make_folders(home, scratch):
    """Each folder of tests/data/README.md, with the report that this release makes of it."""
    from ibm_mock import MockService

    import qcabench

    def keep(name, run):
        """The report is made on a copy, so that the stored folder stays as it is."""
        report = qcabench.Run(run).report()
        (home / f"{name}.report.json").write_text(json.dumps(report.data))

    def copy_of(name):
        return shutil.copytree(home / name, scratch / name)

    qcabench.run(home / "finished", backend="aer", noise=ERROR, **SETTINGS)
    qcabench.plan(home / "half_run", backend="gaussian", noise=ERROR, **SETTINGS).submit()
    for circuit in list(qcabench.Run(home / "half_run").circuits())[-12:]:
        next((home / "half_run/shots").glob(f"{circuit}*")).unlink()

    for name in ("exported", "imported"):
        counts = aer_counts(qcabench.plan(home / name, **SETTINGS), scratch / f"{name}-files")
        (home / "exported.counts.json").write_text(counts)
    shutil.copy(scratch / "exported-files/manifest.json", home / "exported.manifest.json")
    for path in (home / "imported", copy_of("exported")):
        qcabench.Run(path).import_shots(home / "exported.counts.json", simulated=True)
    keep("exported", scratch / "exported")

    service = MockService()
    service.add_device("ibm_manila")
    service.error_per_gate = ERROR
    os.environ |= service.environment(scratch / "credentials")
    qcabench.plan(home / "queued", backend="ibm_manila", **SETTINGS).submit(yes=True)
    qcabench.Run(copy_of("queued")).collect(wait=True)
    keep("queued", scratch / "queued")
    jobs = [{key: value for key, value in job.items() if key != "params"} for job in service.jobs]
    (home / "queued.jobs.json").write_text(json.dumps(jobs))
    qcabench.run(home / "ibm", backend="ibm_manila", yes=True, **SETTINGS)
    service.close()
    for name in ("finished", "half_run", "imported", "ibm"):
        keep(name, copy_of(name))


def main(scratch):
    os.environ["HOME"] = str(scratch)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        del os.environ[name]
    runpy.run_path(str(TESTS / "guard/sitecustomize.py"))
    from qcabench.plans.plan import FORMAT

    home = scratch / "sample"
    make_folders(home, scratch)
    for left_over in (*home.glob("*/report.html"), *home.glob("*/.lock")):
        left_over.unlink()
    shutil.make_archive(TESTS / f"data/format_{FORMAT}", "xztar", home, owner="root", group="root")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
