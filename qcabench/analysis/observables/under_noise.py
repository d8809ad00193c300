"""What an experiment should read under Pauli noise. That is exact for sums of Majorana pairs, such as the charges."""

from collections import defaultdict

import numpy as np

from qcabench.exact.noisy import NoisyPairs, PairQuery
from qcabench.model import majorana, paulis
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import NoiseModel, log_fidelities
from qcabench.model.observables import ObservableTable

# Pairs are looked for up to this many Majoranas apart, which is on eight sites. The longest charge spans five.
_LONGEST = 15
# The engine lists every pair in the light cone, with a letter for each site. This many take about five seconds.
_MAX_LETTERS = 3e8


def expected_values(
    automaton: Automaton, state: str, depths: list[int], table: ObservableTable, noise: NoiseModel
) -> Array:
    """`depths` × observables of `table`: their raw means, as `automaton` takes `state` on with `noise`, or NaN."""
    qubits, found = automaton.qubits, np.full((len(depths), table.weights.shape[0]), np.nan)
    spread = 4 * majorana.cz_layers_per_step(automaton) * depths[-1]
    if not automaton.free or 2 * qubits**2 * min(spread, 2 * qubits) > _MAX_LETTERS:
        return found
    pairs = majorana.pairs_up_to(min(_LONGEST, 2 * qubits - 1), qubits, automaton.ring)
    codes = majorana.pair_paulis(pairs, qubits, automaton.ring)[0]
    number_of = {string.tobytes(): number for number, string in enumerate(codes)} | {bytes(qubits): -1}
    sums = {
        row: {number_of[string]: weight for string, weight in terms.items()}
        for row in range(found.shape[1])
        if (terms := _rotated_terms(table, row, -automaton.beta)) and terms.keys() <= number_of.keys()
    }
    if used := sorted(set().union(*sums.values()) - {-1}):
        queries = [PairQuery(state, steps, pairs[used]) for steps in depths]
        ideal_readout = NoisyPairs(automaton, noise.channels, queries).values(
            log_fidelities(noise.rates)[None]
        )
        means = np.ones((len(depths), len(pairs) + 1))  # The last is the identity.
        contrasts = np.where(codes[used], 1 - noise.readout.sum(axis=1), 1).prod(axis=1)
        means[:, used] = ideal_readout.reshape(len(depths), -1) * contrasts
        for row, weights in sums.items():
            found[:, row] = means[:, list(weights)] @ list(weights.values())
    return found


def _rotated_terms(table: ObservableTable, row: int, angle: float) -> dict[bytes, float]:
    """The weight of each string in one observable, in the rotated frame. Empty if one is too long for a pair."""
    own, terms = slice(*table.weights.indptr[row : row + 2]), defaultdict[bytes, float](float)
    for string, weight in zip(table.codes[table.weights.indices[own]], table.weights.data[own]):
        if np.count_nonzero(string) > (_LONGEST + 1) // 2:
            return {}
        for term, share in paulis.rotated(string, angle):
            terms[term.tobytes()] += weight * share
    return {string: weight for string, weight in terms.items() if abs(weight) > 1e-12}
