"""The pairs that a circuit measures: their noisy means, and their values in shots."""

import numpy as np
import oracle

from qcabench.exact.noisy_pairs import NoisyPairs, PairQuery
from qcabench.model import majorana
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import log_fidelities


def random_spec(rng, automaton):
    state, basis = (oracle.word(rng, letters, automaton.qubits) for letters in ("01+-rl", "XYZ"))
    return CircuitSpec(automaton, state, int(rng.integers(1, 5)), basis)


def pair_model(spec, noise):
    pairs = majorana.measured_pairs(spec.basis, spec.automaton.ring)
    model = NoisyPairs(spec.automaton, noise.channels, [PairQuery(spec.state, spec.steps, pairs)])
    codes, _ = majorana.pair_paulis(pairs, spec.automaton.qubits, spec.automaton.ring)
    return codes, model.values(log_fidelities(noise.rates)[None])[0]


def parities(bits, codes):
    return 1 - 2.0 * (bits.astype(np.float32) @ (codes != 0).T % 2)
