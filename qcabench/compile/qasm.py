"""Layers as OpenQASM text. Qiskit's writers take some twenty times as long, which a whole suite feels."""

import math
from collections.abc import Sequence

from qcabench.compile.layers import Entanglers, Layer


def qasm2_text(layers: Sequence[Layer], qubits: int, barriers: bool) -> str:
    """The measured circuit of `layers` on this many `qubits`, with or without `barriers` after the CZ layers."""
    header = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{qubits}];", f"creg c[{qubits}];"]
    readings = [f"measure q[{qubit}] -> c[{qubit}];" for qubit in range(qubits)]
    return "\n".join([*header, *_statements(layers, qubits, barriers), *readings, ""])


def qasm3_text(layers: Sequence[Layer], qubits: int, barriers: bool) -> str:
    """As `qasm2_text`, in OpenQASM 3."""
    header = ["OPENQASM 3.0;", 'include "stdgates.inc";', f"bit[{qubits}] c;", f"qubit[{qubits}] q;"]
    readings = [f"c[{qubit}] = measure q[{qubit}];" for qubit in range(qubits)]
    return "\n".join([*header, *_statements(layers, qubits, barriers), *readings, ""])


def braket_text(layers: Sequence[Layer], qubits: int, barriers: bool) -> str:
    """As `qasm3_text`, for Amazon Braket, which has the gates built in and takes an include for a file's name."""
    return qasm3_text(layers, qubits, barriers).replace('include "stdgates.inc";\n', "")


def _statements(layers: Sequence[Layer], qubits: int, barriers: bool) -> list[str]:
    barrier = f"barrier {','.join(f'q[{qubit}]' for qubit in range(qubits))};"
    lines = []
    for layer in layers:
        if isinstance(layer, Entanglers):
            lines += [
                "cz q[{}],q[{}];".format(*(sorted(pair) if qubits == 2 else pair)) for pair in layer.pairs
            ]
            lines += [barrier] if barriers else []
            continue
        for qubit, angles in enumerate(layer.angles.tolist()):
            # Fixed-point, as OpenQASM 2 takes no exponent without a decimal point.
            lines += [
                f"{gate}({angle:.15f}) q[{qubit}];" if angle else f"{gate}(0) q[{qubit}];"
                for gate, angle in zip(("rz", "ry", "rz"), angles)
                if not math.isnan(angle)
            ]
    return lines
