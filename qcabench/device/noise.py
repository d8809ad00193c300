"""A device's noise: what its calibration predicts, and what a run measured in its place.

A gate's process infidelity is 5/4 of its listed error, and a pulse's 3/2. Relaxation over its duration makes up as
much of that as T1 and T2 explain, and depolarising noise the rest. A twirl leaves only the Pauli part of relaxation.

A layer lasts as long as its slowest gate. The qubits of a faster gate relax for the rest of that time.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcabench.device.calibration import DEAD_GATE_ERROR, Coupler, Device, Qubit
from qcabench.model import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import CROSSTALK, GATE, NO_QUBIT, SWAPPED, Channels, NoiseModel, rates_of

# Process infidelity over the average gate error that calibrations list: (d + 1)/d.
TWO_QUBIT_SCALE = 5 / 4
ONE_QUBIT_SCALE = 3 / 2
# A qubit's process infidelity for each unit of t/T1 and of t/T2, to first order.
ERROR_PER_DECAY = np.array([0.25, 0.5])


def pulses_per_layer(device: Device, gate: str, twirl: bool) -> int:
    """Pulses on a qubit of `device` in a half step of this two-qubit `gate`, with or without a `twirl`.

    A layer of one-qubit gates comes between the sub-layers only if they are twirled, or their gate has to be
    made into a CZ.
    """
    return device.pulses_per_rotation * (1 if gate == "cz" and not twirl else 2)


def pulses_per_sublayer(device: Device, gate: str, twirl: bool, automaton: Automaton) -> float:
    """The share of `pulses_per_layer` that goes with one sub-layer. A chain of two qubits has only one."""
    return device.pulses_per_rotation if automaton.qubits == 2 else pulses_per_layer(device, gate, twirl) / 2


def calibrated_noise(
    device: Device,
    automaton: Automaton,
    layout: list[int],
    twirl: bool,
    beside: Sequence[Sequence[tuple[int, int]]] = (),
) -> NoiseModel:
    """The Pauli part of the noise on a chain's sites. Only noise that was measured has crosstalk.

    Args:
        device: The calibration.
        automaton: Gives the bonds.
        layout: The device's qubit at each site.
        twirl: Whether the twirl's pulses are counted, and readout errors made symmetric.
        beside: The couplers, in order, of each chain that runs in the same layers.
    """
    relaxation, depolarising = relaxation_and_rest(device, automaton, layout, twirl, beside)
    readout = np.array([device.qubits[qubit].readout for qubit in layout])
    if twirl:
        readout[:] = readout.mean(axis=1, keepdims=True)
    channels, rates = Channels.of_chain(automaton), rates_of(_relaxed(relaxation)) + depolarising
    if device.measured:
        measured = measured_rates(device.measured, Channels.joined([channels], [layout], [0]))
        rates = np.where(np.isnan(measured), rates, measured)
    return NoiseModel(channels, rates, readout)


def relaxation_and_rest(
    device: Device,
    automaton: Automaton,
    layout: list[int],
    twirl: bool,
    beside: Sequence[Sequence[tuple[int, int]]] = (),
) -> tuple[Array, Array]:
    """The two pieces of `calibrated_noise`, which takes the same arguments.

    Returns:
        Channels × 2 qubits × (t/T1, t/T2), and the rates[channel, 15] of the depolarising noise.
    """
    channels, couplers = Channels.of_chain(automaton), device.chain_couplers(automaton, layout)
    relaxation, fidelities = np.zeros((len(channels), 2, 2)), np.ones((len(channels), 4, 4))
    chains = [couplers, *([device.all_couplers[frozenset(pair)] for pair in pairs] for pairs in beside)]
    slowest = [max((each.seconds for own in chains for each in own[layer::2]), default=0) for layer in (0, 1)]
    for row, (kind, layer, *sites) in enumerate(channels.table.tolist()):
        if kind == CROSSTALK:
            continue
        coupler = couplers[row if kind == GATE else channels.part_at[layer ^ 1, sites[0]]]
        qubits = [device.qubits[layout[site]] for site in sites if site != NO_QUBIT]
        if kind == GATE:
            relaxation[row], shrink = _split(
                TWO_QUBIT_SCALE * (coupler.error or 0.0), coupler.seconds, qubits
            )
            fidelities[row].flat[1:] = shrink
        if device.layers_wait:  # An idle qubit is held against the gate that it has in the other sub-layer.
            wait = max(slowest[layer] - coupler.seconds, 0)
            relaxation[row, : len(qubits)] += wait * relaxation_rates(qubits)
        pulses = pulses_per_sublayer(device, coupler.gate, twirl, automaton)
        for end, qubit in enumerate(qubits):
            decay, shrink = _split(ONE_QUBIT_SCALE * (qubit.sx_error or 0.0), qubit.sx_seconds, [qubit])
            relaxation[row, end] += pulses * decay[0]
            fidelities[row].swapaxes(0, end)[1:] *= shrink**pulses
    return relaxation, rates_of(fidelities.reshape(-1, 16))


def pulse_rates(qubit: Qubit) -> Array:
    """[15] of depolarising noise on the first qubit of a channel, for one pulse on `qubit`."""
    kept = 1 - 4 / 3 * ONE_QUBIT_SCALE * (1.0 if qubit.sx_error is None else qubit.sx_error)
    return rates_of(np.repeat([1, kept], [4, 12]))


def gate_rates(device: Device, qubits: list[int]) -> Array:
    """[15] of the gate on these two `qubits` of `device`, with no pulse beside it."""
    coupler = device.all_couplers[frozenset(qubits)]
    error = TWO_QUBIT_SCALE * (1.0 if coupler.error is None else coupler.error)
    first, second = ends = [device.qubits[qubit] for qubit in qubits]
    decay, shrink = _split(error, coupler.seconds, ends)
    listed = rates_of(_relaxed(decay) * np.array([1, *[shrink] * 15]))
    measured = measured_couplers(device.measured).get(frozenset(qubits)) if device.measured else None
    if measured is None or error >= 1:
        return listed
    # The measured rates hold the pulses beside the gate, and such a device lists the gate's error without them.
    pulses = pulse_rates(first) + pulse_rates(second)[SWAPPED]
    count = (measured.sum() - listed.sum()) / pulses.sum() if pulses.any() else 0
    return np.asarray((measured if qubits[0] < qubits[1] else measured[SWAPPED]) - count * pulses)


def _relaxed(decay: Array) -> Array:
    """The fidelities[…, 16] of two qubits with this `decay`[…, qubit, (t/T1, t/T2)]."""
    ends = _qubit_fidelities(decay)
    return np.asarray((ends[..., 0, :, None] * ends[..., 1, None, :]).reshape(*decay.shape[:-2], 16))


def _qubit_fidelities(decay: Array) -> Array:
    """For I, X, Z and Y."""
    return np.asarray(np.exp(-decay @ np.array([[0, 0, 1, 0], [0, 1, 0, 1]])))


def relaxation_rates(qubits: list[Qubit]) -> Array:
    """These `qubits` × (1/T1, 1/T2)."""
    rates = np.array([[1 / (qubit.t1 or np.inf), 1 / (qubit.t2 or np.inf)] for qubit in qubits])
    rates[:, 1] = np.maximum(rates[:, 1], rates[:, 0] / 2)  # Listed T2 can pass its bound of 2·T1.
    return rates


def _split(infidelity: float, seconds: float, qubits: list[Qubit]) -> tuple[Array, float]:
    """Relaxation within a gate's infidelity, and the depolarising factor that completes it."""
    decay = seconds * relaxation_rates(qubits)
    first_order = float((decay @ ERROR_PER_DECAY).sum())
    if first_order > infidelity:
        decay *= infidelity / first_order
    floor = 4.0 ** -len(qubits)
    relaxed = float(_qubit_fidelities(decay).mean(axis=1).prod())
    return decay, min(1.0, max(0.0, (1 - infidelity - floor) / (relaxed - floor)))


