"""Looking into, and scoring, files of shots that belong to no run."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qcabench.errors import InputError
from qcabench.importing.readers import ReadOptions, read_file, readings
from qcabench.model.automaton import Automaton
from qcabench.model.spec import CircuitSpec
from qcabench.progress import log

if TYPE_CHECKING:
    from qcabench.api.results import CircuitScore


def inspect(
    path: str | Path,
    *,
    width: int | None = None,
    keys: str | None = None,
    bit_order: str | None = None,
    rows: str | None = None,
) -> list[dict[str, Any]]:
    """For each result in a file: its shots, its width and its most frequent outcome, bit 0 first."""
    results = read_file(Path(path).expanduser(), ReadOptions(width, keys, bit_order, rows))
    log.info("%s", readings(results))
    return [{"shots": len(result), "width": result.width, "top": result.top()} for result in results]


def score(
    path: str | Path,
    automaton: Automaton,
    *,
    state: str = "0",
    steps: int = 1,
    basis: str = "Z",
    readout_error: float = 0.0,
    result: int | None = None,
    keys: str | None = None,
    bit_order: str | None = None,
    check: bool = True,
    rows: str | None = None,
) -> "CircuitScore":
    """Score the shots of one circuit. `result` picks one from a file that holds several, counting from 0."""
    from qcabench.analysis.single_circuit import score_circuit
    from qcabench.api.results import CircuitScore

    spec = CircuitSpec(automaton, state, steps, basis)
    if not 0 <= readout_error < 0.5:
        raise InputError(f"The readout error is {readout_error}. Give a probability below 0.5.")
    results = read_file(Path(path).expanduser(), ReadOptions(automaton.qubits, keys, bit_order, rows))
    if (result is None and len(results) > 1) or not 0 <= (result or 0) < len(results):
        raise InputError(
            f"{path} holds {len(results)} results. Pick one with --result, from 0 to {len(results) - 1}."
        )
    shots = results[result or 0].shots(np.zeros(automaton.qubits, dtype=np.uint8))
    return CircuitScore(score_circuit(spec, shots, readout_error, check))
