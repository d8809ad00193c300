"""What a user asks for: the plan flags, from a command line, Python or a TOML file, and the command that asks again."""

import dataclasses
import difflib
import itertools
import json
import math
import os
import re
import shlex
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, cast

from pydantic import BeforeValidator, Field, ValidationError

from qcabench.device.calibration import part_name
from qcabench.errors import InputError
from qcabench.model.automaton import MAX_STEPS, Automaton
from qcabench.model.observables import Observable, PauliSum, as_observables
from qcabench.model.states import is_tilted, parse_angle
from qcabench.storage import Record, as_text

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


DEFAULT_QUBITS = 8
MAX_SHOTS = 1_000_000
# More than any list of depths or parts can hold. A range beyond it is refused before it fills the memory.
_MOST_ITEMS = 100_000
_NOISE_NAME = re.compile(r"none|(fake|ibm)_\w+")
_SYNONYMS = {
    **dict.fromkeys(("periodic", "pbc", "closed"), "ring"),
    **dict.fromkeys(("obc", "line", "chain"), "open"),
    **dict.fromkeys(("+", "+1", "1"), "plus"),
    **dict.fromkeys(("-", "−", "-1"), "minus"),
}


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _angle(value: Any) -> Any:
    return parse_angle(value) if isinstance(value, str) else value


def backend_name(value: Any) -> Any:
    """`fake_fez` for a `value` of FakeFez, FakeFezV2 or fake-fez, and likewise for IBM's devices."""
    found = (
        re.fullmatch(r"(fake|ibm(?=[-_ ]))[-_ ]?(\w+?)(?:_?v2)?(?:\(\))?", _word(value))
        if isinstance(value, str)
        else None
    )
    return f"{found[1]}_{found[2]}" if found else _word(value)


def parse_share(value: Any) -> Any:
    """A number, if `value` is a text like 0.4%, 0,4% or 0,004. Any other text is taken for a device's name."""
    if not isinstance(value, str) or not re.fullmatch(r"[\d.,e+-]+\s*%?", _word(value)):
        return backend_name(value)
    return float(_word(value).rstrip("%").replace(",", ".")) / (100 if "%" in value else 1)


def _noise(value: Any) -> Any:
    """A share, a device's name, or else the path of a run folder, as it was given."""
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
        return value if _noise(value) == value and not _NOISE_NAME.fullmatch(value) else f".{os.sep}{value}"
    parsed = parse_share(value)
    return value if isinstance(parsed, str) and not _NOISE_NAME.fullmatch(parsed) else parsed


def _whole(value: Any) -> Any:
    """Also 1e3, 4k and 10,000."""
    if not isinstance(value, str):
        return value
    text = re.sub(r"(?<=\d)[,_' \u00a0\u202f](?=\d{3}(\D|$))", "", _word(value))
    return float(text.replace("k", "e3")) if re.fullmatch(r"\d+(\.\d+)?(e\+?\d{1,2}|k)", text) else text


def _one_meaning(value: Any) -> Any:
    return _SYNONYMS.get(str(_word(value)), _word(value))


def _items(value: Any) -> Any:
    if isinstance(value, str):
        return [item for item in re.split(r"[,;\s]+", value.strip("[]() ")) if item]
    if value is None or not hasattr(value, "__iter__"):
        return value if value is None else [value]
    if len(items := list(itertools.islice(value, _MOST_ITEMS + 1))) > _MOST_ITEMS:
        raise ValueError("It has too many items.")
    return items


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
    """An item may be a qubit, a pair, or a text that lists several."""
    parts: list[Any] = []
    for item in [value] if isinstance(value, str) else _items(value) or ():
        parts += _items(re.sub(r"\s*([-–])\s*", r"\1", item)) if isinstance(item, str) else [item]
    return sorted(set(map(part_name, parts))) or None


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