# A channel's kind and its qubits, ascending but for NO_QUBIT; and the partner of each in its layer, or NO_QUBIT.
_Key = tuple[int, int, int]
_Partners = tuple[int, int]


@lru_cache(maxsize=4)
def measured_couplers(measured: NoiseModel) -> dict[frozenset[int], Array]:
    """The rates[15] of each `measured` coupler, qubits ascending, with the halves of the crosstalk that touch it."""
    found = defaultdict(list)
    marginals = measured.channels.marginals(measured.rates)
    for ((kind, *qubits), _, swapped), rates in zip(_described(measured.channels), marginals):
        if kind == GATE:
            found[frozenset(qubits)].append(rates[SWAPPED] if swapped else rates)
    return {pair: np.mean(each, axis=0) for pair, each in found.items()}


def measured_crosstalk(measured: NoiseModel) -> list[tuple[tuple[int, int], tuple[int, int], Array]]:
    """For each `measured` channel that strikes while two gates run: its qubits, their partners, and its rates[15]."""
    return [
        ((first, second), partners, np.mean(rates, axis=0))
        for (kind, first, second), by_partners in _by_place(measured).items()
        for partners, rates in by_partners.items()
        if kind == CROSSTALK and NO_QUBIT not in partners and np.any(rates)
    ]


def measured_rates(measured: NoiseModel, channels: Channels) -> Array:
    """Channels × 15 for other `channels` on the device's qubits, with NaN for those that were not `measured`.

    A channel may have been measured in several layers. A new layer takes the mean of those in which its qubits had
    the same gates as they have now. If there are none, it takes the mean of them all.
    """
    rates = np.full((len(channels), 15), np.nan)
    for row, (key, partners, swapped) in enumerate(_described(channels)):
        if found := _by_place(measured).get(key):
            mean = np.mean(found.get(partners) or [each for own in found.values() for each in own], axis=0)
            rates[row] = mean[SWAPPED] if swapped else mean
    return rates


