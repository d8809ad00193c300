"""F(t; γ, k), the expectation of k neighbouring Paulis, against time and in generalised Gibbs ensembles."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qcabench.errors import InputError
from qcabench.exact.ensemble import one_charge_ensemble, truncated_ensemble
from qcabench.exact.predict import predict, require_reach
from qcabench.model import Array
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.observables import ObservableTable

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


def check_request(spec: CircuitSpec, axis: str, lengths: tuple[int, ...]) -> None:
    longest = min(MAX_LENGTH, spec.automaton.qubits)
    if axis not in ("X", "Y", "Z"):
        raise InputError(f"Unknown axis {axis!r}. Use X, Y or Z.")
    if not lengths or any(length not in range(1, longest + 1) for length in lengths):
        raise InputError(f"The lengths are {list(lengths)}. Give whole numbers from 1 to {longest}.")
    require_reach(spec, _table(spec.automaton, axis, lengths))


def curves(spec: CircuitSpec, axis: str, lengths: tuple[int, ...]) -> Array:
    """Steps × `lengths`, for strings along this `axis`, up to the depth of `spec`."""
    return predict(
        spec.automaton, spec.state, range(spec.steps + 1), _table(spec.automaton, axis, lengths)
    ).values


def _table(automaton: Automaton, axis: str, lengths: tuple[int, ...]) -> ObservableTable:
    """Strings start at site 0 on a ring, and at an even site near the middle of an open chain."""
    start = 0 if automaton.ring else (automaton.qubits - max(lengths)) // 4 * 2
    return ObservableTable.of(["I" * start + axis * k for k in lengths], automaton.qubits)


def ensemble(automaton: Automaton, state: str, axis: str, lengths: tuple[int, ...]) -> Array | None:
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
    spec, axis, lengths = CircuitSpec(automaton, state, steps), axis.upper(), tuple(lengths)
    check_request(spec, axis, lengths)
    values = curves(spec, axis, lengths)
    return Relaxation(lengths, values, ensemble(automaton, state, axis, lengths))
