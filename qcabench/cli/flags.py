"""The parser, and the flags that several commands share."""

import argparse
import json
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeAlias

from qcabench.errors import InputError
from qcabench.loops import log
from qcabench.model.automaton import Automaton
from qcabench.plans.settings import AUTOMATON_SETTINGS, SETTINGS, parse_settings

Arguments: TypeAlias = argparse.Namespace
Commands: TypeAlias = "argparse._SubParsersAction[Parser]"


class _StoreLast(argparse.Action):
    """A flag that is given twice keeps its last value, as scripts rely on, and says so."""

    def __call__(self, parser: Any, namespace: Arguments, value: Any, flag: str | None = None) -> None:
        if value == []:  # Before Python 3.13, argparse drops a value of "--", which is a valid state.
            value = "--"
        given = vars(namespace).setdefault("given", {})
        if given.get(self.dest, value) != value:
            log.warning("%s is given twice. It is %s, and %s is dropped.", flag, value, given[self.dest])
        given[self.dest] = value
        setattr(namespace, self.dest, value)


class Parser(argparse.ArgumentParser):
    """Bad flags give one message. Abbreviations are off, so that a new flag can break no script."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.register("action", None, _StoreLast)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")


def command(commands: Commands, handler: Callable[[Arguments], int | None], example: str) -> Parser:
    """Add the command that `handler` runs. Its docstring is the help, and the `example` follows `qcabench`."""
    name, summary = handler.__name__.rstrip("_"), handler.__doc__
    parser = commands.add_parser(
        name, help=summary, description=summary, epilog=f"example:\n  qcabench {example}"
    )
    parser.set_defaults(handler=handler, parser=parser)
    return parser


def folder_command(commands: Commands, handler: Callable[[Arguments], int | None], example: str) -> Parser:
    """As `command`, for one that takes a run folder."""
    parser = command(commands, handler, example)
    parser.add_argument("folder", metavar="DIR", help="the run folder")
    return parser


def add_settings(parser: Parser, title: str, names: Iterable[str]) -> None:
    """Add the flags of the settings with these `names`, under this `title`. One that is not given is None."""
    group = parser.add_argument_group(title)
    for name in names:
        setting = SETTINGS[name]
        options: dict[str, Any] = {"dest": name, "help": setting.description.replace("%", "%%")}
        if setting.switch:
            options["action"] = argparse.BooleanOptionalAction
        elif setting.many:
            options |= {"action": "extend", "nargs": "+"}
        if setting.flag:
            group.add_argument(setting.flag, **options)


def add_circuit_flags(parser: Parser) -> None:
    add_settings(parser, "automaton", AUTOMATON_SETTINGS)
    group = parser.add_argument_group("circuit (site 0 first; a short string repeats)")
    group.add_argument("--state", default="0", help="letters of 0 1 + - r l, or tilt:THETA,PHI (default 0)")
    group.add_argument("--steps", default=1, type=int, metavar="T", help="default 1")
    group.add_argument("--basis", default="Z", help="letters of X Y Z (default Z)")


def add_json_flag(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def automaton_of(arguments: Arguments, default_qubits: int | None = None) -> Automaton:
    """The one that the `arguments` describe. Without --qubits it has any `default_qubits`."""
    settings = parse_settings({name: getattr(arguments, name, None) for name in AUTOMATON_SETTINGS})
    if isinstance(settings.size, str):
        raise InputError(
            f"--qubits {settings.size} needs a device, and this command has none. Give a number."
        )
    return settings.automaton(default_qubits if default_qubits and settings.qubits is None else settings.size)


def picked(arguments: Arguments, names: str) -> dict[str, Any]:
    """The `arguments` with these `names`, which spaces part."""
    return {name: getattr(arguments, name) for name in names.split()}


def print_json(data: object) -> None:
    print(json.dumps(data, allow_nan=False))
