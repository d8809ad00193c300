"""The fitted noise as rows of couplers, idle qubits and types of error, and the *suspects*: the parts to avoid.

Crosstalk is named first, between neighbours and between distant qubits, and what is named is taken out of the couplers
on either side. Each coupler's error is then held against two baselines, the run's median and the calibration. To be
named, an excess must be significant, by Holm's method over the run, and large enough to matter. What a misfit could
explain, the part's allowance, does not count.

A bad qubit raises all of its couplers, each with errors on that qubit alone. Then the qubit is named instead.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from qcabench.analysis.noise_fit import Parts, errors_of
from qcabench.analysis.provenance import Calibration, Source
from qcabench.analysis.statistics import FALSE_ALARM, Measured, holm, interval, intervals, mapped, upper_tail
from qcabench.device.calibration import Device
from qcabench.device.noise import ONE_QUBIT_SCALE, coupler_error, pulses_per_sublayer
from qcabench.model import Array
from qcabench.model.noise import CROSSTALK, GATE, IDLE, NO_QUBIT, channel_errors, of_types
from qcabench.result.rows import (
    Against,
    BondRow,
    BudgetRow,
    Correlation,
    CouplerRow,
    Estimate,
    IdleRow,
    Suspect,
    SuspectKind,
)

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
# Healthy couplers of one chip differ by up to about a factor of 2, and from their calibration by 1.5.
_TIMES_TYPICAL = 2
_TIMES_CALIBRATED = 1.5
# 15 × 2: the errors that start on each qubit of a gate. The CZ makes XZ and YZ of its X and Y.
_ON_ONE_QUBIT = np.array([of_types("XI YI ZI XZ YZ"), of_types("IX IY IZ ZX ZY")]).T
# Crosstalk of this share of a typical gate's error, on both sides of a coupler, is what could nearly double it.
_CROSSTALK_SHARE = 1 / 3
# An excess is a qubit's if more than this share of it is on that qubit: halfway from a depolarising third to all.
_QUBIT_SHARE = 2 / 3
# And if the qubit's excess in its other parts is at least this share as large.
_ELSEWHERE_SHARE = 1 / 3

# A kind, its qubits, and their excess if any signal is left.
_Named = tuple[SuspectKind, list[int], Estimate | None]


def part_rows(
    parts: Parts, allowances: Array | float, calibration: Calibration, layout: list[int]
) -> tuple[list[CouplerRow], list[BondRow], list[IdleRow]]:
    """The rows of `parts`, with their systematic `allowances`, beside the `calibration`. Sites count along `layout`.

    Returns:
        Each coupler that ran, once, in chain order; the same as bonds; and each idle qubit that was fitted or lost.
    """
    allowances, site_of = np.broadcast_to(allowances, len(parts.kinds)), layout.index
    estimates, sigmas = parts.estimates(parts.errors, allowances), parts.sigmas(parts.errors)
    errors = [each if measured else None for each, measured in zip(estimates, parts.measured)]
    by_pass = parts.estimates(parts.channel_errors, allowances[parts.part_of])
    by_type = parts.pooled(parts.marginals @ _TYPE_OF_RATE)
    budgets = _budgets(by_type, parts.errors.value, parts, allowances, parts.unseen)
    linked = np.flatnonzero((parts.kinds == CROSSTALK) & ~parts.distant)
    crosstalk = {tuple(parts.qubits[part]): errors[part] for part in linked}
    channels_of: dict[int, list[int]] = defaultdict(list)
    for channel, part in enumerate(parts.part_of.tolist()):
        channels_of[part].append(channel)
    disagreeing = _disagreeing(parts, channels_of, allowances)
    # A part may wait longer in one pass than in another, so its calibration is a mean over passes, as its error is.
    by_channel = parts.padded(calibration.errors)
    pooled = parts.pooled(Measured.exact(by_channel)).value

    couplers, bonds, idle = [], [], []
    for part, channels in channels_of.items():
        measured, error = parts.measured[part], errors[part]
        listed = pooled[part] if measured else by_channel[channels[0]]
        listed = None if np.isnan(listed) else float(listed)
        left, right = parts.channels.qubits[channels[0]].tolist()
        if parts.kinds[part] == IDLE and (measured or parts.lost[part]):
            idle.append(IdleRow(site=site_of(left), qubit=left, error=error, calibration=listed))
        elif parts.kinds[part] == GATE:
            pair = min(left, right), max(left, right)
            shared: dict[str, Any] = {"error": error, "calibration": listed, "crosstalk": crosstalk.get(pair)}
            coupler = CouplerRow(
                qubits=pair,
                status="measured" if measured else "no_signal" if parts.lost[part] else "untested",
                standard_error=sigmas[part] if measured else None,
                possible_bias=allowances[part] if measured else 0.0,
                by_pass=[by_pass[channel] if parts.in_fit[channel] else None for channel in channels],
                passes_disagree=part in disagreeing,
                **shared,
            )
            couplers.append(coupler)
            sites, types = (site_of(left), site_of(right)), budgets[part] if measured else []
            bonds.append(BondRow(sites=sites, qubits=(left, right), budget=types, **shared))
    return couplers, bonds, idle


def with_unused_couplers(ran: list[CouplerRow], source: Source) -> list[CouplerRow]:
    """The couplers that `ran`, and all others of the planned device of `source` with their latest calibration."""
    rows, planned, device = {row.qubits: row for row in ran}, source.planned_device, source.device
    for pair in planned.all_couplers if planned else ():
        listed = device.all_couplers.get(pair) if device else None
        row = CouplerRow(
            qubits=(min(pair), max(pair)),
            status="untested" if planned and pair in planned.live_couplers else "dead",
            calibration=coupler_error(device, listed, source.twirled) if device and listed else None,
        )
        rows.setdefault(row.qubits, row)
    return [rows[pair] for pair in sorted(rows)]


def _disagreeing(parts: Parts, channels_of: dict[int, list[int]], allowances: Array) -> set[int]:
    """The couplers whose highest estimate in a pass surely exceeds their lowest, by Holm's method over the couplers."""
    errors = parts.channel_errors
    repeated = [part for part, own in channels_of.items() if parts.kinds[part] == GATE and len(own) > 1]
    p_values = np.ones(len(repeated))
    for number, part in enumerate(repeated):
        known = sorted(
            (errors[each] for each in channels_of[part] if parts.in_fit[each]), key=lambda e: float(e.value)
        )
        if known and parts.lost[part]:
            p_values[number] = 0
        elif known and known[-1].value > _MIN_DISAGREEMENT * known[0].value:
            gap, trials = known[-1] - known[0], len(known) * max(len(known) - 1, 1)
            beyond = gap.value - allowances[part] * known[-1].value
            p_values[number] = trials * upper_tail(beyond, parts.sigmas(gap), parts.dof)
    return set(compress(repeated, holm(p_values)))