def distant_pairs(measured: NoiseModel, channels: Channels) -> Channels:
    """Those that were `measured`, in each layer of a pass's `channels` that holds both and does not link them."""
    then = [set(map(frozenset, gates)) for gates in measured.channels.layers]
    distant = {
        (min(pair), max(pair))
        for kind, layer, *pair in measured.channels.table.tolist()
        if kind == CROSSTALK and frozenset(pair) not in then[layer ^ 1]
    }
    bonds = {frozenset(gate) for gates in channels.layers for gate in gates}
    rows = [
        (CROSSTALK, layer, *pair)
        for pair in sorted(distant)
        for layer, parts in enumerate(channels.part_at)
        if frozenset(pair) not in bonds and pair[1] < len(parts) and (parts[list(pair)] >= 0).all()
    ]
    return Channels(channels.layers, np.array(rows, dtype=int).reshape(-1, 4))


@lru_cache(maxsize=4)
def _by_place(measured: NoiseModel) -> dict[_Key, dict[_Partners, list[Array]]]:
    """The rates of each channel, with its qubits ascending, by its partners."""
    found: dict[_Key, dict[_Partners, list[Array]]] = {}
    for (key, partners, swapped), rates in zip(_described(measured.channels), measured.rates):
        found.setdefault(key, {}).setdefault(partners, []).append(rates[SWAPPED] if swapped else rates)
    return found


def _described(channels: Channels) -> list[tuple[_Key, _Partners, bool]]:
    """Each channel's key and partners, and whether its qubits are descending."""
    partner = [{a: b for gate in gates for a, b in (gate, gate[::-1])} for gates in channels.layers]
    found = []
    for kind, layer, first, second in channels.table.tolist():
        swapped = second != NO_QUBIT and first > second
        low, high = (second, first) if swapped else (first, second)
        partners = partner[layer].get(low, NO_QUBIT), partner[layer].get(high, NO_QUBIT)
        found.append(((kind, low, high), partners, swapped))
    return found


class MeasuredErrors(NamedTuple):
    """Measured errors in place of calibrated ones, for the layout search and for Qiskit's transpiler.

    A coupler's measured error holds the one-qubit pulses that we run beside its gate. Both consumers count such
    pulses themselves, so their calibrated error is taken out first.
    """

    couplers: Mapping[frozenset[int], float | None]
    """Each tested coupler's error in the headline's unit. None if it gave no signal."""
    readout: Mapping[int, float]
    twirled: bool

    @property
    def untested_error(self) -> float:
        """For a gate that is neither listed nor tested: twice the worst that was, but still alive. So it comes last."""
        worst = max(filter(None, self.couplers.values()), default=0) / TWO_QUBIT_SCALE
        return min(2 * worst, (worst + DEAD_GATE_ERROR) / 2)

    def gate_error(self, device: Device, coupler: Coupler) -> float:
        """The average error of the gate alone on a tested `coupler` of `device`."""
        measured = self.couplers[frozenset(coupler.qubits)]
        if measured is None:
            return 1.0  # As IBM lists a dead gate.
        return max(1 - (1 - measured) / _pulses_fidelity(device, coupler, self.twirled), 0) / TWO_QUBIT_SCALE

    def applied_to(self, device: Device | None) -> Device:
        """The calibration of `device` with these errors. With no device, the tested couplers alone."""
        if device is None:
            pairs = [(min(pair), max(pair)) for pair in self.couplers]
            device = Device.ideal("This run", 1 + max(map(max, pairs)), pairs, error=None)
        couplers = []
        for coupler in device.couplers:
            if frozenset(coupler.qubits) in self.couplers and coupler.error != 1:
                coupler = coupler.model_copy(update={"error": self.gate_error(device, coupler)})
            elif not coupler.error_known and coupler.error is not None:
                coupler = coupler.model_copy(update={"error": max(coupler.error, self.untested_error)})
            couplers.append(coupler)
        qubits = [
            qubit.model_copy(update={"readout": (self.readout[number],) * 2})
            if number in self.readout
            else qubit
            for number, qubit in enumerate(device.qubits)
        ]
        # Measured errors hold the wait.
        kept = device.model_dump(exclude={"qubits", "couplers", "measured", "layers_wait"})
        return Device(**kept, qubits=qubits, couplers=couplers)


def coupler_error(device: Device, coupler: Coupler, twirled: bool) -> float | None:
    """What a `coupler` of `device` should read in the headline's unit, if `twirled` or not. None if unlisted."""
    if coupler.error is None or not coupler.error_known:
        return None
    gate = max(1 - TWO_QUBIT_SCALE * coupler.error, 0)
    return 1 - gate * _pulses_fidelity(device, coupler, twirled)


def _pulses_fidelity(device: Device, coupler: Coupler, twirled: bool) -> float:
    errors = [device.qubits[qubit].sx_error or 0.0 for qubit in coupler.qubits]
    first, second = (max(1 - ONE_QUBIT_SCALE * error, 0) for error in errors)
    return float((first * second) ** (pulses_per_layer(device, coupler.gate, twirled) / 2))
