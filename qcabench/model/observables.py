"""What users ask to have measured or predicted: Pauli strings, real sums of them, and the conserved charges.

Qiskit's operators are recognised by their methods, so that this module need not import it. Their qubit i is
site i, which their labels write last and ours first.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qcabench.errors import InputError
from qcabench.model import Array, majorana, paulis
from qcabench.model.automaton import Automaton, nearest_free, rotated_frame
from qcabench.storage import Record

# An imaginary part this small, beside the largest weight, is rounding, even in single precision.
_ROUNDING = 1e-6


class PauliSum(Record):
    name: str | None = None
    qubits: int | None = None
    """The width of the operator that it came from."""
    terms: list[tuple[str, float]]
    """Strings, like `Z3 Z4`, with their weights."""


Observable = str | PauliSum


class ObservableTable(NamedTuple):
    """Observables as weights on the distinct strings that they hold."""

    codes: Array
    """Strings × sites."""
    weights: sparse.csr_array
    """Observables × strings."""

    @classmethod
    def of(cls, observables: Sequence[Observable], qubits: int) -> "ObservableTable":
        """For these `observables` on this many `qubits`."""
        columns: dict[bytes, int] = {}
        rows, places, weights = [], [], []
        for row, each in enumerate(observables):
            if isinstance(each, PauliSum) and each.qubits not in (None, qubits):
                raise InputError(
                    f"The operator {each.name or row} acts on {each.qubits} qubits, and the chain has {qubits}. "
                    "Give one of the chain's width, in which qubit i is site i."
                )
            for string, weight in each.terms if isinstance(each, PauliSum) else [(each, 1.0)]:
                rows.append(row)
                places.append(columns.setdefault(string_codes(string, qubits).tobytes(), len(columns)))
                weights.append(weight)
        codes = np.frombuffer(b"".join(columns), np.uint8).reshape(-1, qubits).copy()
        return cls(codes, sparse.csr_array((weights, (rows, places)), shape=(len(observables), len(codes))))


def as_observables(given: Any) -> list[Observable]:
    """From strings, Qiskit's `Pauli`, `PauliList`, `SparsePauliOp` and `SparseObservable`, or a list or dictionary."""
    if isinstance(given, str | PauliSum):
        return [given]
    if hasattr(given, "to_label"):
        sign, label = re.fullmatch(r"([-i]*)(.*)", given.to_label()).groups()  # type: ignore[union-attr]
        weight = (-1) ** sign.count("-") * 1j ** sign.count("i")
        return [_sum_of([(label, weight)]) if sign else label[::-1]]
    if hasattr(given, "as_paulis"):  # A SparseObservable, which may hold projectors.
        sites, terms = range(given.num_qubits)[::-1], given.as_paulis().to_sparse_list() or [("", [], 0)]
        letters = [(dict(zip(qubits, label)), weight) for label, qubits, weight in terms]
        return [_sum_of([("".join(own.get(site, "I") for site in sites), weight) for own, weight in letters])]
    if hasattr(given, "coeffs") and hasattr(given, "to_list"):
        return [_sum_of(given.to_list())]
    if (
        isinstance(given, Mapping)
        and {"terms"} <= given.keys() <= PauliSum.model_fields.keys()
        and not _is_operator(given["terms"])
    ):
        return [PauliSum(**given)]  # As a plan stores it.
    if isinstance(given, Mapping) and all(map(_is_operator, given.values())):
        return [_named(str(name), *as_observables(operator)) for name, operator in given.items()]
    if isinstance(given, Mapping) and not all(isinstance(value, int | float) for value in given.values()):
        raise InputError(
            "A dictionary of observables names one Pauli or SparsePauliOp each. Give strings in a list."
        )
    if hasattr(given, "to_labels"):
        given = [given[number] for number in range(len(given))]
    if not isinstance(given, Iterable) or isinstance(given, bytes):
        raise InputError(
            f"{given!r} is no observable. Give a string like 'Z3 Z4', a Pauli or a SparsePauliOp."
        )
    return [observable for each in given for observable in as_observables(each)]


