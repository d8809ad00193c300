"""run, plan, submit, status, collect, cancel and devices."""

import argparse
from typing import Any

import qcabench
from qcabench.cli import flags, report_commands
from qcabench.cli.flags import Arguments, Commands, Parser, command, picked

_PLAN_FLAGS = (
    "qubits boundary alpha beta sign rule unitary template suite steps shots seed layout twirl dynamical_decoupling "
    "backend noise readout_error instance label expected_error phases exclude state basis paulis config "
    "qpu_seconds rep_delay"
)
_SPENDING_FLAGS = "yes max_qpu_seconds buy_again"


def add_commands(commands: Commands) -> None:
    parser = command(commands, "run", run, "run --backend fake_boston --qubits 120 --out runs/chip")
    _add_plan_flags(parser)
    _add_spending_flags(parser)
    report_commands.add_report_flags(parser)
    _add_plan_flags(
        command(commands, "plan", plan, "plan --backend ibm_boston --qubits 100 --out runs/boston")
    )

    parser = _folder_command(commands, submit, "--max-qpu-seconds 120")
    _add_spending_flags(parser)
    parser.add_argument(
        "--dry-run", action="store_true", help="only have IBM check and price the jobs, for nothing"
    )
    flags.add_json_flag(_folder_command(commands, status))
    parser = _folder_command(commands, collect, "--wait")
    parser.add_argument("--wait", action="store_true", help="poll until every job has ended")
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="wait, but no longer than this (default a day)"
    )
    _folder_command(commands, cancel)

    parser = command(commands, "devices", devices, "devices --no-account")
    parser.add_argument(
        "--no-account", action="store_true", help="list the snapshots alone, and use no network"
    )
    parser.add_argument("--instance", help="the IBM instance, by name or CRN")
    flags.add_json_flag(parser)


def _folder_command(commands: Commands, handler: Any, example_flags: str = "") -> Parser:
    parser = command(commands, handler.__name__, handler, f"{handler.__name__} runs/boston {example_flags}")
    parser.add_argument("folder", metavar="DIR", help="the run folder")
    return parser


def _add_plan_flags(parser: Parser) -> None:
    parser.add_argument(
        "--out", default="qcabench-run", metavar="DIR", help="the run folder (default qcabench-run)"
    )
    flags.add_automaton_flags(
        parser, "number of sites; max for the longest chain; all for every coupler (default 8)"
    )
    add = parser.add_argument_group("plan").add_argument
    add(
        "--backend",
        metavar="NAME",
        help="aer, gaussian, fake_NAME or ibm_NAME (for run: default fake_boston)",
    )
    add(
        "--noise",
        help="what a simulator imitates: none, an error per CZ, fake_NAME, ibm_NAME, or what a run folder measured",
    )
    add("--readout-error", metavar="P", help="a simulator's readout error")
    add("--suite", metavar="quick|standard|full|experiment", help="default standard")
    add("--steps", metavar="0,1,4-8", help="depths, in place of the suite's")
    add(
        "--expected-error",
        metavar="P",
        help="the error per CZ that sets the depths, if no calibration does (default 0.3%%)",
    )
    add("--shots", metavar="N", help="shots per circuit (default: the suite's)")
    add("--qpu-seconds", metavar="S", help="size the shots so that the quote is at most this")
    add(
        "--rep-delay",
        metavar="S",
        help="the seconds that an IBM device waits between shots (default: its own)",
    )
    add("--phases", action="store_true", default=None, help="also measure the Z and ZZ phases")
    add("--seed", metavar="N", help="a simulator's seed (default 0)")
    add("--layout", metavar="3,4,5", help="the device's qubits in site order (default: the best chain)")
    add("--exclude", metavar="113,27-28", help="qubits and couplers to keep out of the layout")
    add("--twirl", action=argparse.BooleanOptionalAction, help="twirl gates and measurements (default on)")
    add(
        "--dynamical-decoupling",
        action="store_true",
        default=None,
        help="on an IBM device, pulse the qubits that wait; in a twirled chain, those are only its two ends",
    )
    add("--instance", help="the IBM instance to charge, by name or CRN")
    add("--label", help="a title for the report")
    add("--config", metavar="FILE.toml", help="any of these settings; flags override it")
    add = parser.add_argument_group("your own experiment (site 0 first; a short string repeats)").add_argument
    add("--state", help="letters of 0 1 + - r l, or tilt:THETA,PHI (default: one 1 in the middle)")
    add("--basis", help="letters of X Y Z (default: Z, or the fewest bases that measure each --pauli)")
    add(
        "--pauli",
        dest="paulis",
        action="extend",
        nargs="+",
        metavar="S",
        help="strings to report: IZZ (padded with I), 'Z1 Z2' or a charge like Q1 "
        "(default: each site and pair of neighbours)",
    )


def _add_spending_flags(parser: Parser) -> None:
    parser.add_argument("--yes", action="store_true", help="spend QPU time without asking")
    parser.add_argument(
        "--max-qpu-seconds", type=float, metavar="S", help="a hard cap on the whole run's QPU time"
    )
    parser.add_argument(
        "--buy-again", action="store_true", help="pay again for a finished job whose result cannot be read"
    )


def run(arguments: Arguments) -> int:
    """plan, submit, collect and report; running it again resumes"""
    report = qcabench.run(arguments.out, **picked(arguments, f"{_PLAN_FLAGS} {_SPENDING_FLAGS}"))
    outcome = report_commands.present(report, arguments.out, arguments)
    if report.data["partial"] and not outcome:
        raise qcabench.ServiceError(
            f"The run is partial. See why with `qcabench status {arguments.out}`; running again resumes."
        )
    return outcome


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
    waiting = (
        {"wait": arguments.wait}
        if arguments.timeout is None
        else {"wait": True, "timeout": arguments.timeout}
    )
    found = qcabench.Run(arguments.folder).collect(**waiting)
    _print_status(found, arguments.folder)
    failed = found["to_submit"] and any(job["state"] in ("failed", "empty") for job in found["jobs"])
    return int(bool(failed or (waiting["wait"] and found["under_way"])))


def cancel(arguments: Arguments) -> None:
    """stop the jobs that have not finished"""
    _print_status(qcabench.Run(arguments.folder).cancel(), arguments.folder)


def devices(arguments: Arguments) -> None:
    """list the snapshots and the account's devices"""
    from qcabench.report.notation import columns, percent

    rows = qcabench.devices(account=not arguments.no_account, instance=arguments.instance)
    if arguments.json:
        return flags.print_json(rows)
    table = [
        (
            r["name"],
            r["qubits"],
            r["gate"],
            percent(r["median_gate_error"]),
            r["longest_chain"],
            r["status"] or "snapshot",
            "" if r["simulated"] else r["queue"],
        )
        for r in rows
    ]
    print(columns([("device", "qubits", "gate", "median error", "longest chain", "status", "queue"), *table]))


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
        print(f"{found['under_way']} are under way. Fetch them with `qcabench collect {folder}`.")
    if found["to_submit"] and any(job["state"] == "empty" for job in found["jobs"]):
        print(
            f"{found['to_submit']} still need a result that can be read, or `qcabench submit {folder} --buy-again`."
        )
    elif found["to_submit"]:
        print(f"{found['to_submit']} still need `qcabench submit {folder}`, or an import.")
    if found["collected"] == found["circuits"]:
        print(f"Next: `qcabench report {folder}`.")