_Word, _Synonym, _Percent = map(BeforeValidator, (_word, _one_meaning, parse_share))
_Angle = Annotated[float, BeforeValidator(_angle)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Steps = Annotated[int, Field(ge=0, le=MAX_STEPS)]
_Index = Annotated[int, Field(ge=0)]


def _setting(default: Any, about: str, give: str = "", flag: str | None = "", many: bool = False) -> Any:
    """The one declaration of a setting, from which its flag, its help and the message for a bad value follow.

    Args:
        default: Its value if none is given.
        about: What it does, in whole sentences.
        give: The values that it takes.
        flag: Its flag, if that is not its name. None if only Python and a config file can give it.
        many: Whether the flag takes several values, and adds them up if it is given again.
    """
    remedy = f"Give {give}." if give else ""
    facts = {"remedy": remedy, "flag": flag, "many": many}
    return Field(default, description=f"{about} {remedy}".strip(), json_schema_extra=dict(facts))


class Settings(Record):
    qubits: Annotated[int | Literal["max", "all"] | None, _Word] = _setting(
        None,
        f"The number of sites, {DEFAULT_QUBITS} by default. In a plan, max takes the device's longest working chain, "
        "and all maps every coupler.",
        "a whole number, max or all",
    )
    boundary: Annotated[Literal["open", "ring"], _Synonym] = _setting(
        "open", "The chain's ends, open by default.", "open or ring"
    )
    alpha: _Angle = _setting(
        math.pi / 4, "α of the free gate, in radians or like pi/4, which is the default."
    )
    beta: _Angle = _setting(0.0, "β of the free gate, 0 by default.")
    sign: Annotated[Literal["plus", "minus"], _Synonym] = _setting(
        "minus", "The sign of the free gate, minus by default.", "plus or minus"
    )
    rule: Annotated[Literal["goldilocks", "pxp", "fa"], _Word] = _setting(
        "goldilocks", "When a site is updated.", "goldilocks, which is the default, pxp or fa"
    )
    unitary: Annotated[list[tuple[float, float]] | None, BeforeValidator(_complex_pairs)] = _setting(
        None,
        "Any other V, as V(a, b) or as a matrix.",
        "two or four finite complex numbers, like --unitary=0.3+0.7j,-1-0.5j",
    )
    template: Annotated[Literal["shortest", "general"], _Word] = _setting(
        "shortest",
        "With general, a free V of sign plus has a generic V's 4 CZs a site, as a control of equal depth.",
        "shortest, which is the default, or general",
    )
    suite: Annotated[Literal["quick", "standard", "full", "experiment", "charges"], _Word] = _setting(
        "standard",
        "The set of circuits, standard by default.",
        "quick, standard, full, experiment or charges",
    )
    steps: Annotated[Annotated[list[_Steps], Field(min_length=1)] | None, BeforeValidator(_depths)] = (
        _setting(
            None,
            "The depths, in place of the suite's.",
            f"whole numbers from 0 to {MAX_STEPS}, like 0,1,2,4, or a range like 0-12",
        )
    )
    shots: Annotated[int, Field(ge=2, le=MAX_SHOTS), BeforeValidator(_whole)] | None = _setting(
        None,
        "The shots of every circuit, in place of the suite's.",
        f"a whole number from 2 to {MAX_SHOTS:,}",
    )
    seed: _Index = _setting(0, "The same seed, 0 by default, gives a simulator the same shots.")
    layout: Annotated[list[_Index] | None, BeforeValidator(_items)] = _setting(
        None, "The chain, in place of the best one.", "the device's qubits in chain order, like 3,4,5"
    )
    twirl: bool = _setting(True, "Twirl gates and measurements. It is on by default.")
    dynamical_decoupling: bool = _setting(
        False,
        "On an IBM device, pulse the qubits that wait. In a twirled chain, those are only its two ends.",
    )
    backend: Annotated[str | None, BeforeValidator(backend_name)] = _setting(
        None,
        "Where to run. With none, run simulates fake_boston, and a plan is for export.",
        "aer, gaussian, fake_NAME or ibm_NAME, or in Python any Qiskit backend",
    )
    noise: Annotated[_Share | str | None, BeforeValidator(_noise)] = _setting(
        None,
        "What a simulator imitates.",
        "none, an error per CZ from 0 to 1, fake_NAME, ibm_NAME, or the folder of a run",
    )
    readout_error: Annotated[Annotated[float, Field(ge=0, le=0.5)] | None, _Percent] = _setting(
        None, "A simulator's readout error, in place of its noise's own.", "a probability from 0 to 0.5"
    )
    instance: str | None = _setting(None, "The IBM instance to charge, by name or CRN.")
    label: str | None = _setting(None, "A title for the report.")
    expected_error: Annotated[Annotated[float, Field(gt=0, le=0.5)] | None, _Percent] = _setting(
        None,
        "It sets the depths where no calibration does. By default it is a simulator's own, or 0.3%.",
        "an error per CZ above 0 and up to 0.5, like 0.004 or 0.4%",
    )
    phases: bool = _setting(False, "Also measure the Z and ZZ phases, and the swap angles.")
    exclude: Annotated[list[str] | None, BeforeValidator(_parts)] = _setting(
        None, "What to keep out of the layout.", "qubits and couplers, like 113,27-28", many=True
    )
    run_options: Annotated[dict[str, Any] | None, BeforeValidator(options_to_store)] = _setting(
        None, "A dictionary of options for the `run` of a Qiskit backend.", flag=None
    )
    rep_delay: Annotated[float, Field(ge=0, le=1)] | None = _setting(
        None, "An IBM device's wait between shots, in place of its own.", "seconds, like 0.0005"
    )
    qpu_seconds: Annotated[float, Field(gt=0, le=1e6)] | None = _setting(
        None, "A budget, to which the suite's shots are scaled.", "a number of seconds above 0"
    )
    state: str | None = _setting(
        None,
        "The state of your own experiment, by default one 1 in the middle.",
        "letters of 0 1 + - r l with site 0 first, which repeat, or tilt:THETA,PHI",
    )
    basis: Annotated[str | None, BeforeValidator(_upper)] = _setting(
        None,
        "The experiment's basis: by default Z, or the fewest that measure its strings.",
        "letters of X Y Z",
    )
    paulis: Annotated[list[Observable] | None, BeforeValidator(_observables)] = _setting(
        None,
        "The experiment's observables, like IZZ (padded with I), 'Z1 Z2' or the charge Q1, and in Python Qiskit's "
        "operators. By default they are each site and each pair of neighbours.",
        flag="--pauli",
        many=True,
    )

    fold: bool = _setting(
        True,
        "Also run your own experiment with each CZ layer three times, for mitigated values. It is on by default.",
    )

    @property
    def scored(self) -> bool:
        """Whether the run has the circuits for an error per CZ."""
        return not self.own_experiment and self.suite != "charges"

    @property
    def own_experiment(self) -> bool:
        """Whether the user chose a state, a basis or observables. These are in the lab frame."""
        return (self.state, self.basis, self.paulis) != (None, None, None)

    @property
    def size(self) -> int | str:
        """The number of sites, or max or all."""
        if self.qubits is None:
            return len(self.layout) if self.layout else DEFAULT_QUBITS
        return self.qubits

    @property
    def noise_run(self) -> str | None:
        """The folder of the run whose measured noise a simulator is to imitate."""
        return self.noise if isinstance(self.noise, str) and not _NOISE_NAME.fullmatch(self.noise) else None

    @property
    def names_device(self) -> bool:
        """Whether its backend or noise is an IBM device, a snapshot or a measured run, and so has a calibration."""
        named = isinstance(self.noise, str) and self.noise != "none"
        return named or (self.backend or "").startswith(("fake_", "ibm_"))

    def automaton(self, qubits: int) -> Automaton:
        unitary = None if self.unitary is None else tuple(complex(*pair) for pair in self.unitary)
        return Automaton(
            qubits, self.boundary, self.alpha, self.beta, self.sign, self.rule, unitary, self.template
        )

    def changed(self) -> dict[str, Any]:
        """The settings that differ from their defaults."""
        return self.model_dump(exclude_defaults=True)


class Declared(NamedTuple):
    """What `_setting` says of one setting."""

    description: str
    remedy: str
    flag: str | None
    many: bool
    switch: bool
    """Whether it is on or off, so that its flag takes no value."""


def _declared(name: str) -> Declared:
    field = Settings.model_fields[name]
    facts = cast(dict[str, Any], field.json_schema_extra)
    flag = "--" + name.replace("_", "-") if facts["flag"] == "" else facts["flag"]
    return Declared(str(field.description), facts["remedy"], flag, facts["many"], field.annotation is bool)


SETTINGS = {name: _declared(name) for name in Settings.model_fields}
AUTOMATON_SETTINGS = tuple(field.name for field in dataclasses.fields(Automaton))


def parse_settings(values: Mapping[str, Any], config: str | Path | None = None) -> Settings:
    """Check settings. Those in `values` override those in the TOML file `config`."""
    given = (read_settings_file(Path(config)) if config else {}) | {
        k: v for k, v in values.items() if v is not None
    }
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
        remedy = str(cause) if isinstance(cause, InputError) else SETTINGS[name].remedy or f"{first['msg']}."
        raise InputError(f"{name.replace('_', '-')} cannot be {_brief(given[name])}. {remedy}") from None
    if settings.noise_run and not Path(settings.noise_run).expanduser().is_dir():
        raise InputError(f"noise cannot be {_brief(settings.noise)}. {SETTINGS['noise'].remedy}")
    if settings.qpu_seconds and settings.shots:
        raise InputError("Both --qpu-seconds and --shots set the number of shots. Give only one of them.")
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
        lengths = [len(text) for text in (settings.state, settings.basis) if text and not is_tilted(text)]
        if widths:
            settings.qubits = widths[0]
        elif max(lengths, default=0) > DEFAULT_QUBITS:
            settings.qubits = max(lengths)
    return settings


def _brief(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 100 else f"{text[:100]}…"


def read_settings_file(path: Path) -> dict[str, Any]:
    """The values in the TOML file at `path`, unchecked. A heading only groups settings, but for [run_options]."""
    try:
        text = as_text(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from None
    lines = text.splitlines()
    try:
        table = tomllib.loads(text if _is_toml(text) else "\n".join(map(_as_toml, lines)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = lines[int(number[1]) - 1] if number else lines[-1]
        raise InputError(
            f"{path} is not TOML at {_brief(line)}: {error}. Write one `name = value` on each line, and start any "
            "title with #."
        ) from None
    settings: dict[str, Any] = {}
    for heading, entry in table.items():
        is_group = isinstance(entry, dict) and _setting_name(heading) != "run_options"
        for key, value in (entry if is_group else {heading: entry}).items():
            name = _setting_name(key)
            if name == "no_twirl":
                name, value = "twirl", str(value).lower() not in ("true", "yes", "1")
            if name in settings:
                raise InputError(f"{path} sets {name} twice. Keep one.")
            settings[name] = value
    return settings


def _setting_name(key: str) -> str:
    name = key.strip().lower().replace("-", "_")
    return "paulis" if name == "pauli" else name


def _as_toml(line: str) -> str:
    """The `line`, mended of what people type: no-break spaces, a closing semicolon, curly quotes or none."""
    line = re.sub(r"[\u00a0\u202f]", " ", line).strip().rstrip(";")
    found = re.fullmatch(r"([^=#]+)=\s*([^#]*?)[\s;]*(#.*)?", line)
    if _is_toml(line) or not found or (found[2].startswith("[") and not found[2].endswith("]")):
        return line
    return f"{found[1]}= '{found[2].strip('“”‘’')}'"


def _is_toml(line: str) -> bool:
    try:
        tomllib.loads(line)
    except (tomllib.TOMLDecodeError, RecursionError):
        return False
    return True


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
