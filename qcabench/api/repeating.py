"""How to repeat a run: as a command, or as a call if its backend or its sums exist only in Python."""

import shlex
from typing import Any

from qcabench.plans.settings import SETTINGS, Settings


def repeating_command(settings: Settings, layout: list[int] | None) -> str:
    """For these `settings`. A live device's best chain changes, so its `layout` is spelled out."""
    values = _as_typed(settings)
    if layout:
        values |= {"layout": layout, "qubits": len(layout)}
    if not all(isinstance(each, str) for each in settings.paulis or ()):  # Sums have no flag.
        return _call(settings, values, variables=())
    words = ["qcabench", _verb(settings)]
    for name, value in values.items():
        words += _as_flag(name, value)
    return shlex.join(words)


def repeating_call(settings: Settings) -> str:
    """For these `settings`. The backend and its options stand as variables: they are objects, and may be private."""
    return _call(settings, _as_typed(settings), variables=("backend", "run_options"))


def _call(settings: Settings, values: dict[str, Any], variables: tuple[str, ...]) -> str:
    arguments = [f"{name}={name if name in variables else repr(value)}" for name, value in values.items()]
    return f"qcabench.{_verb(settings)}(NEW_FOLDER, {', '.join(arguments)})"


def _verb(settings: Settings) -> str:
    """A plan that names no backend and no noise is for export, which `run` would not repeat."""
    return "plan" if settings.backend is None and settings.noise is None else "run"


def _as_flag(name: str, value: Any) -> list[str]:
    flag = str(SETTINGS[name].flag)
    if SETTINGS[name].switch:
        return [flag if value else f"--no-{flag[2:]}"]
    if name == "paulis":  # A string may hold commas.
        return [word for string in value for word in (flag, string)]
    if name == "steps" and len(value) > 2 and value[-1] - value[0] == len(value) - 1:
        value = f"{value[0]}-{value[-1]}"
    text = ",".join(str(each).strip("()") for each in value) if isinstance(value, list) else str(value)
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _as_typed(settings: Settings) -> dict[str, Any]:
    values = settings.changed()
    values.pop("instance", None)  # Reports are published, and this names an account.
    if "unitary" in values:  # As stored, its pairs of numbers would be taken for a real matrix.
        values["unitary"] = [complex(*pair) for pair in values["unitary"]]
    return values