def budget(parts: Parts, error: float, allowance: float) -> list[BudgetRow]:
    """The headline `error` of `parts`, split by type, with its systematic `allowance`."""
    # Crosstalk that was not measured is known only as a share of the parts beside it.
    whole = (parts.in_fit & (parts.channels.kinds == CROSSTALK))[:, None]
    weights = parts.weights[None] / parts.couplers

    def by_type(rates: Array) -> Array:
        return np.asarray(
            weights @ (parts.channels.marginals(rates * ~whole) + rates * whole) @ _TYPE_OF_RATE
        )

    rates, unseen = parts.scored_rates.linear(by_type), parts.unseen / parts.couplers
    return _budgets(rates, np.array([error]), parts, np.array([allowance]), unseen)[0]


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
    chains = [fit.data for fit in parts.fits]
    if not device or not all(data.separates_sublayers for data in chains):
        return None
    if not all(device.qubits[qubit].sx_error_known for data in chains for qubit in data.chain.layout):
        return None
    channels, surplus = parts.channels, []
    for fit in parts.fits:
        chain = fit.data.chain
        gate = device.chain_couplers(chain.automaton, chain.layout)[0].gate
        pulses = pulses_per_sublayer(device, gate, fit.data.twirled, chain.automaton)
        surplus += [pulses - _THEIR_PULSES] * len(fit.channels)
    sx_errors = np.array([qubit.sx_error if qubit.live else 0.0 for qubit in device.qubits] + [0.0])
    by_pulse = np.log1p(-ONE_QUBIT_SCALE * sx_errors)[channels.qubits].sum(axis=1)
    weights = parts.weights * (channels.kinds != CROSSTALK)
    spared = np.exp(-weights @ (parts.padded(np.array(surplus)) * by_pulse) / parts.couplers)
    error = parts.channel_errors.through(lambda each: 1 - (1 - channels.mean_error(each, weights)) * spared)
    sigma = np.hypot(error.sigma, parts.unseen / weights.sum())
    return interval(error.value, sigma, parts.dof, (0, 1), allowance)


