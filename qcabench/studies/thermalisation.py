"""Whether an automaton thermalises, for one update V or in a sweep over random ones.

F(t; γ, k), the expectation of k neighbouring Paulis, is followed in time and held against a generalised Gibbs ensemble.
A sweep finds that or the levels of each V. It saves each realisation as it ends, and resumes.
"""

import hashlib
import io
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from qcabench.errors import InputError, ServiceError
from qcabench.exact.ensemble import one_charge_ensemble, truncated_ensemble
from qcabench.exact.predict import predict, require_reach
from qcabench.loops import track
from qcabench.model import Array
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.observables import ObservableTable
from qcabench.storage import write_file
from qcabench.studies.level_spacings import Levels, levels, sector_basis

MAX_LENGTH = 12


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Curves of F(t; axis, k), from `relaxation` or `random_relaxation`.

    Args:
        lengths: The values of k.
        values: As [t, k] from t = 0, or [realisation, t, k] for a sweep.
        ensemble: The Gibbs ensemble's prediction for each k. None for a rule that does not conserve walls.

    Example:
        >>> from qcabench import Automaton, studies
        >>> studies.relaxation(Automaton(8, "ring"), steps=2, lengths=[1, 2]).values[0]
        array([1., 1.])
    """

    lengths: tuple[int, ...]
    values: Array
    ensemble: Array | None


def _strings(spec: CircuitSpec, axis: str, lengths: tuple[int, ...]) -> ObservableTable:
    """Those of these `lengths` along `axis`, once they are known to have exact values up to the depth of `spec`."""
    qubits, longest = spec.automaton.qubits, min(MAX_LENGTH, spec.automaton.qubits)
    if axis not in ("X", "Y", "Z"):
        raise InputError(f"Unknown axis {axis!r}. Use X, Y or Z.")
    if not lengths or not all(isinstance(k, Integral) and 1 <= int(k) <= longest for k in lengths):
        raise InputError(f"The lengths are {list(lengths)}. Give whole numbers from 1 to {longest}.")
    start = 0 if spec.automaton.ring else (qubits - max(lengths)) // 4 * 2
    table = ObservableTable.of(["I" * start + axis * k for k in lengths], qubits)
    require_reach(spec, table)
    return table


def _ensemble(automaton: Automaton, state: str, axis: str, lengths: tuple[int, ...]) -> Array | None:
    if automaton.free:
        return truncated_ensemble(automaton, state, [axis * length for length in lengths])
    if automaton.rule != "goldilocks":
        return None
    return np.array(
        [one_charge_ensemble(state, automaton.qubits, k) if axis == "Z" else 0.0 for k in lengths]
    )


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
    axis, lengths = axis.upper(), tuple(lengths)
    table = _strings(CircuitSpec(automaton, state, steps), axis, lengths)
    values = predict(automaton, state, range(steps + 1), table).values
    return Relaxation(lengths, values, _ensemble(automaton, state, axis, lengths))


def random_automaton(qubits: int, seed: int, realisation: int) -> Automaton:
    """a and b have standard normal parts. A realisation has the same V at every size."""
    parts = np.random.default_rng([seed, realisation]).normal(size=4)
    return Automaton(qubits, "ring", unitary=tuple(parts.view(complex)))


def relaxation_task(
    realisation: int, seed: int, qubits: int, state: str, steps: int, axis: str, lengths: tuple[int, ...]
) -> Array:
    automaton = random_automaton(qubits, seed, realisation)
    return relaxation(automaton, state=state, steps=steps, axis=axis, lengths=lengths).values


def levels_task(realisation: int, seed: int, qubits: int, momentum: int, q1: int) -> Array:
    return levels(random_automaton(qubits, seed, realisation), momentum=momentum, q1=q1).phases


def sweep(
    task: Callable[..., Array],
    arguments: tuple[Any, ...],
    realisations: int,
    seed: int,
    out: str | Path | None,
    executor: Executor | None,
) -> Array:
    """task(realisation, seed, *arguments) for each realisation, stacked."""
    if realisations < 1 or seed < 0:
        raise InputError(
            f"There are {realisations} realisations and the seed is {seed}. Give at least 1 and 0."
        )
    # Files are named by what they hold, so several sweeps can share a folder.
    digest = hashlib.sha256(" ".join(map(str, (seed, *arguments))).encode()).hexdigest()[:12]
    stem = f"{task.__name__.removesuffix('_task')}-{digest}"
    paths = {n: Path(out).expanduser() / f"{stem}-{n:05}.npy" for n in range(realisations)} if out else {}
    results = {number: np.load(path) for number, path in paths.items() if path.exists()}
    waiting = [number for number in range(realisations) if number not in results]

    def keep(number: int, result: Array) -> None:
        results[number] = result
        if paths:
            buffer = io.BytesIO()
            np.save(buffer, result)
            write_file(paths[number], buffer.getvalue())

    if executor is None:
        for number in track(waiting, "Running realisations"):
            keep(number, task(number, seed, *arguments))
    else:
        futures = {executor.submit(task, number, seed, *arguments): number for number in waiting}
        _keep_as_they_end(futures, keep)
    return np.array([results[number] for number in range(realisations)])


def _keep_as_they_end(futures: dict[Future[Array], int], keep: Callable[[int, Array], None]) -> None:
    try:
        for _, future in zip(track(list(futures), "Running realisations"), as_completed(futures)):
            if not future.cancelled() and future.exception() is None:
                keep(futures[future], future.result())
    finally:
        for future in futures:
            future.cancel()
    try:
        for future in futures:
            future.result()  # A failure is raised only once the others are saved.
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each executor has its own for a lost worker.
        raise ServiceError(
            f"A worker failed ({type(error).__name__}: {str(error)[:200]}). Check that every worker has qcabench, and "
            "run the sweep again. With --out, the realisations that ended are kept."
        ) from error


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
    example, axis, lengths = random_automaton(qubits, 0, 0), axis.upper(), tuple(lengths)
    _strings(CircuitSpec(example, state, steps), axis, lengths)  # Refused before any work is sent out.
    values = sweep(relaxation_task, (qubits, state, steps, axis, lengths), realisations, seed, out, executor)
    return Relaxation(lengths, values, _ensemble(example, state, axis, lengths))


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
    return [Levels(row) for row in sweep(levels_task, sector, realisations, seed, out, executor)]
