"""The one noise model: sparse Pauli-Lindblad noise after each layer of gates (van den Berg et al., arXiv:2201.09866).

A *channel* acts on two qubits after one layer. It has 15 *rates* λ_E, one for each Pauli E but II, and is
exp(Σ_E λ_E (E ρ E − ρ)). It multiplies a Pauli P by the *fidelity* f_P = exp(−2 Σ λ_E), summed over the E that
anticommute with P. Its *error* is its process infidelity, 1 − mean_P f_P. There are three kinds:

- a GATE's channel acts on the two qubits of a CZ;
- an IDLE channel acts on one qubit that has no gate in the layer;
- CROSSTALK acts on two qubits that share no gate in the layer, and has only errors on both.

Gates and idle qubits are the *parts* of a layer. Qubits are the sites of a chain, or those of a device.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from pydantic_core import core_schema
from scipy import sparse

from qcabench.loops import spans
from qcabench.model import Array
from qcabench.model.automaton import Automaton
from qcabench.model.paulis import BOND_COMMUTATION, BOND_LABELS, through_cz

Gates = tuple[tuple[int, int], ...]
# Generators as Qiskit's `PauliLindbladMap` lists them: the letters, the qubit of each, and the rate.
Terms = list[tuple[str, list[int], float]]

GATE, CROSSTALK, IDLE = range(3)
# The second qubit of an idle channel.
NO_QUBIT = -1
# In one chain's model, a qubit of another chain that shares crosstalk with it.
ELSEWHERE = -2

# Row P, column E − 1: how fast the rate of error E makes Pauli P decay.
DECAY_PER_RATE = (1 - BOND_COMMUTATION)[:, 1:].astype(float)
_RATE_PER_DECAY = np.linalg.pinv(DECAY_PER_RATE)
# The order of a channel's rates when its two qubits are named the other way round.
SWAPPED = np.array([BOND_LABELS.index(label[::-1]) - 1 for label in BOND_LABELS[1:]])
# The error that a CZ makes of each of a gate's 15.
_THROUGH_CZ = through_cz(np.column_stack(np.divmod(np.arange(1, 16), 4)), np.array([[0, 1]])) @ [4, 1] - 1
# Fitted rates can be negative, and then an error can pass 1, where its logarithm fails.
_MAX_ERROR = 0.999
# A fit to no signal can make them very negative. This keeps the fidelities from overflowing.
_MAX_LOG_FIDELITY = 10
_LEAST_FIDELITY = 1e-9


def of_types(labels: str) -> Array:
    """[15] of 1 for the errors among `labels`, such as "XI IX", and 0 for the others."""
    return np.isin(BOND_LABELS[1:], labels.split()).astype(float)


# Kinds × 15: the errors that a channel of each kind can have.
GENERATORS = np.array([np.ones(15), of_types("XX XY XZ YX YY YZ ZX ZY ZZ"), of_types("XI YI ZI")]) > 0


@dataclass(frozen=True, eq=False)
class Channels:
    """Where noise acts. Its methods take `rates`[…, channel, 15], so that replicates go through them together."""

    layers: tuple[Gates, ...]
    table: Array
    """Channels × (kind, layer, first qubit, second qubit)."""

    @staticmethod
    def of_chain(automaton: Automaton) -> "Channels":
        """Those of the two sub-layers of `automaton`: each bond's gate, each bond's crosstalk, then the idle ends."""
        return _chain_channels(tuple(automaton.bonds))

    @classmethod
    def joined(
        cls, chains: Sequence["Channels"], layouts: Sequence[Sequence[int]], passes: Sequence[int]
    ) -> "Channels":
        """Those of the `chains`, on their `layouts`. Number p of their `passes` has the layers 2p and 2p + 1."""
        layers: list[Gates] = [()] * (2 * max(passes) + 2)
        tables = []
        for chain, layout, number in zip(chains, layouts, passes):
            for sublayer, gates in enumerate(chain.layers):
                layers[2 * number + sublayer] += tuple((layout[a], layout[b]) for a, b in gates)
            qubits = np.append(layout, NO_QUBIT)[chain.qubits]
            tables.append(np.column_stack([chain.kinds, chain.layer + 2 * number, qubits]))
        return cls(tuple(layers), np.vstack(tables))

    def __len__(self) -> int:
        return len(self.table)

    @property
    def kinds(self) -> Array:
        return self.table[:, 0]

    @property
    def layer(self) -> Array:
        return self.table[:, 1]

    @property
    def qubits(self) -> Array:
        return self.table[:, 2:]

    @cached_property
    def part_at(self) -> Array:
        """Layers × qubits: the channel of the part that holds each qubit, or −1. The last column is NO_QUBIT's."""
        found = np.full((len(self.layers), self.qubits.max() + 2), -1)
        parts = np.flatnonzero(self.kinds != CROSSTALK)
        found[self.layer[parts, None], self.qubits[parts]] = parts[:, None]
        found[:, NO_QUBIT] = -1
        return found

    def marginals(self, rates: Array) -> Array:
        """The `rates`, with each part's raised by the halves of the crosstalk that fall on its qubits."""
        flat = rates.reshape(-1, 15 * len(self))
        return np.asarray(rates + (self._halves @ flat.T).T.reshape(rates.shape))

    def with_images(self, rates: Array) -> Array:
        """The `rates`, with each error of a gate shared equally with its image under the CZ, which decays alike."""
        return np.where((self.kinds == GATE)[:, None], (rates + rates[..., _THROUGH_CZ]) / 2, rates)

    def compensated(self, crosstalk: Array) -> Array:
        """A change of `crosstalk`, with the change of the parts' own rates that leaves them as they were measured."""
        return np.asarray(crosstalk - self.with_images(self.marginals(crosstalk) - crosstalk))

    def error_per_cz(self, rates: Array, weights: Array | float = 1.0) -> Array:
        """`mean_error` for these `rates` and `weights`."""
        return self.mean_error(channel_errors(self.marginals(rates)), weights)

    def mean_error(self, errors: Array, weights: Array | float = 1.0) -> Array:
        """1 − F^(1/gates), where F is the chance of no error in any layer, from the `errors` of the `marginals`.

        With ℓ = −ln(1 − error) and each channel's one of `weights`, −ln F = Σ w ℓ(part) − Σ w ℓ(crosstalk). Crosstalk
        is in the errors of the parts on both of its sides, so this counts it once.
        """
        losses = -np.log1p(-np.minimum(errors, _MAX_ERROR))
        signed = weights * np.where(self.kinds == CROSSTALK, -1.0, 1.0)
        return np.asarray(-np.expm1(-(losses @ signed) / signed[self.kinds == GATE].sum()))

    def exposure(self, codes: Array, layer: int) -> sparse.csr_array:
        """Strings × (channel, Pauli): 1 where a channel of this `layer` sees that Pauli in a row of `codes`.

        Times the channels' log fidelities, it gives each string's log damping.
        """
        own = np.flatnonzero(self.layer == layer)
        first, second = np.moveaxis(np.pad(codes, [(0, 0), (0, 1)])[:, self.qubits[own]], -1, 0)
        seen = 4 * first + second
        rows, columns = np.nonzero(seen)
        entries = (np.ones(len(rows)), (rows, 16 * own[columns] + seen[rows, columns]))
        return sparse.csr_array(entries, shape=(len(codes), 16 * len(self)))

    @cached_property
    def _halves(self) -> sparse.csr_array:
        """The matrix that takes each error of crosstalk to its one-qubit half on each of the two parts."""
        links = np.flatnonzero(self.kinds == CROSSTALK)[:, None]
        errors = np.flatnonzero(GENERATORS[CROSSTALK])
        targets = []
        for end, letters in enumerate(np.divmod(errors + 1, 4)):
            qubit = self.qubits[links, end]
            part = self.part_at[self.layer[links], qubit]
            targets.append(15 * part + np.where(self.qubits[part, 0] == qubit, 4, 1) * letters - 1)
        rows, columns = np.ravel(targets), np.tile(np.ravel(15 * links + errors), 2)
        here = np.repeat(self.qubits[links[:, 0]].T != ELSEWHERE, len(errors))
        entries = np.ones(here.sum(), np.float32), (rows[here], columns[here])
        return sparse.csr_array(entries, shape=(15 * len(self),) * 2)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Fits make it, simulators apply it, and a run folder keeps it."""

    channels: Channels
    rates: Array
    """Channels × 15."""
    readout: Array
    """Qubits × 2: the probabilities of reading 0 as 1, and 1 as 0."""

    @classmethod
    def on_gates(cls, automaton: Automaton, rates: Array, readout: Array | float = 0.0) -> "NoiseModel":
        """With `rates`[bond, 15] on the gates of `automaton`, no other noise but this `readout` error."""
        channels = Channels.of_chain(automaton)
        every = np.zeros((len(channels), 15))
        every[channels.kinds == GATE] = rates
        return cls(channels, every, np.zeros((automaton.qubits, 2)) + readout)

    @classmethod
    def depolarising(cls, automaton: Automaton, error: float, readout: float = 0.0) -> "NoiseModel":
        """On the gates of `automaton`, with the process infidelity `error`, and a symmetric `readout` error."""
        return cls.on_gates(automaton, depolarising_rates(error), readout)

    @classmethod
    def of_terms(cls, automaton: Automaton, by_sublayer: Sequence[Terms]) -> "NoiseModel":
        """On the sites of `automaton`, from terms of one or two letters `by_sublayer`. Distant pairs come last."""
        own = Channels.of_chain(automaton)
        table, rates = own.table.tolist(), [np.zeros(15) for _ in range(len(own))]
        row_of = {(layer, frozenset(qubits)): row for row, (_, layer, *qubits) in enumerate(table)}
        for layer, terms in enumerate(by_sublayer):
            for letters, sites, rate in terms:
                place = layer, frozenset(sites)
                if len(sites) == 2 and place not in row_of:  # A distant pair needs a channel of its own.
                    row_of[place] = len(table)
                    table.append([CROSSTALK, layer, *sites])
                    rates.append(np.zeros(15))
                row = row_of[place] if len(sites) == 2 else own.part_at[layer, sites[0]]
                rates[row] += channel_rates([(letters, sites, rate)], table[row][2:])
        return cls(Channels(own.layers, np.array(table)), np.array(rates), np.zeros((automaton.qubits, 2)))

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        """In a record it is stored as its `layers`, the table of its `channels`, its `rates` and its `readout`."""

        def load(stored: Any) -> "NoiseModel":
            if isinstance(stored, cls):
                return stored
            layers = tuple(tuple(map(tuple, gates)) for gates in stored["layers"])
            channels = Channels(layers, np.array(stored["channels"], dtype=int))
            return cls(
                channels, np.array(stored["rates"], dtype=float), np.array(stored["readout"], dtype=float)
            )

        def dump(noise: "NoiseModel") -> dict[str, Any]:
            arrays = {"channels": noise.channels.table, "rates": noise.rates, "readout": noise.readout}
            return {"layers": noise.channels.layers} | {name: each.tolist() for name, each in arrays.items()}

        writer = core_schema.plain_serializer_function_ser_schema(dump)
        return core_schema.no_info_plain_validator_function(load, serialization=writer)

    def terms(self, layer: int) -> Terms:
        """Those of this `layer` whose rates are not zero."""
        rows = np.flatnonzero(self.channels.layer == layer)
        return [
            term
            for row in rows
            for term in channel_terms(self.rates[row], self.channels.qubits[row].tolist())
        ]

    @property
    def errors(self) -> Array:
        """[channels]: what each part suffers with the crosstalk that touches it, and each crosstalk alone."""
        return channel_errors(self.channels.marginals(self.rates))

    @property
    def error_per_cz(self) -> float:
        return float(self.channels.error_per_cz(self.rates))

    def with_halves(self, chosen: Array) -> "NoiseModel":
        """With the crosstalk among the `chosen` channels as errors of each of its two qubits alone."""
        moved = self.rates * (chosen & (self.channels.kinds == CROSSTALK))[:, None]
        return replace(self, rates=self.rates + self.channels.marginals(moved) - 2 * moved)

    def nonnegative(self) -> "NoiseModel":
        """The nearest model with no negative rate, in which each part keeps the total of its marginal rates.

        Raising each negative rate to zero would add error. So within a channel all the rates are lowered alike, and
        none below zero, until their sum is what it was. Crosstalk goes first, and the parts make up for its change.

        Where there is no crosstalk, half of its channels have a negative sum. Those no further from zero than the
        lowest are taken for shot noise, and their sums are treated as one channel's rates are. So the total stays.
        """
        channels, rates = self.channels, self.rates
        crosstalk, own = channels.kinds == CROSSTALK, GENERATORS[channels.kinds]
        totals = rates.sum(axis=1)
        if (faint := crosstalk & (totals <= -totals[crosstalk].min(initial=0))).any():
            totals[faint] = _on_simplex(totals[None, faint], totals[faint].sum(keepdims=True))[0]
        change = _on_simplex(np.where(own, rates, -np.inf), totals) - rates
        rates = rates + channels.compensated(crosstalk[:, None] * change)
        return replace(self, rates=_on_simplex(np.where(own, rates, -np.inf), rates.sum(axis=1)))

    def on_gates_alone(self) -> "NoiseModel":
        """With no crosstalk, and each idle qubit's noise moved to its gate in the other sub-layer."""
        channels = self.channels
        rates = self.with_halves(np.ones(len(channels), dtype=bool)).rates
        for row in np.flatnonzero(channels.kinds == IDLE):
            qubit = channels.qubits[row, 0]
            gate = channels.part_at[channels.layer[row] ^ 1, qubit]
            rates[gate] += rates[row] if channels.qubits[gate, 0] == qubit else rates[row, SWAPPED]
            rates[row] = 0
        return replace(self, rates=rates)


