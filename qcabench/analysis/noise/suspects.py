"""The couplers, qubits and crosstalk to avoid.

Crosstalk is named first, between neighbours and between distant qubits, and what is named is taken out of the couplers
on either side. Each coupler's error is then held against two baselines, the run's median and the calibration. To be
named, an excess must be significant, by Holm's method over the run, and large enough to matter. What a misfit could
explain, the part's allowance, does not count.

A bad qubit raises all of its couplers, each with errors on that qubit alone. Then the qubit is named instead.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.noise.chain_fit import errors_of
from qcabench.analysis.noise.parts import Parts
from qcabench.analysis.provenance import Calibration
from qcabench.analysis.statistics.estimates import mapped
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GATE, IDLE, NO_QUBIT, channel_errors, of_types
from qcabench.result.estimate import Estimate
from qcabench.result.noise_rows import Against, Correlation, Suspect, SuspectKind

# Healthy couplers of one chip differ by up to about a factor of 2, and from their calibration by 1.5.
TIMES_TYPICAL = 2
TIMES_CALIBRATED = 1.5
# 15 × 2: the errors that start on each qubit of a gate. The CZ makes XZ and YZ of its X and Y.
ON_ONE_QUBIT = np.array([of_types("XI YI ZI XZ YZ"), of_types("IX IY IZ ZX ZY")]).T
# Crosstalk of this share of a typical gate's error, on both sides of a coupler, is what could nearly double it.
_CROSSTALK_SHARE = 1 / 3
# An excess is a qubit's if more than this share of it is on that qubit: halfway from a depolarising third to all.
_QUBIT_SHARE = 2 / 3
# And if the qubit's excess in its other parts is at least this share as large.
_ELSEWHERE_SHARE = 1 / 3

# A kind, its qubits, and their excess if any signal is left.
Named = tuple[SuspectKind, list[int], Estimate | None]


def find_suspects(
    parts: Parts,
    allowances: Array | float,
    calibration: Calibration,
    layout: list[int],
    correlations: Sequence[Correlation],
) -> list[Suspect]:
    """Those of `parts`, with these `allowances`, `calibration` and `correlations`. Sites count along `layout`."""
    gates = parts.measured & (parts.kinds == GATE)
    if not gates.any():
        return as_suspects({"chain": lost_parts(parts)}, layout) if len(gates) == 1 else []
    allowances = np.broadcast_to(allowances, len(gates))
    own = parts.pooled(Measured.exact(channel_errors(parts.rates.value))).value
    least = _CROSSTALK_SHARE * np.quantile(own[gates], 0.5, method="lower")
    linked = _exceeds(
        parts,
        parts.errors,
        allowances * parts.errors.value,
        least,
        (parts.kinds == CROSSTALK) & ~parts.distant,
    )
    crosstalk: list[Named] = [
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
    comparison = _Comparison(parts, errors, allowances, families=2 if listed.any() else 1)
    named: dict[Against, list[Named]] = {
        "chain": [
            *lost_parts(parts),
            *crosstalk,
            *comparison.worse_than(errors.typical(parts), TIMES_TYPICAL, True),
        ]
    }
    if listed.any():
        baseline = _Errors.of(parts, Measured.exact(parts.padded(calibration.rates)))
        named["calibration"] = list(comparison.worse_than(baseline, TIMES_CALIBRATED, listed))
    return as_suspects(named, layout)


def as_suspects(named: dict[Against, list[Named]], layout: list[int]) -> list[Suspect]:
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


def lost_parts(parts: Parts) -> list[Named]:
    """A gate of `parts` that left no signal is a coupler, unless one of its qubits is lost elsewhere too."""
    lost = parts.qubits[parts.lost & (parts.kinds == GATE)].tolist()
    times = Counter(parts.qubits[parts.lost & (parts.kinds != CROSSTALK)].ravel().tolist())
    qubits = {qubit for qubit, count in times.items() if count > 1 or not any(qubit in pair for pair in lost)}
    qubits |= {
        fit.data.chain.layout[site]
        for fit in parts.fits
        for site in np.flatnonzero(fit.data.observer.unreadable)
    }
    named: list[Named] = [("qubit", [qubit], None) for qubit in sorted(qubits - {NO_QUBIT})]
    return named + [("coupler", pair, None) for pair in lost if not qubits & set(pair)]


def lower_median(values: Measured) -> Measured:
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
        ends = suffered.linear(lambda each: each @ ON_ONE_QUBIT)
        first, second = (
            parts.pooled(ends.linear(lambda each: np.where(swap, each[..., 1], each[..., 0])))  # noqa: B023
            for swap in (parts.descending, ~parts.descending)
        )
        return cls(parts.pooled(errors_of(suffered)), (first, second))

    def typical(self, parts: Parts) -> "_Errors":
        """Every coupler at the lower median, and every qubit of a gate at that of such qubits."""
        gates = parts.kinds == GATE
        own = np.flatnonzero(parts.measured & gates)
        on_qubit = lower_median(Measured.joined([each[own] for each in self.by_qubit]))
        in_gates = on_qubit.through(lambda median: np.multiply.outer(median, gates))
        total = lower_median(self.totals[own]).through(
            lambda median: np.multiply.outer(median, np.ones(len(gates)))
        )
        return _Errors(total, (in_gates, in_gates))


class _Comparison(NamedTuple):
    parts: Parts
    errors: _Errors
    allowances: Array
    families: int
    """The number of baselines, by which p-values are multiplied."""

    def worse_than(self, baseline: _Errors, times: float, tested: Array | bool) -> Iterator[Named]:
        """The parts that are `tested`, and have `times` the error of `baseline`."""
        parts, margin = self.parts, self.allowances * self.errors.totals.value
        excess = self.errors.totals - baseline.totals
        on_qubit = [ours - theirs for ours, theirs in zip(self.errors.by_qubit, baseline.by_qubit)]
        gates, idle = (tested & (parts.kinds == kind) for kind in (GATE, IDLE))
        least = (times - 1) * baseline.totals.value
        least_idle = np.median(least[parts.measured & (parts.kinds == GATE)])

        qubits = set(
            parts.qubits[_exceeds(parts, on_qubit[0], margin, least_idle, idle, self.families), 0].tolist()
        )
        for part in np.flatnonzero(_exceeds(parts, excess, margin, least, gates, self.families)):
            end = int(on_qubit[1].value[part] > on_qubit[0].value[part])
            qubit, here = int(parts.qubits[part, end]), on_qubit[end].value[part]
            elsewhere = self._on(qubit, on_qubit, but=int(part))
            if here > _QUBIT_SHARE * excess.value[part] and elsewhere and self._is_raised(elsewhere, here):
                qubits.add(qubit)
            else:
                yield (
                    "coupler",
                    parts.qubits[part].tolist(),
                    parts.estimates(excess[part], self.allowances[part])[0],
                )
        for qubit in sorted(qubits - {named[1][0] for named in lost_parts(parts) if named[0] == "qubit"}):
            rate = self._on(qubit, on_qubit)
            assert rate is not None
            allowance = self.allowances[(parts.qubits == qubit).any(axis=1)].max()
            yield (
                "qubit",
                [qubit],
                parts.estimates(rate.through(lambda each: -np.expm1(-2 * each)), allowance)[0],
            )

    def _on(self, qubit: int, on_qubit: list[Measured], but: int = -1) -> Measured | None:
        """The mean excess of `qubit` in a sub-layer, over the measured parts that hold it, `but` one."""
        holds = (self.parts.qubits == qubit) & (self.parts.measured & (self.parts.kinds != CROSSTALK))[
            :, None
        ]
        found = [on_qubit[end][part] for part, end in np.argwhere(holds) if part != but]
        return Measured.mean(found, [1] * len(found)) if found else None

    def _is_raised(self, elsewhere: Measured, here: float) -> bool:
        p_value = upper_tail(elsewhere.value, self.parts.sigmas(elsewhere), self.parts.dof)
        return bool(holm(np.atleast_1d(p_value))[0] and elsewhere.value > _ELSEWHERE_SHARE * here)
