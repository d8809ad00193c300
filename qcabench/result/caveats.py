"""Why a number is missing, or should be read with care. `report/explain.py` has the sentence for each code."""

from typing import Literal

from qcabench.storage import Record

Code = Literal[
    # Why a chain has no score.
    "not_scored",
    "too_few_depths",
    "too_few_bases",
    "readout_fails",
    "too_noisy",
    "shots_processed",
    "silent_qubits",
    "echo_missing",
    "echo_too_noisy",
    "echo_unreadable",
    # Which stage shows far less error than the other, or where a misfit lies.
    "frozen_gates_missing",
    "running_gates_missing",
    "misfit_near_qubits",
    "misfit_without_gates",
    "misfit_in_automaton",
    # The rest are notes.
    "unreadable_qubits",
    "read_in_one_state",
    "no_running_shots",
    "too_fast_to_follow",
    "missing_bases",
    "one_depth",
    "interval_too_wide",
    "no_decay",
    "too_shallow",
    "unlisted_gates",
    "unlisted_pulses",
    "not_measured",
    "swaps_unknown",
    "not_postselected",
    "beyond_exact",
    "still_known",
    "nearest_free",
    "no_circuit_signal",
    "depolarising_assumed",
]


class Caveat(Record):
    code: Code
    qubits: list[int] = []
    numbers: list[float] = []
    """Those that its sentence quotes."""