def channel_terms(rates: Array, qubits: Sequence[int]) -> Terms:
    """Those of a channel on these two `qubits` whose `rates`[15] are not zero."""
    return [
        (label.replace("I", ""), [qubit for qubit, letter in zip(qubits, label) if letter != "I"], rate)
        for label, rate in zip(BOND_LABELS[1:], rates.tolist())
        if rate
    ]


def channel_rates(terms: Terms, qubits: Sequence[int]) -> Array:
    """The rates[15] of the channel on these two `qubits` that has these `terms`."""
    rates = np.zeros(15)
    for letters, own, rate in terms:
        letter_on = dict(zip(own, letters))
        rates[BOND_LABELS.index("".join(letter_on.get(qubit, "I") for qubit in qubits)) - 1] += rate
    return rates


def log_fidelities(rates: Array) -> Array:
    """ln f[…, P] of the channels with these `rates`[…, E − 1]."""
    return np.asarray(-rates @ DECAY_PER_RATE.T)


def rates_of(fidelities: Array) -> Array:
    """The rates[…, 15] of channels with these `fidelities`[…, 16]. One of 0 gives large rates, not infinite ones."""
    return np.asarray(-np.log(np.maximum(fidelities, _LEAST_FIDELITY)) @ _RATE_PER_DECAY.T)