def string_codes(string: str, qubits: int) -> Array:
    """The codes on this many `qubits` of a `string`: `IZZ`, which is padded with I, or `Z1 Z2`."""
    text, codes = string.upper().strip(), np.zeros(qubits, dtype=np.uint8)
    if not re.fullmatch(r"([XYZ]\d{1,9}[ ,*]*)+", text):
        paulis.check_letters(text, "IXYZ", qubits, "Pauli string")
        codes[: len(text)] = paulis.encode(text)
        return codes
    for letter, site in re.findall(r"([XYZ])(\d+)", text):
        if int(site) >= qubits or codes[int(site)]:
            fault = "which is past the end" if int(site) >= qubits else "and names it again"
            raise InputError(f"{string!r} names site {site}, {fault}. Use each of 0 to {qubits - 1} once.")
        codes[int(site)] = paulis.LETTERS.index(letter)
    return codes


def short_name(string: str) -> str:
    """`Z1 Z2` for the `string` `IZZI`."""
    return " ".join(f"{letter}{site}" for site, letter in enumerate(string) if letter != "I") or "I"


def is_charge_name(observable: Observable) -> bool:
    """Whether this `observable` is written like Q1 or Q4e."""
    return isinstance(observable, str) and bool(re.fullmatch(r"Q\d+[eo]?", observable.strip().capitalize()))


def _is_operator(value: Any) -> bool:
    return hasattr(value, "to_label") or hasattr(value, "coeffs")


def _named(name: str, observable: Observable) -> PauliSum:
    if isinstance(observable, PauliSum):
        return observable.model_copy(update={"name": name})
    return PauliSum(name=name, qubits=len(observable), terms=[(short_name(observable), 1.0)])


def _sum_of(terms: Sequence[tuple[str, Any]]) -> PauliSum:
    weights: dict[str, complex] = {}
    try:
        for label, weight in terms:
            weights[label] = weights.get(label, 0) + complex(weight)
    except TypeError:
        raise InputError("An operator has a parameter among its weights. Assign it a number.") from None
    values = np.array(list(weights.values()))
    if not np.isfinite(values).all() or np.abs(values.imag).max() > _ROUNDING * np.abs(values).max():
        raise InputError(
            "An operator is not Hermitian, and so is no observable. Give it real, finite weights."
        )
    kept = [(short_name(label[::-1]), weight.real) for label, weight in weights.items() if weight.real]
    return PauliSum(qubits=len(terms[0][0]), terms=kept or [("I", 0.0)])


_Density = dict[str, float]
_Weights = dict[tuple[int, int], float]
_ALL, _EVEN, _ODD = (0, 1), (0,), (1,)
# Long enough that the two ends' terms do not meet.
_REFERENCE_QUBITS = 16


@dataclass(frozen=True, eq=False)
class Charge:
    """Σ weights[k] · codes[k], where each Pauli string is, up to sign, the Majorana pair pairs[k]."""

    name: str
    pairs: Array
    codes: Array
    weights: Array


@lru_cache(maxsize=32)
def conserved_charges(automaton: Automaton, max_support: int = 5) -> tuple[Charge, ...]:
    """The charges of support up to `max_support` that fit on the chain, in the rotated frame.

    The ring has the 13 of Hillberry et al., with those that contain tan α multiplied by cos α. The open chain has 8
    combinations of them, each with terms at the two ends.
    """
    charges = []
    for name, (density, starts) in _densities(automaton).items():
        support = max(map(len, density))
        if support > min(max_support, automaton.qubits):
            continue
        weights = _summed(density, starts, automaton)
        if not automaton.ring:
            end_terms = _end_terms(name, automaton)
            if end_terms is None:
                continue
            for pair, weight in end_terms.items():
                weights[pair] = weights.get(pair, 0.0) + weight
        weights = {pair: weight for pair, weight in weights.items() if abs(weight) > 1e-12}
        if not weights:
            continue
        pairs = np.array(list(weights))
        codes, signs = majorana.pair_paulis(pairs, automaton.qubits, automaton.ring)
        if automaton.sign == "plus":
            # U(α, +) is U(α, −) conjugated by Z on the even sites.
            signs = signs * (-1) ** (codes[:, ::2] & 1).sum(axis=1, dtype=int)
        charges.append(Charge(name, pairs, codes, signs * np.array(list(weights.values()))))
    return tuple(charges)


