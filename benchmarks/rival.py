"""qcabench beside layer fidelity, on the same simulated device: python -m benchmarks.rival [--repeats 150]

It needs `pip install qiskit-experiments`. Its LayerFidelity runs with IBM's lengths, 6 samples and 200 shots.
The *stock* rows use its own analysis. The *fixed* rows fit the same shots with each asymptote held at 1/d.
Cost is (σ/truth)² × all the shots of a run, with σ from the scatter over repeats. Lower is better.
The stock fit now and then fails wildly, so its rows are given the benefit of the median and the quartiles.
"""

import argparse
import tempfile
import warnings
from collections import Counter

import numpy as np
from aer_devices import aer_device, pulse_noise
from planted import PlantedDevice, draw_bits, exact_probabilities, pauli_channel, with_noise
from qiskit_experiments.framework import ExperimentData
from qiskit_experiments.library import LayerFidelity
from scipy.optimize import minimize
from scipy.stats import iqr

import qcabench
from benchmarks.printing import table

QUBITS, ERROR, READOUT, SX_ERROR = 6, 0.003, (0.01, 0.01), 0.0003
BONDS = [(site, site + 1) for site in range(QUBITS - 1)]
LENGTHS, SAMPLES, SHOTS = [1, 10, 20, 30, 40, 60, 80, 100, 125, 150, 175, 200, 400], 6, 200
CASES = {
    "0.3% depolarising": {},
    "and 0.2% of ZZ between all gates": {bond: pauli_channel(0.002, ("ZZ",)) for bond in range(len(BONDS))},
}


class Rival:
    """Layer fidelity's circuits, and their exact probabilities under planted noise."""

    def __init__(self, between, sx_error=0.0, seed=0):
        self.layers = [
            [*BONDS[s::2], *((q,) for q in range(QUBITS) if q not in np.ravel(BONDS[s::2]))] for s in (0, 1)
        ]
        self.experiment = LayerFidelity(
            range(QUBITS),
            [BONDS[0::2], BONDS[1::2]],
            LENGTHS,
            backend=aer_device(dict.fromkeys(BONDS, ERROR)),
            num_samples=SAMPLES,
            seed=seed,
            two_qubit_gate="cz",
        )
        self.circuits = self.experiment.circuits()
        gates = [pauli_channel(ERROR)] * len(BONDS)
        unrolled = (each.decompose(["Clifford-*"], reps=2) for each in self.circuits)
        noisy = (with_noise(each, BONDS, gates, between) for each in unrolled)
        self.probabilities = list(exact_probabilities(noisy, pulse_noise(sx_error)))

    def shots(self, rng):
        return [draw_bits(each, SHOTS, READOUT, rng) for each in self.probabilities]

    def stock(self, shots):
        """The error per layered gate, and then each coupler's."""
        data = ExperimentData(self.experiment)
        for circuit, bits in zip(self.circuits, shots):
            counts = Counter("".join(map(str, row[::-1])) for row in bits.tolist())
            data.add_data({"counts": dict(counts), "shots": SHOTS, "metadata": circuit.metadata})
        analysis = self.experiment.analysis
        for layer in analysis.component_analysis():
            for each in layer.component_analysis():
                each.set_options(plot=False)
        results = analysis.run(data).block_for_results().analysis_results(dataframe=True)
        pairs = results[results.name == "ProcessFidelity"]
        errors = {tuple(qubits): 1 - value.n for qubits, value in zip(pairs.qubits, pairs.value)}
        return [results[results.name == "EPLG"].value.iloc[0].n, *(errors[bond] for bond in BONDS)]

    def fixed(self, shots):
        errors = {}
        for number, layer in enumerate(self.layers):
            own = [
                (c.metadata, bits)
                for c, bits in zip(self.circuits, shots)
                if c.metadata["composite_index"] == [number]
            ]
            lengths = np.array(
                [about["composite_metadata"][0]["composite_metadata"][0]["xval"] for about, _ in own]
            )
            for qubits in layer:
                survived = np.array([(~bits[:, qubits].any(axis=1)).mean() for _, bits in own])
                errors[qubits] = fitted_error(lengths, survived, 2 ** len(qubits))
        return [
            1 - np.prod([1 - each for each in errors.values()]) ** (1 / len(BONDS)),
            *(errors[b] for b in BONDS),
        ]


