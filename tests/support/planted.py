"""Known noise planted in Aer's density matrix, and shots resampled from its exact probabilities."""

import tempfile
from functools import cached_property

import numpy as np
from qiskit.circuit import CircuitInstruction, Instruction
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import PTM, SuperOp, process_fidelity
from qiskit_aer import AerSimulator
from qiskit_aer.noise import coherent_unitary_error, pauli_error, thermal_relaxation_error

import qcabench
from qcabench.analysis.couplers import budget, find_suspects, part_rows
from qcabench.analysis.provenance import Calibration
from qcabench.analysis.run_analysis import fit_run
from qcabench.compile.layers import Entanglers
from qcabench.compile.steps import step_layers
from qcabench.exact.sampler import sample
from qcabench.folder.batches import Batch, Origin, Shots
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import CROSSTALK, Channels, NoiseModel, rates_of
from qcabench.model.paulis import BOND_COMMUTATION, BOND_LABELS

TWO_QUBIT_ERRORS = BOND_LABELS[1:]
CROSSTALK_ERRORS = tuple(label for label in BOND_LABELS if "I" not in label)


def pauli_channel(error, labels=TWO_QUBIT_ERRORS, shares=None):
    """`labels` name the left site first."""
    shares = np.full(len(labels), 1 / len(labels)) if shares is None else shares
    return pauli_error([("II", 1 - error), *((label[::-1], error * p) for label, p in zip(labels, shares))])


def lindblad_channel(rates):
    """From a rate for each label: each error strikes on its own, with the chance (1 − e^(−2 rate))/2."""
    channel = SuperOp(np.eye(16))
    for label, rate in rates.items():
        channel = channel.compose(SuperOp(pauli_channel(-np.expm1(-2 * rate) / 2, (label,))))
    return channel


def twirled_relaxation(error):
    """With T2 = T1, for which each qubit's infidelity is 3t/4."""
    one = np.diag(PTM(thermal_relaxation_error(1, 1, error / 1.5)).data).real[[0, 1, 3, 2]]
    probabilities = np.kron(one, one) @ BOND_COMMUTATION / 16
    return pauli_error(list(zip(BOND_LABELS, np.maximum(probabilities, 0))))


def uneven_channel(error, rng, labels=TWO_QUBIT_ERRORS):
    return pauli_channel(error * rng.uniform(0.5, 1.5), labels, rng.dirichlet(np.full(len(labels), 0.5)))


def alternating_channel(bond):
    """The worst case known: frozen circuits cannot tell it from even noise, and running ones can."""
    return pauli_channel(0.003, ("XZ", "ZX", "YI", "IY") if bond % 2 else ("XI", "IX", "YZ", "ZY"))


def coherent_zz(angle):
    return coherent_unitary_error(RZZGate(angle).to_matrix())


# Each gives one bond's channel from an error and a random generator.
NOISE_TYPES = {
    "depolarising": lambda error, rng: pauli_channel(error),
    "dephasing": lambda error, rng: pauli_channel(error, ("ZI", "IZ")),
    "bit flip": lambda error, rng: pauli_channel(error, ("XI", "IX")),
    "ZZ": lambda error, rng: pauli_channel(error, ("ZZ",)),
    "XY": lambda error, rng: pauli_channel(error, ("XY",)),
    "twirled relaxation": lambda error, rng: twirled_relaxation(error),
    "uneven Pauli": uneven_channel,
}


class Outcome:
    """The fits to each circuit's `batches` of `plan`, with no calibration and none of a report's pictures."""

    def __init__(self, plan, batches, twirled=False):
        self.parts, self.effects, self.score = fit_run(plan, batches, twirled)
        self.fit, self.error, self.verdict = self.score.fit, self.score.error_per_cz, self.score.fit.verdict
        self.findings, count = self.effects.findings, sum(len(fit.channels) for fit in self.parts.fits)
        unknown = Calibration(np.zeros((count, 15)), np.full(count, np.nan), np.zeros(count, bool), None, [])
        self.correlations = self.effects.correlations
        self._arguments = self.parts, self.score.allowances, unknown, plan.layout

    named = cached_property(lambda self: find_suspects(*self._arguments, self.effects.correlations))
    rows = cached_property(lambda self: part_rows(*self._arguments))
    bonds = property(lambda self: self.rows[1])
    idle = property(lambda self: self.rows[2])
    budget = cached_property(lambda self: budget(self.parts, self.error.value, 0))

    @property
    def caveats(self):
        return [caveat.code for caveat in (*self.parts.fits[0].caveats(), *self.score.caveats)]