def charge_sums(automaton: Automaton, max_support: int = 5) -> dict[str, PauliSum]:
    """The charges of up to this `max_support` in the lab frame, of the free V nearest to that of `automaton`."""
    if automaton.rule != "goldilocks":
        raise InputError(
            f"The rule {automaton.rule} conserves none of these charges. Look for others with `study charges`."
        )
    free, sums = nearest_free(automaton), {}
    for charge in conserved_charges(rotated_frame(free), max_support):
        weights: dict[str, float] = defaultdict(float)
        for codes, weight in zip(charge.codes, charge.weights):
            for term, share in paulis.rotated(codes, free.beta):
                weights[short_name(paulis.decode(term))] += weight * share
        terms = [(string, weight) for string, weight in weights.items() if abs(weight) > 1e-14]
        sums[charge.name] = PauliSum(name=charge.name, qubits=automaton.qubits, terms=terms)
    return sums


def with_charges(observables: Sequence[Observable], automaton: Automaton) -> list[Observable]:
    """The `observables`, with each charge of `automaton` in place of its name."""
    sums = charge_sums(automaton) if any(map(is_charge_name, observables)) else {}
    try:
        return [
            sums[str(each).strip().capitalize()] if is_charge_name(each) else each for each in observables
        ]
    except KeyError as error:
        shape = f"{'A ring' if automaton.ring else 'An open chain'} of {automaton.qubits} qubits"
        raise InputError(f"{shape} has no charge {error.args[0]}. Use any of: {', '.join(sums)}.") from None


def is_wall_string(codes: Array, ring: bool) -> Array:
    """Which rows of `codes` are terms of Q1, on a `ring` or an open chain: each tells whether one bond has a wall."""
    is_z = codes == paulis.Z
    edges = is_z ^ np.roll(is_z, 1, axis=1) if ring else np.diff(is_z, prepend=False, append=False)
    size = np.count_nonzero(codes, axis=1)
    at_an_end = (size == 1) & (is_z[:, 0] | is_z[:, -1]) & (not ring)
    return np.asarray(at_an_end | (size == 2) & (is_z.sum(axis=1) == 2) & (edges.sum(axis=1) == 2))


def counts_walls(table: ObservableTable, ring: bool) -> Array:
    """Which observables of `table` are a multiple of Q1 and a constant, on a `ring` or an open chain."""
    bonds, walls = table.codes.shape[1] + (not ring), is_wall_string(table.codes, ring)
    if walls.sum() < bonds:
        return np.zeros(table.weights.shape[0], dtype=bool)
    on_walls = table.weights[:, np.flatnonzero(walls)].toarray()
    elsewhere = abs(table.weights) @ (~walls & table.codes.any(axis=1)).astype(float)
    return np.asarray(np.ptp(on_walls, axis=1) + elsewhere < 1e-12 * np.abs(on_walls[:, 0]))