def fitted_error(lengths, survived, dimension):
    """The process infidelity, by maximum likelihood, with survival = a · e^(−rate · length) + 1/d."""

    def misfit(parameters):
        chance = np.clip(
            parameters[0] * np.exp(-ERROR * parameters[1] * lengths) + 1 / dimension, 1e-9, 1 - 1e-9
        )
        return -(survived * np.log(chance) + (1 - survived) * np.log1p(-chance)).sum()

    rate = ERROR * minimize(misfit, [0.95 * (1 - 1 / dimension), 1], method="Nelder-Mead", tol=1e-8).x[1]
    return -np.expm1(-rate) * (1 - dimension**-2)


def row(case, method, readings, device, shots, robust=False):
    """`readings` is repeats × (the headline, then each coupler)."""
    relative = np.array(readings) / [device.truth, *device.coupler_errors]
    centre, sigma = relative.mean(axis=0), relative.std(axis=0, ddof=1)
    if robust:
        centre, sigma = np.median(relative, axis=0), iqr(relative, axis=0, scale="normal")
    cost, bias = sigma**2 * shots, f"{centre[0] - 1:+.1%}"
    return case, method, f"{shots:,}", bias, f"{cost[0]:.3g}", f"{np.median(cost[1:]):.3g}"


def costs(repeats):
    for number, (case, between) in enumerate(CASES.items()):
        rng = np.random.default_rng([4, number])
        device, rival = (
            PlantedDevice(lambda bond: pauli_channel(ERROR), between, qubits=QUBITS),
            Rival(between),
        )
        outcomes = [device.score(device.shots(rng, READOUT)) for _ in range(repeats)]
        couplers = [[bond.error.value for bond in each.bonds] for each in outcomes]
        ours = [[each.error.value, *own] for each, own in zip(outcomes, couplers)]
        yield row(
            case, "qcabench, `error_per_cz`", ours, device, sum(each.shots for each in device.plan.circuits)
        )
        frozen = [[each.score.frozen_error_per_cz.value, *own] for each, own in zip(outcomes, couplers)]
        shots = sum(circuit.shots for circuit in device.plan.circuits if circuit.kind == "frozen")
        yield row("", "qcabench, `frozen_error_per_cz`", frozen, device, shots)
        runs, total = [rival.shots(rng) for _ in range(repeats)], SHOTS * len(rival.circuits)
        yield row(
            "",
            "layer fidelity, stock",
            [rival.stock(each) for each in runs[: repeats // 2]],
            device,
            total,
            robust=True,
        )
        yield row("", "layer fidelity, fixed", [rival.fixed(each) for each in runs], device, total)


def with_pulse_errors(repeats=4):
    """Ours are whole runs of twirled native circuits, on a backend whose Target lists its errors."""
    rng, ours, theirs = np.random.default_rng(5), [], []
    backend = aer_device(dict.fromkeys(BONDS, ERROR), sx_error=SX_ERROR)
    for seed in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            report = qcabench.run(folder, backend=backend, qubits=QUBITS, seed=seed, yes=True).data
        ours.append([report[key]["value"] for key in ("error_per_cz", "layer_fidelity_error_per_cz")])
        rival = Rival({}, SX_ERROR, seed)
        theirs.append(rival.fixed(rival.shots(rng))[0])
    yield [f"{value:.3%}" for value in (*np.mean(ours, axis=0), np.mean(theirs))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=150)
    warnings.simplefilter("ignore")
    heading = (
        "Planted noise",
        "Method",
        "Shots",
        "Bias of the headline",
        "Cost: headline",
        "Cost: median coupler",
    )
    table(heading, costs(parser.parse_args().repeats))
    table(("`error_per_cz`", "`layer_fidelity_error_per_cz`", "Layer fidelity, fixed"), with_pulse_errors())
