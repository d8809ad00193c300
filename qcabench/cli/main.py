"""The `qcabench` command. Exit status: 0 for success, 2 for bad input, 3 for --fail-above, 1 otherwise."""

import gc
import logging
import re
import sys
from collections.abc import Sequence
from functools import cache

from qcabench.cli import (
    circuit_commands,
    console,
    exchange_commands,
    report_commands,
    run_commands,
    study_commands,
)
from qcabench.cli.flags import Parser
from qcabench.errors import InputError, ServiceError
from qcabench.progress import log
from qcabench.version import VERSION

_OBJECTS_PER_COLLECTION = 500_000
# Values such as the state -+ or the angle -pi/4, which argparse would take for flags.
_SIGNED = ("--state", "--alpha", "--beta", "--unitary", "--steps", "--noise", "--label", "--layout", "--sign")


@cache
def build_parser() -> Parser:
    parser = Parser(
        prog="qcabench",
        description="Benchmark quantum hardware against exact predictions for quantum cellular automata.",
        epilog="example:\n  qcabench run --out runs/first\n\n`qcabench COMMAND --help` explains a command.",
    )
    parser.add_argument("--version", action="version", version=f"qcabench {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in (run_commands, report_commands, exchange_commands, circuit_commands, study_commands):
        group.add_commands(commands)
    return parser


def command_line() -> int:
    """`main`, for a process of its own."""
    # Imports and records make a million objects that stay. Looking for cycles among them took a tenth of the time.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    console.spell_what_cannot_be_shown()
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        return _handle(sys.argv[1:] if argv is None else argv)
    except SystemExit as request:
        return int(request.code or 0)
    except InputError as error:
        return _failed(str(error), 2)
    except ServiceError as error:
        return _failed(str(error), 1)
    except KeyboardInterrupt:
        return _failed(
            "Interrupted. Nothing is lost, and sent jobs go on. Run the command again to resume.", 1
        )
    except BrokenPipeError:
        console.leave_closed_pipe()
        return 1
    except (
        NotADirectoryError,
        IsADirectoryError,
        FileExistsError,
        FileNotFoundError,
        PermissionError,
    ) as error:
        return _failed(
            f"Cannot use {error.filename}: {error.strerror}. Check the path and its permissions, and close any "
            "program that has it open.",
            2,
        )
    except OSError as error:
        return _failed(f"{error}. Mend that, and run the command again.", 1)
    except MemoryError:
        return _failed("Out of memory. Use fewer qubits or shots.", 1)
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _handle(words: Sequence[str]) -> int:
    try:
        arguments = build_parser().parse_args(_joined(words) or ["--help"])
        return int(arguments.handler(arguments) or 0)
    finally:
        sys.stdout.flush()  # Here, where a closed pipe can still be caught.


def _joined(words: Sequence[str]) -> list[str]:
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _SIGNED and re.match(r"-(?!-[a-z]{2})", word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _failed(message: str, status: int) -> int:
    print(f"qcabench: {message}", file=sys.stderr)
    return status
