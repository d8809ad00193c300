"""The best chains by a report's measured errors."""

import math
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from numbers import Integral
from statistics import fmean
from typing import NamedTuple

from qcabench.device.calibration import Device, Exclusions
from qcabench.device.layout import check_exclusions, choose_layout, every_length
from qcabench.device.noise import MeasuredErrors, calibrated_noise
from qcabench.errors import InputError
from qcabench.model.automaton import Automaton
from qcabench.result.rows import ChainRow, MarkedChain
from qcabench.result.run import Result

# The widths of `best_chains`, beside the longest chain.
_WIDTHS = (2, 3, 5, 10, 20, 30, 50, 75, 100, 200, 500, 1000)
# The longest of these that leaves out a third of the measured qubits is marked, so that there is a choice to make.
_MARKED_WIDTHS = (100, 50, 20, 10, 5, 3)


class BestChain(NamedTuple):
    layout: list[int]
    error_per_cz: float
    """The headline to expect on it."""
    untested: int
    """How many of its couplers are known only by their calibration."""
    badly_read_qubits: list[int]
    """Those of its qubits that the report lists as such. The search weighs gates far more than readout."""


def measurements(report: Result, cautious: bool = False) -> MeasuredErrors:
    """What `report` found on each coupler and qubit that it tested. If `cautious`, the upper end of each interval."""
    if not any(row.error for row in report.couplers):
        cause = "It has no signal, or too few circuits"
        if report.fit.verdict == "not_scored":
            cause = "It is an experiment of your own"
        elif report.method == "echo":
            cause = "It is scored by an echo"
        raise InputError(
            f"This run measured no single coupler. {cause}. Use a finished run of the standard suite, "
            "best with --qubits all."
        )
    couplers: dict[frozenset[int], float | None] = {}
    for pair, error in report.coupler_errors.items():
        couplers[frozenset(pair)] = None if error is None else error.high if cautious else error.value
    return MeasuredErrors(
        couplers=couplers,
        readout={qubit: error.value for qubit, error in zip(report.layout, report.readout)},
        twirled=report.provenance.twirl != "none",
    )


def best_chain(report: Result, device: Device | None, qubits: int, exclude: Iterable[str] = ()) -> BestChain:
    """The best open chain of this many `qubits` by `report`, and else by the calibration of `device`.

    It avoids what the run excluded, and the parts named in `exclude`. The search takes each coupler at the upper end of
    its interval, so that one that was measured vaguely cannot win by luck.
    """
    if not isinstance(qubits, Integral) or qubits < 2:
        raise InputError(f"A chain cannot have {qubits!r} qubits. Give a whole number, 2 or more.")
    today, doubted = _as_measured(report, device)
    check_exclusions(doubted, Exclusions.of(exclude))
    layout = choose_layout(doubted, int(qubits), False, Exclusions.of([*report.provenance.exclude, *exclude]))
    error, tested = _expected_error(report, today, layout), set(map(frozenset, report.coupler_errors))
    untested = sum(frozenset(pair) not in tested for pair in pairwise(layout))
    return BestChain(layout, error, untested, sorted({*layout} & {*report.badly_read_qubits}))


def best_chains(report: Result, device: Device | None) -> list[ChainRow]:
    """Those of several widths, by `report` on `device`. A lone chain offers only stretches of itself."""
    device, rows = device if report.chain_count > 1 else None, []
    with suppress(InputError):
        today, doubted = _as_measured(report, device)
        layouts = every_length(doubted, Exclusions.of(report.provenance.exclude), _WIDTHS)
        longest = max(len(chain) for chains in report.passes for chain in chains)
        bonds = longest - 1 if report.automaton.boundary == "open" else longest
        gates_per_bond = report.automaton.cz_per_step / bonds
        for layout in layouts:
            error = _expected_error(report, today, layout)
            loss = -math.log1p(-error) * gates_per_bond * (len(layout) - 1) if error < 1 else math.inf
            steps = 1 / loss if error > 1e-12 else None
            rows.append(
                ChainRow(qubits=len(layout), layout=layout, error_per_cz=error, steps_to_1_over_e=steps)
            )
    return rows


def marked_chain(report: Result) -> MarkedChain | None:
    """The one of the best chains of `report` that its map shows first."""
    rows = [
        row
        for row in report.best_chains
        if row.qubits in _MARKED_WIDTHS and 3 * row.qubits <= 2 * report.qubits
    ]
    return MarkedChain(layout=rows[-1].layout, error_per_cz=rows[-1].error_per_cz) if rows else None


def _as_measured(report: Result, device: Device | None) -> list[Device]:
    """The `device` with the errors that `report` measured, and with the upper ends of their intervals.

    A measured error holds the coupler's wait for the slowest gate of its pass, and a chain that runs alone waits only
    for its own. So the wait is taken out here, and the layout search and the expected error put that chain's in.
    """
    waits, found = _waits(report, device) if device and device.layers_wait else {}, []
    for cautious in (False, True):
        measured = measurements(report, cautious)
        couplers = {
            pair: error and max(error - waits.get(pair, 0), 0) for pair, error in measured.couplers.items()
        }
        found.append(measured._replace(couplers=couplers).applied_to(device))
        found[-1].layers_wait = bool(waits)
    return found


def _waits(report: Result, device: Device) -> dict[frozenset[int], float]:
    """What waiting added to each coupler's error in `report`, by the T1 and T2 of `device`: a mean over its passes."""
    hasty, found = device.model_copy(update={"layers_wait": False}), defaultdict(list)
    for layouts in report.passes:
        automata = [Automaton(len(layout), report.automaton.boundary) for layout in layouts]
        beside = [[(own[a], own[b]) for a, b in each.bonds] for each, own in zip(automata, layouts)]
        for automaton, layout, pairs in zip(automata, layouts, beside):
            waiting, bare = (
                calibrated_noise(each, automaton, layout, True, beside).errors for each in (device, hasty)
            )
            for pair, wait in zip(pairs, waiting - bare):  # The gates are the first channels.
                found[frozenset(pair)].append(wait)
    return {pair: fmean(each) for pair, each in found.items()}


def _expected_error(report: Result, today: Device, layout: list[int]) -> float:
    twirled = report.provenance.twirl != "none"
    return round(calibrated_noise(today, Automaton(len(layout)), layout, twirled).error_per_cz, 12)
