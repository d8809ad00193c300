"""Exact predictions under the Pauli noise of a device, which may be one that a run measured."""

from dataclasses import replace
from typing import Any

import numpy as np

from qcabench.analysis.observables.experiment import expected_values
from qcabench.api.layouts import check_size, choose_passes
from qcabench.api.measured_device import locate
from qcabench.backends.simulators import GaussianBackend
from qcabench.compile.steps import cz_per_step
from qcabench.errors import InputError
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton, has_exact_score
from qcabench.model.noise import NoiseModel
from qcabench.model.observables import ObservableTable
from qcabench.model.spec import CircuitSpec
from qcabench.plans.chain import Chain
from qcabench.plans.expected_noise import noise_on
from qcabench.plans.settings import parse_settings
from qcabench.progress import log

# A density matrix of this many qubits takes 270 MB, and a second for a step.
_MOST_QUBITS = 12


def noise_of(automaton: Automaton, options: dict[str, Any]) -> NoiseModel:
    """On the sites of `automaton`, as the settings `noise`, `layout` and `readout_error` in `options` ask."""
    settings = parse_settings(options | {"qubits": automaton.qubits, "boundary": automaton.boundary})
    check_size(settings)
    destination = locate(GaussianBackend, settings)
    ((layout,),), device = choose_passes(settings, destination), destination.device
    chain = Chain(automaton=automaton, layout=layout, cz_per_step=cz_per_step(automaton))
    noise = noise_on(chain, [chain], settings, device)
    if device:
        log.info("Layout: %s", ",".join(map(str, layout)))
    if device and (unmeasured := device.unmeasured(chain.couplers)):
        log.warning(
            "%s did not measure %d of these couplers. They get their calibrated errors.",
            settings.noise,
            len(unmeasured),
        )
    return noise if has_exact_score(automaton) else noise.on_gates_alone()


def noisy_expectations(
    spec: CircuitSpec, table: ObservableTable, noise: NoiseModel
) -> tuple[Array, list[str]]:
    """The means that the observables of `table` would read after `spec` with `noise`, and their methods."""
    values = expected_values(spec.automaton, spec.state, [spec.steps], table, noise)[0]
    methods, unknown = ["noisy_pairs"] * bool(np.isfinite(values).any()), np.isnan(values)
    if unknown.any():
        weights, means = table.weights[np.flatnonzero(unknown)], np.zeros(len(table.codes))
        bases = {row: paulis.decode(table.codes[row]).replace("I", "Z") for row in np.unique(weights.indices)}
        found = _distributions([replace(spec, basis=basis) for basis in set(bases.values())], noise)
        sites = np.arange(spec.automaton.qubits)
        spins = 1 - 2 * (np.arange(2 ** len(sites))[:, None] >> sites & 1)
        for row, basis in bases.items():
            means[row] = found[basis] @ spins[:, table.codes[row] > 0].prod(axis=1)
        values[unknown] = weights @ means
        methods.append("density_matrix")
    return values, methods


def noisy_logs(spec: CircuitSpec, bits: Array, noise: NoiseModel) -> tuple[Array, list[str]]:
    """ln of the chance of reading each row of `bits` after `spec` with `noise`, and the method that gave them."""
    found = _distributions([spec], noise)[spec.basis][bits @ 2 ** np.arange(bits.shape[1])]
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(found, 0)), ["density_matrix"]


def _distributions(specs: list[CircuitSpec], noise: NoiseModel) -> dict[str, Array]:
    """The chance of reading each outcome, with site 0 as its lowest bit, in the basis of each of the `specs`."""
    from qcabench.backends.aer_density import DensityMatrices

    if (qubits := len(noise.readout)) > _MOST_QUBITS:
        raise InputError(
            f"Past {_MOST_QUBITS} qubits, exact values under noise are known only for a free automaton's short pairs "
            "of fermions, such as 'Z3 Z4' and Y3. Sample this one with `qcabench run`, with the same flags."
        )
    found = {}
    for spec, chances in DensityMatrices(noise, np.zeros((len(noise.rates), 2, 2))).of_chain(specs).items():
        for site, wrong in enumerate(noise.readout.mean(axis=1)):  # The masks make the error symmetric.
            chances = (1 - wrong) * chances + wrong * chances[np.arange(2**qubits) ^ 1 << site]
        found[spec.basis] = chances
    return found
