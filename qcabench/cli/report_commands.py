"""report, best and compare."""

import argparse
import json
import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import qcabench
from qcabench.cli import flags
from qcabench.cli.flags import Arguments, Commands, Parser, command, folder_command
from qcabench.progress import log


def add_commands(commands: Commands) -> None:
    parser = folder_command(commands, report, "report runs/first --figures png --csv")
    add_report_flags(parser)

    parser = folder_command(commands, best, "best runs/chip --qubits 40")
    parser.add_argument("--qubits", type=int, required=True, metavar="N", help="the length of the chain")
    parser.add_argument(
        "--exclude",
        action="append",
        metavar="113,27-28",
        help="parts to keep out, beside those that the run excluded",
    )
    flags.add_json_flag(parser)

    parser = command(commands, compare, "compare runs/monday runs/tuesday --out runs/comparison")
    parser.add_argument("folders", nargs="+", metavar="DIR", help="two or more run folders")
    parser.add_argument("--out", metavar="DIR", help="also write comparison.html, .json and .csv there")
    flags.add_json_flag(parser)
    command(commands, schema, "schema > report.schema.json")


def add_report_flags(parser: Parser) -> None:
    add = parser.add_argument_group("report").add_argument
    add("--figures", choices=("svg", "png", "pdf"), help="also write each figure to DIR/figures")
    add("--coupler", action="append", default=[], metavar="3-4", help="also draw this coupler's data and fit")
    add("--verbose", action="store_true", help="print the long summary, with every check and note")
    add("--json", action="store_true", help="print report.json in place of the summary")
    add("--csv", action="store_true", help="also write each table to DIR/tables")
    add(
        "--fail-above",
        type=_error,
        metavar="ERROR",
        help="exit 3 if the error per CZ is above this (0.005 or 0.5%%), or there is no score",
    )


def _error(text: str) -> float:
    try:
        value = float(text.removesuffix("%").replace(",", ".")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not an error from 0 to 1, like 0.005 or 0.5%")
    if value >= 0.2 and not text.endswith("%"):
        log.warning("--fail-above %s means %g%%. For a percentage, write %s%%.", text, 100 * value, text)
    return value


def report(arguments: Arguments) -> int:
    """write report.json and report.html, and print the summary"""
    return present(qcabench.Run(arguments.folder).report(), arguments.folder, arguments)


def present(result: "qcabench.Report", folder: str, arguments: Arguments) -> int:
    path = Path(folder).expanduser()
    # Standard output is then for the JSON alone.
    say = partial(print, file=sys.stderr if arguments.json else sys.stdout)
    if arguments.json:
        flags.print_json(result.data)
    else:
        print(result._details() if arguments.verbose else result, end="\n\n")
    say(f"Report: {path / 'report.html'}")
    if arguments.figures:
        result.save_figures(path / "figures", arguments.figures)
        say(f"Figures: {path / 'figures'}")
    for coupler in arguments.coupler:
        target = _save(result.coupler_figure(coupler), path / "figures", arguments.figures or "svg")
        say(f"Coupler {coupler}: {target}")
    if arguments.csv:
        result.save_tables(path / "tables")
        say(f"Tables: {path / 'tables'}")
    limit, error = arguments.fail_above, result.error_per_cz
    if limit is None or (error and error.value <= limit):
        return 0
    log.warning(
        "Failed --fail-above %g: %s.",
        limit,
        f"the error per CZ is {error.value:.3g}" if error else "there is no score",
    )
    return 3


def best(arguments: Arguments) -> None:
    """print the best chain by the measured errors, for --layout or initial_layout"""
    from qcabench.analysis.best import best_chain
    from qcabench.analysis.stored import current_analysis
    from qcabench.folder.run_folder import RunFolder
    from qcabench.plans.settings import parse_settings
    from qcabench.report.notation import percent, plural
    from qcabench.report.sentences import crossings, marks

    analysis = current_analysis(RunFolder(arguments.folder))
    data = analysis.result
    chain = best_chain(
        data,
        analysis.device,
        arguments.qubits,
        parse_settings(flags.picked(arguments, "exclude")).exclude or [],
    )
    if arguments.json:
        return flags.print_json(chain._asdict() | {"simulated": data.simulated})
    # The chain alone goes to standard output, so that a shell can paste it.
    untested = (
        f" It has {plural(chain.untested, 'coupler')} known only by calibration." if chain.untested else ""
    )
    for line in [
        *marks(data),
        f"Expect about {percent(chain.error_per_cz)} error per CZ on this chain of {data.device}.{untested}",
        *filter(None, [crossings(data, chain.layout)]),
    ]:
        log.info("%s", line)
    if chain.badly_read_qubits:
        listed = ", ".join(map(str, chain.badly_read_qubits))
        log.warning("Qubits on it that are badly read: %s. Their couplers are measured less sharply.", listed)
    print(",".join(map(str, chain.layout)))


def compare(arguments: Arguments) -> None:
    """set runs side by side, or follow a device over time"""
    comparison = qcabench.compare(*arguments.folders)
    if arguments.json:
        flags.print_json(comparison.data)
    else:
        print(comparison)
    if arguments.out:
        log.info("Comparison: %s", comparison.save(arguments.out)[0])
    elif not arguments.json:
        log.info("For a page with figures, add --out DIR.")


def schema(arguments: Arguments) -> None:
    """print the JSON Schema of report.json"""
    print(json.dumps(qcabench.Report.schema(), indent=1))


def _save(figure: Any, folder: Path, file_format: str) -> Path:
    from qcabench.report.plots import rendered
    from qcabench.storage import write_file

    target = folder / f"{figure.get_label()}.{file_format}"
    write_file(target, rendered(figure, file_format))
    return target
