"""An experiment: one state, followed through time. By default it is that of Jones et al. (arXiv:2111.00167)."""

from typing import NamedTuple

from qcabench.model.automaton import Automaton
from qcabench.model.charges import with_charges
from qcabench.model.observables import Observable, ObservableTable
from qcabench.model.spec import CircuitSpec
from qcabench.plans import naming
from qcabench.plans.bases import fewest_bases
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

    @classmethod
    def of(cls, automaton: Automaton, settings: Settings) -> "Experiment":
        """What `settings` ask of `automaton`. With no strings, it reads each site and each pair of neighbours."""
        state = centre_state(automaton.qubits) if settings.state is None else settings.state
        spec = CircuitSpec(automaton, state, 0, "Z" if settings.basis is None else settings.basis)
        groups = [(site,) for site in range(automaton.qubits)] + automaton.bonds
        local: list[Observable] = [" ".join(f"{spec.basis[site]}{site}" for site in each) for each in groups]
        depths = list(settings.steps or _SYCAMORE_DEPTHS)
        observables = with_charges(settings.paulis or local, automaton)
        return cls(automaton, spec.state, depths, observables, settings.basis and spec.basis)

    def table(self) -> ObservableTable:
        return ObservableTable.of(self.observables, self.automaton.qubits)

    def bases(self) -> list[str]:
        return fewest_bases(self.table().codes, self.basis)

    def pub_id(self, steps: int) -> str:
        """The id of its Estimator PUB of this many `steps`, which also depends on the observables and their order."""
        fields = naming.update_fields(self.automaton) | {
            "state": self.state,
            "observables": self._observables_text,
        }
        return naming.circuit_id("pub", steps, naming.describe(fields))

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
