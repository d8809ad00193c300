"""Repeats of one experiment on a long chain, from the exact sampler, and how near their estimates come."""

import numpy as np

from qcabench import Automaton
from qcabench.analysis.experiment import measured_values
from qcabench.analysis.readout import Readout
from qcabench.analysis.statistics import Sample
from qcabench.exact.predict import predict
from qcabench.exact.sampler import sample
from qcabench.folder.batches import Shots
from qcabench.model.automaton import CircuitSpec
from qcabench.model.noise import NoiseModel
from qcabench.model.observables import ObservableTable

LONE = "0" * 49 + "1" + "0" * 50


CASES = {
    "one 1, 10 steps": (LONE, 10),
    "one 1, 20 steps": (LONE, 20),
    "one 1 in 16, 20 steps": ("0" * 7 + "1" + "0" * 8, 20),
    "one 1 in 8, 20 steps": ("00010000", 20),
    "`0011`, 20 steps": ("0011", 20),
}


def local_strings(qubits):
    """Each Z, and then each ZZ."""
    sites = range(qubits)
    return ObservableTable.of([*(f"Z{j}" for j in sites), *(f"Z{j} Z{j + 1}" for j in sites[:-1])], qubits)


def estimates(spec, bits, twirls=0):
    """Kind → strings × (value, low, high), with NaN for none."""
    qubits = spec.automaton.qubits
    shots = Shots.plain(bits, np.zeros(qubits, dtype=np.uint8))
    if twirls:
        shots = Shots(
            bits, np.full(twirls, len(bits) // twirls), np.zeros((twirls, qubits), dtype=np.uint8), True
        )
    found = measured_values(local_strings(qubits), [Sample("a", spec, shots)], Readout([], qubits))
    return {
        kind: np.array([(e.value, e.low, e.high) if e else (np.nan,) * 3 for e in own])
        for kind, own in found.items()
    }


def repeated(state, steps, repeats, qubits=100, error=0.003, shots=4096):
    """The exact values, each repeat's estimates, and the extrapolated values of all their shots together."""
    spec = CircuitSpec(Automaton(qubits), state, steps)
    bits = sample(
        spec,
        NoiseModel.depolarising(spec.automaton, error, 0.01),
        repeats * shots,
        np.random.default_rng(steps),
    )
    exact = predict(spec.automaton, state, [steps], local_strings(qubits)).values[0]
    return (
        exact,
        [estimates(spec, each) for each in np.split(bits, repeats)],
        estimates(spec, bits)["extrapolated"][:, 0],
    )


def rms(exact, runs, kind, strings):
    return np.sqrt(np.mean([(run[kind][strings, 0] - exact[strings]) ** 2 for run in runs]))


def coverage(runs, limit, strings):
    low, high = np.moveaxis([run["extrapolated"][strings, 1:] for run in runs], -1, 0)
    return np.mean((low <= limit[strings]) & (limit[strings] <= high))
