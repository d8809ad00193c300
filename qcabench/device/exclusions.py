"""The qubits and couplers that a user keeps out of a layout."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple


def part_name(part: Any) -> str:
    """`113` for a qubit or `27-28` for a coupler, from a `part` that is such a text, a number or a pair."""
    text = "-".join(map(str, part)) if isinstance(part, tuple | list) else str(part)
    if not re.fullmatch(r"[0-9]+([-–][0-9]+)?", text):
        raise ValueError(f"{part!r} is neither a qubit nor a coupler")
    return "-".join(map(str, sorted(set(map(int, re.split("[-–]", text))))))


class Exclusions(NamedTuple):
    qubits: frozenset[int] = frozenset()
    couplers: frozenset[frozenset[int]] = frozenset()

    @classmethod
    def of(cls, names: Iterable[str] | None) -> "Exclusions":
        """From `names` as `part_name` gives them."""
        parts = [frozenset(map(int, name.split("-"))) for name in names or ()]
        return cls(
            frozenset(min(p) for p in parts if len(p) == 1), frozenset(p for p in parts if len(p) == 2)
        )

    def allows(self, coupler: Iterable[int]) -> bool:
        """Whether neither the `coupler` nor either of its qubits is kept out."""
        pair = frozenset(coupler)
        return pair not in self.couplers and not pair & self.qubits


NOTHING = Exclusions()
