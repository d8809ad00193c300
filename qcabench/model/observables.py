"""What users ask to have measured or predicted: Pauli strings, and real sums of them.

Qiskit's operators are recognised by their methods, so that this module need not import it. Their qubit i is
site i, which their labels write last and ours first.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qcabench.errors import InputError
from qcabench.model import paulis
from qcabench.model.arrays import Array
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
