"""Flags that several commands share. Nothing heavy is imported until a command runs."""

import argparse
import difflib
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from qcabench.errors import InputError
from qcabench.progress import log

if TYPE_CHECKING:
    from qcabench.model.automaton import Automaton

Arguments: TypeAlias = argparse.Namespace
Commands: TypeAlias = "argparse._SubParsersAction[Parser]"

_AUTOMATON_FLAGS = ("qubits", "boundary", "alpha", "beta", "sign", "rule", "unitary", "template")


class Parser(argparse.ArgumentParser):
    """Bad flags give one message. Abbreviations are off, so that a new flag can break no script."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        self._given: dict[str, list[str]] = {}
        parsed, unknown = super().parse_known_args(*arguments, **options)
        if unknown and self.get_default("handler"):  # Here, so that the message names this command's help.
            near = difflib.get_close_matches(unknown[0].split("=")[0], self._option_string_actions, 1, 0.7)
            listed = ". Write a list like 3,4,5" if unknown[0].isdigit() else ""
            hint = f". Try {near[0]}" if near else listed
            self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return parsed, unknown

    def _get_values(self, action: argparse.Action, words: list[str]) -> Any:
        """Exclusions add up. Another flag that is given twice keeps its last value, as scripts rely on."""
        earlier = self._given.get(action.dest, words)
        if action.dest == "exclude" and action.dest in self._given:
            words = [",".join(earlier + words)]
        elif earlier != words and action.option_strings and type(action) is argparse._StoreAction:
            log.warning(
                "%s is given twice. It is %s, and %s is dropped.",
                action.option_strings[0],
                *map(" ".join, (words, earlier)),
            )
        self._given[action.dest] = words
        # Before Python 3.13, argparse drops a value of "--", which is a valid state.
        return "--" if action.dest == "state" and words == ["--"] else super()._get_values(action, words)


def command(
    commands: Commands, name: str, handler: Callable[[Arguments], int | None], example: str
) -> Parser:
    """The handler's docstring is the command's help."""
    summary = handler.__doc__ or ""
    parser = commands.add_parser(
        name, help=summary, description=summary, epilog=f"example:\n  qcabench {example}"
    )
    parser.set_defaults(handler=handler)
    return parser


def add_update_flags(group: "argparse._ActionsContainer") -> None:
    group.add_argument(
        "--alpha", metavar="ANGLE", help="α of the free gate, in radians or like pi/4 (the default)"
    )
    group.add_argument("--beta", metavar="ANGLE", help="β of the free gate (default 0)")
    group.add_argument("--sign", metavar="plus|minus", help="sign of the free gate (default minus)")
    group.add_argument(
        "--rule", metavar="goldilocks|pxp|fa", help="when a site is updated (default goldilocks)"
    )
    group.add_argument(
        "--unitary", metavar="A,B[,C,D]", help="any V: two complex numbers for V(a, b), or four for a matrix"
    )


def add_automaton_flags(parser: Parser, qubits_help: str = "number of sites (default 8)") -> None:
    group = parser.add_argument_group("automaton")
    group.add_argument("--qubits", metavar="L", help=qubits_help)
    group.add_argument("--boundary", metavar="open|ring", help="default open")
    add_update_flags(group)
    group.add_argument(
        "--template",
        metavar="shortest|general",
        help="general gives a free V of sign plus a generic V's 4 CZs a site",
    )


def add_circuit_flags(parser: Parser) -> None:
    add_automaton_flags(parser)
    group = parser.add_argument_group("circuit (site 0 first; a short string repeats)")
    group.add_argument("--state", default="0", help="letters of 0 1 + - r l, or tilt:THETA,PHI (default 0)")
    group.add_argument("--steps", default=1, type=int, metavar="T", help="default 1")
    group.add_argument("--basis", default="Z", help="letters of X Y Z (default Z)")


def add_file_flags(parser: Parser) -> None:
    parser.add_argument(
        "--bit-order", choices=("left", "right"), help="where bit 0 is written (default: the format's own)"
    )
    parser.add_argument(
        "--keys",
        choices=("binary", "decimal", "hex"),
        help="how outcomes are written, if the file is ambiguous",
    )
    parser.add_argument(
        "--rows", choices=("counts", "shots"), help="what a table's rows are, if that is ambiguous"
    )


def add_json_flag(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def automaton_of(arguments: Arguments, default_qubits: int | None = None) -> "Automaton":
    from qcabench.plans.settings import DEFAULT_QUBITS, parse_settings

    settings = parse_settings({name: getattr(arguments, name, None) for name in _AUTOMATON_FLAGS})
    if isinstance(settings.qubits, str):
        raise InputError(
            f"--qubits {settings.qubits} needs a device, and this command has none. Give a number."
        )
    return settings.automaton(
        default_qubits or DEFAULT_QUBITS if settings.qubits is None else settings.qubits
    )


def picked(arguments: Arguments, names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names.split()}


def print_json(data: object) -> None:
    print(json.dumps(data, allow_nan=False))
