"""What frozen circuits can see of a chain's noise. They are cycle benchmarking (Erhard et al., arXiv:1902.08543).

A frozen circuit is Clifford, and each of its steps is the identity. It prepares an eigenstate of the basis in
which it measures, so every string in that basis starts at 1. After t steps, string s has the mean

    exp(−t · Σ_k D[s, k] λ_k − Σ_{j in s} ρ_j),

where λ are the unknown rates and ρ_j is −ln of site j's contrast. D[s, k] is twice the number of times in a
step that the string anticommutes with error k. The strings are each site and each bond.

Each circuit runs one sub-layer. That gives each gate 15 rates, each idle bond 9 of crosstalk, and each idle qubit 3.
Six combinations of a gate's stay hidden, such as X against XZ, but their sum does not. They are the unlearnable gauge
of Chen et al. (arXiv:2206.06362).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qcabench.analysis.noise.frozen_weights import frozen_weights
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import DECAY_PER_RATE, GENERATORS, Channels, sublayer_count
from qcabench.model.spec import CircuitSpec
from qcabench.plans.suites import FROZEN_BASES


class FrozenDesign:
    """The matrix D for the nine `bases`, which repeat along the chain of `automaton`.

    Attributes:
        sites: Strings × 2: the sites of each string. Single sites come first, padded with the chain's length.
        unknown: Channels × 15: which rates are fitted. The others are zero.
    """

    generators = GENERATORS

    def __init__(self, automaton: Automaton, bases: Sequence[str] = FROZEN_BASES) -> None:
        self.automaton, self.channels = automaton, Channels.of_chain(automaton)
        self.unknown = self.generators[self.channels.kinds]
        qubits, bonds = automaton.qubits, np.array(automaton.bonds)
        self.sites = np.vstack([np.column_stack([np.arange(qubits), np.full(qubits, qubits)]), bonds])
        support = np.zeros((len(self.sites), qubits + 1), dtype=np.uint8)
        support[np.arange(len(self.sites))[:, None], self.sites] = 1
        self._support = support[:, :-1]

        every_channel = sparse.kron(sparse.eye_array(len(self.channels)), DECAY_PER_RATE, format="csr")
        bases = [paulis.repeat(pattern, qubits) for pattern in bases]
        strings = np.vstack([self._support * paulis.encode(basis) for basis in bases])
        self._kinds = [(basis, sublayer) for sublayer in self.sublayers for basis in bases]
        exposures = sparse.vstack([self.exposure(strings, sublayer) for sublayer in self.sublayers])
        self._decay_per_step = sparse.csr_array(exposures @ every_channel[:, np.flatnonzero(self.unknown)])

    @property
    def sublayers(self) -> Sequence[int | None]:
        """The `sublayer` of each set of circuits."""
        return range(sublayer_count(self.automaton))

    def exposure(self, codes: Array, sublayer: int | None) -> sparse.csr_array:
        """`Channels.exposure` of the strings `codes` in a step of this `sublayer`: once as their images, once whole."""
        assert sublayer is not None
        images = paulis.through_cz(codes, np.array(self.channels.layers[sublayer]))
        return self.channels.exposure(images, sublayer) + self.channels.exposure(codes, sublayer)

    def weights(self, specs: Sequence[CircuitSpec], means: Array, shots: Array) -> sparse.csr_array:
        """The inverse covariance of the strings of the circuits `specs`, which have these `means` and `shots`."""
        return frozen_weights(self.automaton, specs, means, shots)

    def factors(self, specs: Sequence[CircuitSpec]) -> tuple[sparse.csr_array, sparse.csr_array]:
        """R and B, such that the strings of the circuits `specs`, end to end, have the means exp(−R B · (λ, ρ)).

        B gives each string's decay in one step, for each basis and sub-layer, and then its loss in readout.
        A row of R adds up t of the first and one of the second. So B, which has most entries, serves every depth.
        """
        counts = np.zeros((len(specs), len(self._kinds) + 1))
        counts[:, -1] = 1
        for number, spec in enumerate(specs):
            if spec.steps:
                counts[number, self._kinds.index((spec.basis, spec.sublayer))] = spec.steps
        repeats = sparse.kron(sparse.csr_array(counts), sparse.eye_array(len(self.sites)), format="csr")
        readout = sparse.csr_array(self._support.astype(float))
        return sparse.csr_array(repeats), sparse.csr_array(sparse.block_diag([self._decay_per_step, readout]))

    def decay_per_step(self, rates: Array) -> dict[tuple[str, int | None], Array]:
        """D λ for the strings of each basis and sub-layer, from a chain's `rates`."""
        return dict(
            zip(self._kinds, (self._decay_per_step @ rates[self.unknown]).reshape(len(self._kinds), -1))
        )

    def rates(self, unknowns: Array) -> Array:
        """A chain's rates[…, channel, 15], from the vectors `unknowns`[…, k]."""
        rates = np.zeros((*unknowns.shape[:-1], *self.unknown.shape), unknowns.dtype)
        rates[..., self.unknown] = unknowns
        return rates

    def visible(self, rates: Array) -> Array:
        """The rates of least norm that every frozen circuit confuses with these `rates`[…, channel, 15].

        That is the projection onto the row space of D. A step has two CZs, so an error counts as its image does.
        """
        return self.channels.with_images(rates) * self.unknown

    def hidden(self, sizes: Array, draws: int, rng: np.random.Generator) -> Array:
        """Random changes of the rates that no frozen circuit would show, such as more X and less XZ.

        Args:
            sizes: Channels × 15: the standard deviation of each rate's change, before the visible part goes.
            draws: How many changes, along a new first axis.
            rng: The source of the changes.
        """
        changes = self.rates(rng.normal(size=(draws, self.unknown.sum()))) * sizes
        return np.asarray(changes - self.visible(changes))
