"""study charges, study relaxation and study levels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

import qcabench
from qcabench.cli import flags
from qcabench.cli.flags import Arguments, Commands, Parser, command
from qcabench.errors import InputError, ServiceError

_BINS = 10
_UPDATE = "alpha beta sign rule unitary"


def add_commands(commands: Commands) -> None:
    summary = "the paper's numerical studies"
    parent = commands.add_parser(
        "study", help=summary, description=summary, epilog="example:\n  qcabench study charges"
    )
    studies = parent.add_subparsers(title="studies", metavar="STUDY", required=True)

    parser = command(studies, charges, "study charges --unitary=0.3+0.7j,-1-0.5j")
    flags.add_settings(parser, "automaton", _UPDATE.split())
    parser.add_argument("--support", type=int, default=5, metavar="N", help="the longest strings (default 5)")
    parser.add_argument("--period", type=int, default=2, choices=(1, 2), help="default 2")
    flags.add_json_flag(parser)

    parser = command(studies, relaxation, "study relaxation --qubits 256 --steps 40")
    _add_sweep_flags(parser, "default 256 for a free automaton, and 14 otherwise")
    parser.add_argument("--state", help="default r, or tilt:0.56,3.7 for a sweep")
    parser.add_argument("--steps", type=int, metavar="T", help="default 30")
    parser.add_argument("--axis", metavar="X|Y|Z", help="default Y, or Z for a sweep")
    parser.add_argument("--lengths", type=integers, metavar="1,2,3", help="default 1 to 5, or 3 for a sweep")

    parser = command(studies, levels, "study levels --qubits 14 --unitary=0.3+0.7j,-1-0.5j")
    _add_sweep_flags(parser, "default 14")
    parser.add_argument("--momentum", type=int, metavar="K", help="under a shift of two sites (default 1)")
    parser.add_argument("--q1", type=int, help="the sum of ZZ (default: the largest sector's)")


def _add_sweep_flags(parser: Parser, qubits_help: str) -> None:
    parser.add_argument("--qubits", metavar="L", help=qubits_help)
    parser.add_argument("--boundary", default="ring", metavar="open|ring", help="default ring")
    flags.add_settings(parser, "automaton", _UPDATE.split())
    add = parser.add_argument_group("sweep over random V(a, b)").add_argument
    add("--realisations", type=int, metavar="N", help="how many")
    add("--seed", type=int, help="default 0")
    add("--out", metavar="DIR", help="save each realisation here, and resume from what is there")
    add("--scheduler", metavar="ADDRESS", help="run them on this Dask cluster")
    flags.add_json_flag(parser)


def integers(text: str) -> list[int]:
    return [int(word) for word in text.split(",")]


def charges(arguments: Arguments) -> None:
    """search for local charges, and print them as Pauli sums"""
    found = qcabench.studies.charges(
        flags.automaton_of(arguments), max_support=arguments.support, period=arguments.period
    )
    counts = {
        limit: sum(each.support <= limit for each in found) for limit in range(1, arguments.support + 1)
    }
    if arguments.json:
        rows = [{"support": c.support, "period": c.period, "even": c.even, "odd": c.odd} for c in found]
        return flags.print_json({"counts": counts, "charges": rows})
    print(
        "Charges up to each support: " + ", ".join(f"{count} (≤ {limit})" for limit, count in counts.items())
    )
    for charge in found:
        print(f"support {charge.support}: {charge}")


def relaxation(arguments: Arguments) -> None:
    """follow local expectation values, against a Gibbs ensemble"""
    options = _given(arguments, "state steps axis lengths")
    with _sweep(arguments) as sweep:
        automaton = flags.automaton_of(arguments, 14)
        if sweep:
            result = qcabench.studies.random_relaxation(automaton.qubits, **options, **sweep)
        else:
            automaton = flags.automaton_of(arguments, 256) if automaton.free else automaton
            result = qcabench.studies.relaxation(automaton, **options)
    ensemble = None if result.ensemble is None else result.ensemble.tolist()
    if arguments.json:
        return flags.print_json(
            {"lengths": result.lengths, "values": result.values.tolist(), "ensemble": ensemble}
        )
    print(f"{'median' if sweep else '':8}" + "".join(f"{f'k = {length}':>11}" for length in result.lengths))
    rows = {
        f"t = {t}": row for t, row in enumerate(np.median(result.values, axis=0) if sweep else result.values)
    }
    for name, row in (rows | ({"ensemble": ensemble} if ensemble else {})).items():
        print(f"{name:8}" + "".join(f"{value:z11.6f}" for value in row))


def levels(arguments: Arguments) -> None:
    """level-spacing ratios in one symmetry sector, against Poisson and Wigner-Dyson"""
    from qcabench.studies.level_spacings import ratio_summary

    options, automaton = _given(arguments, "momentum q1"), flags.automaton_of(arguments, 14)
    with _sweep(arguments) as sweep:
        studies = qcabench.studies
        found = (
            studies.random_levels(automaton.qubits, **options, **sweep)
            if sweep
            else [studies.levels(automaton, **options)]
        )
    summary = ratio_summary(found, _BINS)
    if arguments.json:
        return flags.print_json(summary)
    print(f"{summary['levels']} levels; {summary['zero_spacings']} spacings are zero, and are left out.")
    print(f"{'median' if sweep else '':12}{'found':>8}{'Poisson':>10}{'Wigner-Dyson':>14}")
    names = ["mean ratio", *(f"P({centre:.2f})" for centre in summary["bins"])]
    table = (
        [summary[f"{kind}mean_ratio"], *summary[f"{kind}density"]]
        for kind in ("", "poisson_", "wigner_dyson_")
    )
    for name, ours, poisson, wigner_dyson in zip(names, *table):
        print(f"{name:12}{ours:8.3f}{poisson:10.3f}{wigner_dyson:14.3f}")


def _given(arguments: Arguments, names: str) -> dict[str, Any]:
    return {name: value for name, value in flags.picked(arguments, names).items() if value is not None}


@contextmanager
def _sweep(arguments: Arguments) -> Iterator[dict[str, Any]]:
    """The arguments of a sweep, or none if a single automaton is asked for."""
    options = _given(arguments, "realisations seed out")
    if arguments.realisations is None:
        if stray := _given(arguments, "seed out scheduler"):
            raise InputError(f"--{min(stray)} belongs to a sweep. Add --realisations, or drop it.")
    elif _given(arguments, _UPDATE) or arguments.boundary != "ring":
        raise InputError(
            "A sweep draws its own Goldilocks updates, on a ring. Drop the flags that set V, rule or boundary."
        )
    if not arguments.scheduler:
        yield options
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. In qcabench's folder, run: pip install '.[dask]'") from None
    try:
        client = Client(arguments.scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise ServiceError(
            f"Cannot reach a Dask scheduler at {arguments.scheduler} ({error}). Check the address."
        ) from None
    with client:
        yield options | {"executor": client.get_executor()}
