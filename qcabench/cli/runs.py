"""The commands that take a run from its plan to its report, and those that compare runs."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import qcabench
from qcabench.cli import flags
from qcabench.cli.flags import Arguments, Commands, Parser, command, folder_command, picked
from qcabench.errors import AlertError
from qcabench.loops import log
from qcabench.plans.settings import AUTOMATON_SETTINGS, SETTINGS, parse_settings

_PLAN_FLAGS = " ".join(["config", *(name for name, setting in SETTINGS.items() if setting.flag)])
_SPENDING_FLAGS = "yes max_qpu_seconds buy_again"


def add_commands(commands: Commands) -> None:
    parser = command(commands, run, "run --backend fake_boston --qubits 120 --out runs/chip")
    _add_plan_flags(parser)
    _add_spending_flags(parser)
    _add_report_flags(parser)
    _add_plan_flags(command(commands, plan, "plan --backend ibm_boston --qubits 100 --out runs/boston"))

    parser = folder_command(commands, submit, "submit runs/boston --max-qpu-seconds 120")
    _add_spending_flags(parser)
    parser.add_argument(
        "--dry-run", action="store_true", help="only have IBM check and price the jobs, for nothing"
    )
    flags.add_json_flag(folder_command(commands, status, "status runs/boston"))
    parser = folder_command(commands, collect, "collect runs/boston --wait")
    parser.add_argument("--wait", action="store_true", help="poll until every job has ended")
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="wait, but no longer than this (default a day)"
    )
    folder_command(commands, cancel, "cancel runs/boston")

    parser = command(commands, devices, "devices --no-account")
    parser.add_argument(
        "--no-account", action="store_true", help="list the snapshots alone, and use no network"
    )
    parser.add_argument("--instance", help="the IBM instance, by name or CRN")
    flags.add_json_flag(parser)

    parser = folder_command(commands, report, "report runs/first --figures png --csv")
    _add_report_flags(parser)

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
    about = "exit 3 if the latest run of a device, or a coupler in it, got worse"
    parser.add_argument("--fail-if-worse", action="store_true", help=about)
    parser.add_argument("--out", metavar="DIR", help="also write comparison.html, .json and .csv there")
    flags.add_json_flag(parser)
    command(commands, schema, "schema > report.schema.json")


def _add_plan_flags(parser: Parser) -> None:
    parser.add_argument(
        "--out", default="qcabench-run", metavar="DIR", help="the run folder (default qcabench-run)"
    )
    parser.add_argument("--config", metavar="FILE.toml", help="any of the settings below; flags override it")
    flags.add_settings(parser, "automaton", AUTOMATON_SETTINGS)
    flags.add_settings(parser, "plan", [name for name in SETTINGS if name not in AUTOMATON_SETTINGS])


def _add_spending_flags(parser: Parser) -> None:
    parser.add_argument("--yes", action="store_true", help="spend QPU time without asking")
    parser.add_argument(
        "--max-qpu-seconds", type=float, metavar="S", help="a hard cap on the whole run's QPU time"
    )
    parser.add_argument(
        "--buy-again", action="store_true", help="pay again for a finished job whose result cannot be read"
    )


def run(arguments: Arguments) -> None:
    """plan, submit, collect and report; running it again resumes"""
    options = picked(arguments, f"{_PLAN_FLAGS} {_SPENDING_FLAGS} fail_above")
    report = _shown(
        partial(qcabench.run, arguments.out, **options), partial(_present, arguments.out, arguments)
    )
    if report._data.partial:
        raise qcabench.ServiceError(
            f"The run is partial. See why with `qcabench status {arguments.out}`; running again resumes."
        )


def plan(arguments: Arguments) -> None:
    """write a plan, and print its circuits, shots, qubits and QPU seconds"""
    print(qcabench.plan(arguments.out, **picked(arguments, _PLAN_FLAGS)))


def submit(arguments: Arguments) -> int:
    """send the circuits that have no shots and are not under way"""
    found = qcabench.Run(arguments.folder).submit(**picked(arguments, f"{_SPENDING_FLAGS} dry_run"))
    if not arguments.dry_run:
        _print_status(found, arguments.folder)
        return 0
    for job in found["dry_run"]:
        state = "accepted" if job["state"] == "done" else job["state"]
        print(f"Dry run {job['id']}: {state}{_usage(job)}. {job['detail'] or ''}".rstrip())
    print(
        "Nothing was charged, and no shots were stored." if found["dry_run"] else "Nothing is left to send."
    )
    return int(any(job["state"] != "done" for job in found["dry_run"]))


def status(arguments: Arguments) -> None:
    """show the state of a run's jobs"""
    found = qcabench.Run(arguments.folder).status()
    if arguments.json:
        flags.print_json(found)
    else:
        _print_status(found, arguments.folder)


def collect(arguments: Arguments) -> int:
    """store the shots of finished jobs"""
    handle = qcabench.Run(arguments.folder)
    waiting = (
        {"wait": arguments.wait}
        if arguments.timeout is None
        else {"wait": True, "timeout": arguments.timeout}
    )
    try:
        found = handle.collect(**waiting)
    except qcabench.ServiceError:
        _print_status(handle._status(), arguments.folder)
        raise
    _print_status(found, arguments.folder)
    return int(found["to_submit"] and any(job["state"] in ("failed", "empty") for job in found["jobs"]))


