"""What a user asks for: the plan flags, from a command line, Python or a TOML file."""

import difflib
import math
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from qcabench.device.exclusions import part_name
from qcabench.errors import InputError
from qcabench.model.automaton import Automaton
from qcabench.model.observables import Observable, PauliSum, as_observables
from qcabench.model.spec import MAX_STEPS
from qcabench.model.states import is_tilted, parse_angle
from qcabench.plans.run_options import options_to_store
from qcabench.storage import Record, as_utf8

DEFAULT_QUBITS = 8
MAX_SHOTS = 1_000_000


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _angle(value: Any) -> Any:
    return parse_angle(value) if isinstance(value, str) else value


def _percent(value: Any) -> Any:
    return (
        float(value.strip()[:-1]) / 100
        if isinstance(value, str) and value.strip().endswith("%")
        else _word(value)
    )


def _items(value: Any) -> Any:
    if isinstance(value, str):
        return [item for item in re.split(r"[,;\s]+", value.strip("[]() ")) if item]
    return value if value is None else list(value) if hasattr(value, "__iter__") else [value]


def _depths(value: Any) -> Any:
    """A list, in which an item may be a range like 0-12, with both its ends."""
    if value is None:
        return None
    depths: list[Any] = []
    for item in _items(re.sub(r"\s*(?:[-–]|\.\.)\s*", "-", value) if isinstance(value, str) else value):
        ends = re.fullmatch(r"(\d{1,4})-(\d{1,4})", item) if isinstance(item, str) else None
        depths += range(int(ends[1]), int(ends[2]) + 1) if ends and int(ends[1]) <= int(ends[2]) else [item]
    return depths


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _observables(value: Any) -> Any:
    return None if value is None else as_observables(value) or None


def _parts(value: Any) -> Any:
    if isinstance(value, str):
        value = re.sub(r"\s*([-–])\s*", r"\1", value)
    return None if value is None else sorted({part_name(part) for part in _items(value)}) or None


def _complex_pairs(value: Any) -> Any:
    if value is None or (isinstance(value, list) and all(isinstance(item, tuple | list) for item in value)):
        return value
    entries = re.split("[,;]", value) if isinstance(value, str) else getattr(value, "flat", value)
    numbers = [
        complex(re.sub("i$", "j", entry.replace(" ", "").lower()) if isinstance(entry, str) else entry)
        for entry in entries
    ]
    return [(number.real, number.imag) for number in numbers]


def _matrix_entries(value: Any) -> Any:
    """Accept a nested 2×2 list, which a list of (real, imaginary) pairs would be mistaken for."""
    nested = isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value)
    return [entry for row in value for entry in row] if nested else value


_Word, _Percent = BeforeValidator(_word), BeforeValidator(_percent)
_Angle = Annotated[float, BeforeValidator(_angle)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)]
_Index = Annotated[int, Field(ge=0)]


class Settings(Record):
    qubits: Annotated[int | Literal["max", "all"] | None, _Word] = None
    boundary: Annotated[Literal["open", "ring"], _Word] = "open"
    alpha: _Angle = math.pi / 4
    beta: _Angle = 0.0
    sign: Annotated[Literal["plus", "minus"], _Word] = "minus"
    rule: Annotated[Literal["goldilocks", "pxp", "fa"], _Word] = "goldilocks"
    unitary: Annotated[list[tuple[float, float]] | None, BeforeValidator(_complex_pairs)] = None
    suite: Annotated[Literal["quick", "standard", "full", "experiment"], _Word] = "standard"
    steps: Annotated[Annotated[list[_Steps], Field(min_length=1)] | None, BeforeValidator(_depths)] = None
    shots: Annotated[int, Field(ge=2, le=MAX_SHOTS)] | None = None
    seed: _Index = 0
    layout: Annotated[list[_Index] | None, BeforeValidator(_items)] = None
    twirl: bool = True
    dynamical_decoupling: bool = False
    backend: Annotated[str | None, _Word] = None
    noise: Annotated[_Share | Annotated[str, Field(pattern=r"^(none|(fake|ibm)_\w+)$")] | None, _Percent] = (
        None
    )
    readout_error: Annotated[Annotated[float, Field(ge=0, le=0.5)] | None, _Percent] = None
    instance: str | None = None
    label: str | None = None
    expected_error: Annotated[Annotated[float, Field(gt=0, le=0.5)] | None, _Percent] = None
    phases: bool = False
    exclude: Annotated[list[str] | None, BeforeValidator(_parts)] = None
    run_options: Annotated[dict[str, Any] | None, BeforeValidator(options_to_store)] = None
    state: str | None = None
    basis: Annotated[str | None, BeforeValidator(_upper)] = None
    paulis: Annotated[list[Observable] | None, BeforeValidator(_observables)] = None

    @property
    def own_experiment(self) -> bool:
        """Whether the user chose a state, a basis or observables. These are in the lab frame."""
        return (self.state, self.basis, self.paulis) != (None, None, None)

    def automaton(self, qubits: int) -> Automaton:
        unitary = None if self.unitary is None else tuple(complex(*pair) for pair in self.unitary)
        return Automaton(qubits, self.boundary, self.alpha, self.beta, self.sign, self.rule, unitary)

    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return self.model_dump(exclude_defaults=True)