def find_suspects(
    parts: Parts,
    allowances: Array | float,
    calibration: Calibration,
    layout: list[int],
    correlations: Sequence[Correlation],
) -> list[Suspect]:
    """Those of `parts`, with these `allowances`, `calibration` and `correlations`. Sites count along `layout`."""
    if not parts.fits[0].data.separates_sublayers:
        return []  # Each coupler then has a share of its neighbours' errors.
    gates = parts.measured & (parts.kinds == GATE)
    if not gates.any():
        return _as_suspects({"chain": _lost_parts(parts)}, layout) if len(gates) == 1 else []
    allowances = np.broadcast_to(allowances, len(gates))
    own = parts.pooled(Measured.exact(channel_errors(parts.rates.value))).value
    least = _CROSSTALK_SHARE * np.quantile(own[gates], 0.5, method="lower")
    neighbours = (parts.kinds == CROSSTALK) & ~parts.distant
    linked = _exceeds(parts, parts.errors, allowances * parts.errors.value, least, neighbours)
    crosstalk: list[_Named] = [
        ("crosstalk", parts.qubits[part].tolist(), parts.estimates(parts.errors[part], allowances[part])[0])
        for part in np.flatnonzero(linked)
    ]

    crosstalk += [
        ("crosstalk", list(row.qubits), mapped(row.error, lambda error: 1 - (1 - error) ** 2))
        for row in correlations
        if row.kind == "gate" and not any(list(row.qubits) == qubits for _, qubits, _ in crosstalk)
    ]
    errors = _Errors.of(parts, parts.rates.scaled(~(linked | parts.distant)[parts.part_of, None]))
    listed = parts.pooled(Measured.exact(1.0 * parts.padded(calibration.complete))).value == 1
    worse_than = partial(_worse_than, parts, errors, allowances, 2 if listed.any() else 1)
    unusual = worse_than(errors.typical(parts), _TIMES_TYPICAL, parts.measured)
    named: dict[Against, list[_Named]] = {"chain": _lost_parts(parts) + crosstalk + unusual}
    if listed.any():
        baseline = _Errors.of(parts, Measured.exact(parts.padded(calibration.rates)))
        named["calibration"] = worse_than(baseline, _TIMES_CALIBRATED, listed)
    return _as_suspects(named, layout)


def _as_suspects(named: dict[Against, list[_Named]], layout: list[int]) -> list[Suspect]:
    """Each part that is `named` against any baseline, once, worst first. Sites count along `layout`."""
    found: dict[tuple[str, frozenset[int]], Suspect] = {}
    for against, each in named.items():
        for kind, qubits, excess in each:
            sites = sorted(map(layout.index, qubits))
            suspect = Suspect(
                kind=kind, sites=sites, qubits=[layout[s] for s in sites], worse_than=[], excess=excess
            )
            found.setdefault((kind, frozenset(qubits)), suspect).worse_than.append(against)
    return sorted(found.values(), key=lambda suspect: -suspect.excess.value if suspect.excess else -np.inf)


def _lost_parts(parts: Parts) -> list[_Named]:
    """A gate of `parts` that left no signal is a coupler, unless one of its qubits is lost elsewhere too."""
    lost = parts.qubits[parts.lost & (parts.kinds == GATE)].tolist()
    times = Counter(parts.qubits[parts.lost & (parts.kinds != CROSSTALK)].ravel().tolist())
    qubits = {qubit for qubit, count in times.items() if count > 1 or not any(qubit in pair for pair in lost)}
    for fit in parts.fits:
        qubits.update(compress(fit.data.chain.layout, fit.data.readout.unreadable))
    named: list[_Named] = [("qubit", [qubit], None) for qubit in sorted(qubits - {NO_QUBIT})]
    return named + [("coupler", pair, None) for pair in lost if not qubits & set(pair)]


def _lower_median(values: Measured) -> Measured:
    """That of `values`. A median is not smooth, so it is taken anew in each replicate."""
    replicates = np.quantile(values.value + values.deviations, 0.5, axis=-1, method="lower")
    return Measured(
        np.asarray(np.quantile(values.value, 0.5, method="lower")), replicates - replicates.mean()
    )


