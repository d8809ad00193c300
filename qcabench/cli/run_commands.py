"""run, plan, submit, status, collect, cancel and devices."""

from typing import Any

import qcabench
from qcabench.cli import flags, report_commands
from qcabench.cli.flags import Arguments, Commands, Parser, command, folder_command, picked
from qcabench.plans.settings import AUTOMATON_SETTINGS, SETTINGS

_PLAN_FLAGS = " ".join(["config", *(name for name, setting in SETTINGS.items() if setting.flag)])
_SPENDING_FLAGS = "yes max_qpu_seconds buy_again"


def add_commands(commands: Commands) -> None:
    parser = command(commands, run, "run --backend fake_boston --qubits 120 --out runs/chip")
    _add_plan_flags(parser)
    _add_spending_flags(parser)
    report_commands.add_report_flags(parser)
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
