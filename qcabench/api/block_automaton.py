"""The free automata with larger gates, as circuits and as exact predictions."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from qcabench.api.predictions import Observables, outcome_bits
from qcabench.errors import InputError
from qcabench.exact.gaussian import GaussianEvolution, outcome_bloch
from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.observables import ObservableTable, as_observables
from qcabench.model.spec import CircuitSpec
from qcabench.theory.blocks import block_step, inner_rotations, majorana_layer

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class BlockAutomaton:
    """The larger free gates of the paper's last appendix.

    A block applies exp(−i·before) to its inner sites, CZ to all its bonds, and then exp(−i·after). Neighbouring blocks
    share their outer sites.

    Args:
        qubits: The number of sites. On a ring it is a multiple of one more than a block's inner sites.
        before: Real weights of Pauli strings on the inner sites. Each string is one Y, or two of X and Z with only Y
            between them, padded with I.
        after: The same, for after the CZs.
        boundary: "open" or "ring".

    Raises:
        InputError: If a term is not of that form, or the blocks do not fit the chain.

    Example:
        >>> from qcabench import studies
        >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
        >>> blocks.expectations("Z2", steps=0)
        array([1.])
    """

    def __init__(
        self, qubits: int, before: Mapping[str, float], after: Mapping[str, float], boundary: str = "open"
    ) -> None:
        self._chain = Automaton(qubits, boundary)
        inner = max(map(len, [*before, *after]), default=0)
        if not 1 <= inner <= qubits or (self._chain.ring and qubits % (inner + 1)):
            raise InputError(
                f"Blocks with {inner} inner sites do not fit {qubits} qubits. Give at least one term, and on a "
                "ring a number of qubits that is a multiple of one more than the inner sites."
            )
        rotations = (inner_rotations(generator, inner) for generator in (before, after))
        self._step = block_step(qubits, self._chain.ring, inner, *rotations)

    def circuit(
        self, *, state: str = "0", steps: int = 1, basis: str = "Z", measure: bool = True
    ) -> "QuantumCircuit":
        """Compile to CZ, RY and RZ on nearest neighbours, exactly up to a global phase.

        Args:
            state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
                Site 0 is first, and a short string repeats.
            steps: How many steps the automaton takes.
            basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.
            measure: End with a measurement of every qubit.

        Returns:
            A circuit in which qubit i and bit i are site i.

        Example:
            >>> from qcabench import studies
            >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
            >>> blocks.circuit(steps=2).num_qubits
            6
        """
        from qcabench.compile.export import logical_circuit
        from qcabench.compile.steps import block_layers, circuit_layers

        prepare, read = circuit_layers(CircuitSpec(self._chain, state, 0, basis))
        step = [layer for rotations in self._step for layer in block_layers(rotations, self._chain)]
        layers = [prepare, *step * CircuitSpec(self._chain, steps=steps).steps, read]
        return logical_circuit(layers, self._chain.qubits, barriers=False, measure=measure)

    def expectations(self, strings: Observables, *, state: str = "0", steps: int = 1) -> Array:
        """Exact expectations, at any size.

        Args:
            strings: As for `qcabench.expectations`.
            state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
                Site 0 is first, and a short string repeats.
            steps: How many steps the automaton takes.

        Returns:
            An array with one value for each observable.

        Raises:
            InputError: If the state or a string does not fit, or on a ring the state is not of r and l.

        Example:
            >>> from qcabench import studies
            >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
            >>> blocks.expectations(["Z2", "Y2 Y3"], steps=3).shape
            (2,)
        """
        evolution = self._evolution(CircuitSpec(self._chain, state, steps))
        table = ObservableTable.of(as_observables(strings), self._chain.qubits)
        return np.asarray(table.weights @ np.array([evolution.expectation(codes) for codes in table.codes]))

    def probabilities(
        self, outcomes: str | Iterable[str], *, state: str = "0", steps: int = 1, basis: str = "Z"
    ) -> Array:
        """Exact probabilities of whole outcomes, at any size.

        Args:
            outcomes: One string of bits or several, with site 0 first.
            state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
                Site 0 is first, and a short string repeats.
            steps: How many steps the automaton takes.
            basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.

        Returns:
            An array with one value for each outcome.

        Raises:
            InputError: If the state or a string does not fit, or on a ring the state is not of r and l.

        Example:
            >>> from qcabench import studies
            >>> blocks = studies.BlockAutomaton(6, before={"YI": 0.3, "XZ": 0.2}, after={"IY": -0.4})
            >>> print(blocks.probabilities([f"{n:06b}" for n in range(64)], steps=3).sum().round(9))
            1.0
        """
        spec = CircuitSpec(self._chain, state, steps, basis)
        evolution, rows = self._evolution(spec), outcome_bits(outcomes, self._chain.qubits)
        return np.exp([evolution.log_probability(outcome_bloch(spec.basis, bits, 0.0)) for bits in rows])

    def _evolution(self, spec: CircuitSpec) -> GaussianEvolution:
        qubits, ring = self._chain.qubits, self._chain.ring
        if ring and set(spec.state) - set("rl"):
            raise InputError(
                "On a ring these gates are Gaussian only from states of r and l. Use one, or an open chain."
            )
        step = [majorana_layer(rotations, qubits, (-1) ** spec.state.count("l")) for rotations in self._step]
        return GaussianEvolution(states.bloch_vectors(spec.state, qubits), step * spec.steps, ring)
