"""Looking into files of shots, and scoring circuits that belong to no run."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, qpy

from qcabench.analysis.circuit_fit import check_bit_order, observe_all, score_circuit, score_observed
from qcabench.api.results import save_files
from qcabench.compile.export import logical_circuit
from qcabench.compile.steps import circuit_layers
from qcabench.errors import InputError
from qcabench.exact.strings import Rotations
from qcabench.importing import how_read, read_file, read_objects
from qcabench.importing.outcomes import Reading, ReadOptions
from qcabench.loops import log
from qcabench.model.automaton import Automaton, CircuitSpec, rotated_frame
from qcabench.plans.settings import parse_settings
from qcabench.report import terminal
from qcabench.report.explain import explained_score
from qcabench.result.circuits import ScoreData
from qcabench.storage import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CircuitScore:
    """The score of circuits that were made elsewhere, from `score_circuits` or `score`. It prints as its summary.

    Example:
        >>> import qcabench
        >>> from pathlib import Path
        >>> _ = Path("counts.json").write_text('{"00011": 470, "00001": 18, "00111": 12}')
        >>> found = qcabench.score("counts.json", qcabench.Automaton(5), state="11000", steps=0)
        >>> "postselection" in found.data
        True
    """

    def __init__(self, data: ScoreData) -> None:
        self._data = explained_score(data)

    @property
    def data(self) -> dict[str, Any]:
        """As plain Python: `circuits`, `couplers`, `median_coupler_error`, `fit` and the rest of docs/circuits.md."""
        return self._data.model_dump(mode="json")

    def html(self) -> str:
        """The score as a page.

        Returns:
            Its text, which needs no other file and no network.

        Example:
            >>> import qcabench
            >>> circuit = qcabench.circuit(qcabench.Automaton(3), state="010", steps=0)
            >>> "Signal against depth" in qcabench.score_circuits([circuit], [{"010": 99, "000": 1}]).html()
            True
        """
        from qcabench.report.circuits_page import circuits_page  # Matplotlib is slow to import.

        return circuits_page(self._data)

    def figures(self) -> "dict[str, Figure]":
        """Draw the page's figures.

        Returns:
            Matplotlib figures by name.

        Example:
            >>> import qcabench
            >>> circuit = qcabench.circuit(qcabench.Automaton(3), state="010", steps=0)
            >>> list(qcabench.score_circuits([circuit], [{"010": 99, "000": 1}]).figures())
            ['signal', 'values-1']
        """
        from qcabench.report.circuits_page import circuits_sections

        return {
            name: figure
            for section in circuits_sections(self._data)
            for name, figure in section.panels.items()
        }

    def save(self, to: str | Path) -> list[Path]:
        """Write score.html and score.json.

        Args:
            to: The folder to write in.

        Returns:
            The paths written.

        Raises:
            OSError: If the folder cannot be written.

        Example:
            >>> import qcabench
            >>> circuit = qcabench.circuit(qcabench.Automaton(3), state="010", steps=0)
            >>> qcabench.score_circuits([circuit], [{"010": 99, "000": 1}]).save("scored")[0].name
            'score.html'
        """
        files = {"score.html": self.html(), "score.json": self._data.model_dump_json(indent=1) + "\n"}
        return save_files(to, {name: text.encode() for name, text in files.items()})

    def __repr__(self) -> str:
        return terminal.circuit_summary(self._data)

    def _repr_html_(self) -> str:
        from qcabench.report.page import embedded

        return embedded(self.html())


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
        key: The part of a document, or the column of a table, that holds the shots, like `runs/*/c`.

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
    results = _read(path, ReadOptions(width, keys, bit_order, rows, column, key))
    return [{"shots": len(result), "width": result.width, "top": result.top()} for result in results]


def score(
    path: str | Path,
    automaton: Automaton,
    *,
    state: str = "0",
    steps: int = 1,
    basis: str = "Z",
    readout_error: float | str | None = None,
    result: int | None = None,
    keys: str | None = None,
    bit_order: str | None = None,
    check: bool = True,
    rows: str | None = None,
    column: str | None = None,
    key: str | None = None,
) -> "CircuitScore":
    """Score the shots of one circuit of the automaton that was made and run elsewhere, as `score_circuits` does.

    Args:
        path: A file of its shots.
        automaton: What it ran.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes.
        basis: A letter of `X Y Z` for each site, in which it is read. A short string repeats.
        readout_error: The chance of a wrong reading. One circuit cannot tell that from the error of its gates, so
            without it there is a signal and no error.
        result: Which of the file's results to take, from 0, if it holds several.
        bit_order: "left" or "right": where bit 0 is written, if not where the format has it.
        keys: "binary", "decimal" or "hex": how outcomes are written, if that is ambiguous.
        check: Refuse shots that fit the circuit far better with their bits reversed.
        rows: "counts" or "shots": what the rows of a table are, if that is ambiguous.
        column: The title of the column that holds the counts, if it is not a usual one.
        key: The part of a document, or the column of a table, that holds the shots, like `runs/*/c`.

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
    spec = CircuitSpec(automaton, state, steps, basis)
    known = _readout_error(readout_error)
    results = _read(path, ReadOptions(automaton.qubits, keys, bit_order, rows, column, key))
    if (result is None and len(results) > 1) or not 0 <= (result or 0) < len(results):
        raise InputError(
            f"{path} holds {len(results)} results. Pick one with --result, from 0 to {len(results) - 1}."
        )
    shots = results[result or 0].shots()
    if spec.classical_in_and_out:
        # It then gives the same shots in either frame, and this one is cheaper to solve.
        spec = replace(spec, automaton=rotated_frame(automaton))
    rotations = Rotations(logical_circuit(circuit_layers(spec), automaton.qubits, barriers=False))
    return CircuitScore(score_circuit(spec, rotations, shots, known, check))


