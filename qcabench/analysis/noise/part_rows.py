"""The fitted noise as rows: of couplers, idle qubits, readout, and types of error."""

from collections import defaultdict

import numpy as np

from qcabench.analysis.noise.parts import Parts
from qcabench.analysis.provenance import Calibration
from qcabench.analysis.statistics.estimates import interval, intervals
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.device.calibration import Device
from qcabench.device.channels import ONE_QUBIT_SCALE, pulses_per_sublayer
from qcabench.device.measured import coupler_error
from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GATE, IDLE, of_types
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import BondRow, BudgetRow, CouplerRow, IdleRow

# Through a CZ, X on one qubit becomes XZ, so the two cannot be told apart.
_TYPES = {
    "dephasing (Z)": of_types("ZI IZ"),
    "bit flip (X)": of_types("XI IX XZ ZX"),
    "bit and phase flip (Y)": of_types("YI IY YZ ZY"),
    "correlated dephasing (ZZ)": of_types("ZZ"),
    "double flip (XX, XY, YX, YY)": of_types("XX XY YX YY"),
}
_TYPE_OF_RATE = np.array(list(_TYPES.values())).T
# Two passes disagree if they differ beyond chance, and the larger is at least this many times the smaller.
_MIN_DISAGREEMENT = 1.2
# Of the 24 one-qubit Cliffords of layer fidelity, 4 are rotations about Z and take no pulse. The others take one.
_THEIR_PULSES = 20 / 24


class PartRows:
    """The rows of `parts`, with their systematic `allowances`, beside the `calibration`. Sites count along `layout`."""

    def __init__(
        self, parts: Parts, allowances: Array | float, calibration: Calibration, layout: list[int]
    ) -> None:
        self._parts, self._allowances = parts, np.broadcast_to(allowances, len(parts.kinds))
        self._site_of = {qubit: site for site, qubit in enumerate(layout)}
        estimates = parts.estimates(parts.errors, allowances)
        self._errors = [each if measured else None for each, measured in zip(estimates, parts.measured)]
        self._channels: dict[int, list[int]] = defaultdict(list)  # Of each part, in the order of the chains.
        for channel, part in enumerate(parts.part_of.tolist()):
            self._channels[part].append(channel)
        # A part may wait longer in one pass than in another, so its calibration is a mean over passes, as its error is.
        by_channel = parts.padded(calibration.errors)
        first = [self._channels[part][0] for part in range(len(parts.kinds))]
        listed = np.where(parts.measured, parts.pooled(Measured.exact(by_channel)).value, by_channel[first])
        self._listed = [None if np.isnan(error) else error for error in listed.tolist()]
        self._crosstalk = {
            tuple(parts.qubits[part]): self._errors[part]
            for part in self._of_kind(CROSSTALK)
            if not parts.distant[part]
        }

    def bonds(self) -> list[BondRow]:
        """Each coupler that ran, once, in chain order."""
        parts, gates = self._parts, self._of_kind(GATE)
        by_type = parts.pooled(parts.marginals.linear(lambda rates: rates @ _TYPE_OF_RATE))
        budgets = _budgets(by_type, parts.errors.value, parts, self._allowances, parts.unseen)
        rows = []
        for part in gates:
            first = self._channels[part][0]
            left, right = parts.channels.qubits[first].tolist()
            row = BondRow(
                sites=(self._site_of[left], self._site_of[right]),
                qubits=(left, right),
                error=self._errors[part],
                calibration=self._listed[part],
                calibration_shared=self._listed[part],
                crosstalk=self._crosstalk.get(tuple(parts.qubits[part])),
                budget=budgets[part] if parts.measured[part] else [],
            )
            rows.append(row)
        return rows

    def idle(self) -> list[IdleRow]:
        """Each qubit whose idling was fitted, or left no signal."""
        parts, rows = self._parts, []
        for part in self._of_kind(IDLE):
            if parts.measured[part] or parts.lost[part]:
                qubit, error, listed = parts.qubits[part, 0], self._errors[part], self._listed[part]
                rows.append(IdleRow(site=self._site_of[qubit], qubit=qubit, error=error, calibration=listed))
        return rows

    def couplers(self, planned: Device | None, current: Device | None) -> list[CouplerRow]:
        """Every coupler that ran or is on the `planned` device. The latter have the `current` calibration."""
        parts, rows = self._parts, {}
        for pair in planned.all_couplers if planned else ():
            assert planned is not None
            listed = current.all_couplers.get(pair) if current else None
            rows[pair] = CouplerRow(
                qubits=(min(pair), max(pair)),
                status="untested" if pair in planned.live_couplers else "dead",
                calibration=coupler_error(current, listed, parts.fits[0].data.twirled)
                if current and listed
                else None,
            )
        by_pass = parts.estimates(parts.channel_errors, self._allowances[parts.part_of])
        sigmas, disagree = parts.sigmas(parts.errors), self._disagreeing()
        for part in self._of_kind(GATE):
            low, high = parts.qubits[part].tolist()
            channels, measured = self._channels[part], parts.measured[part]
            rows[frozenset((low, high))] = CouplerRow(
                qubits=(low, high),
                status="measured" if measured else "no_signal" if parts.lost[part] else "untested",
                error=self._errors[part],
                standard_error=sigmas[part] if measured else None,
                possible_bias=self._allowances[part] * measured,
                calibration=self._listed[part],
                crosstalk=self._crosstalk.get((low, high)),
                by_pass=[by_pass[channel] if parts.in_fit[channel] else None for channel in channels],
                passes_disagree=part in disagree,
            )
        return sorted(rows.values(), key=lambda row: row.qubits)

    def _of_kind(self, kind: int) -> list[int]:
        return [part for part in self._channels if self._parts.kinds[part] == kind]

    def _disagreeing(self) -> set[int]:
        """Each coupler's highest estimate is held against its lowest, by Holm's method over the couplers."""
        parts, errors = self._parts, self._parts.channel_errors
        repeated = [part for part in self._of_kind(GATE) if len(self._channels[part]) > 1]
        p_values = np.ones(len(repeated))
        for number, part in enumerate(repeated):
            known = sorted(
                (each for each in self._channels[part] if parts.in_fit[each]), key=errors.value.__getitem__
            )
            if known and parts.lost[part]:
                p_values[number] = 0
            elif known and errors.value[known[-1]] > _MIN_DISAGREEMENT * errors.value[known[0]]:
                gap = errors[known[-1]] - errors[known[0]]
                beyond = gap.value - self._allowances[part] * errors.value[known[-1]]
                p_values[number] = (
                    len(known) * max(len(known) - 1, 1) * upper_tail(beyond, parts.sigmas(gap), parts.dof)
                )
        return {part for part, disagree in zip(repeated, holm(p_values)) if disagree}


