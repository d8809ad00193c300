"""What other tools gave, as a run folder keeps it under the user's label."""

from typing import ClassVar

from qcabench.errors import InputError
from qcabench.model.noise import NoiseModel
from qcabench.storage import Record


class Labelled(Record):
    subfolder: ClassVar[str]
    label: str
    number: int = 0
    """Its place among the run's others of this kind."""
    imported: str
    file: str | None = None


class EstimatorResult(Labelled):
    """An Estimator's answers to an experiment's PUBs."""

    subfolder = "estimates"
    values: list[list[float]]
    """Depths × observables."""
    sigmas: list[list[float | None]]
    """The standard errors that came with them, where any did."""
    simulated: bool


class ImportedModel(Labelled):
    """A model of the noise of the run's layers."""

    subfolder = "noise_models"
    chains: list[NoiseModel]
    """As it falls on the sites of each chain of the plan, after CZs."""


def clean_label(label: object) -> str:
    """The `label` as it is stored."""
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"The label is {label!r}. Give a few words that name the method.")
    return label.strip().encode(errors="replace").decode()
