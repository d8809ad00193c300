"""The errors of the same couplers or qubits in several runs, matched by the device's qubits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.records import ReportData
from qcabench.analysis.statistics.estimates import Estimate, sigma_of
from qcabench.model.arrays import Array

Part = tuple[int, ...]
# A coupler that gave no signal stands in the table with this error, known to a tenth.
NO_SIGNAL = 0.5


class PartTable(NamedTuple):
    """Runs × parts, with NaN where a run did not measure a part."""

    parts: list[Part]
    """The qubits of each, in rising order."""
    values: Array
    sigmas: Array

    @classmethod
    def of_couplers(cls, reports: Sequence[ReportData]) -> "PartTable":
        """Those of `reports`. A run with no signal anywhere says nothing of any one coupler."""
        lost = Estimate(value=NO_SIGNAL, low=0.8 * NO_SIGNAL, high=1.2 * NO_SIGNAL)
        return cls._of(
            [
                {
                    row.qubits: row.error or lost
                    for row in report.couplers
                    if row.error or row.status == "no_signal"
                }
                if any(row.error for row in report.couplers)
                else {}
                for report in reports
            ]
        )

    @classmethod
    def of_readout(cls, reports: Sequence[ReportData]) -> "PartTable":
        """That of each qubit in `reports`."""
        return cls._of(
            [{(qubit,): error for qubit, error in zip(each.layout, each.readout)} for each in reports]
        )

    @classmethod
    def _of(cls, runs: Sequence[Mapping[Part, Estimate]]) -> "PartTable":
        parts = sorted(set().union(*runs))
        cells = [
            [(run[part].value, sigma_of(run[part])) if part in run else (np.nan,) * 2 for part in parts]
            for run in runs
        ]
        values, sigmas = np.array(cells).reshape(len(runs), len(parts), 2).transpose(2, 0, 1)
        return cls(parts, values, sigmas)

    def shared_qubit(self, changed: Sequence[int], measured: Array) -> int | None:
        """The qubit that would explain the `changed` columns: they are two or more, and all its `measured` couplers."""
        common = (
            set.intersection(*(set(self.parts[column]) for column in changed)) if len(changed) > 1 else set()
        )
        own = (
            qubit
            for qubit in common
            if sum(qubit in part for part, m in zip(self.parts, measured) if m) == len(changed)
        )
        return next(own, None)
