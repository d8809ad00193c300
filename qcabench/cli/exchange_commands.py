"""export, import, inspect and score: circuits for other stacks, and shots from them."""

import qcabench
from qcabench.cli import flags
from qcabench.cli.flags import Arguments, Commands, Parser, command, folder_command, picked

_IMPORT_FLAGS = "paths bit_order keys device simulated replace check rows reorder date"


def add_commands(commands: Commands) -> None:
    parser = folder_command(commands, export, "export runs/other --format qasm2 --to exported --twirls 8")
    parser.add_argument(
        "--format", choices=("qasm2", "qasm3", "qpy", "braket"), default="qasm2", help="default qasm2"
    )
    parser.add_argument(
        "--to", required=True, metavar="FOLDER", help="where to write the circuits and manifest.json"
    )
    parser.add_argument(
        "--twirls", type=int, metavar="N", help="write N Pauli-twirled copies of each circuit"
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

    scorer = command(commands, score, "score shots.json --qubits 9 --state 000010000 --steps 3")
    scorer.add_argument("file", metavar="FILE")
    flags.add_circuit_flags(scorer)
    scorer.add_argument(
        "--readout-error",
        type=float,
        default=0.0,
        metavar="P",
        help="the readout error to allow for (default 0)",
    )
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


def _add_file_flags(parser: Parser) -> None:
    add = parser.add_argument_group("how to read a file that is ambiguous").add_argument
    add("--bit-order", choices=("left", "right"), help="where bit 0 is written (default: the format's own)")
    add("--keys", choices=("binary", "decimal", "hex"), help="how outcomes are written")
    add("--rows", choices=("counts", "shots"), help="what a table's rows are")


def export(arguments: Arguments) -> None:
    """write a plan's circuits as files, with a manifest"""
    paths = qcabench.Run(arguments.folder).export(**picked(arguments, "to format twirls barriers"))
    print(f"Wrote {len(paths)} circuits and manifest.json to {arguments.to}.")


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
    results = qcabench.inspect(arguments.file, **picked(arguments, "width keys bit_order rows"))
    if arguments.json:
        return flags.print_json(results)
    for number, result in enumerate(results):
        print(
            f"Result {number}: {result['shots']:,} shots of {result['width']} bits; top {result['top']} (bit 0 first)"
        )


def score(arguments: Arguments) -> None:
    """score the shots of one circuit that was made elsewhere"""
    width = None
    if arguments.qubits is None:
        width = qcabench.inspect(arguments.file, **picked(arguments, "keys bit_order rows"))[0]["width"]
        if not arguments.state.startswith("tilt:"):
            width = max(width, len(arguments.state))
    options = picked(arguments, "state steps basis readout_error result keys bit_order check rows")
    result = qcabench.score(arguments.file, flags.automaton_of(arguments, width), **options)
    if arguments.json:
        return flags.print_json(result.data)
    print(result)
