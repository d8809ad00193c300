"""Single circuits, their exact predictions, and the conserved charges. All in the lab frame, site 0 first."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp

from qcabench.analysis.experiment import expected_values
from qcabench.api.files import CircuitScore
from qcabench.backends.aer import DensityMatrices
from qcabench.backends.simulators import GaussianBackend
from qcabench.compile.export import logical_circuit
from qcabench.compile.native import after_native_gates
from qcabench.compile.steps import circuit_layers, cz_per_step
from qcabench.device.calibration import Coupler
from qcabench.device.noise import gate_rates
from qcabench.device.sources import ENTANGLERS
from qcabench.errors import InputError
from qcabench.exact.predict import log_probabilities, predict, require_reach
from qcabench.exact.state_vector import indices
from qcabench.exact.strings import Rotations, Strings, TooManyStringsError
from qcabench.loops import log
from qcabench.model import Array, paulis
from qcabench.model.automaton import Automaton, CircuitSpec, has_exact_score
from qcabench.model.noise import NoiseModel, channel_rates, channel_terms, depolarising_rates, log_fidelities
from qcabench.model.observables import (
    ObservableTable,
    as_observables,
    charge_sums,
    string_codes,
    with_charges,
)
from qcabench.planner import check_size, choose_passes, locate
from qcabench.plans.plan import Chain, noise_on
from qcabench.plans.settings import parse_settings

_One: TypeAlias = "str | Pauli | SparsePauliOp"
Observables: TypeAlias = "_One | Iterable[_One] | Mapping[str, Pauli | SparsePauliOp]"


def circuit(
    automaton: Automaton,
    *,
    state: str = "0",
    steps: int = 1,
    basis: str = "Z",
    measure: bool = True,
    barriers: bool = False,
) -> "QuantumCircuit":
    """Compile an automaton to CZ, RY and RZ on nearest neighbours, exactly up to a global phase.

    Args:
        automaton: The chain and its update.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes.
        basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.
        measure: End with a measurement of every qubit.
        barriers: Put a barrier after each layer of CZ.

    Returns:
        A circuit in which qubit i and bit i are site i. So Qiskit's counts have site 0 last.

    Raises:
        InputError: If the state, the basis or the number of steps is not valid.

    Example:
        >>> import qcabench
        >>> qcabench.circuit(qcabench.Automaton(5), state="00100", steps=3).count_ops()["cz"]
        24
    """
    layers = circuit_layers(CircuitSpec(automaton, state, steps, basis))
    return logical_circuit(layers, automaton.qubits, barriers=barriers, measure=measure)


def expectations(
    automaton: Automaton | QuantumCircuit,
    strings: Observables,
    *,
    state: str = "0",
    steps: int | Iterable[int] = 1,
    noise: float | str | os.PathLike[str] | CircuitScore | None = None,
    layout: Iterable[int] | None = None,
    readout_error: float | None = None,
) -> Array:
    """Exact expectations `⟨ψ(t)|P|ψ(t)⟩`, where ψ(t) is a product state after t steps, or the state of a circuit.

    Args:
        automaton: A free one may have any size. So may any other, for a few steps or a few walls. In its place may
            stand a `QuantumCircuit` whose Pauli strings stay few, as those of free fermions do. Qubit i is site i.
        strings: One observable or several. A string is like "Z1 Z2", or "IZZ" with site 0 first, padded with I.
            A charge goes by its name, like "Q2". If V is not free, that is the charge of the nearest free V.
            In Qiskit's `Pauli` and `SparsePauliOp` qubit i is site i, so their labels run the other way.
            A dictionary, such as that of `charges`, gives its values in order.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes, or several such numbers, like `range(20)`.
        noise: Give the means that twirled shots would read with this noise: a depolarising error per CZ, a device's
            name, or what a run, or its folder, measured. Past 12 qubits they are known only for short pairs of
            fermions, such as "Z3 Z4" and "Y3". In a circuit the noise follows each two-qubit gate, and may also be
            what `score_circuits` returned.
        layout: The qubits of that device, in site order. By default, its best chain.
        readout_error: In place of that device's own.

    Returns:
        An array with one value for each observable. For several `steps` it has a row for each.

    Raises:
        InputError: If a string or the state does not fit the chain, or no exact value can be had at this depth.

    Example:
        >>> import qcabench
        >>> qcabench.expectations(qcabench.Automaton(1000), ["Y500", "Y500 Y501"], state="r", steps=50).round(1)
        array([0.4, 0.2])
    """
    if isinstance(automaton, QuantumCircuit):
        if isinstance(steps, Iterable) or (state, steps) != ("0", 1):
            raise InputError(
                "`state` and `steps` describe an automaton. For a circuit, put them in the circuit."
            )
        return _of_circuit(automaton, strings, noise, layout, readout_error)
    if isinstance(noise, CircuitScore):
        raise InputError(
            "A score of circuits gives noise to a circuit. Give `circuit(automaton, ...)` in its place."
        )
    model = chain_noise(automaton, noise=noise, layout=layout, readout_error=readout_error)
    if not isinstance(steps, Iterable):
        return predicted(CircuitSpec(automaton, state, steps), strings, model)[0]
    observables = as_observables(strings)  # An iterator would serve only once.
    rows = [predicted(CircuitSpec(automaton, state, each), observables, model)[0] for each in steps]
    return np.reshape(rows, (len(rows), len(observables)))


def _of_circuit(
    circuit: QuantumCircuit, strings: Observables, noise: Any, layout: Any, readout_error: Any
) -> Array:
    """`expectations` for a `circuit`."""
    table, rotations = ObservableTable.of(as_observables(strings), circuit.num_qubits), Rotations(circuit)
    rates, misread = _circuit_noise(rotations, noise, layout, readout_error)
    try:
        solved = Strings(rotations, table.codes, noisy=bool(rates.any()))
    except TooManyStringsError as error:
        raise InputError(
            f"This circuit cannot be solved for these observables: {error}. Try short ones, such as ZZ on neighbours "
            "for an Ising chain or Z for an XX chain. If it was transpiled at level 2 or 3, give it as it was before."
        ) from None
    contrasts = np.where(table.codes, 1 - 2 * misread, 1).prod(axis=1)
    return np.asarray(table.weights @ (contrasts * solved.values(np.exp(log_fidelities(rates)))))


def _circuit_noise(rotations: Rotations, noise: Any, layout: Any, readout_error: Any) -> tuple[Array, Array]:
    """The rates[gate, 15] after each distinct gate of `rotations`, and each qubit's readout error."""
    rates, misread = np.zeros((len(rotations.gates), 15)), np.zeros(rotations.qubits)
    scored = noise._data if isinstance(noise, CircuitScore) else None
    settings = parse_settings(
        {"noise": None if scored else noise, "layout": layout, "readout_error": readout_error}
    )
    device = locate(GaussianBackend, settings).device
    qubits = settings.layout or list(range(rotations.qubits))
    if len(qubits) != rotations.qubits or (device and max(qubits) >= len(device.qubits)):
        of_device = f" of {device.name}" if device else ""
        raise InputError(f"Give `layout` a qubit{of_device} for each of the circuit's {rotations.qubits}.")
    if scored:
        if scored.median_coupler_error is None:
            raise InputError(
                "That score has no error for its couplers. Score circuits of two depths or more."
            )
        errors = {frozenset(each.qubits): each.error.value for each in scored.couplers}
        known = {each.qubit: each.error.value for each in scored.readout}
        misread[:] = [known.get(qubit, np.median(list(known.values()))) for qubit in qubits]
    elif device:
        misread[:] = [np.mean(device.qubits[qubit].readout or 0.5) for qubit in qubits]
    for row, (name, *on) in enumerate(rotations.gates):
        pair = qubits[on[0]], qubits[on[1]]
        if scored:
            rates[row] = depolarising_rates(errors.get(frozenset(pair), scored.median_coupler_error or 0))
        elif device and frozenset(pair) not in device.all_couplers:
            raise InputError(
                f"{device.name} does not couple qubits {pair}. Transpile for it, or give `layout`."
            )
        elif device:
            terms = channel_terms(gate_rates(device, list(pair)), pair)
            own = Coupler(qubits=pair, gate=name if name in ENTANGLERS else "cz")
            rates[row] = channel_rates(after_native_gates(terms, [own]), pair)
        elif isinstance(settings.noise, float):
            rates[row] = depolarising_rates(settings.noise)
    if settings.readout_error is not None:
        misread[:] = settings.readout_error
    return rates, misread


