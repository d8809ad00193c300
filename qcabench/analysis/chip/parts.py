"""One row for each coupler and qubit, however many chains measured it.

Every pass has the same shots and depths, so a part's estimates are pooled with equal weights. Weights from
their own intervals would favour those that came out low.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal

import numpy as np

from qcabench.analysis.chain_analysis import ChainAnalysis
from qcabench.analysis.effects.findings import Finding
from qcabench.analysis.noise.bonds import BondRow, BudgetRow
from qcabench.analysis.noise.suspects import Suspect, worst_first
from qcabench.analysis.statistics.estimates import Estimate, mean_estimate, sigma_of
from qcabench.analysis.statistics.replicates import REPLICATES
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.device.calibration import Device
from qcabench.device.measured import coupler_error
from qcabench.storage import Record

# Two passes disagree if they differ beyond chance, and the larger is at least this many times the smaller.
_MIN_DISAGREEMENT = 1.2
# A readout error over this is five times what good devices have, and costs a 14-qubit string half of its shots.
BAD_READOUT = 0.05


class CouplerRow(Record):
    qubits: tuple[int, int]
    """Ascending."""
    status: Literal["measured", "no_signal", "dead", "untested"]
    error: Estimate | None = None
    calibration: float | None = None
    """In the headline's unit, with the one-qubit pulses that go with the gate."""
    crosstalk: Estimate | None = None
    by_pass: list[Estimate | None] = []  # noqa: RUF012 (pydantic copies defaults)
    """Its error in each pass that played it."""
    passes_disagree: bool = False
    """The cause may be drift, or the crosstalk of other neighbours."""


def pooled_bonds(chains: Sequence[ChainAnalysis], layout: list[int]) -> list[BondRow]:
    """Each coupler of the `chains` once, with `sites` counting along the plan's `layout`."""
    site_of = {qubit: site for site, qubit in enumerate(layout)}
    pooled = []
    for rows in _by_coupler(chains).values():
        # A pass that was not run leaves no mark. One that found no signal does.
        known = [row for row, _ in rows if row.error] if not any(lost for _, lost in rows) else []
        first = known[0] if known else rows[0][0]
        budget = [
            BudgetRow(kind=parts[0].kind, error=mean_estimate([part.error for part in parts]))
            for parts in zip(*(row.budget for row in known))
        ]
        errors = [row.error for row in known if row.error]
        crosstalk = [row.crosstalk for row, _ in rows if row.crosstalk]
        changes = {
            "sites": tuple(site_of[qubit] for qubit in first.qubits),
            "error": mean_estimate(errors) if errors else None,
            "crosstalk": mean_estimate(crosstalk) if crosstalk else None,
            "budget": budget,
        }
        pooled.append(first.model_copy(update=changes))
    return pooled


def coupler_rows(
    chains: Sequence[ChainAnalysis], bonds: list[BondRow], device: Device | None, calibration: Device | None
) -> list[CouplerRow]:
    """A row for every coupler of the device, or of the chains if there is none.

    Args:
        chains: The run's chains.
        bonds: Their pooled bonds.
        device: The one that was planned for, which says what couplers there are and which are dead.
        calibration: The one that applies to the shots, if any does.
    """
    rows: dict[frozenset[int], CouplerRow] = {}
    for coupler in device.couplers if device else ():
        pair = frozenset(coupler.qubits)
        dead = device is not None and pair not in device.live_couplers
        rows[pair] = CouplerRow(qubits=(min(pair), max(pair)), status="dead" if dead else "untested")
    for coupler in [*calibration.couplers, *calibration.live_couplers.values()] if calibration else ():
        if calibration and (row := rows.get(frozenset(coupler.qubits))):
            row.calibration = coupler_error(calibration, coupler, chains[0].data.twirled)
    by_coupler = _by_coupler(chains)
    for bond in bonds:
        pair = frozenset(bond.qubits)
        silent = any(lost for _, lost in by_coupler[pair])
        rows[pair] = CouplerRow(
            qubits=(min(pair), max(pair)),
            status="measured" if bond.error else "no_signal" if silent else "untested",
            error=bond.error,
            calibration=bond.calibration,
            crosstalk=bond.crosstalk,
            by_pass=[row.error for row, _ in by_coupler[pair]],
        )
    _mark_disagreements([row for row in rows.values() if len(row.by_pass) > 1])
    return sorted(rows.values(), key=lambda row: row.qubits)


