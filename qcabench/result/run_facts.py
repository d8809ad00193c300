"""What ran, where and when."""

from typing import Literal

from qcabench.folder.ledger import Job
from qcabench.storage import Record

UNNAMED = "imported"


class ListedFidelity(Record):
    """The layer fidelity that the device's operator lists for the chain nearest in length to ours."""

    qubits: int
    layer_fidelity: float
    error_per_cz: float
    shared_qubits: int


class Chip(Record):
    positions: list[tuple[float, float]]
    couplers: list[tuple[int, int]]


class Provenance(Record):
    command: str
    suite: str
    seed: int
    twirl: Literal["sampled", "averaged", "none"]
    dynamical_decoupling: bool = False
    state: str | None = None
    """That of an experiment."""
    exact_methods: list[str] = []
    """The engines that gave its exact values."""
    noise: str | None
    device: str | None = None
    """The same for a snapshot on either simulator."""
    calibrated: str | None
    planned: str
    started: str | None
    finished: str | None
    imported: str | None = None
    """When the first shots were imported."""
    exclude: list[str] = []
    device_qubits: int | None = None
    """How many the device has, if that is known."""
    fixed_pulses: bool = False
    """Whether each rotation ran as two fixed pulses with phases, as on IBM's devices."""
    jobs: list[Job]
    qpu_seconds: float | None
    imported_files: list[str]
    planned_with: dict[str, str]
    analysed_with: str
    deepest: int | None = None
    """The most steps in any circuit."""
    inputs: str | None = None
    """A digest of the files that were analysed."""


class AutomatonSummary(Record):
    boundary: str
    rule: str
    free: bool
    alpha: float | None
    beta: float | None
    sign: str | None
    unitary: list[tuple[float, float]] | None
    cz_per_step: int
    template: str = "shortest"
