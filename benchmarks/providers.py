"""Scores a provider's own offline backend, and fails unless the noise that it simulates comes back.

    python benchmarks/providers.py iqm|aqt

That provider's package must be installed: `.ci/providers` does it. Neither backend takes a seed.
"""

import sys
import tempfile
import time

import numpy as np

import qcabench

# The miss that is allowed, and the half-width of the interval.
TOLERANCE = 0.12


def error_per_cz(gate_fidelities, pulse_fidelities):
    """Of a twirled chain, from process fidelities. Each of two CZ layers has one pulse on every qubit."""
    kept = np.prod(gate_fidelities) * np.prod(pulse_fidelities) ** 2
    return 1 - kept ** (1 / len(gate_fidelities))


def iqm():
    from iqm.qiskit_iqm.fake_backends import IQMFakeAdonis
    from qiskit.quantum_info import SuperOp, process_fidelity

    backend, layout = IQMFakeAdonis(), [0, 2, 3]
    errors = backend.noise_model._local_quantum_errors

    def fidelity(gate, *qubits):
        return process_fidelity(SuperOp(errors[gate][qubits]))

    gates = [fidelity("cz", qubit, 2) for qubit in (0, 3)]
    return backend, layout, error_per_cz(gates, [fidelity("r", qubit) for qubit in layout])


def aqt():
    from qiskit_aqt_provider import AQTProvider

    # Its model depolarises by 0.01 after an rxx, and by 0.003 after an r.
    truth = error_per_cz([1 - 0.01 * 15 / 16] * 2, [1 - 0.003 * 3 / 4] * 3)
    return AQTProvider().offline.noisy(), [0, 1, 2], truth


def main(name):
    backend, layout, truth = {"iqm": iqm, "aqt": aqt}[name]()
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        report = qcabench.run(folder, backend=backend, layout=layout, suite="quick", steps=[0, 8], shots=2048)
    found = report.error_per_cz
    print(
        f"{backend.name}, simulated: {found.value:.2%} per CZ ({found.low:.2%} to {found.high:.2%}) for a true "
        f"{truth:.2%}. Verdict {report.verdict}, in {time.perf_counter() - started:.0f} s."
    )
    right = max(abs(found.value - truth), (found.high - found.low) / 2) < TOLERANCE * truth
    return 0 if right and report.data["simulated"] and not report.data["suspects"] else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
