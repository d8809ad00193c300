"""An experiment: one state, followed through time. By default it is that of Jones et al. (arXiv:2111.00167)."""

from typing import NamedTuple

import numpy as np

from qcabench.model import Array, paulis, states
from qcabench.model.automaton import Automaton, CircuitSpec
from qcabench.model.observables import Observable, ObservableTable, PauliSum, is_charge_name, with_charges
from qcabench.plans import ids
from qcabench.plans.ids import hashed_bytes
from qcabench.plans.settings import Settings

_SYCAMORE_DEPTHS = tuple(range(30))


class Experiment(NamedTuple):
    """In the lab frame, with a letter for each site."""

    automaton: Automaton
    state: str
    depths: list[int]
    observables: list[Observable]
    """In the order given."""
    basis: str | None
    """One that is measured, whether or not an observable needs it."""
    folds: bool
    """Whether its circuits also run with their CZ layers folded. The published protocol's do not."""

    @classmethod
    def of(cls, automaton: Automaton, settings: Settings) -> "Experiment":
        """What `settings` ask of `automaton`. With no strings, it reads each site and each pair of neighbours."""
        state = centre_state(automaton.qubits) if settings.state is None else settings.state
        spec = CircuitSpec(automaton, state, 0, "Z" if settings.basis is None else settings.basis)
        groups = [(site,) for site in range(automaton.qubits)] + automaton.bonds
        local: list[Observable] = [" ".join(f"{spec.basis[site]}{site}" for site in each) for each in groups]
        depths = list(settings.steps or _SYCAMORE_DEPTHS)
        observables = with_charges(settings.paulis or local, automaton)
        folds = settings.fold and settings.own_experiment
        return cls(automaton, spec.state, depths, observables, settings.basis and spec.basis, folds)

    def table(self) -> ObservableTable:
        return ObservableTable.of(self.observables, self.automaton.qubits)

    def bases(self) -> list[str]:
        return fewest_bases(self.table().codes, self.basis)

    def zero_charges(self) -> list[str]:
        """The names of its charges that are 0 in its state, and so look conserved on a dead chip too."""
        bloch, table = states.bloch_vectors(self.state, self.automaton.qubits), self.table()
        values = table.weights @ states.product_expectations(bloch, table.codes)
        sums = [(each, value) for each, value in zip(self.observables, values) if isinstance(each, PauliSum)]
        return [
            str(each.name) for each, value in sums if is_charge_name(each.name or "") and abs(value) < 1e-9
        ]

    def pub_id(self, steps: int) -> str:
        """The id of its Estimator PUB of this many `steps`, which also depends on the observables and their order."""
        fields = ids.update_fields(self.automaton) | {
            "state": self.state,
            "observables": self._observables_text,
        }
        return ids.circuit_id("pub", steps, ids.describe(fields))

    @property
    def _observables_text(self) -> str:
        return ";".join(
            each
            if isinstance(each, str)
            else ",".join(f"{weight:.10g}*{string}" for string, weight in each.terms)
            for each in self.observables
        )

    def spec(self, steps: int) -> CircuitSpec:
        """Its circuit of this many `steps`, with no change of basis."""
        return CircuitSpec(self.automaton, self.state, steps)


def centre_state(qubits: int) -> str:
    """A single 1 in the middle of this many `qubits`."""
    return "0" * ((qubits - 1) // 2) + "1" + "0" * (qubits // 2)


# The search places this many strings in all, which takes about a second.
_PLACEMENTS = 40_000
_MAX_ROUNDS = 200


def covering_bases(codes: Array) -> list[str]:
    """Bases such that each row of `codes` is measured in one at least, filled along the chain."""
    return _spelled(_first_fit(_along_chain(codes), codes[:0])[0])


def fewest_bases(codes: Array, first: str | None = None) -> list[str]:
    """As `covering_bases` for `codes`, then improved. The basis `first`, if any, is always among them.

    Placing the strings again, basis by basis in another order, never takes more bases and often takes fewer
    (Culberson's iterated greedy colouring).
    """
    strings, fixed = _along_chain(codes), paulis.encode(first)[None] if first else codes[:0]
    best, homes = _first_fit(strings, fixed)
    # Strings with different letters on one site need different bases.
    at_least = sum((strings == letter).any(axis=0).astype(int) for letter in (paulis.X, paulis.Y, paulis.Z))
    for attempt in range(min(_MAX_ROUNDS, _PLACEMENTS // max(len(strings), 1))):
        if len(best) <= np.max(at_least):
            break
        ranks = hashed_bytes(f"bases/{attempt}", 4 * (homes.max() + 1)).view("<u4")
        strings = strings[np.argsort(ranks[homes], kind="stable")]
        bases, homes = _first_fit(strings, fixed, most_alike=False)
        best = min(best, bases, key=len)
    return _spelled(best)


def _along_chain(codes: Array) -> Array:
    strings = np.unique(codes, axis=0)
    return strings[np.lexsort((-np.count_nonzero(strings, axis=1), (strings != 0).argmax(axis=1)))]


def _first_fit(strings: Array, fixed: Array, most_alike: bool = True) -> tuple[Array, Array]:
    """The bases, with 0 on a site that is still free, and the one that each string went into."""
    bases, homes = fixed.copy(), []
    for string in strings:
        sites = np.flatnonzero(string)
        agrees = bases[:, sites] == string[sites]
        fits = (agrees | (bases[:, sites] == 0)).all(axis=1)
        if fits.any():
            homes.append(int(np.argmax(np.where(fits, agrees.sum(axis=1) * most_alike, -1))))
            bases[homes[-1], sites] = string[sites]
        else:
            homes.append(len(bases))
            bases = np.vstack([bases, string])
    return bases, np.array(homes, dtype=int)


def _spelled(bases: Array) -> list[str]:
    """A free site is read in Z, which keeps postselection possible."""
    return list(dict.fromkeys(paulis.decode(np.where(basis == 0, paulis.Z, basis)) for basis in bases))