_REMEDIES = {
    "qubits": "Give a whole number, max or all.",
    "exclude": "Give qubits and couplers, like 113,27-28.",
    "unitary": "Give two or four finite complex numbers, like --unitary=0.3+0.7j,-1-0.5j.",
    "steps": f"Give whole numbers from 0 to {MAX_STEPS}, like 0,1,2,4, or a range like 0-12.",
    "shots": f"Give a whole number from 2 to {MAX_SHOTS:,}.",
    "layout": "Give the device's qubits in chain order, like 3,4,5.",
    "noise": "Give none, an error per CZ from 0 to 1, fake_NAME or ibm_NAME.",
    "expected_error": "Give an error per CZ above 0 and up to 0.5, like 0.004 or 0.4%.",
    "readout_error": "Give a probability from 0 to 0.5.",
}


def parse_settings(values: Mapping[str, Any], config: str | Path | None = None) -> Settings:
    """Check settings. Those in `values` override those in the TOML file `config`."""
    given = (_read_toml(Path(config)) if config else {}) | {k: v for k, v in values.items() if v is not None}
    for name in given.keys() - Settings.model_fields.keys():
        close = difflib.get_close_matches(name, Settings.model_fields, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"Use any of: {', '.join(Settings.model_fields)}."
        raise InputError(f"There is no setting {name!r}. {remedy}")
    if "unitary" in given:
        given["unitary"] = _matrix_entries(given["unitary"])
        if clash := given.keys() & {"alpha", "beta", "sign"}:
            raise InputError(f"Both unitary and {min(clash)} describe the update V. Give only one of them.")
    try:
        settings = Settings(**given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        cause = first.get("ctx", {}).get("error")
        remedy = _REMEDIES.get(name) or (str(cause) if isinstance(cause, InputError) else f"{first['msg']}.")
        raise InputError(f"{name.replace('_', '-')} cannot be {_brief(given[name])}. {remedy}") from None
    settings.steps = settings.steps and sorted(set(settings.steps))
    return _as_experiment(settings, given.get("suite")) if settings.own_experiment else settings


def _as_experiment(settings: Settings, suite: str | None) -> Settings:
    """With no size given, the chain is as long as an operator is wide, or as a long string needs."""
    if suite is not None and settings.suite != "experiment":
        raise InputError(
            f"--state, --basis and --pauli describe an experiment, and the suite {settings.suite} has its own "
            "circuits. Drop --suite, or those flags."
        )
    if settings.qubits == "all":
        raise InputError("An experiment runs on one chain, not on --qubits all. Give a number, or max.")
    settings.suite = "experiment"
    if settings.qubits is None and settings.layout is None:
        widths = [each.qubits for each in settings.paulis or () if isinstance(each, PauliSum) and each.qubits]
        longest = max(
            len(text or "") * (not is_tilted(text or "")) for text in (settings.state, settings.basis)
        )
        settings.qubits = widths[0] if widths else longest if longest > DEFAULT_QUBITS else None
    return settings


def _brief(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 100 else f"{text[:100]}…"


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        table = _parse_toml(as_utf8(path.read_bytes()).decode())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML: {error}. Write one `name = value` on each line.") from None
    settings: dict[str, Any] = {}
    for heading, entry in table.items():
        for key, value in (entry if isinstance(entry, dict) else {heading: entry}).items():
            name = key.strip().lower().replace("-", "_")
            name = "paulis" if name == "pauli" else name
            if name == "no_twirl":
                name, value = "twirl", str(value).lower() not in ("true", "yes", "1")
            if name in settings:
                raise InputError(f"{path} sets {name} twice. Keep one.")
            settings[name] = value
    return settings


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        lines = [line.strip().rstrip(";") for line in text.splitlines()]
    # Forgive what people type: a title, closing semicolons, curly quotes and unquoted words.
    first = next((row for row, line in enumerate(lines) if re.search(r"=|^\[", line)), 0)
    for row, line in enumerate(lines):
        if row < first:
            if re.match(r"\W*(\w*)", line.lower().replace("-", "_"))[1] not in Settings.model_fields:  # type: ignore[index]
                lines[row] = ""
        elif not _is_toml(line) and (match := re.fullmatch(r"([^=#]+)=\s*([^#]*?)[\s;]*(#.*)?", line)):
            if not match[2].startswith("[") or match[2].endswith("]"):
                lines[row] = f"{match[1]}= '{match[2].strip('“”‘’')}'"
    return tomllib.loads("\n".join(lines))


def _is_toml(line: str) -> bool:
    try:
        tomllib.loads(line)
    except tomllib.TOMLDecodeError:
        return False
    return True
