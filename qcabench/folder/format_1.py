"""Reading the folders of release 1.0.0. They are upgraded in memory, and their files are never rewritten."""

from pathlib import Path
from typing import Any, Literal

from qcabench.folder.ledger import Ledger
from qcabench.plans.chain import Chain, Pass
from qcabench.plans.plan import Kind, Plan, PlannedCircuit, Traits
from qcabench.plans.settings import Settings
from qcabench.storage import Record, read_record

# Format 1 stored the engine's name alone. These are today's engine, and what was true of each then.
_ENGINES = {
    None: ("export", Traits()),
    "aer": ("aer", Traits(imitates_noise=True)),
    "gaussian": ("gaussian", Traits(imitates_noise=True)),
    "qiskit": ("qiskit", Traits(native_gates=True)),
    "ibm": ("ibm", Traits(native_gates=True, downloads=True)),
}


class _Circuit(Record):
    id: str
    kind: Kind
    state: str
    steps: int
    basis: str
    mask: str


class _Plan(Record):
    format: Literal[1]
    settings: Settings
    qubits: int
    engine: Literal["aer", "gaussian", "qiskit", "ibm"] | None
    backend: str | None
    instance: str | None = None
    simulated: bool
    layout: list[int]
    shots: int
    circuits: list[_Circuit]
    charge_states: dict[str, str]
    cz_per_step: int
    qpu_seconds: float | None = None
    tag: str
    created: str
    command: str
    versions: dict[str, str]


def read_plan(path: Path) -> Plan:
    """The plan in the file at `path`, as one pass of one chain. Its circuits keep their ids and masks."""
    old = read_record(path, _Plan)
    engine, traits = _ENGINES[old.engine]
    automaton = old.settings.automaton(old.qubits)
    chain = Chain(
        automaton=automaton, layout=old.layout, cz_per_step=old.cz_per_step, charge_states=old.charge_states
    )
    shared = {"pass_number": 0, "shots": old.shots, "twirl": "full" if old.settings.twirl else "none"}
    unchanged = {name: value for name, value in old if name in Plan.model_fields}
    upgraded = {
        "engine": engine,
        "traits": traits,
        "passes": [Pass(chains=[chain])],
        "circuits": [PlannedCircuit.model_validate(dict(circuit) | shared) for circuit in old.circuits],
    }
    return Plan.model_validate(unchanged | upgraded)


def origin_fields(stored: dict[str, Any], path: Path, plan: Plan, ledger: Ledger) -> dict[str, Any]:
    """Complete a batch's origin, which format 1 left partly to the file's name and the plan.

    Args:
        stored: The fields in the file.
        path: The file, which is named ID.SOURCE.npz.
        plan: Gives the place of a simulated or imported batch.
        ledger: Gives the place of a job.
    """
    circuit, _, source = path.stem.partition(".")
    place = ledger.place(stored.get("job"))
    if place is None:
        place = plan.place(circuit, stored.get("twirl"))
    return {"circuit": circuit, "source": source, "place": place} | stored
