"""The commands for single circuits, and for the files of circuits and shots that other stacks exchange."""

import json
import math
from pathlib import Path
from typing import Any

import qcabench
from qcabench.cli import flags
from qcabench.cli.flags import Arguments, Commands, Parser, command, folder_command, picked
from qcabench.loops import log
from qcabench.model.automaton import CircuitSpec
from qcabench.plans.settings import AUTOMATON_SETTINGS, parse_settings


def add_commands(commands: Commands) -> None:
    parser = command(commands, circuit, "circuit --qubits 5 --state 00100 --steps 2 --format qasm3")
    flags.add_circuit_flags(parser)
    parser.add_argument("--format", choices=("qasm2", "qasm3", "text"), default="text", help="default text")
    parser.add_argument("--barriers", action="store_true", help="put a barrier after each layer of CZ gates")

    parser = command(commands, predict, "predict --qubits 256 --boundary ring --state r --steps 2 --pauli YY")
    flags.add_circuit_flags(parser)
    several: dict[str, Any] = {"action": "extend", "nargs": "+", "default": [], "metavar": "S"}
    parser.add_argument(
        "--pauli", help="Pauli strings: IZZ (padded with I), 'Z1 Z2' or a charge like Q1", **several
    )
    parser.add_argument("--bits", help="outcomes in the circuit's basis, one bit for each site", **several)
    flags.add_settings(parser, "noise (by default none)", ["noise", "layout", "readout_error"])
    flags.add_json_flag(parser)

    parser = folder_command(commands, export, "export runs/other --format qasm2 --to exported --twirls 8")
    parser.add_argument(
        "--format", choices=("qasm2", "qasm3", "qpy", "braket"), default="qasm2", help="default qasm2"
    )
    parser.add_argument(
        "--to", required=True, metavar="FOLDER", help="where to write the circuits and manifest.json"
    )
    parser.add_argument(
        "--twirls",
        type=int,
        metavar="N",
        help="twirled copies of each circuit (default 4); 0 writes plain circuits",
    )
    parser.add_argument(
        "--no-barriers",
        dest="barriers",
        action="store_false",
        help="for readers that reject barriers; then turn off the compiler's optimiser",
    )

    parser = folder_command(commands, import_, "import runs/other results --device 'Our chip'")
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="files named ID.*, a folder of them, or one file that holds many",
    )
    _add_file_flags(parser)
    parser.add_argument(
        "--label", metavar="TEXT", help="take the file as an Estimator's values, under this name"
    )
    parser.add_argument(
        "--reorder", metavar="3:7,7:3", help="the site of each bit that is out of place, as BIT:SITE"
    )
    parser.add_argument("--device", metavar="NAME", help="what to call the device in the report")
    parser.add_argument(
        "--date",
        metavar="WHEN",
        help="when the shots were taken, like 2026-03-14T09:30 (default: the files' time, or now)",
    )
    parser.add_argument("--simulated", action="store_true", help="mark the shots as simulated")
    parser.add_argument(
        "--replace", action="store_true", help="move these circuits' earlier imports to DIR/replaced"
    )
    parser.add_argument(
        "--add", action="store_true", help="pool with the shots that these circuits already have"
    )

    scorer = command(commands, score, "score shots.json --qubits 9 --state 000010000 --steps 3")
    scorer.add_argument("file", metavar="FILE")
    flags.add_circuit_flags(scorer)
    scorer.add_argument(
        "--circuits",
        nargs="+",
        metavar="FILE",
        help="the circuits of its results, as QPY or OpenQASM, in their order",
    )
    scorer.add_argument(
        "--readout-error", metavar="P", help="the readout error, if it is known (default: fitted)"
    )
    scorer.add_argument("--out", metavar="DIR", help="also write score.html and score.json there")
    scorer.add_argument(
        "--result", type=int, metavar="N", help="which of the file's results, counting from 0"
    )
    for each in (parser, scorer):
        each.add_argument(
            "--no-check",
            dest="check",
            action="store_false",
            help="accept shots that look reversed or mismatched",
        )

    parser = command(commands, inspect, "inspect shots.json --json")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument(
        "--width", type=int, metavar="BITS", help="the number of bits, for a file that does not store it"
    )
    for each in (scorer, parser):
        _add_file_flags(each)
        flags.add_json_flag(each)


def _automaton(arguments: Arguments) -> "qcabench.Automaton":
    layout = parse_settings({"layout": getattr(arguments, "layout", None)}).layout
    automaton = flags.automaton_of(arguments, len(layout or ()))
    if arguments.qubits is None and not layout and 1 < len(arguments.state) < automaton.qubits:
        log.warning("With no --qubits, the state repeats to fill %d sites.", automaton.qubits)
    return automaton


def circuit(arguments: Arguments) -> None:
    """print one circuit"""
    built = qcabench.circuit(_automaton(arguments), **picked(arguments, "state steps basis barriers"))
    if arguments.format == "text":
        print(built.draw("text"))
    else:
        from qcabench.compile.export import serialised

        print(serialised(built, arguments.format).decode(), end="")