def pooled_readout(chains: Sequence[ChainAnalysis], layout: list[int]) -> list[Estimate]:
    """For each qubit of `layout`, from the `chains` that hold it. Empty unless every qubit was read."""
    found = defaultdict(list)
    for each in chains:
        for qubit, error in zip(each.chain.layout, each.readout()):
            found[qubit].append(error)
    return [mean_estimate(found[qubit]) for qubit in layout] if len(found) == len(layout) else []


def badly_read_qubits(readout: list[Estimate], layout: list[int], calibration: Device | None) -> list[int]:
    """Those over BAD_READOUT: by the measured `readout` along `layout`, and elsewhere by the `calibration`."""
    listed = enumerate(calibration.qubits if calibration else ())
    errors = {
        number: sum(qubit.readout) / 2
        for number, qubit in listed
        if qubit.readout and qubit.live and qubit.readout_known
    }
    errors |= {qubit: error.value for qubit, error in zip(layout, readout)}
    return sorted(qubit for qubit, error in errors.items() if error > BAD_READOUT)


def pooled_suspects(chains: Sequence[ChainAnalysis], layout: list[int]) -> list[Suspect]:
    """Each part that any of the `chains` names, once, with `sites` counting along the plan's `layout`."""
    named: dict[tuple[str, frozenset[int]], Suspect] = {}
    for suspect in worst_first([suspect for each in chains for suspect in each.suspects()]):
        own = suspect.model_copy(update={"sites": [layout.index(qubit) for qubit in suspect.qubits]})
        first = named.setdefault((suspect.kind, frozenset(suspect.qubits)), own)
        first.worse_than = list(dict.fromkeys(first.worse_than + suspect.worse_than))
    return list(named.values())


def pooled_findings(chains: Sequence[ChainAnalysis]) -> list[Finding]:
    """One for each kind that the `chains` show, in the words of the longest. Each unsteady qubit keeps its own."""
    if len(chains) == 1:
        return chains[0].findings()
    groups: dict[object, list[tuple[list[int], Finding]]] = defaultdict(list)
    for each in sorted(chains, key=lambda each: -len(each.chain.layout)):
        for finding in each.findings():
            place = frozenset(finding.qubits if finding.kind == "drift" else ())
            groups[finding.kind, place].append((each.chain.layout, finding))
    pooled = []
    for group in groups.values():
        layout, first = group[0]
        others = f" It is found on {len(group)} of the {len(chains)} chains." * (len(group) > 1)
        text = f"On the chain from qubit {layout[0]} to qubit {layout[-1]}. {first.text}{others}"
        qubits = sorted({qubit for own, finding in group for qubit in finding.qubits or own})
        pooled.append(Finding(kind=first.kind, qubits=qubits, text=text))
    return pooled


def _by_coupler(chains: Sequence[ChainAnalysis]) -> dict[frozenset[int], list[tuple[BondRow, bool]]]:
    """Each coupler's row in each chain, and whether it gave no signal there."""
    found = defaultdict(list)
    for each in chains:
        for bond, row in enumerate(each.bonds):
            lost = bond in each.score.lost.bonds
            found[frozenset(row.qubits)].append((row, lost))
    return found


def _mark_disagreements(rows: list[CouplerRow]) -> None:
    """Each coupler's highest estimate is held against its lowest, by Holm's method over the couplers."""
    p_values = np.ones(len(rows))
    for number, row in enumerate(rows):
        known = sorted((each for each in row.by_pass if each), key=lambda each: each.value)
        if known and row.status == "no_signal":
            p_values[number] = 0
        elif known and known[-1].value > _MIN_DISAGREEMENT * known[0].value:
            gap, sigma = known[-1].value - known[0].value, np.hypot(sigma_of(known[0]), sigma_of(known[-1]))
            p_values[number] = len(known) * (len(known) - 1) * upper_tail(np.array(gap), sigma, REPLICATES)
    for row, disagree in zip(rows, holm(p_values)):
        row.passes_disagree = bool(disagree)
