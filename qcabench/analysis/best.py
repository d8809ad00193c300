"""The best chain by a report's measured errors."""

from contextlib import suppress
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

from qcabench.device.calibration import Device
from qcabench.device.channels import calibrated_noise
from qcabench.device.layout import choose_layout
from qcabench.device.measured import Measurements
from qcabench.errors import InputError
from qcabench.model.automaton import Automaton
from qcabench.result.noise_rows import MarkedChain
from qcabench.result.run_result import Result

# The longest of these that leaves out a third of the measured qubits is marked, so that there is a choice to make.
_MARKED_LENGTHS = (100, 50, 20, 10, 5, 3)


class BestChain(NamedTuple):
    layout: list[int]
    error_per_cz: float
    """The headline to expect on it."""
    untested: int
    """How many of its couplers are known only by their calibration."""
    badly_read_qubits: list[int]
    """Those of its qubits that the report lists as such. The search weighs gates far more than readout."""


def measurements(report: Result) -> Measurements:
    """What `report` found on each coupler and qubit that it tested."""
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
    return Measurements(
        couplers={
            frozenset(row.qubits): row.error.value if row.error else None
            for row in report.couplers
            if row.status in ("measured", "no_signal")
        },
        readout={qubit: error.value for qubit, error in zip(report.layout, report.readout)},
        twirled=report.provenance.twirl != "none",
    )


def best_chain(report: Result, device: Device | None, qubits: int) -> BestChain:
    """The cheapest open chain of this many `qubits`, by `report` and else by the calibration of `device`."""
    if not isinstance(qubits, Integral) or qubits < 2:
        raise InputError(f"A chain cannot have {qubits!r} qubits. Give a whole number, 2 or more.")
    measured = measurements(report)
    today = measured.applied_to(device)
    layout = choose_layout(today, int(qubits), ring=False)
    noise = calibrated_noise(today, Automaton(len(layout)), layout, measured.twirled)
    untested = sum(frozenset(pair) not in measured.couplers for pair in pairwise(layout))
    return BestChain(layout, noise.error_per_cz, untested, sorted({*layout} & {*report.badly_read_qubits}))


def marked_chain(report: Result, device: Device | None) -> MarkedChain | None:
    """The chain for the map of `report`, on `device`. A lone chain offers only stretches of itself."""
    for length in _MARKED_LENGTHS:
        if 3 * length <= 2 * report.qubits:
            with suppress(InputError):
                chain = best_chain(report, device if report.chain_count > 1 else None, length)
                return MarkedChain(layout=chain.layout, error_per_cz=chain.error_per_cz)
    return None
