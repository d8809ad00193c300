"""Regenerates the reference circuits in this folder: python circuits/generate.py"""

from pathlib import Path

from qiskit import qasm2

from qcabench import Automaton, circuit


def reference_circuits() -> dict[str, str]:
    circuits = {
        "experiment_open_7": circuit(Automaton(7), state="0001000", steps=3),
        "y_ferromagnet_ring_6": circuit(Automaton(6, "ring"), state="r", steps=2, basis="Y"),
        "plus_with_beta_open_5": circuit(
            Automaton(5, alpha=0.37, beta=0.9, sign="plus"), state="+r0", steps=2, basis="XYZ"
        ),
        "frozen_open_6": circuit(Automaton(6, alpha=0), state="+r", steps=2, basis="XY", barriers=True),
        "generic_ring_4": circuit(Automaton(4, "ring", unitary=(0.3 + 0.7j, -1 - 0.5j)), state="0100"),
        "pxp_open_5": circuit(Automaton(5, rule="pxp"), state="00100"),
    }
    return {f"{name}.qasm": qasm2.dumps(each) + "\n" for name, each in circuits.items()}


if __name__ == "__main__":
    for name, text in reference_circuits().items():
        Path(__file__).with_name(name).write_text(text)
