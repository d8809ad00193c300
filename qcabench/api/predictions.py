"""Single circuits, their exact predictions, and the conserved charges. All in the lab frame, site 0 first."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from qcabench.errors import InputError
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton, rotated_frame
from qcabench.model.charges import conserved_charges
from qcabench.model.observables import ObservableTable, as_observables
from qcabench.model.spec import CircuitSpec

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import Pauli, SparsePauliOp

_One: TypeAlias = "str | Pauli | SparsePauliOp"
Observables: TypeAlias = "_One | Iterable[_One] | Mapping[str, Pauli | SparsePauliOp]"


def circuit(
    automaton: Automaton,
    *,
    state: str = "0",
    steps: int = 1,
    basis: str = "Z",
    measure: bool = True,
    barriers: bool = False,
) -> "QuantumCircuit":
    """A circuit of CZ, RY and RZ, exact up to a global phase. Qubit i and bit i are site i."""
    from qcabench.compile.logical import logical_circuit
    from qcabench.compile.steps import circuit_layers

    layers = circuit_layers(CircuitSpec(automaton, state, steps, basis))
    return logical_circuit(layers, automaton.qubits, barriers=barriers, measure=measure)


def expectations(automaton: Automaton, strings: Observables, *, state: str = "0", steps: int = 1) -> Array:
    """The expectation of each Pauli string: `IZZ` (padded with I to the chain's length) or `Z1 Z2`."""
    from qcabench.exact import predict

    spec = CircuitSpec(automaton, state, steps)
    table = ObservableTable.of(as_observables(strings), automaton.qubits)
    return np.asarray(table.weights @ predict.expectations(spec, table.codes))


def probabilities(
    automaton: Automaton,
    outcomes: str | Iterable[str],
    *,
    state: str = "0",
    steps: int = 1,
    basis: str = "Z",
    log: bool = False,
) -> Array:
    """The probability of each outcome, or with `log` its natural logarithm, which cannot underflow."""
    from qcabench.exact import predict

    spec = CircuitSpec(automaton, state, steps, basis)
    logs = predict.log_probabilities(spec, outcome_bits(outcomes, automaton.qubits))
    return logs if log else np.exp(logs)


def charges(automaton: Automaton, max_support: int = 5) -> "dict[str, SparsePauliOp]":
    """The local charges of a free automaton, by name. Qubit i is site i."""
    from qiskit.quantum_info import SparsePauliOp

    from qcabench.exact.predict import turned

    if not automaton.free:
        raise InputError("Only free automata have these charges. Search for any others with studies.charges.")
    return {
        charge.name: SparsePauliOp.from_list(
            (paulis.decode(term)[::-1], weight * share)
            for codes, weight in zip(charge.codes, charge.weights)
            for term, share in turned(codes, automaton.beta)
        ).simplify(atol=1e-14)
        for charge in conserved_charges(rotated_frame(automaton), max_support)
    }


def outcome_bits(outcomes: str | Iterable[str], qubits: int) -> Array:
    rows = []
    for outcome in [outcomes] if isinstance(outcomes, str) else outcomes:
        paulis.check_letters(outcome, "01", qubits, "outcome")
        if len(outcome) < qubits:
            raise InputError(
                f"The outcome has {len(outcome)} bits for {qubits} qubits. Give one for each site."
            )
        rows.append(list(map(int, outcome)))
    return np.array(rows, dtype=np.uint8)
