"""Distant pairs, bursts, swaps and readout that differs between jobs, planted on a whole chip or a short chain."""

import itertools
import tempfile
from functools import cache, partial

import numpy as np
from ailments import Export, rises_halfway
from planted import Outcome, PlantedDevice, as_array, as_batch, draw_bits, flipped, pauli_channel, score_shots
from qiskit.quantum_info import Operator, SparsePauliOp, SuperOp
from scipy.linalg import expm
from threadpoolctl import threadpool_limits
from trajectories import Ailments

import qcabench
from qcabench.backends.simulators import GaussianBackend
from qcabench.folder.batches import Batch, Shots
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import CROSSTALK, Channels, NoiseModel, of_types

ERROR, PAIR_ERROR, READOUT = 0.003, 1e-3, (0.01, 0.01)


class Chip:
    """The standard suite on every coupler of a snapshot, with one distant pair planted in both sub-layers."""

    def __init__(self, name="fake_boston", **settings):
        with tempfile.TemporaryDirectory() as path:
            self.folder = RunFolder(
                qcabench.plan(path, backend="gaussian", noise=name, qubits="all", **settings)
            )
            self.plan, self.device = self.folder.plan, self.folder.device

    def healthy_pairs(self, same_chain, parity=None, worst=0.01):
        """Uncoupled qubits of the pass with most chains, with no coupler over `worst` and no readout over 5%."""
        errors = {pair: coupler.error for pair, coupler in self.device.all_couplers.items()}
        bad = {qubit for pair, error in errors.items() if error > worst for qubit in pair}
        bad |= {number for number, qubit in enumerate(self.device.qubits) if sum(qubit.readout) > 0.1}
        places = {
            q: (n, site)
            for n, chain in enumerate(max((each.chains for each in self.plan.passes), key=len))
            for site, q in enumerate(chain.layout)
        }
        return [
            (a, b)
            for a, b in itertools.combinations(sorted(places.keys() - bad), 2)
            if (places[a][0] == places[b][0]) == same_chain
            and parity in (None, (places[a][1] - places[b][1]) % 2)
            and frozenset((a, b)) not in errors
        ]

    def outcome(self, rng, pair=None, pauli="ZZ", error=PAIR_ERROR, kinds=("frozen",), spoil=lambda raw: raw):
        channels = Channels(((), ()), np.array([[CROSSTALK, 0, *(pair or (0, 1))]]))
        planted = NoiseModel(channels, error * of_types(pauli)[None], np.zeros((0, 2)))
        self.folder.device = self.device.model_copy(update={"measured": planted if pair else None})
        backend, shots = GaussianBackend(self.folder), {}
        for circuit in (each for each in self.plan.circuits if each.kind in kinds):
            taken = backend.execute(circuit, np.random.SeedSequence(rng.integers(2**32)))
            shots[circuit.id] = Shots.plain(spoil(taken.raw), circuit.flips())
        return score_shots(self.plan, shots, twirled=True)


@cache
def boston():
    return Chip()


def scrambled(raw, rng, share=1 / 200):
    return np.where(rng.random((len(raw), 1)) < share, rng.integers(0, 2, raw.shape, dtype=np.uint8), raw)


CHIP_PAIRS = {
    "ZZ, one chain, equal parity": ("ZZ", True, 0),
    "ZZ, one chain, unequal parity": ("ZZ", True, 1),
    "ZZ, two chains": ("ZZ", False, None),
    "XX, one chain": ("XX", True, None),
    "XX, two chains": ("XX", False, None),
}


def on_the_chip(repeats, name):
    (pauli, *place), rng, alone, sizes = CHIP_PAIRS[name], np.random.default_rng(list(name.encode())), [], []
    pairs = boston().healthy_pairs(*place)
    with threadpool_limits(1):
        for pair in (pairs[number] for number in rng.integers(len(pairs), size=repeats)):
            rows = boston().outcome(rng, pair, pauli).correlations
            alone.append([row.qubits for row in rows] == [pair])
            sizes += [row.error for row in rows if row.qubits == pair]
    value, low, high = as_array(sizes) / PAIR_ERROR
    shares = np.mean(alone), np.mean(abs(value - 1) < 0.25), np.mean((low < 1) & (high > 1))
    return name, f"{value.mean() - 1:+.1%}", f"{value.std():.1%}", *(f"{share:.0%}" for share in shares)


def with_pair(pauli, error=PAIR_ERROR, sites=(1, 4), sublayers=(0, 1), **settings):
    distant = {(sites, sublayer): pauli_channel(error, (pauli,)) for sublayer in sublayers}
    return PlantedDevice(lambda bond: pauli_channel(ERROR), distant=distant, **{"qubits": 8} | settings)


