"""The best chain by a report's measured errors."""

from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

from qcabench.analysis.records import ReportData
from qcabench.device.calibration import Device
from qcabench.device.channels import bond_channels, twirled
from qcabench.device.layout import choose_layout
from qcabench.device.measured import Measurements
from qcabench.errors import InputError
from qcabench.model.automaton import Automaton


class BestChain(NamedTuple):
    layout: list[int]
    error_per_cz: float
    """The headline to expect on it."""
    untested: int
    """How many of its couplers are known only by their calibration."""
    badly_read_qubits: list[int]
    """Those of its qubits that the report lists as such. The search weighs gates far more than readout."""


def measurements(report: ReportData) -> Measurements:
    """What `report` found on each coupler and qubit that it tested."""
    if not any(row.error for row in report.couplers):
        cause = "It has no signal, or too few circuits"
        if report.fit.verdict == "not_scored":
            cause = "It is an experiment of your own"
        elif report.method == "echo":
            cause = "It is scored by an echo"
        raise InputError(
            f"This run measured no single coupler. {cause}. Use a finished run of a free automaton, "
            "best with --qubits all."
        )
    return Measurements(
        couplers={
            frozenset(row.qubits): row.error.value if row.error else None
            for row in report.couplers
            if row.status in ("measured", "no_signal")
        },
        readout={qubit: error.value for qubit, error in zip(report.layout, report.readout)},
        twirled=report.provenance.twirl != "none",
    )


def best_chain(report: ReportData, device: Device | None, qubits: int) -> BestChain:
    """The cheapest open chain of this many `qubits`, by `report` and else by the calibration of `device`."""
    if not isinstance(qubits, Integral) or qubits < 2:
        raise InputError(f"A chain cannot have {qubits!r} qubits. Give a whole number, 2 or more.")
    measured = measurements(report)
    today = measured.applied_to(device)
    layout = choose_layout(today, int(qubits), ring=False)
    noise = twirled(bond_channels(today, Automaton(len(layout)), layout, measured.twirled))
    untested = sum(frozenset(pair) not in measured.couplers for pair in pairwise(layout))
    return BestChain(layout, noise.error_per_cz, untested, sorted({*layout} & {*report.badly_read_qubits}))
