"""The `qcabench` command. Exit status: 0 for success, 2 for bad input, 3 for an alert, 1 otherwise."""

import difflib
import gc
import io
import logging
import os
import re
import sys
from collections.abc import Sequence
from functools import cache

from qcabench import __version__
from qcabench.cli import circuits, runs, studies
from qcabench.cli.flags import Parser
from qcabench.errors import AlertError, InputError, ServiceError
from qcabench.loops import log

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
    parser.add_argument("--version", action="version", version=f"qcabench {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for group in (runs, circuits, studies):
        group.add_commands(commands)
    return parser


def command_line() -> int:
    """`main`, for a process of its own."""
    # Imports and records make a million objects that stay. Looking for cycles among them took a tenth of the time.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    for stream in (sys.stdout, sys.stderr):  # A pipe on Windows would otherwise lack α and ±.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        return _handle(sys.argv[1:] if argv is None else argv)
    except SystemExit as request:
        return int(request.code or 0)
    except InputError as error:
        return _failed(str(error), 2)
    except AlertError as error:
        return _failed(str(error), 3)
    except ServiceError as error:
        return _failed(str(error), 1)
    except KeyboardInterrupt:
        return _failed(
            "Interrupted. Nothing is lost, and sent jobs go on. Run the command again to resume.", 1
        )
    except BrokenPipeError:
        # Python flushes standard output as it ends, which would fail a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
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
        arguments, unknown = build_parser().parse_known_args(_joined(words) or ["--help"])
        if unknown:
            hint = _hint(unknown[0], arguments.parser)
            arguments.parser.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return int(arguments.handler(arguments) or 0)
    finally:
        sys.stdout.flush()  # Here, where a closed pipe can still be caught.


def _hint(unknown: str, parser: Parser) -> str:
    if unknown.isdigit():
        return ". Write a list like 3,4,5"
    flags = re.findall(r"--[\w-]+", parser.format_usage())
    near = difflib.get_close_matches(unknown.split("=")[0], flags, 1, 0.7)
    return f". Try {near[0]}" if near else ""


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