def budget(parts: Parts, error: float, allowance: float) -> list[BudgetRow]:
    """The headline `error` of `parts`, split by type, with its systematic `allowance`."""
    channels, couplers = parts.channels, parts.weights[parts.channels.kinds == GATE].sum()
    # Crosstalk that was not measured is known only as a share of the parts beside it.
    whole = (parts.in_fit & (channels.kinds == CROSSTALK))[:, None]
    by_type = parts.scored_rates.linear(
        lambda rates: (parts.weights @ (channels.marginals(rates * ~whole) + rates * whole) @ _TYPE_OF_RATE)[
            ..., None, :
        ]
    )
    unseen = parts.unseen / couplers
    return _budgets(by_type.scaled(1 / couplers), np.array([error]), parts, np.array([allowance]), unseen)[0]


def _budgets(
    rates: Measured, errors: Array, parts: Parts, allowances: Array, unseen: float
) -> list[list[BudgetRow]]:
    """Each of the `errors`, shared among the types in proportion to its row of `rates`."""
    totals = rates.value.sum(axis=-1)
    scales = np.divide(errors, totals, out=np.ones_like(totals), where=(totals > unseen) & (errors > 0))
    shares = rates.scaled(scales[:, None])
    rows = iter(
        intervals(shares.value, np.hypot(shares.sigma, unseen), parts.dof, (0, 1), allowances[:, None])
    )
    return [[BudgetRow(kind=kind, error=next(rows)) for kind in _TYPES] for _ in errors]


def layer_fidelity_error(parts: Parts, device: Device | None, allowance: float) -> Estimate | None:
    """What layer fidelity (McKay et al., arXiv:2311.05933) would read on the measured `parts`, with this `allowance`.

    It multiplies the fidelities of every gate's pair and every idle qubit, so it counts crosstalk twice. And its random
    Cliffords take fewer pulses than our layers do, so the error that `device` lists for the surplus is taken off:

        ln F = Σ_parts [ln(1 − e) − (our pulses − theirs) Σ_qubits ln(1 − e_sx)],    error = 1 − F^(1/gates).
    """
    if not (
        device and all(device.qubits[q].sx_error_known for fit in parts.fits for q in fit.data.chain.layout)
    ):
        return None
    channels, surplus = parts.channels, []
    for fit in parts.fits:
        chain = fit.data.chain
        gate = device.chain_couplers(chain.automaton, chain.layout)[0].gate
        surplus += [
            pulses_per_sublayer(device, gate, fit.data.twirled, chain.automaton) - _THEIR_PULSES
        ] * len(fit.channels)
    by_pulse = np.log1p(
        -ONE_QUBIT_SCALE * np.array([q.sx_error if q.live else 0.0 for q in device.qubits] + [0.0])
    )
    weights = parts.weights * (channels.kinds != CROSSTALK)
    spared = (
        weights
        @ (parts.padded(np.array(surplus)) * by_pulse[channels.qubits].sum(axis=1))
        / weights[channels.kinds == GATE].sum()
    )
    error = parts.channel_errors.through(
        lambda errors: 1 - (1 - channels.mean_error(errors, weights)) * np.exp(-spared)
    )
    return interval(
        error.value,
        np.hypot(error.sigma, parts.unseen / weights.sum()),
        parts.dof,
        (0, 1),
        allowance,
    )
