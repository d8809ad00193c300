"""IBM's devices need a newer client than the rest of qcabench does."""

import re
from importlib.metadata import version

from qcabench.errors import InputError

# Its sampler twirls on the user's machine. pyproject.toml allows older ones, as other providers' packages need them.
_LOWEST = (0, 52, 1)


def require_client() -> None:
    """Refuse to go on with a client that is too old. Call this before importing anything that uses it."""
    installed = version("qiskit-ibm-runtime")
    if tuple(int(number) for number in re.findall(r"\d+", installed)[:3]) < _LOWEST:
        wanted = ".".join(map(str, _LOWEST))
        raise InputError(
            f"IBM's devices need qiskit-ibm-runtime {wanted}, and {installed} is installed. Run `pip install "
            f"qiskit-ibm-runtime=={wanted}`, in an environment of its own if another package holds it back."
        )