def chain_noise(automaton: Automaton, **options: Any) -> NoiseModel | None:
    """On the sites of `automaton`, as the `options` noise, layout and readout_error ask. None if they ask for none."""
    if all(value is None for value in options.values()):
        return None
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
    if not (noise.rates.any() or noise.readout.any()):
        return None
    return noise if has_exact_score(automaton) else noise.on_gates_alone()


def predicted(
    spec: CircuitSpec, strings: Observables, noise: NoiseModel | None = None
) -> tuple[Array, list[str]]:
    """`expectations` of the `strings` after `spec` with any `noise`, and the methods that gave them."""
    automaton = spec.automaton
    table = ObservableTable.of(with_charges(as_observables(strings), automaton), automaton.qubits)
    if noise:
        return noisy_expectations(spec, table, noise)
    require_reach(spec, table)
    values, methods = predict(automaton, spec.state, [spec.steps], table)
    return values[0], methods


def probabilities(
    automaton: Automaton,
    outcomes: str | Iterable[str],
    *,
    state: str = "0",
    steps: int = 1,
    basis: str = "Z",
    log: bool = False,
) -> Array:
    """Exact probabilities `|⟨x|ψ(t)⟩|²` of whole outcomes x.

    Args:
        automaton: A free one may have any size. Any other may have 26 qubits, or more from a state of few walls.
        outcomes: One string of bits or several, with site 0 first. A 0 is the eigenvalue +1.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes.
        basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.
        log: Give natural logarithms, which cannot underflow on a long chain.

    Returns:
        An array with one value for each outcome.

    Raises:
        InputError: If an outcome or the state does not fit the chain, or no exact value can be had at this size.

    Example:
        >>> import qcabench
        >>> qcabench.probabilities(qcabench.Automaton(3), ["010", "000"], state="010", steps=1).round(3)
        array([0.25, 0.  ])
    """
    logs = predicted_logs(CircuitSpec(automaton, state, steps, basis), outcomes)[0]
    return logs if log else np.exp(logs)


