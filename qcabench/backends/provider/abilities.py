"""What a provider's backend says of itself. Qiskit has a standard place for little of it."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

# The packages whose backends cost nothing.
_SIMULATOR_MODULES = (
    "qiskit_aer",
    "fake_provider",
    "basic_provider",
    "iqm.qiskit_iqm.fake_backends",
    "qiskit_aqt_provider._offline_sim",
)


class Limits(NamedTuple):
    """None where the backend states none."""

    circuits: int | None
    least_shots: int | None
    most_shots: int | None

    @classmethod
    def of(cls, backend: Any) -> "Limits":
        """Those that `backend` states."""
        holders = [backend]
        with suppress(Exception):  # Older providers have one, and it may need the network.
            holders.append(backend.configuration())
        least, most = _stated(holders, "min_shots"), _stated(holders, "max_shots")
        allowed = getattr(backend.options, "validator", {}).get("shots")
        if isinstance(allowed, tuple):
            least, most = least + _counts(allowed[:1]), most + _counts(allowed[1:])
        circuits = _counts([backend.max_circuits])
        return cls(min(circuits, default=None), max(least, default=None), min(most, default=None))


def is_simulator(backend: Any) -> bool:
    """Whether `backend` is known to be one."""
    modules = " ".join(kind.__module__ for kind in type(backend).__mro__)
    return any(word in modules for word in _SIMULATOR_MODULES) or "simulator" in backend.name.lower()


def offers_option(backend: Any, name: str) -> bool:
    """Whether the `run` of `backend` is known to take the option `name`."""
    with suppress(TypeError, ValueError):
        if name in inspect.signature(backend.run).parameters:
            return True
    return hasattr(backend.options, name)


def job_finder(backend: Any) -> Callable[[str], Any] | None:
    """The `retrieve_job` of `backend` or of its provider, if either has one."""
    holders = (backend, getattr(backend, "provider", None))
    return next(filter(None, (getattr(each, "retrieve_job", None) for each in holders)), None)


def _stated(holders: list[Any], name: str) -> list[int]:
    return _counts([getattr(each, spelling, None) for each in holders for spelling in (name, name.upper())])


def _counts(values: Any) -> list[int]:
    return [
        int(float(value)) for value in values if isinstance(value, Real) and 1 <= float(value) < float("inf")
    ]
