"""Sharing a plan's shots among twirled copies of its circuits, and those among a provider's jobs.

A job has one count of shots for all its circuits. So every copy in a run takes the same few shots, and a
circuit that needs more has more copies. Each copy is one portion, whose number is that of its twirl.
"""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from qcabench.backends.provider.abilities import Limits
from qcabench.errors import InputError
from qcabench.folder.ledger import Portion
from qcabench.model import states
from qcabench.model.arrays import Array
from qcabench.plans.plan import Plan, PlannedCircuit

# Half of the suites' smallest count, so that even those circuits have two twirls to compare.
_SHOTS_PER_COPY = 32
# More twirls than this, for the circuit with the fewest shots, gain little.
_ENOUGH_TWIRLS = 16
# Each copy takes time to build and to load. Where each is a job, it may also have a fee of its own.
_COPIES_PER_RUN = 2000
_LONE_COPIES_PER_RUN = 300
# The lowest ceiling that we know of, for a backend that states none. It also keeps Aer's shots independent: it
# seeds the circuits of a job 2,113 apart, and each shot takes the next seed.
_SAFE_SHOTS = 2000
# A failed job then loses little, and a standard suite is a dozen jobs, between which drift shows.
_COPIES_PER_JOB = 100
# Enough to give each of 100 qubits a word of its own, or nearly.
_COPIES_IN_PROBE = 8


def shots_per_copy(plan: Plan, limits: Limits, run_options: Mapping[str, Any]) -> int:
    """The shots of every copy of `plan`: as `run_options` say, or else our choice within the `limits`."""
    if (given := run_options.get("shots")) is not None:
        least, most = limits.least_shots or 1, limits.most_shots or math.inf
        if not isinstance(given, Integral) or not least <= int(given) <= most:
            allowed = f"from {least} to {most:,}" if limits.most_shots else f"of {least} or more"
            raise InputError(
                f"run_options has shots={given!r}. For {plan.backend}, give a whole number {allowed}."
            )
        return int(given)
    counts = [circuit.shots for circuit in plan.circuits]
    if all(circuit.twirl == "none" for circuit in plan.circuits):
        each = float(min(counts))
    else:
        most_copies = _LONE_COPIES_PER_RUN if limits.circuits == 1 else _COPIES_PER_RUN
        each = max(
            min(_SHOTS_PER_COPY, min(counts) / 2), min(counts) / _ENOUGH_TWIRLS, sum(counts) / most_copies
        )
    return max(min(math.ceil(each), _SAFE_SHOTS, limits.most_shots or _SAFE_SHOTS), limits.least_shots or 1)


def split_into_copies(plan: Plan, portions: list[Portion], shots: int) -> list[Portion]:
    """The `portions` of `plan`, with whole circuits as copies of this many `shots`, spread through the run."""
    copies = []
    for portion in portions:
        circuit = plan.circuit(portion.circuit)
        count = max(math.ceil(circuit.shots / shots), 1 if circuit.twirl == "none" else 2)
        copies += (
            [portion] if portion.of > 1 else [Portion(circuit.id, number, count) for number in range(count)]
        )
    return sorted(
        copies, key=lambda copy: (copy.number + plan.place(copy.circuit) / len(plan.circuits)) / copy.of
    )


def group_into_jobs(plan: Plan, copies: list[Portion], limits: Limits, probe: bool) -> list[list[Portion]]:
    """The copies of each job.

    Args:
        plan: The plan that holds the circuits.
        copies: In running order.
        limits: The backend's.
        probe: Whether to begin with a small job that shows what the backend accepts, and how it writes outcomes.
    """
    size = min(limits.circuits or _COPIES_PER_JOB, _COPIES_PER_JOB)
    first = _probe(plan, copies, size) if probe else []
    rest = [copy for copy in copies if copy not in first]
    return ([first] if first else []) + [rest[start : start + size] for start in range(0, len(rest), size)]


def twirl_of(circuit: PlannedCircuit, copy: Portion) -> int | None:
    """The number of the twirl that this `copy` of `circuit` runs, or None for the plain circuit."""
    return None if circuit.twirl == "none" else copy.number


def certain_outcome(plan: Plan, copy: Portion) -> Array | None:
    """What each qubit of the layout of `plan` reads in this `copy`, if it has no gates and only one outcome."""
    circuit = plan.circuit(copy.circuit)
    if circuit.steps or circuit.kind not in ("frozen", "echo"):
        return None
    return np.asarray(states.bits_of(circuit.state) ^ circuit.flips(twirl_of(circuit, copy)))


def _probe(plan: Plan, copies: list[Portion], size: int) -> list[Portion]:
    """Copies whose outcomes tell the qubits apart and show their order, and the shallowest one that has gates."""
    outcomes = {
        copy: bits[np.argsort(plan.layout)]
        for copy in copies
        if (bits := certain_outcome(plan, copy)) is not None
    }
    certain: list[Portion] = []

    def worth(copy: Portion) -> tuple[int, int]:
        words = np.array([outcomes[each] for each in (*certain, copy)]).T
        return len(np.unique(words, axis=0)), int((outcomes[copy] != outcomes[copy][::-1]).sum())

    for _ in range(min(max(size - 1, 1), _COPIES_IN_PROBE, len(outcomes))):
        certain.append(max((copy for copy in outcomes if copy not in certain), key=worth))
    gated = [copy for copy in copies if plan.circuit(copy.circuit).steps]
    return (certain + sorted(gated, key=lambda copy: plan.circuit(copy.circuit).steps)[:1])[:size]
