"""The backends. This is the only place that turns a name into one."""

from collections.abc import Mapping
from typing import Any

from qcabench.backends import Backend, Spending
from qcabench.backends.ibm import IbmBackend
from qcabench.backends.provider import ProviderBackend
from qcabench.backends.simulators import AerBackend, GaussianBackend
from qcabench.errors import InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.plans.plan import Plan
from qcabench.plans.settings import Settings, backend_name


class ExportOnly(Backend):
    """The stand-in for a backend, in a plan whose circuits are exported."""

    engine = "export"

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        return settings.backend is None

    def submit(self, spending: Spending) -> None:
        raise InputError(
            "This plan names no backend. Run its circuits elsewhere with `qcabench export` and "
            "`qcabench import`, or make a new plan with --backend."
        )


# The first that claims the settings gets them.
BACKENDS: list[type[Backend]] = [IbmBackend, ProviderBackend, AerBackend, GaussianBackend, ExportOnly]


def choose_backend(settings: Settings, given: Any) -> type[Backend]:
    """The backend that `settings` name, or that runs the user's backend object `given`."""
    backend = next((each for each in BACKENDS if each.claims(settings, given)), None)
    if backend is None:
        *others, last = sorted(name for each in BACKENDS for name in each.names)
        raise InputError(
            f"Unknown backend {settings.backend!r}. Use {', '.join(others)} or {last}; "
            "`qcabench devices` lists the names."
        )
    if settings.dynamical_decoupling and not backend.decouples:
        raise InputError("Only an IBM device applies dynamical decoupling. Drop --dynamical-decoupling.")
    _check_run_options(backend, settings.run_options)
    return backend


def open_backend(folder: RunFolder, given: Any, run_options: Mapping[str, Any] | None = None) -> Backend:
    """The backend of the plan in `folder`, with the user's backend object `given` and `run_options`, if any."""
    plan = folder.plan
    if given is not None and backend_name(given.name) != plan.settings.backend:
        raise InputError(f"This plan is for {plan.backend}, not {given.name}. Use another folder.")
    _check_run_options(backend_of(plan), run_options)
    return backend_of(plan)(folder, given, run_options)


def backend_of(plan: Plan) -> type[Backend]:
    """The backend that adopted `plan`."""
    for backend in BACKENDS:
        if backend.engine == plan.engine:
            return backend
    raise InputError(
        f"This plan is for the backend {plan.engine!r}, which this installation lacks. Go on with the "
        "installation that made it. `qcabench report` works without it."
    )


def _check_run_options(backend: type[Backend], run_options: Mapping[str, Any] | None) -> None:
    if run_options and not backend.takes_run_options:
        raise InputError(
            "run_options go to the `run` method of a Qiskit backend object that is not IBM's, and this run has none. "
            "Drop them."
        )