def as_batch(plan, circuit_id, shots):
    origin = Origin(circuit=circuit_id, source="planted", place=plan.place(circuit_id), simulated=True)
    return Batch(shots, origin)


def score_shots(plan, shots, twirled=False):
    """The outcome of each circuit's shots, by its id."""
    return Outcome(plan, {name: [as_batch(plan, name, each)] for name, each in shots.items()}, twirled)


def make_plan(**settings):
    with tempfile.TemporaryDirectory() as folder:
        return RunFolder(qcabench.plan(folder, **settings)).plan


def pauli_fidelities(channel):
    """[left, right] for I, X, Z and Y. Qiskit has I, X, Y and Z, with the second qubit first."""
    order = [0, 1, 3, 2]
    return np.diag(PTM(channel).data).real.reshape(4, 4).T[order][:, order]


def with_noise(circuit, bonds, gates, between, distant=None):
    """Unmeasured, with `gates[bond]` after each CZ, and `between[bond]` after each layer in which a bond idles.

    `distant[sites, sublayer]` follows each layer of that parity.
    """
    gates = [Instruction("superop", 2, 0, [SuperOp(each).data]) for each in gates]
    between = {bond: Instruction("superop", 2, 0, [SuperOp(each).data]) for bond, each in between.items()}
    noisy, played = circuit.copy_empty_like(), None
    for instruction in circuit.data:
        if instruction.name == "barrier":
            for bond in between if played is not None else ():
                if bond % 2 != played % 2:
                    noisy._append(
                        CircuitInstruction(between[bond], [noisy.qubits[site] for site in bonds[bond]])
                    )
            for (sites, sublayer), channel in (distant or {}).items():
                if played is not None and played % 2 == sublayer:
                    noisy.append(Instruction("superop", 2, 0, [SuperOp(channel).data]), sites)
            played = None
        elif instruction.name != "measure":
            noisy._append(instruction)
            if instruction.name == "cz":
                played = bonds.index(tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits))
                noisy._append(CircuitInstruction(gates[played], instruction.qubits))
    return noisy


def exact_probabilities(circuits, noise_model=None):
    """Of each unmeasured circuit's outcomes, with bit 0 lowest."""
    simulator = AerSimulator(method="density_matrix", max_parallel_threads=1, noise_model=noise_model)
    for circuit in circuits:
        circuit.save_probabilities()
        found = np.maximum(simulator.run(circuit, shots=1).result().data()["probabilities"], 0)
        yield found / found.sum()


def flipped(probabilities, flips):
    """Those of the outcomes once the bits `flips` are flipped."""
    return probabilities[np.arange(len(probabilities)) ^ flips @ 2 ** np.arange(len(flips))]


def draw_bits(probabilities, shots, readout, rng):
    """`readout` holds the chances of reading 0 as 1 and 1 as 0, for all sites or for each."""
    qubits = len(probabilities).bit_length() - 1
    up, down = np.broadcast_to(readout, (qubits, 2)).T
    indices = rng.choice(len(probabilities), shots, p=probabilities)
    raw = (indices[:, None] >> np.arange(qubits) & 1).astype(np.uint8)
    return raw ^ (rng.random(raw.shape) < np.where(raw, down, up))


