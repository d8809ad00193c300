"""How to repeat a run: as a command, or as a call if its backend or its sums exist only in Python."""

import shlex
from typing import Any

from qcabench.plans.settings import Settings


def repeating_command(settings: Settings, layout: list[int] | None) -> str:
    """For these `settings`. A live device's best chain changes, so its `layout` is spelled out."""
    values = _as_typed(settings)
    if layout:
        values |= {"layout": layout, "qubits": len(layout)}
    if not all(isinstance(each, str) for each in settings.paulis or ()):  # Sums have no flag.
        return _call(values, variables=())
    strings = values.pop("paulis", ())
    words = ["qcabench", _verb(values)]
    for name, value in values.items():
        flag = "--" + name.replace("_", "-")
        if name == "unitary":
            value = [str(entry).strip("()") for entry in value]
        if name == "steps" and len(value) > 2 and value[-1] - value[0] == len(value) - 1:
            value = f"{value[0]}-{value[-1]}"
        if isinstance(value, bool):
            words.append(flag if value else "--no-" + flag[2:])
        else:
            text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return shlex.join(words + [word for string in strings for word in ("--pauli", string)])


def repeating_call(settings: Settings) -> str:
    """For these `settings`. The backend and its options stand as variables: they are objects, and may be private."""
    return _call(_as_typed(settings), variables=("backend", "run_options"))


def _call(values: dict[str, Any], variables: tuple[str, ...]) -> str:
    arguments = [f"{name}={name if name in variables else repr(value)}" for name, value in values.items()]
    return f"qcabench.{_verb(values)}(NEW_FOLDER, {', '.join(arguments)})"


def _verb(values: dict[str, Any]) -> str:
    return "run" if values.keys() & {"backend", "noise", "readout_error"} else "plan"


def _as_typed(settings: Settings) -> dict[str, Any]:
    values = settings.changed()
    values.pop("instance", None)  # Reports are published, and this names an account.
    if "unitary" in values:  # As stored, its pairs of numbers would be taken for a real matrix.
        values["unitary"] = [complex(*pair) for pair in values["unitary"]]
    return values
