"""The backends. This is the only place that turns a name into one."""

from collections.abc import Mapping
from typing import Any

from qcabench.backends.aer_backend import AerBackend
from qcabench.backends.backend import Backend
from qcabench.backends.export_only import ExportOnly
from qcabench.backends.gaussian_backend import GaussianBackend
from qcabench.backends.ibm.ibm_backend import IbmBackend
from qcabench.backends.provider.provider_backend import ProviderBackend
from qcabench.errors import InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.plans.plan import Plan
from qcabench.plans.settings import Settings, backend_name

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
