"""Looking into, and scoring, files of shots that belong to no run."""

from pathlib import Path
from typing import Any

from qcabench.api.results import CircuitScore
from qcabench.errors import InputError
from qcabench.importing import how_read, read_file
from qcabench.importing.outcomes import ReadOptions
from qcabench.loops import log
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.plans.settings import parse_settings


def inspect(
    path: str | Path,
    *,
    width: int | None = None,
    keys: str | None = None,
    bit_order: str | None = None,
    rows: str | None = None,
    column: str | None = None,
    key: str | None = None,
) -> list[dict[str, Any]]:
    """Show what a file of shots holds. How it was read goes to the `qcabench` logger.

    Args:
        path: The file. Its format is told from its content.
        width: The bits in a shot, for a file that does not show it.
        bit_order: "left" or "right": where bit 0 is written, if not where the format has it.
        keys: "binary", "decimal" or "hex": how outcomes are written, if that is ambiguous.
        rows: "counts" or "shots": what the rows of a table are, if that is ambiguous.
        column: The title of the column that holds the counts, if it is not a usual one.
        key: The part of a document, or the column of a table, that holds the shots, like "runs/*/c".

    Returns:
        For each result, its number of `shots`, its `width`, and as `top` its most frequent outcome, bit 0 first.

    Raises:
        InputError: If the file holds no shots, is damaged, or could be read in two ways.

    Example:
        >>> import qcabench
        >>> from pathlib import Path
        >>> _ = Path("counts.json").write_text('{"00011": 470, "00001": 18, "00111": 12}')
        >>> qcabench.inspect("counts.json")
        [{'shots': 500, 'width': 5, 'top': '11000'}]
    """
    results = read_file(Path(path).expanduser(), ReadOptions(width, keys, bit_order, rows, column, key))
    log.info("%s", how_read(results))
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
    column: str | None = None,
    key: str | None = None,
) -> "CircuitScore":
    """Score the shots of one circuit that was made and run elsewhere, assuming depolarising noise.

    Args:
        path: A file of its shots.
        automaton: What it ran.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes.
        basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.
        readout_error: The chance of a wrong reading, which is then left out of the error per CZ.
        result: Which of the file's results to take, from 0, if it holds several.
        bit_order: "left" or "right": where bit 0 is written, if not where the format has it.
        keys: "binary", "decimal" or "hex": how outcomes are written, if that is ambiguous.
        check: Refuse shots that fit the circuit far better with their bits reversed.
        rows: "counts" or "shots": what the rows of a table are, if that is ambiguous.
        column: The title of the column that holds the counts, if it is not a usual one.
        key: The part of a document, or the column of a table, that holds the shots, like "runs/*/c".

    Returns:
        The score.

    Raises:
        InputError: If the file cannot be read, or does not match the circuit.

    Example:
        >>> import qcabench
        >>> from pathlib import Path
        >>> _ = Path("counts.json").write_text('{"00011": 470, "00001": 18, "00111": 12}')
        >>> found = qcabench.score("counts.json", qcabench.Automaton(5), state="11000", steps=0)
        >>> found.data["postselection"]["kept"]
        500
    """
    from qcabench.analysis.single_circuit import score_circuit

    spec = CircuitSpec(automaton, state, steps, basis)
    readout_error = parse_settings({"readout_error": readout_error}).readout_error or 0.0
    results = read_file(
        Path(path).expanduser(), ReadOptions(automaton.qubits, keys, bit_order, rows, column, key)
    )
    log.info("%s", how_read(results))
    if (result is None and len(results) > 1) or not 0 <= (result or 0) < len(results):
        raise InputError(
            f"{path} holds {len(results)} results. Pick one with --result, from 0 to {len(results) - 1}."
        )
    shots = results[result or 0].shots()
    return CircuitScore(score_circuit(spec, shots, readout_error, check))
