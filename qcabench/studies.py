"""The numerical studies of Hillberry et al. (arXiv:2404.02994)."""

from collections.abc import Iterable
from concurrent.futures import Executor
from pathlib import Path

from qcabench.api.block_automaton import BlockAutomaton
from qcabench.model.automaton import Automaton
from qcabench.model.spec import CircuitSpec
from qcabench.theory import relaxation as _relaxation
from qcabench.theory import sweeps as _sweeps
from qcabench.theory.charge_search import LocalCharge, find_charges
from qcabench.theory.levels import Levels, quasienergies, sector_basis
from qcabench.theory.relaxation import Relaxation
from qcabench.theory.six_vertex import SixVertex

__all__ = [
    "BlockAutomaton",
    "Levels",
    "LocalCharge",
    "Relaxation",
    "SixVertex",
    "charges",
    "levels",
    "random_levels",
    "random_relaxation",
    "relaxation",
]


def charges(automaton: Automaton, *, max_support: int = 5, period: int = 2) -> list[LocalCharge]:
    """A basis of the local charges of the automaton's rule and update on the infinite chain."""
    return find_charges(automaton, max_support, period)


def relaxation(
    automaton: Automaton,
    *,
    state: str = "r",
    steps: int = 30,
    axis: str = "Y",
    lengths: Iterable[int] = (1, 2, 3, 4, 5),
) -> Relaxation:
    """F(t; axis, k), with the truncated ensemble for a free automaton and the one-charge ensemble otherwise."""
    spec, axis, lengths = CircuitSpec(automaton, state, steps), axis.upper(), tuple(lengths)
    _relaxation.check_request(spec, axis, lengths)
    values = _relaxation.curves(spec, axis, lengths)
    return Relaxation(lengths, values, _relaxation.ensemble(automaton, state, axis, lengths))


def random_relaxation(
    qubits: int,
    realisations: int,
    *,
    state: str = "tilt:0.56,3.7",
    steps: int = 30,
    axis: str = "Z",
    lengths: Iterable[int] = (3,),
    seed: int = 0,
    out: str | Path | None = None,
    executor: Executor | None = None,
) -> Relaxation:
    """The same for random V(a, b) on a ring. With `out`, each realisation is saved there and not run again."""
    example, axis, lengths = _sweeps.random_automaton(qubits, 0, 0), axis.upper(), tuple(map(int, lengths))
    _relaxation.check_request(CircuitSpec(example, state, steps), axis, lengths)
    values = _sweeps.sweep(
        _sweeps.relaxation_task, (qubits, state, steps, axis, lengths), realisations, seed, out, executor
    )
    return Relaxation(lengths, values, _relaxation.ensemble(example, state, axis, lengths))


def levels(automaton: Automaton, *, momentum: int = 1, q1: int | None = None) -> Levels:
    """The levels of one sector of a ring. `q1` is Σ ZZ; the default is the largest sector's, 0 or 2."""
    return Levels(quasienergies(automaton, momentum, automaton.qubits % 4 if q1 is None else q1))


def random_levels(
    qubits: int,
    realisations: int,
    *,
    momentum: int = 1,
    q1: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    executor: Executor | None = None,
) -> list[Levels]:
    """The same for random V(a, b). With `out`, each realisation is saved there and not run again."""
    sector = (Automaton(qubits, "ring").qubits, momentum, qubits % 4 if q1 is None else q1)
    sector_basis(*sector)  # A bad sector is refused before any work is sent out.
    return [
        Levels(row) for row in _sweeps.sweep(_sweeps.levels_task, sector, realisations, seed, out, executor)
    ]
