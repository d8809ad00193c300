"""The options of a Qiskit backend's `run`. A plan keeps those that JSON can hold, and the names of the rest."""

import json
from collections.abc import Mapping
from typing import Any

from qcabench.errors import InputError

_UNSAVED = "unsaved object"


def options_to_store(given: Any) -> dict[str, Any] | None:
    """The options `given`, with a note in place of each value that would not come back from JSON as it is."""
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError("Give a dictionary of the options of the backend's `run`, like {'verbatim': True}.")
    return {name: _storable(value) for name, value in given.items()} or None


def options_to_pass(stored: Mapping[str, Any] | None, given: Mapping[str, Any]) -> dict[str, Any]:
    """A plan's `stored` options, completed by those that are `given` now."""
    options = {**(stored or {}), **given}
    for name, value in options.items():
        if isinstance(value, dict) and _UNSAVED in value:
            raise InputError(
                f"The plan could not keep its run option {name!r}, a {value[_UNSAVED]}. Give it again, as "
                "Run(path, backend, run_options={...})."
            )
    return options


def _storable(value: Any) -> Any:
    plain = value.item() if getattr(value, "shape", None) == () else value  # A number of NumPy's.
    try:
        if json.loads(json.dumps(plain, allow_nan=False)) == plain:
            return plain
    except (TypeError, ValueError):
        pass
    return {_UNSAVED: type(value).__name__}
