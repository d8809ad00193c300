"""The backends. This is the only place that turns a name into one."""

from typing import Any

from qcabench.backends.aer_backend import AerBackend
from qcabench.backends.backend import Backend
from qcabench.backends.export_only import ExportOnly
from qcabench.backends.gaussian_backend import GaussianBackend
from qcabench.backends.ibm.ibm_backend import IbmBackend
from qcabench.backends.qiskit_backend import QiskitBackend
from qcabench.errors import InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.plans.settings import Settings

# The first that claims the settings gets them.
BACKENDS: list[type[Backend]] = [IbmBackend, QiskitBackend, AerBackend, GaussianBackend, ExportOnly]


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
    return backend


def open_backend(folder: RunFolder, given: Any) -> Backend:
    """The backend of the plan in `folder`, with the user's backend object `given` if there is one."""
    plan = folder.plan
    if given is not None and given.name.lower() != plan.settings.backend:
        raise InputError(f"This plan is for {plan.backend}, not {given.name}. Use another folder.")
    for backend in BACKENDS:
        if backend.engine == plan.engine:
            return backend(folder, given)
    raise InputError(
        f"This plan is for the backend {plan.engine!r}, which this installation lacks. Go on with the "
        "installation that made it. `qcabench report` works without it."
    )
