"""The promises of a release: its names, its run folders, and the way its imports run."""

import argparse
import ast
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

from commands import ROOT

import qcabench
from qcabench.cli.main import build_parser
from qcabench.plans.settings import SETTINGS, Settings

DATA = Path(__file__).parent / "data"
# Each part imports only from those before it.
LAYERS = (
    "errors loops storage model exact device plans folder importing compile backends result analysis "
    "report exchange planner api studies __init__ cli __main__"
)
WITH_QISKIT = {"compile", "backends", "exchange", "api", "studies"}


def bare(function):
    signature = inspect.signature(function)
    parameters = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def members(name, kind):
    if kind.__init__ is not BaseException.__init__ and not issubclass(kind, Exception):
        made_by_users = kind.__name__ not in ("Report", "Comparison", "CircuitScore")
        yield name + (bare(kind) if made_by_users else "")
    else:
        yield f"{name} < {kind.__base__.__name__}"
    for member in sorted({*vars(kind), *vars(kind).get("__annotations__", ())} - {"model_config"}):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            yield f"{name}.{member}" + (bare(value) if callable(value) else "")


def python_names():
    for module in (qcabench, qcabench.studies):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield from members(path, value) if inspect.isclass(value) else [path + bare(value)]
    yield from (f"setting {name} = {field.default!r}" for name, field in Settings.model_fields.items())


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for each in action.choices.values():
                yield from parsers(each)


def flags():
    for parser in parsers(build_parser()):
        for action in parser._actions:
            for flag in set(action.option_strings) - {"-h", "--help"}:
                yield f"{parser.prog} {flag}"
        yield " ".join([parser.prog, *(a.metavar for a in parser._actions if not a.option_strings)])


def test_the_public_names_signatures_and_flags_are_pinned():
    """A line that the docs showed may go only if users gain by it, with the upgrade step in the changelog."""
    assert sorted([*python_names(), *flags()]) == (DATA / "public_api.txt").read_text().splitlines()


def test_every_public_name_and_flag_is_documented():
    api, commands = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("api.md", "commands.md"))
    names = {re.match(r"[\w.]*\.(\w+)", line)[1] for line in python_names() if line.startswith("qcabench")}
    assert not [name for name in names if not re.search(rf"\b{name}\b", api)]
    assert not [line for line in flags() if "--" in line and line.split()[-1] not in commands]


def test_each_commands_help_has_an_example_that_parses():
    for parser in parsers(build_parser()):
        example = re.search(r"example:\n  qcabench ([^>\n]*)", parser.format_help())[1]
        assert f"qcabench {example}".startswith(parser.prog)
        build_parser().parse_args(shlex.split(example))


def test_help_imports_nothing_heavy():
    code = "import sys; from qcabench.cli.main import main; main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "usage" in loaded and not {"matplotlib", "numba", "qiskit"} & set(loaded.split())


def test_a_run_that_builds_no_circuit_does_not_import_qiskit(tmp_path):
    words = [
        "run",
        "--backend",
        "gaussian",
        "--noise",
        "fake_fez",
        "--suite",
        "quick",
        "--out",
        str(tmp_path / "run"),
    ]
    code = f"import sys; from qcabench.cli.main import main; main({words}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Error per CZ" in loaded and "qiskit" not in loaded.split()


def test_imports_run_one_way():
    package, layers = ROOT / "qcabench", LAYERS.split()
    for path in package.rglob("*.py"):
        layer = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                assert not node.level, path
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            for top, part, *_ in (f"{name}.__init__".split(".") for name in names):
                assert (
                    top != "qcabench" or part == "__version__" or layers.index(part) <= layers.index(layer)
                ), (path, part)
                reads_circuits = path == package / "exact/strings.py"  # The engine for users' own circuits.
                assert not top.startswith("qiskit") or layer in WITH_QISKIT or reads_circuits, path
                if top == "qcabench" and layer in ("analysis", "report"):
                    assert part not in WITH_QISKIT, (path, part)


def test_the_report_only_shows_what_the_analysis_gives():
    """It reads the records of `result/`, and imports nothing that makes an estimate."""
    for path in (ROOT / "qcabench/report").rglob("*.py"):
        assert not re.search(r"qcabench\.(analysis|exact)", path.read_text(encoding="utf-8")), path


def test_only_the_registry_asks_for_a_backends_name():
    for path in (ROOT / "qcabench").rglob("*.py"):
        asks = re.search(r"plan\.engine", path.read_text(encoding="utf-8"))
        assert bool(asks) == (path.name == "registry.py"), path


def test_the_citation_names_this_release():
    assert f"\nversion: {qcabench.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_table_of_plan_flags_is_that_of_the_settings():
    rows = [f"| `{each.flag}` | {each.description} |" for each in SETTINGS.values() if each.flag]
    assert "\n".join(rows) in (ROOT / "docs/commands.md").read_text(encoding="utf-8"), "\n".join(rows)