def predicted_logs(
    spec: CircuitSpec, outcomes: str | Iterable[str], noise: NoiseModel | None = None
) -> tuple[Array, list[str]]:
    """The logarithms of the `probabilities` of these `outcomes` of `spec` with any `noise`, and their method."""
    if not len(bits := outcome_bits(outcomes, spec.automaton.qubits)):
        return np.empty(0), []
    if noise:
        found = _distributions([spec], noise)[spec.basis][indices(bits)]
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(found, 0)), ["density_matrix"]
    logs, method = log_probabilities(spec, bits)
    return logs, [method]


def charges(automaton: Automaton, max_support: int = 5) -> "dict[str, SparsePauliOp]":
    """The conserved sums of local Pauli strings of a Goldilocks automaton.

    Args:
        automaton: Every V has Q1, which counts the walls. A free V has the paper's Q1 to Q13 on a ring, and on an
            open chain eight, with terms at its ends.
        max_support: The most neighbouring sites that one string may span.

    Returns:
        An operator for each name, in which qubit i is site i. It goes as it is into `expectations` or `paulis=`.

    Raises:
        InputError: If the rule is another.

    Example:
        >>> import qcabench
        >>> automaton = qcabench.Automaton(12)
        >>> walls = qcabench.charges(automaton)["Q1"]
        >>> before, after = (qcabench.expectations(automaton, walls, state="0100", steps=t) for t in (0, 9))
        >>> bool(abs(after - before)[0] < 1e-12)
        True
    """
    return {
        name: SparsePauliOp.from_list(
            (paulis.decode(string_codes(string, automaton.qubits))[::-1], weight)
            for string, weight in charge.terms
        )
        for name, charge in charge_sums(automaton, max_support).items()
        if automaton.free or name == "Q1"
    }


def outcome_bits(outcomes: str | Iterable[str], qubits: int) -> Array:
    rows = []
    for outcome in [outcomes] if isinstance(outcomes, str) else outcomes:
        paulis.check_letters(outcome, "01", qubits, "outcome")
        if len(outcome) < qubits:
            raise InputError(
                f"The outcome has {len(outcome)} bits for {qubits} qubits. Give one for each site."
            )
        rows.append(list(map(int, outcome)))
    return np.array(rows, dtype=np.uint8)


# A density matrix of this many qubits takes 270 MB, and a second for a step.
_MOST_QUBITS = 12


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


def _distributions(specs: list[CircuitSpec], noise: NoiseModel) -> dict[str, Array]:
    """The chance of reading each outcome, with site 0 as its lowest bit, in the basis of each of the `specs`."""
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
