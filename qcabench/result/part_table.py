"""The errors of the same couplers or qubits in several runs, matched by the device's qubits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qcabench.model.arrays import Array
from qcabench.result.estimate import Z95
from qcabench.result.noise_rows import CouplerRow
from qcabench.result.run_result import Result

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
    def of_couplers(cls, reports: Sequence[Result]) -> "PartTable":
        """Those of `reports`. A run with no signal anywhere says nothing of any one coupler."""
        return cls._of(
            [
                {
                    row.qubits: _with_allowance(row.error.value, row)
                    if row.error
                    else (NO_SIGNAL, NO_SIGNAL / 10)
                    for row in report.couplers
                    if row.error or row.status == "no_signal"
                }
                if any(row.error for row in report.couplers)
                else {}
                for report in reports
            ]
        )

    @classmethod
    def of_readout(cls, reports: Sequence[Result]) -> "PartTable":
        """That of each qubit in `reports`. The upper end of its interval is never cut off, so that gives its sigma."""
        return cls._of(
            [
                {(q,): (e.value, (e.high - e.value) / Z95) for q, e in zip(each.layout, each.readout)}
                for each in reports
            ]
        )

    @classmethod
    def _of(cls, runs: Sequence[Mapping[Part, tuple[float, float]]]) -> "PartTable":
        parts = sorted(set().union(*runs))
        cells = [[run.get(part, (np.nan, np.nan)) for part in parts] for run in runs]
        values, sigmas = np.array(cells).reshape(len(runs), len(parts), 2).transpose(2, 0, 1)
        return cls(parts, values, sigmas)

    def of_runs(self, kept: Array) -> "PartTable":
        """As if only the runs that are `kept` had measured anything."""
        values, sigmas = (np.where(kept[:, None], each, np.nan) for each in (self.values, self.sigmas))
        seen = ~np.isnan(values).all(axis=0)
        return PartTable(
            [self.parts[column] for column in np.flatnonzero(seen)], values[:, seen], sigmas[:, seen]
        )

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


def _with_allowance(error: float, row: CouplerRow) -> tuple[float, float]:
    """The `error` of `row` and its sigma, with its allowance as two more: a misfit on one coupler can come and go."""
    return error, float(np.hypot(row.standard_error or 0, row.possible_bias * error / Z95))
