"""The one place that knows the formats of earlier releases.

Each function takes the JSON of a file as it was stored, and gives it as today's code would have written it. That
happens in memory, each time: a folder's files are never rewritten.
"""

import hashlib
import re
from pathlib import Path
from typing import Any

from qcabench.errors import InputError
from qcabench.folder.batches import BATCH_NAME
from qcabench.folder.ledger import Ledger
from qcabench.plans.plan import FORMAT, Plan
from qcabench.plans.settings import Settings

_Json = dict[str, Any]

# Format 1 stored the engine's name alone. This is what was true of each then.
_TRAITS = {
    None: {},
    "aer": {"imitates_noise": True},
    "gaussian": {"imitates_noise": True},
    "qiskit": {"native_gates": True},
    "ibm": {"native_gates": True, "downloads": True},
}


def plan(stored: _Json) -> _Json:
    """A plan of format 1 is one pass of one chain. Its circuits keep their ids and masks."""
    if stored["format"] > FORMAT:
        raise InputError(
            f"This folder has format {stored['format']}, from a later release. Upgrade qcabench."
        )
    if stored["format"] > 1:
        return stored
    settings = Settings(**stored["settings"])
    chain = {
        "automaton": settings.automaton(stored["qubits"]),
        "layout": stored["layout"],
        "cz_per_step": stored.pop("cz_per_step"),
        "charge_states": stored.pop("charge_states"),
    }
    shared = {"pass_number": 0, "shots": stored.pop("shots"), "twirl": "full" if settings.twirl else "none"}
    return stored | {
        "engine": stored["engine"] or "export",
        "traits": _TRAITS[stored["engine"]],
        "passes": [{"chains": [chain]}],
        "circuits": [circuit | shared for circuit in stored["circuits"]],
    }


def calibration(stored: _Json) -> _Json:
    """Formats 1 and 2 list two limits that IBM no longer enforces, and format 3 a speed that no quote uses."""
    return {key: value for key, value in stored.items() if key not in ("max_shots", "max_circuits", "clops")}


def origins(stored: dict[Path, _Json], plan: Plan, ledger: Ledger) -> dict[Path, _Json]:
    """The origins that are `stored` in the files of batches, for a run with this `plan` and `ledger`.

    Format 1 left a batch's circuit and source to its file's name, ID.SOURCE.npz, and its place to the plan or the
    ledger. A copy under another name is known by its content, and takes the origin of the file with the shortest name.
    """
    found: dict[Path, _Json] = {}
    first_sources: dict[tuple[str, bytes], str] = {}
    ids = {circuit.id for circuit in plan.circuits}
    turns = {job.id: turn for turn, request in enumerate(ledger.requests) for job in request.jobs}
    for path in sorted(stored, key=lambda path: (len(path.name), path.name)):
        fields, named = stored[path], BATCH_NAME.search(path.name)
        if "place" in fields:
            found[path] = fields
        elif named and named[1] in ids:
            circuit, source = named.groups()
            first = first_sources.setdefault((circuit, hashlib.sha256(path.read_bytes()).digest()), source)
            # Two imports with equal counts have equal files, and names that differ in a last number alone.
            twins = named[0] == path.stem and re.sub(r"-\d+$", "", source) == re.sub(r"-\d+$", "", first)
            source = source if twins and source.startswith("import-") else first
            job = fields.get("job")
            place = turns[job] if job in turns else plan.place(circuit, fields.get("twirl"))
            found[path] = {"circuit": circuit, "source": source, "place": place} | fields
    return found