def depolarising_rates(error: float) -> Array:
    """The rates[15] of a depolarising channel whose process infidelity is `error`."""
    return rates_of(np.array([1, *[1 - 16 / 15 * error] * 15]))


def channel_errors(rates: Array) -> Array:
    """The process infidelity of each channel with these `rates`[…, 15]."""
    return np.asarray(-np.expm1(np.minimum(log_fidelities(rates), _MAX_LOG_FIDELITY)).mean(axis=-1))


def error_slopes(rates: Array) -> Array:
    """[…, 15]: the slope of `channel_errors` with respect to each of the `rates`."""
    return np.asarray(np.exp(np.minimum(log_fidelities(rates), _MAX_LOG_FIDELITY)) @ DECAY_PER_RATE / 16)


def error_probabilities(rates: Array) -> Array:
    """[…, 16]: the chance of each Pauli, II first, in channels with these `rates`[…, 15]."""
    return np.asarray(np.maximum(np.exp(log_fidelities(rates)) @ BOND_COMMUTATION / 16, 0.0))


def _on_simplex(values: Array, totals: Array) -> Array:
    """max(value − τ, 0), with the τ at which each row of `values` adds up to its one of `totals`, or else to 0."""
    # If the k largest stay above zero, τ is their excess over the total, shared among them. The true k makes τ
    # greatest.
    excess = np.cumsum(-np.sort(-values), axis=1) - np.maximum(totals, 0)[:, None]
    shifts = excess / np.arange(1, values.shape[1] + 1)
    return np.asarray(np.maximum(values - shifts.max(axis=1, keepdims=True), 0))


def misread(outcomes: Array, readout: Array, rng: np.random.Generator) -> None:
    """Flip `outcomes`[shot, site] in place, with the chances `readout`[site, bit], from `rng`."""
    if readout.any():
        for start, stop in spans(len(outcomes), 2**22 // len(readout)):
            block = outcomes[start:stop]
            block ^= rng.random(block.shape) < np.where(block, readout[:, 1], readout[:, 0])


def sublayer_count(automaton: Automaton) -> int:
    """The sub-layers of `automaton` that hold a gate: two, or one on a chain of two qubits."""
    return min(len(automaton.bonds), 2)


@lru_cache(maxsize=64)
def _chain_channels(bonds: Gates) -> Channels:
    rows = [(GATE, number % 2, *bond) for number, bond in enumerate(bonds)]
    if len(bonds) > 1:
        rows += [(CROSSTALK, 1 - number % 2, *bond) for number, bond in enumerate(bonds)]
    if len(bonds) > 1 and bonds[-1][1]:  # The two ends of an open chain.
        rows += [(IDLE, 1, 0, NO_QUBIT), (IDLE, len(bonds) % 2, len(bonds), NO_QUBIT)]
    return Channels((bonds[::2], bonds[1::2]), np.array(rows))