def cancel(arguments: Arguments) -> None:
    """stop the jobs that have not finished"""
    _print_status(qcabench.Run(arguments.folder).cancel(), arguments.folder)


def devices(arguments: Arguments) -> None:
    """list the snapshots and the account's devices"""
    from qcabench.report.notation import columns, percent

    rows = qcabench.devices(account=not arguments.no_account, instance=arguments.instance)
    if arguments.json:
        return flags.print_json(rows)
    table: list[tuple[object, ...]] = [
        ("device", "qubits", "gate", "median error", "longest chain", "status", "queue")
    ]
    # The account's come last, and stay in view.
    for row in sorted(rows, key=lambda row: not row["simulated"]):
        state = ("snapshot", "") if row["simulated"] else (row["status"], row["queue"])
        error = percent(row["median_gate_error"])
        table.append((row["name"], row["qubits"], row["gate"], error, row["longest_chain"], *state))
    print(columns(table))


def _usage(job: dict[str, Any]) -> str:
    used = [
        f"{job[key]:g} {unit}"
        for key, unit in (("qpu_seconds", "QPU seconds"), ("resource_units", "resource units"))
        if job.get(key)
    ]
    return f", {', '.join(used)} (quoted: {job['quoted_seconds']:.0f} s)" if used else ""


def _print_status(found: dict[str, Any], folder: str) -> None:
    for job in found["jobs"]:
        state = job["state"] + (", a duplicate" if job["duplicate"] else "")
        print(f"Job {job['id']}: {state}{_usage(job)}. {job['detail'] or ''}".rstrip())
    print(f"{found['collected']} of {found['circuits']} circuits have shots.")
    if found["under_way"]:
        print(f"{found['under_way']} are under way. Fetch them with `qcabench collect {folder} --wait`.")
    if found["to_submit"] and any(job["state"] == "empty" for job in found["jobs"]):
        print(
            f"{found['to_submit']} still need a result that can be read, or `qcabench submit {folder} --buy-again`."
        )
    elif found["to_submit"]:
        print(f"{found['to_submit']} still need `qcabench submit {folder}`, or an import.")
    if found["collected"] == found["circuits"]:
        print(f"Next: `qcabench report {folder}`.")


def _add_report_flags(parser: Parser) -> None:
    add = parser.add_argument_group("report").add_argument
    add("--figures", choices=("svg", "png", "pdf"), help="also write each figure to DIR/figures")
    add("--coupler", action="append", default=[], metavar="3-4", help="also draw this coupler's data and fit")
    add("--verbose", action="store_true", help="print the long summary, with every check and note")
    add("--json", action="store_true", help="print report.json in place of the summary")
    add("--csv", action="store_true", help="also write each table to DIR/tables")
    add(
        "--fail-above",
        metavar="ERROR",
        help="exit 3 if the error per CZ is above this (0.005 or 0.5%%), or may be, as in a partial run",
    )


def report(arguments: Arguments) -> None:
    """write report.json and report.html, and print the summary"""
    make = partial(qcabench.Run(arguments.folder).report, fail_above=arguments.fail_above)
    _shown(make, partial(_present, arguments.folder, arguments))


def _shown(make: Callable[[], Any], show: Callable[[Any], None]) -> Any:
    """The result of `make`, after `show`. One that fails an alert is shown too."""
    try:
        result = make()
    except AlertError as alert:
        show(alert.result)
        raise
    show(result)
    return result


def _present(folder: str, arguments: Arguments, result: "qcabench.Report") -> None:
    from qcabench.report.terminal import details

    path = Path(folder).expanduser()
    # Standard output is then for the JSON alone.
    say = partial(print, file=sys.stderr if arguments.json else sys.stdout)
    if arguments.json:
        flags.print_json(result.data)
    else:
        print(details(result._data) if arguments.verbose else result, end="\n\n")
    say(f"Report: {path / 'report.html'}")
    if arguments.figures:
        result.save_figures(path / "figures", arguments.figures)
        say(f"Figures: {path / 'figures'}")
    for coupler in arguments.coupler:
        target = result._save_coupler(coupler, path / "figures", arguments.figures or "svg")
        say(f"Coupler {coupler}: {target}")
    if arguments.csv:
        result.save_tables(path / "tables")
        say(f"Tables: {path / 'tables'}")


def best(arguments: Arguments) -> None:
    """print the best chain by the measured errors, for --layout or initial_layout"""
    from qcabench.analysis.best import best_chain
    from qcabench.analysis.stored import current_analysis
    from qcabench.folder.run_folder import RunFolder
    from qcabench.report.notation import percent, plural
    from qcabench.report.sentences import crossings, marks

    analysis = current_analysis(RunFolder(arguments.folder))
    data = analysis.result
    excluded = parse_settings({"exclude": arguments.exclude}).exclude or []
    chain = best_chain(data, analysis.device, arguments.qubits, excluded)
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
    make = partial(qcabench.compare, *arguments.folders, fail_if_worse=arguments.fail_if_worse)
    _shown(make, partial(_present_comparison, arguments))


def _present_comparison(arguments: Arguments, comparison: "qcabench.Comparison") -> None:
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