class Planted:
    """A plan on a chain where each bond's CZ is followed by `channel(bond)`.

    `between` maps bonds to the crosstalk that they suffer after each layer in which they lie idle. A coupler's
    truth is its gate's error with the crosstalk that touches it. The chain's counts every channel once, and so
    those of any `distant` pairs, as `with_noise` takes them.
    """

    def __init__(self, channel, between=None, distant=None, **settings):
        self.plan, self.distant = make_plan(**settings), distant or {}
        self.automaton = self.plan.chains[0].automaton
        bonds = self.automaton.bonds
        self.gates = [SuperOp(channel(bond)) for bond in range(len(bonds))]
        self.between = {bond: SuperOp(each) for bond, each in (between or {}).items()}
        self.bond_errors = np.array([1 - process_fidelity(each) for each in self.gates])
        self.crosstalk = np.zeros(len(bonds))
        self.crosstalk[list(self.between)] = [1 - process_fidelity(each) for each in self.between.values()]

        suffered = np.array([pauli_fidelities(each) for each in self.gates])
        for idle, each in self.between.items():
            for bond, (left, right) in enumerate(bonds):
                suffered[bond] *= pauli_fidelities(each)[:1].T if left == bonds[idle][1] else 1
                suffered[bond] *= pauli_fidelities(each)[:, :1].T if right == bonds[idle][0] else 1
        self.coupler_errors = 1 - suffered.mean(axis=(1, 2))

        # An automaton that is not free plays some bonds more often than others.
        layers = [layer for layer in step_layers(self.automaton, 1) if isinstance(layer, Entanglers)]
        plays = [sum(set(sites) == set(pair) for layer in layers for pair in layer.pairs) for sites in bonds]
        spared = (1 - self.bond_errors) * (1 - self.crosstalk)
        self.truth = 1 - np.exp(np.average(np.log(spared), weights=plays))
        apart = np.prod([process_fidelity(SuperOp(each)) for each in self.distant.values()])
        self.truth = 1 - (1 - self.truth) * apart ** (1 / len(bonds))

    def score(self, shots, twirled=False):
        return score_shots(self.plan, shots, twirled)


class PlantedDevice(Planted):
    """Its shots come from Aer's density matrix."""

    def __init__(self, channel, between=None, distant=None, **settings):
        super().__init__(channel, between, distant, **settings)
        with tempfile.TemporaryDirectory() as folder:
            circuits = qcabench.plan(folder, **settings).circuits()
        # Repeats differ only in their masks, so each is the first with its outcomes renamed.
        firsts, chain = {}, self.plan.chains[0]
        of_each = [firsts.setdefault(self.plan.spec(each, chain), each) for each in self.plan.circuits]
        noisy = (
            with_noise(circuits[each.id], self.automaton.bonds, self.gates, self.between, self.distant)
            for each in firsts.values()
        )
        found = dict(zip((each.id for each in firsts.values()), exact_probabilities(noisy)))
        self.probabilities = [
            flipped(found[first.id], each.flips() ^ first.flips())
            for each, first in zip(self.plan.circuits, of_each)
        ]

    def shots(self, rng, readout=(0.0, 0.0)):
        return {
            circuit.id: Shots.plain(draw_bits(probabilities, circuit.shots, readout, rng), circuit.flips())
            for circuit, probabilities in zip(self.plan.circuits, self.probabilities)
        }


class WideDevice(Planted):
    """Too wide for Aer, so its shots come from the Gaussian sampler, which the tests hold equal to Aer."""

    def shots(self, rng, readout=(0.0, 0.0)):
        channels = Channels.of_chain(self.automaton)
        rates = np.zeros((len(channels), 15))
        rates[: len(self.gates)] = [rates_of(pauli_fidelities(each).ravel()) for each in self.gates]
        for bond, each in self.between.items():
            rates[np.flatnonzero(channels.kinds == CROSSTALK)[bond]] = rates_of(
                pauli_fidelities(each).ravel()
            )
        noise = NoiseModel(channels, rates, np.broadcast_to(readout, (self.plan.qubits, 2)))
        (chain,) = self.plan.chains
        return {
            c.id: Shots.plain(sample(self.plan.spec(c, chain), noise, c.shots, rng, c.flips()), c.flips())
            for c in self.plan.circuits
        }


def as_array(estimates):
    """[3, n] of the values, the lows and the highs."""
    return np.array([(each.value, each.low, each.high) for each in estimates]).T


def coupler_misses(device, outcomes):
    """Runs × bonds: each coupler's relative miss, and whether its interval holds the truth."""
    value, low, high = np.moveaxis([as_array([row.error for row in each.bonds]) for each in outcomes], 1, 0)
    truth = device.coupler_errors
    return value / truth - 1, (low <= truth) & (truth <= high)
