"""An Estimator's answers to an experiment's PUBs, as a run folder keeps them."""

from qcabench.storage import Record


class EstimatorResult(Record):
    label: str
    number: int
    """Its turn among the run's results."""
    values: list[list[float]]
    """Depths × observables."""
    sigmas: list[list[float | None]]
    """The standard errors that came with them, where any did."""
    simulated: bool
    imported: str
    file: str | None = None