def predict(arguments: Arguments) -> None:
    """print exact expectations and outcome probabilities"""
    from qcabench.api.predictions import chain_noise, predicted, predicted_logs

    spec = CircuitSpec(_automaton(arguments), **picked(arguments, "state steps basis"))
    noise = chain_noise(spec.automaton, **picked(arguments, "noise layout readout_error"))
    of_bits, of_strings = predicted_logs(spec, arguments.bits, noise), predicted(spec, arguments.pauli, noise)
    logs, values = of_bits[0].tolist(), of_strings[0].tolist()
    if arguments.json:
        return flags.print_json(
            {
                "expectations": values,
                "probabilities": list(map(math.exp, logs)),
                "log_probabilities": [value if math.isfinite(value) else None for value in logs],
                "method": "+".join(dict.fromkeys(of_strings[1] + of_bits[1])) or None,
            }
        )
    if not logs and not values:
        raise qcabench.InputError("There is nothing to predict. Give --pauli or --bits.")
    for string, value in zip(arguments.pauli, values):
        print(f"<{string}> = {value:.12g}")
    for bits, value in zip(arguments.bits, logs):
        print(f"P({bits}) = {math.exp(value):.12g}  (ln P = {value:.12g})")


_FILE_FLAGS = "bit_order keys rows column key"
_ONE_CIRCUIT_FLAGS = "state steps basis result"
_IMPORT_FLAGS = f"paths {_FILE_FLAGS} device simulated replace add check reorder date"


def _add_file_flags(parser: Parser) -> None:
    add = parser.add_argument_group("how to read a file that is ambiguous").add_argument
    add("--bit-order", choices=("left", "right"), help="where bit 0 is written (default: the format's own)")
    add("--keys", choices=("binary", "decimal", "hex"), help="how outcomes are written")
    add("--rows", choices=("counts", "shots"), help="what a table's rows are")
    add("--column", metavar="TITLE", help="the column that holds the counts")
    add(
        "--key",
        metavar="PATH",
        help="the part of a document, or the column, that holds the shots, like runs/*/c",
    )


def export(arguments: Arguments) -> None:
    """write a plan's circuits as files, with a manifest"""
    paths = qcabench.Run(arguments.folder).export(**picked(arguments, "to format twirls barriers"))
    rows = json.loads((paths[0].parent / "manifest.json").read_bytes())["circuits"]
    fewest = min(row["shots"] for row in rows)
    print(
        f"Wrote {len(paths)} circuits and manifest.json to {arguments.to}. The fewest shots of any are {fewest:,}."
    )
    log.info(
        "If you rehearse them on a simulator, give each circuit its own seed: one for all biases the score."
    )


def import_(arguments: Arguments) -> None:
    """take shots from another stack, or an Estimator's values, into a run"""
    run = qcabench.Run(arguments.folder)
    if arguments.label is None:
        added = f"{run.import_shots(**picked(arguments, _IMPORT_FLAGS)):,} shots"
    elif len(arguments.paths) > 1 or arguments.bit_order or arguments.keys or arguments.device:
        raise qcabench.InputError(
            "--label names one Estimator result. Give one file, and drop --bit-order, --keys and --device."
        )
    else:
        added = f"{run.import_estimates(arguments.paths[0], **picked(arguments, 'label simulated')):,} values"
    print(f"Imported {added}. Next: `qcabench report {arguments.folder}`.")


def inspect(arguments: Arguments) -> None:
    """show the shots, width and top outcome of each result in a file"""
    results = qcabench.inspect(arguments.file, **picked(arguments, f"width {_FILE_FLAGS}"))
    if arguments.json:
        return flags.print_json(results)
    for number, result in enumerate(results):
        print(
            f"Result {number}: {result['shots']:,} shots of {result['width']} bits; top {result['top']} (bit 0 first)"
        )


def score(arguments: Arguments) -> None:
    """score circuits that were made elsewhere against their exact values"""
    from qcabench.api.files import score_files
    from qcabench.importing import read_file
    from qcabench.importing.outcomes import ReadOptions

    options = ReadOptions(**picked(arguments, _FILE_FLAGS))
    if arguments.circuits:
        if clash := sorted(
            getattr(arguments, "given", {}).keys() & {*AUTOMATON_SETTINGS, *_ONE_CIRCUIT_FLAGS.split()}
        ):
            raise qcabench.InputError(
                f"--{clash[0]} is for one circuit of the automaton. Drop it, or --circuits."
            )
        result = score_files(
            arguments.file, arguments.circuits, options, arguments.readout_error, arguments.check
        )
    else:
        width = None
        if arguments.qubits is None:
            width = read_file(Path(arguments.file).expanduser(), options)[0].width
            width = width if arguments.state.startswith("tilt:") else max(width, len(arguments.state))
        given = picked(arguments, f"{_ONE_CIRCUIT_FLAGS} readout_error check {_FILE_FLAGS}")
        result = qcabench.score(arguments.file, flags.automaton_of(arguments, width), **given)
    if arguments.json:
        flags.print_json(result.data)
    else:
        print(result)
    if arguments.out:
        log.info("Page: %s", result.save(arguments.out)[0])
