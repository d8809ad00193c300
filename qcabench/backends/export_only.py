"""The stand-in for a backend, in a plan whose circuits are exported."""

from typing import Any

from qcabench.backends.backend import Backend, Spending
from qcabench.errors import InputError
from qcabench.plans.settings import Settings


class ExportOnly(Backend):
    engine = "export"

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        return settings.backend is None

    def submit(self, spending: Spending) -> None:
        raise InputError(
            "This plan names no backend. Run its circuits elsewhere with `qcabench export` and "
            "`qcabench import`, or make a new plan with --backend."
        )
