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
    """Search for the local charges of any rule and update, on the infinite chain.

    Args:
        automaton: Only its rule and its V count.
        max_support: The most neighbouring sites that one string may span, up to 6.
        period: 1 for sums that are alike on every site, or 2 to let even and odd sites differ.

    Returns:
        A basis of them.

    Raises:
        InputError: If the support or the period is out of range.

    Example:
        >>> from qcabench import Automaton, studies
        >>> len(studies.charges(Automaton(8, alpha=0.37), max_support=3))
        7
    """
    return find_charges(automaton, max_support, period)


def relaxation(
    automaton: Automaton,
    *,
    state: str = "r",
    steps: int = 30,
    axis: str = "Y",
    lengths: Iterable[int] = (1, 2, 3, 4, 5),
) -> Relaxation:
    """Follow F(t; axis, k), the expectation of k neighbouring Paulis along one axis.

    The strings start at site 0 on a ring, and at an even site near the middle of an open chain.

    Args:
        automaton: A free one may have any size. So may any other, for a few steps or a few walls.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes.
        axis: "X", "Y" or "Z".
        lengths: The values of k.

    Returns:
        The curves, with the truncated Gibbs ensemble for a free automaton and the one-charge ensemble for another.

    Raises:
        InputError: If the axis or a length is not valid, or no exact value can be had at this depth.

    Example:
        >>> from qcabench import Automaton, studies
        >>> found = studies.relaxation(Automaton(64, "ring"), steps=10, lengths=[1, 2])
        >>> found.values.shape, found.ensemble.round(3)
        ((11, 2), array([0.413, 0.171]))
    """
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
    """Follow F(t; axis, k) for random updates V(a, b), which are not integrable, on a ring.

    Args:
        qubits: The size of the ring: even, and up to 26.
        realisations: How many V to draw. The parts of a and b are standard normal.
        state: A letter of `0 1 + - r l` for each site, where r and l have Y = +1 and −1, or "tilt:THETA,PHI".
            Site 0 is first, and a short string repeats.
        steps: How many steps the automaton takes.
        axis: "X", "Y" or "Z".
        lengths: The values of k.
        seed: A realisation's V depends only on this and its number, so it is the same at every size.
        out: A folder in which each realisation is saved as it ends, and from which a later call resumes.
        executor: Any `concurrent.futures` executor, such as Dask's. By default they run here, in turn.

    Returns:
        The curves of every realisation, with the one-charge ensemble.

    Raises:
        InputError: If an argument is out of range.
        ServiceError: If the executor's workers fail. What is saved in `out` is kept.

    Example:
        >>> from qcabench import studies
        >>> studies.random_relaxation(8, 3, steps=5).values.shape
        (3, 6, 1)
    """
    example, axis, lengths = _sweeps.random_automaton(qubits, 0, 0), axis.upper(), tuple(map(int, lengths))
    _relaxation.check_request(CircuitSpec(example, state, steps), axis, lengths)
    values = _sweeps.sweep(
        _sweeps.relaxation_task, (qubits, state, steps, axis, lengths), realisations, seed, out, executor
    )
    return Relaxation(lengths, values, _relaxation.ensemble(example, state, axis, lengths))


def levels(automaton: Automaton, *, momentum: int = 1, q1: int | None = None) -> Levels:
    """Find the quasienergies of a ring in one symmetry sector.

    Args:
        automaton: A Goldilocks automaton on a ring of up to 18 qubits.
        momentum: The sector's K, under a shift of two sites.
        q1: The sector's Σ ZZ. By default that of the largest, 0 or 2.

    Returns:
        The levels.

    Raises:
        InputError: If it is no such ring, or the sector is empty or has over 10,000 levels.

    Example:
        >>> from qcabench import Automaton, studies
        >>> len(studies.levels(Automaton(14, "ring", unitary=(0.3 + 0.7j, -1 - 0.5j))).phases)
        858
    """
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
    """Find the quasienergies in one sector for random updates V(a, b).

    Args:
        qubits: The size of the ring: even, and up to 18.
        realisations: How many V to draw. The parts of a and b are standard normal.
        momentum: The sector's K, under a shift of two sites.
        q1: The sector's Σ ZZ. By default that of the largest, 0 or 2.
        seed: A realisation's V depends only on this and its number, so it is the same at every size.
        out: A folder in which each realisation is saved as it ends, and from which a later call resumes.
        executor: Any `concurrent.futures` executor, such as Dask's. By default they run here, in turn.

    Returns:
        The levels of each realisation.

    Raises:
        InputError: If an argument is out of range.
        ServiceError: If the executor's workers fail. What is saved in `out` is kept.

    Example:
        >>> from qcabench import studies
        >>> len(studies.random_levels(8, 3))
        3
    """
    sector = (Automaton(qubits, "ring").qubits, momentum, qubits % 4 if q1 is None else q1)
    sector_basis(*sector)  # A bad sector is refused before any work is sent out.
    return [
        Levels(row) for row in _sweeps.sweep(_sweeps.levels_task, sector, realisations, seed, out, executor)
    ]