def _exceeds(
    parts: Parts, excess: Measured, margin: Array, least: Array, tested: Array, families: int = 1
) -> Array:
    """Which measured and `tested` entries of `excess`, less their `margin`, are significant and over `least`."""
    beyond = excess.value - margin
    tested = tested & parts.measured
    significant = np.zeros_like(tested)
    significant[tested] = holm(families * upper_tail(beyond, parts.sigmas(excess), parts.dof)[tested])
    return np.asarray(significant & (beyond > least))


class _Errors(NamedTuple):
    totals: Measured
    """[parts]"""
    by_qubit: tuple[Measured, Measured]
    """[parts] for its first and its second qubit: the rate of the errors on that qubit alone."""

    @classmethod
    def of(cls, parts: Parts, rates: Measured) -> "_Errors":
        suffered = rates.linear(parts.channels.marginals)
        ends = suffered @ _ON_ONE_QUBIT
        ends = ends.linear(lambda each: np.where(parts.descending[:, None], each[..., ::-1], each))
        first, second = (parts.pooled(Measured(ends.value[:, k], ends.deviations[..., k])) for k in (0, 1))
        return cls(parts.pooled(errors_of(suffered)), (first, second))

    def typical(self, parts: Parts) -> "_Errors":
        """Every coupler at the lower median, and every qubit of a gate at that of such qubits."""
        gates = parts.kinds == GATE
        own = np.flatnonzero(parts.measured & gates)
        on_qubit = _lower_median(Measured.joined([each[own] for each in self.by_qubit]))
        in_gates = on_qubit.through(lambda median: np.multiply.outer(median, gates))
        total = _lower_median(self.totals[own]).through(
            lambda median: np.multiply.outer(median, np.ones(len(gates)))
        )
        return _Errors(total, (in_gates, in_gates))


def _worse_than(
    parts: Parts,
    errors: _Errors,
    allowances: Array,
    families: int,
    baseline: _Errors,
    times: float,
    tested: Array,
) -> list[_Named]:
    """The `tested` parts whose `errors` are `times` those of `baseline`, which is one of this many `families`."""
    margin, excess = allowances * errors.totals.value, errors.totals - baseline.totals
    on_qubit = [ours - theirs for ours, theirs in zip(errors.by_qubit, baseline.by_qubit)]
    gates, idle = (tested & (parts.kinds == kind) for kind in (GATE, IDLE))
    least = (times - 1) * baseline.totals.value
    least_idle = np.median(least[parts.measured & (parts.kinds == GATE)])
    counted = parts.measured & (parts.kinds != CROSSTALK)

    def excesses_of(qubit: int) -> dict[int, Measured]:
        """In each measured gate or idle part that holds it."""
        return {
            part: on_qubit[end][part] for part, end in np.argwhere(parts.qubits == qubit) if counted[part]
        }

    def is_raised_elsewhere(qubit: int, part: int, here: float) -> bool:
        others = [each for other, each in excesses_of(qubit).items() if other != part]
        if not others:
            return False
        mean = Measured.mean(others)
        sure = upper_tail(mean.value, parts.sigmas(mean), parts.dof) < FALSE_ALARM
        return bool(sure and mean.value > _ELSEWHERE_SHARE * here)

    named: list[_Named] = []
    qubits = set(parts.qubits[_exceeds(parts, on_qubit[0], margin, least_idle, idle, families), 0].tolist())
    for part in np.flatnonzero(_exceeds(parts, excess, margin, least, gates, families)).tolist():
        end = int(on_qubit[1].value[part] > on_qubit[0].value[part])
        qubit, here = int(parts.qubits[part, end]), on_qubit[end].value[part]
        if here > _QUBIT_SHARE * excess.value[part] and is_raised_elsewhere(qubit, part, here):
            qubits.add(qubit)
        else:
            (estimate,) = parts.estimates(excess[part], allowances[part])
            named.append(("coupler", parts.qubits[part].tolist(), estimate))
    lost = {own[0] for kind, own, _ in _lost_parts(parts) if kind == "qubit"}
    for qubit in sorted(qubits - lost):
        rate = Measured.mean(list(excesses_of(qubit).values()))  # In a sub-layer, and a layer has two.
        allowance = allowances[(parts.qubits == qubit).any(axis=1)].max()
        (estimate,) = parts.estimates(rate.through(lambda each: -np.expm1(-2 * each)), allowance)
        named.append(("qubit", [qubit], estimate))
    return named