def score_circuits(
    circuits: Any, counts: Any, *, readout_error: float | str | None = None, check: bool = True
) -> CircuitScore:
    """Score circuits of your own against their exact values: any whose Pauli strings stay few, as free fermions' do.

    Each circuit gets the signal that is left. Two or more depths also give each coupler an equivalent depolarising
    error, with the readout fitted beside it. That is not a benchmark run's error per CZ.

    Args:
        circuits: Measured Qiskit circuits, as written or transpiled at level 0 or 1. Qubit i is the same in all.
        counts: Qiskit's counts for each, with bit 0 last. Its bit arrays, results and jobs serve too.
        readout_error: The chance of a wrong reading, if it is known and is not to be fitted.
        check: Refuse shots that fit far better with their bits reversed.

    Returns:
        The score.

    Raises:
        InputError: If a circuit cannot be solved, has unbound parameters or measures in mid-circuit, or its counts do
            not match it.

    Example:
        >>> import qcabench
        >>> circuits = [qcabench.circuit(qcabench.Automaton(20), state="0001", steps=t) for t in (2, 8, 16)]
        >>> result = qcabench.simulator(qubits=20, noise=0.01, seed=0).run(circuits, shots=4000).result()
        >>> round(qcabench.score_circuits(circuits, result.get_counts()).data["median_coupler_error"], 2)
        0.01
    """
    circuits = [circuits] if isinstance(circuits, QuantumCircuit) else list(circuits)
    if not circuits or not all(isinstance(each, QuantumCircuit) for each in circuits):
        raise InputError("Give a list of Qiskit's QuantumCircuits, and then a list of their counts.")
    # Qiskit's keys are bit strings or hex. Those of its own results need no help.
    tables = [
        each for each in (counts if isinstance(counts, list | tuple) else [counts]) if isinstance(each, dict)
    ]
    is_binary = bool(tables) and all(re.fullmatch("[01 ]+", str(key)) for table in tables for key in table)
    readings = read_objects(counts, ReadOptions(keys="binary" if is_binary else None))
    return _scored(circuits, readings, readout_error, check)


def score_files(
    path: str, circuit_paths: Sequence[str], options: ReadOptions, readout_error: str | None, check: bool
) -> CircuitScore:
    """`score_circuits` for the shots at `path`, read with `options`, and the circuits at these `circuit_paths`."""
    circuits = [circuit for each in circuit_paths for circuit in _load_circuits(Path(each).expanduser())]
    return _scored(circuits, _read(path, options), readout_error, check)


def _read(path: str | Path, options: ReadOptions) -> list[Reading]:
    readings = read_file(Path(path).expanduser(), options)
    log.info("%s", how_read(readings))
    return readings


def _load_circuits(path: Path) -> list[QuantumCircuit]:
    """From QPY, or from OpenQASM, whose circuit is named after its file."""
    content = path.read_bytes()
    try:
        if content.startswith(b"QISKIT"):
            return list(qpy.load(io.BytesIO(content)))
        text = as_text(content)
        if re.search(r"OPENQASM\s+2", text):
            circuit = qasm2.loads(text, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)
        else:
            circuit = qasm3.loads(text)
    except Exception as error:  # Each parser has its own.
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} cannot be read as QPY or OpenQASM: {cause}. Save it again with Qiskit."
        ) from None
    circuit.name = path.stem
    return [circuit]


def _scored(
    circuits: list[QuantumCircuit], readings: list[Reading], readout_error: float | str | None, check: bool
) -> CircuitScore:
    known, names = _readout_error(readout_error), [each.name for each in circuits]
    if len(readings) != len(circuits):
        raise InputError(
            f"There are {len(circuits)} circuits and {len(readings)} results. Give one result for each."
        )
    if len(set(names)) == len(names) and {each.name for each in readings} == set(names):
        readings = sorted(readings, key=lambda each: names.index(each.name))
    rotations, shots = [], []
    for circuit, reading in zip(circuits, readings):
        try:
            rotations.append(Rotations(circuit))
        except InputError as error:
            raise InputError(f"{circuit.name}: {error}") from None
        if not rotations[-1].measured:
            raise InputError(
                f"The circuit {circuit.name} measures nothing. Give it as it ran, with its measurements."
            )
        if "hex" in reading.layout:  # Such keys do not show their leading zeros.
            reading.raw = np.pad(reading.raw, [(0, 0), (0, max(circuit.num_clbits - reading.width, 0))])
        if reading.width != circuit.num_clbits:
            raise InputError(
                f"The counts for {circuit.name} have a width of {reading.width} bits, and it has {circuit.num_clbits}. "
                "Give each circuit's own counts, in the same order."
            )
        shots.append(reading.shots().bits())
    observed = observe_all(names, rotations, shots)
    if check:
        check_bit_order(observed, shots)
    return CircuitScore(score_observed(observed, known))


def _readout_error(given: float | str | None) -> float | None:
    error = parse_settings({"readout_error": given}).readout_error
    if error == 0.5:
        raise InputError("A readout error of 0.5 leaves no signal. Give a probability below that.")
    return error
