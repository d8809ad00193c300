"""What the sampler runs: a free circuit, and the path along which its errors travel."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qcabench.model import Array, majorana, paulis, states
from qcabench.model.automaton import FOLDS, Automaton, CircuitSpec
from qcabench.model.noise import ELSEWHERE, GATE, NO_QUBIT, NoiseModel, error_probabilities

# A direction this close to an axis is that axis. It moves a probability by as much, far under any shot noise.
_ON_AXIS = 1e-9


class PauliForm(NamedTuple):
    state: str
    basis: str
    flips: Array
    """The sites whose outcome 0 is the basis' 1."""


@dataclass(frozen=True, eq=False)
class FreeCircuit:
    """A product state, layers of RY with a CZ on every bond between them, and a measurement of each site."""

    start: Array
    """Sites × 4: Bloch vectors, as `states.bloch_vectors` gives them."""
    angles: Array
    """Layers × sites."""
    axes: Array
    """Sites × 4: the Bloch vector of each site's outcome 0."""
    ring: bool

    @classmethod
    def of(cls, spec: CircuitSpec) -> "FreeCircuit":
        """That of `spec`, in the rotated frame. A frozen circuit is the identity, and so has no CZ layer."""
        automaton = spec.automaton
        steps = 0 if _is_frozen(automaton) else spec.steps
        start, axes = (
            states.bloch_vectors(state, automaton.qubits, automaton.beta)
            for state in (spec.state, states.zero_state_of(spec.basis))
        )
        return cls(start, majorana.ry_angles(automaton, steps), axes, automaton.ring and steps > 0)

    @cached_property
    def pauli_form(self) -> PauliForm | None:
        """Its state and basis as letters, if every vector lies on an axis."""
        state, outcome = _letters(self.start), _letters(self.axes)
        return (
            PauliForm(state, states.basis_of(outcome), states.bits_of(outcome)) if state and outcome else None
        )


class ErrorPath(NamedTuple):
    """The CZs and channels of a circuit, in stretches: one before each layer of RY, and one after the last."""

    channels: Array
    """Channels × (first site, second site, mode, its row of `thresholds`). The mode is 1 if a CZ on them comes first,
    and otherwise 0. For half of a channel, whose other half is drawn elsewhere, it is `shared_mode`."""
    thresholds: Array
    """Kinds × 16: the cumulative probabilities of a bond's Paulis, to hold a uniform number against."""
    stretches: Array
    """Stretches × (first channel, end, how often they are applied)."""

    @classmethod
    def of(cls, channels: ArrayLike, errors: Array, stretches: ArrayLike) -> "ErrorPath":
        """From its `channels` and `stretches`, and the probabilities `errors`[kind, Pauli]."""
        thresholds = np.cumsum(errors, axis=-1)
        thresholds[:, -1] = np.inf  # Whatever the rounding.
        return cls(
            np.array(channels, dtype=np.int64).reshape(-1, 4), thresholds, np.array(stretches, dtype=np.int64)
        )

    @classmethod
    def of_automaton(cls, spec: CircuitSpec, noise: NoiseModel) -> "ErrorPath":
        """For `FreeCircuit.of(spec)` with this `noise`. Its last channels may be shared with other chains."""
        channels, rows = noise.channels, np.arange(len(noise.channels))
        acts = ((channels.kinds == GATE) | noise.rates.any(axis=1)) & (spec.sublayer != 1 - channels.layer)
        first, second = channels.qubits.T
        modes = np.where(
            (channels.qubits == ELSEWHERE).any(axis=1), shared_mode(len(rows) - rows), channels.kinds == GATE
        )
        table = np.column_stack([first, np.where(second == NO_QUBIT, first, second), modes, rows])
        running = np.tile(rows[acts], FOLDS if spec.folded else 1)
        fold = np.arange(len(running)) // acts.sum()
        table = table[running[np.lexsort((channels.kinds[running], fold, channels.layer[running]))]]
        repeats = [0, *[1] * (majorana.cz_layers_per_step(spec.automaton) * spec.steps), 0]
        rates = noise.rates
        if _is_frozen(spec.automaton):
            # Two CZ layers are the identity, and the rates of Pauli channels add up.
            repeats, rates = [2, 0], sum(repeats) / 2 * rates
        return cls.of(table, error_probabilities(rates), [(0, len(table), count) for count in repeats])


def shared_mode(numbers: Array, stretches: Array | int = 0) -> Array:
    """The modes of the halves of the channels with these `numbers`, from 1.

    Halves draw alike in the same stretch. Those that are applied once, in `stretches` that may differ, do so too.
    """
    return np.asarray(2 * stretches - (numbers << 32))


def _is_frozen(automaton: Automaton) -> bool:
    """Whether it is CZ layers alone. The general template keeps its RY(±π/2) at α = 0."""
    return not automaton.alpha and automaton.template != "general"


def _letters(bloch: Array) -> str | None:
    vectors = bloch[:, [paulis.Z, paulis.X, paulis.Y]]
    axis = np.abs(vectors).argmax(axis=1)
    if np.abs(vectors - np.rint(vectors)).max() > _ON_AXIS:
        return None
    return "".join([states.STATE_LETTERS[each] for each in (2 * axis + (vectors.sum(axis=1) < 0)).tolist()])