def _densities(automaton: Automaton) -> dict[str, tuple[_Density, tuple[int, ...]]]:
    """Each charge for sign minus: its strings, and the parities of the sites where they start."""
    s, c = math.sin(automaton.alpha), math.cos(automaton.alpha)
    q1: _Density = {"ZZ": 1}
    q2 = {"XX": s, "XZ": c, "ZX": c}
    q5: _Density = {"XX": 1, "ZYYZ": 1}
    q6 = {"XYYX": s, "ZYYZ": -s, "XYYZ": c, "ZYYX": c}
    if not automaton.ring:
        q4 = {"XYZ": s / 2, "ZYX": s / 2, "ZYZ": c, "Y": c}
        q7 = {"XYYYZ": -s / 2, "ZYYYX": -s / 2, "ZYYYZ": -c, "XYX": c, "XYZ": -s / 2, "ZYX": -s / 2}
        return {
            "Q1": (q1, _ALL), "Q2": (q2, _ALL), "Q4e": (q4, _EVEN), "Q4o": (q4, _ODD),
            "Q5": (q5, _ALL), "Q6": (q6, _ALL), "Q7e": (q7, _EVEN), "Q7o": (q7, _ODD),
        }  # fmt: skip
    q3: _Density = {"XYZ": 1, "ZYX": -1}
    q4 = {"Y": c, "ZYZ": c, "XYZ": s}
    q7 = {"XYX": c, "ZYYYZ": -c, "XYZ": -s, "XYYYZ": -s}
    q8: _Density = {"XYYYZ": 1, "ZYYYX": -1}
    uniform = [(density, _ALL) for density in (q1, q2, q3, q4, q5, q6, q7, q8)]
    staggered = [(density, _EVEN) for density in (q2 | {"ZZ": -s}, q3, q4, q5, q6)]
    return {f"Q{number}": entry for number, entry in enumerate([*uniform, *staggered], start=1)}


def _summed(density: _Density, starts: tuple[int, ...], automaton: Automaton) -> _Weights:
    """A density summed along the chain. On the open chain a Z may stand on a virtual site."""
    weights = {}
    for string, weight in density.items():
        for start in range(0 if automaton.ring else -1, automaton.qubits):
            m, n, sign = majorana.string_pair(start, string)
            if start % 2 in starts and (automaton.ring or (m >= 0 and n <= 2 * automaton.qubits + 1)):
                weights[m, n] = sign * weight
    return weights


def _end_terms(name: str, automaton: Automaton) -> _Weights | None:
    """Those of the charge of this `name`. They are found on a short chain, and the far ones moved to its end."""
    qubits = min(automaton.qubits, _REFERENCE_QUBITS + automaton.qubits % 2)
    terms = _solved_end_terms(name, Automaton(qubits, alpha=automaton.alpha))
    if terms is None:
        return None
    shift = 2 * (automaton.qubits - qubits)
    return {((m, n) if m <= 4 else (m + shift, n + shift)): weight for (m, n), weight in terms.items()}


@lru_cache(maxsize=64)  # The chains of a chip share them.
def _solved_end_terms(name: str, short: Automaton) -> _Weights | None:
    """The smallest terms at the ends of this `short` chain that make O K Oᵀ = K, or None if none do (α = π)."""
    density, starts = _densities(short)[name]
    step = majorana.dense_matrix(majorana.automaton_layers(short, 1), short.qubits)
    size, support = len(step), max(map(len, density))

    def drift(m: int, n: int) -> Array:
        moved = np.outer(step[:, m], step[:, n])
        moved[m, n] -= 1
        return np.ravel(moved - moved.T)

    candidates = [
        (m, n)
        for m in range(size)
        for n in range(m + 1, size)
        if (n - 1) // 2 - (m - 1) // 2 < support and (m <= 4 or n >= size - 5)
    ]
    drifts = np.array([drift(*pair) for pair in candidates]).T
    bulk = sum(weight * drift(*pair) for pair, weight in _summed(density, starts, short).items())
    weights = np.linalg.lstsq(drifts, -np.asarray(bulk), rcond=1e-12)[0]
    if np.abs(drifts @ weights + bulk).max() > 1e-11:
        return None
    return dict(zip(candidates, weights))
