"""Leakage and crosstalk that are too weak to be named, planted on a chain of any width by the Gaussian sampler."""

from functools import cache

import numpy as np
from planted import make_plan, score_shots

from qcabench.analysis.leakage import gates_on_sites
from qcabench.exact.free_circuit import ErrorPath, FreeCircuit
from qcabench.exact.sampler import sample_circuit
from qcabench.folder.batches import Shots
from qcabench.model.noise import CROSSTALK, Channels, NoiseModel, misread, of_types

ERROR, READOUT = 0.003, 0.01


@cache
def plan_of(qubits):
    return make_plan(qubits=qubits)


def with_crosstalk(automaton, rate, pauli, apart):
    """Depolarising noise, and this `pauli` at this `rate` a sub-layer on every pair so far `apart`."""
    noise = NoiseModel.depolarising(automaton, ERROR, READOUT)
    rows = [(CROSSTALK, layer, j, j + apart) for layer in (0, 1) for j in range(automaton.qubits - apart)]
    channels = Channels(noise.channels.layers, np.vstack([noise.channels.table, rows]))
    rates = np.vstack([noise.rates, np.tile(rate * of_types(pauli), (len(rows), 1))])
    return NoiseModel(channels, rates, noise.readout)


def leaky_path(path, leaks):
    """The `path` of a running circuit, in which each site of `leaks` is scrambled from its stretch on.

    Under a twirl that is what a leaked qubit does to its partners: each of its CZs gives them a Z half of the time.
    """
    tables, stretches = [path.channels], path.stretches.copy()
    for site, stretch in sorted(leaks, key=lambda leak: leak[1]):
        table = tables[-1]
        after = np.flatnonzero((table[:, 2] == 1) & (table[:, :2] == site).any(axis=1)) + 1
        start = sum(map(len, tables))
        tables.append(np.insert(table, after, (site, site, 0, len(path.thresholds)), axis=0))
        stretches[stretch:, :2] = start, start + len(tables[-1])
    scrambled = np.cumsum(np.append(1, of_types("XI YI ZI")) / 4)
    scrambled[-1] = np.inf
    return ErrorPath(np.vstack(tables), np.vstack([path.thresholds, scrambled]), stretches)


def leaky_shots(spec, noise, count, mask, chance, leaked_bit, rng):
    """Each qubit has this `chance` to leak in each of its CZs, and then reads `leaked_bit` whatever its flip."""
    circuit, path = FreeCircuit.of(spec), ErrorPath.of_automaton(spec, noise)
    bits = sample_circuit(circuit, path, count, rng)
    leaked = rng.random(bits.shape) < -np.expm1(-chance * gates_on_sites(spec))
    if spec.sublayer is None:
        for shot in np.flatnonzero(leaked.any(axis=1)):
            leaks = [(site, rng.integers(1, 2 * spec.steps + 1)) for site in np.flatnonzero(leaked[shot])]
            bits[shot] = sample_circuit(circuit, leaky_path(path, leaks), 1, rng)
    else:
        for pair in spec.automaton.bonds[spec.sublayer :: 2]:
            for site, partner in (pair, pair[::-1]):
                if spec.basis[partner] != "Z":
                    bits[:, partner] ^= leaked[:, site] & (rng.random(count) < 0.5)
    raw = np.where(leaked, np.uint8(leaked_bit), bits ^ mask)
    misread(raw, noise.readout, rng)
    return raw


def weak_run(rng, qubits=100, leakage=0.0, leaked_bit=1, crosstalk=0.0, pauli="ZZ", apart=2):
    """The outcome of a standard suite with this `leakage` per CZ and this `crosstalk`, and the true error per CZ."""
    plan = plan_of(qubits)
    (chain,) = plan.chains
    noise = with_crosstalk(chain.automaton, crosstalk, pauli, apart)
    shots = {}
    for each in plan.circuits:
        raw = leaky_shots(
            plan.spec(each, chain), noise, each.shots, each.flips(), leakage / 2, leaked_bit, rng
        )
        shots[each.id] = Shots.plain(raw, each.flips())
    truth = 1 - (1 - ERROR) * np.exp(-leakage - 2 * crosstalk * (qubits - apart) / (qubits - 1))
    return score_shots(plan, shots, twirled=True), truth
