"""The ids of circuits, and the random-looking bits that follow from them.

Everything here is part of the format: an import recomputes a twirl's flips from its id. So it rests on
SHAKE-128 and SHA-256 of stated texts, which no library upgrade and no renaming can change.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np

from qcabench.model import Array
from qcabench.model.automaton import Automaton

_ID = re.compile(r"[a-z]+-t\d+-[0-9a-f]{8}(?:-w\d+)?", re.IGNORECASE)


def describe(fields: Mapping[str, str | int]) -> str:
    """The canonical description: `name=value` for each of `fields`, in alphabetical order, parted by spaces."""
    return " ".join(f"{name}={value}" for name, value in sorted(fields.items()))


def update_fields(automaton: Automaton) -> dict[str, str]:
    """The fields of a description that say what a step of `automaton` does."""
    fields = {"boundary": automaton.boundary, "rule": automaton.rule}
    if automaton.template == "general":
        fields["template"] = automaton.template
    if automaton.unitary is None:
        angles = {"alpha": _decimal(automaton.alpha), "beta": _decimal(automaton.beta)}
        return fields | angles | {"sign": automaton.sign}
    parts = [part for entry in automaton.unitary for part in (entry.real, entry.imag)]
    return fields | {"unitary": ",".join(map(_decimal, parts))}


def circuit_id(kind: str, steps: int, description: str) -> str:
    """KIND-tSTEPS-HASH, where HASH is the first 8 hex digits of the SHA-256 of `description`."""
    return f"{kind}-t{steps}-{hashlib.sha256(description.encode()).hexdigest()[:8]}"


def is_circuit_id(name: object) -> bool:
    """Whether `name` has the form of a circuit's id, or of a twirled copy's."""
    return isinstance(name, str) and bool(_ID.fullmatch(name))


def circuit_id_in(text: str) -> str | None:
    """The one id in `text`, such as a file's name, if it holds exactly one."""
    found = set(re.findall(rf"(?<![a-z]){_ID.pattern}(?![0-9a-z])", text, re.IGNORECASE))
    return found.pop() if len(found) == 1 else None


def twirl_id(circuit: str, twirl: int | None) -> str:
    """The id of copy number `twirl` of the circuit with the id `circuit`. None is the plain circuit."""
    return circuit if twirl is None else f"{circuit}-w{twirl:03}"


def hashed_bytes(key: str, length: int) -> Array:
    """The first `length` bytes of the SHAKE-128 of `key`."""
    return np.frombuffer(hashlib.shake_128(key.encode()).digest(length), dtype=np.uint8)


def hashed_masks(key: str, qubits: int) -> Iterator[Array]:
    """Endless rows of `qubits` bits: the low bits of the bytes of `KEY/0`, `KEY/1` and so on."""
    for attempt in count():
        yield hashed_bytes(f"{key}/{attempt}", qubits) & 1


def _decimal(number: float) -> str:
    """Ten decimals, so that the last bits of a normalised matrix, which vary by machine, change no id."""
    return f"{round(number, 10) + 0.0:.10f}"