_COHERENT = np.random.default_rng(7).normal(0, 0.05, 15)


NO_PAIRS = {
    "nothing else": (Ailments(), 8),
    "errors that rise by 30% halfway": (Ailments(error_factor=rises_halfway), None),
    "leakage of 1e-3": (Ailments(leakage=5e-4), 8),
    "coherent phases of 0.05 rad and RY 2% off, 4 twirls": (
        Ailments(z_phases=_COHERENT[:8], zz_phases=_COHERENT[8:], ry_scale=1.02),
        4,
    ),
    "one shot in 200 scrambled": (Ailments(bursts=1 / 200), 8),
    "all of Boston": None,
    "all of Boston, one shot in 200 scrambled": None,
}


def with_no_pair(repeats, name):
    rng = np.random.default_rng(list(name.encode()))
    with threadpool_limits(1):
        if NO_PAIRS[name]:
            ailments, twirls = NO_PAIRS[name]
            runs = list(Export(twirls, qubits=8).runs(ailments, rng, repeats))
        else:
            spoil = partial(scrambled, rng=rng, share=("scrambled" in name) / 200)
            runs = (boston().outcome(rng, spoil=spoil) for _ in range(repeats // 3))
        found = [(bool(run.correlations), any(each.kind == "burst" for each in run.findings)) for run in runs]
    return name, len(found), *(f"{share:.0%}" for share in np.mean(found, axis=0))


def swapping(z, zz, swap):
    """Each bond's channel, where each qubit has the phase `z` in a half step, shared among its gates."""
    gates = np.array([1, *[2] * (len(z) - 2), 1])

    def channel(bond):
        terms = {"IZ": z[bond] / gates[bond], "ZI": z[bond + 1] / gates[bond + 1], "ZZ": zz[bond]}
        generators = terms, {"XX": swap[bond], "YY": swap[bond]}
        first, second = (
            expm(-0.5j * SparsePauliOp.from_list(each.items()).to_matrix()) for each in generators
        )
        return SuperOp(Operator(second @ first)).compose(SuperOp(pauli_channel(ERROR)))

    return channel


def with_readout_twirls(device, twirls, rng, readout=(0.01, 0.03)):
    """The shots of the phase circuits and of those with no gates, in blocks that each have flips of their own."""
    shots = {}
    for circuit, probabilities in zip(device.plan.circuits, device.probabilities):
        if circuit.kind == "phase" or not circuit.steps:
            flips = np.array(
                [circuit.flips(twirl) for twirl in range(twirls)] if twirls else [circuit.flips()]
            )
            size = circuit.shots // len(flips)
            raw = [
                draw_bits(flipped(probabilities, each ^ circuit.flips()), size, readout, rng)
                for each in flips
            ]
            shots[circuit.id] = Shots(np.vstack(raw), np.full(len(flips), size), flips, bool(twirls))
    return shots


def phases_beside_swaps(repeats, twirls):
    rng, misses, held = np.random.default_rng([9, twirls or 0]), [], []
    with threadpool_limits(1):
        for _ in range(max(repeats // 10, 1)):
            planted = rng.normal(0, 0.03, 6), rng.normal(0, 0.03, 5), rng.uniform(0, 0.05, 5)
            device = PlantedDevice(swapping(*planted), qubits=6, phases=True, steps=[0])
            for _ in range(min(repeats, 10)):
                phases = device.score(with_readout_twirls(device, twirls, rng)).effects.phases
                found = [as_array([row.angle for row in rows]) for rows in (phases.z, phases.zz, phases.swap)]
                misses.append([np.mean((each[0] - truth) ** 2) for each, truth in zip(found, planted)])
                held.append(
                    [np.mean((each[1] <= truth) & (truth <= each[2])) for each, truth in zip(found, planted)]
                )
    return np.sqrt(np.mean(misses, axis=0)), np.mean(held, axis=0)


def in_two_jobs(device, rng, errors, job_of):
    """The outcome if each circuit is in the job `job_of(circuit, moment)`, with that job's readout `errors`."""
    batches = {}
    for place, (circuit, probabilities) in enumerate(zip(device.plan.circuits, device.probabilities)):
        job = job_of(circuit, place / len(device.plan.circuits))
        shots = Shots.plain(draw_bits(probabilities, circuit.shots, errors[job], rng), circuit.flips())
        origin = as_batch(device.plan, circuit.id, shots).origin.model_copy(update={"job": f"job {job}"})
        batches[circuit.id] = [Batch(shots, origin)]
    return Outcome(device.plan, batches)


SPLITS = {
    "each has half of the run": lambda circuit, moment: int(moment > 0.5),
    "the second has every deep circuit": lambda circuit, moment: int(
        circuit.steps > 8 or (not circuit.steps and moment > 0.5)
    ),
}
