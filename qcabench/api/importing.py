"""Taking shots from files into a run folder."""

import hashlib
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcabench.analysis.matching import Claim, check_claims, signatures
from qcabench.errors import InputError
from qcabench.files import now
from qcabench.model.arrays import Array
from qcabench.progress import log
from qcabench.runs.folder import IMPORTED, RunFolder
from qcabench.runs.plan import Plan, PlannedCircuit, twirl_flips, twirl_id
from qcabench.runs.readers import ReadOptions, Result, holds_shots, is_circuit_id, read_file
from qcabench.runs.shots import Shots, load_shots, save_shots


class _Copy(NamedTuple):
    """A circuit as it was exported: plain, or one of its twirled copies."""

    circuit: PlannedCircuit
    twirl: int | None

    @property
    def name(self) -> str:
        return self.circuit.id if self.twirl is None else twirl_id(self.circuit.id, self.twirl)

    @property
    def flips(self) -> Array:
        return self.circuit.mask_bits if self.twirl is None else twirl_flips(self.circuit, self.twirl)


class _Arrival(NamedTuple):
    copy: _Copy
    shots: Shots
    file: str


def import_shots(
    folder: RunFolder,
    paths: list[Path],
    options: ReadOptions,
    origin: dict[str, Any],
    replace: bool,
    check: bool,
) -> int:
    """Everything is read and checked before anything is written."""
    plan = folder.plan
    results = [(path, result) for path in _files(paths) for result in read_file(path, options)]
    arrivals = []
    for (path, result), copy in zip(results, _assign(plan, results)):
        shots = result.shots(copy.flips)
        twirled = shots.twirled or copy.twirl is not None
        arrivals.append(_Arrival(copy, Shots(shots.raw, shots.blocks, shots.flips, twirled), path.name))
    if check:
        _check(plan, arrivals)
    with folder.locked():
        stored = folder.shot_files()
        own = [path for files in stored.values() for path in files if f".{IMPORTED}-" not in path.name]
        if own and plan.engine != "ibm":
            raise InputError(
                f"{folder.path} holds shots from {plan.backend}, which are not mixed with others. Plan a new folder."
            )
        targets = [folder.shot_path(each.copy.circuit.id, f"{IMPORTED}-{_digest(each)}") for each in arrivals]
        collected = {_content(folder, path) for path in own}
        added = repeated = 0
        for arrival, target in zip(arrivals, targets):
            if target.exists() or (arrival.copy.circuit.id, _tally(arrival.shots)) in collected:
                repeated += 1
                continue
            about = origin | {"file": arrival.file, "imported": now()}
            save_shots(target, arrival.shots, about)
            added += len(arrival.shots)
        if replace:
            for name in {arrival.copy.circuit.id for arrival in arrivals}:
                for path in set(stored.get(name, ())) - {*targets, *own}:
                    (folder.path / "replaced").mkdir(exist_ok=True)
                    path.replace(folder.path / "replaced" / path.name)
    if repeated:
        log.warning(
            "%d of the %d results were already in the run, and were not added again.", repeated, len(arrivals)
        )
    return added


def _files(paths: list[Path]) -> list[Path]:
    files = []
    for path in paths:
        inside = (
            [each for each in path.iterdir() if each.is_file() and holds_shots(each.name)]
            if path.is_dir()
            else [path]
        )
        if not inside:
            raise InputError(f"{path} holds no files of shots. Name each one after its circuit, as ID.json.")
        files += sorted(inside)
    return files


def _assign(plan: Plan, results: list[tuple[Path, Result]]) -> list[_Copy]:
    """By name, or else by the manifest's order if there is a result for every circuit."""
    planned = {circuit.id: circuit for circuit in plan.circuits}
    if not any(is_circuit_id(result.name) for _, result in results) and len(results) % len(planned) == 0:
        twirls = range(len(results) // len(planned)) if len(results) > len(planned) else [None]
        return [_Copy(circuit, twirl) for twirl in twirls for circuit in plan.circuits]
    copies = []
    for path, result in results:
        name, twirl = re.fullmatch(r"(.*?)(?:-w(\d{1,6}))?", (result.name or "").lower(), re.DOTALL).groups()  # type: ignore[union-attr]
        if name not in planned:
            cause = (
                f"{result.name!r} is an unknown circuit for this plan"
                if result.name
                else "its results do not name their circuits"
            )
            raise InputError(
                f"{path}: {cause}. Name each file or key after an id in manifest.json, or give all "
                f"{len(planned)} results in the manifest's order (there are {len(results)})."
            )
        copies.append(_Copy(planned[name], None if twirl is None else int(twirl)))
    return copies


def _check(plan: Plan, arrivals: list[_Arrival]) -> None:
    twirls = {arrival.copy.twirl for arrival in arrivals}
    known = {
        copy.name: signature.flipped(copy.flips)
        for circuit, signature in zip(plan.circuits, signatures([plan.spec(each) for each in plan.circuits]))
        if signature is not None
        for copy in (_Copy(circuit, twirl) for twirl in twirls)
    }
    claims = []
    for copy, shots, _ in arrivals:
        bits = (
            shots.raw
            if len(shots.blocks) == 1 and (shots.flips == copy.flips).all()
            else shots.bits() ^ copy.flips
        )
        claims.append(Claim(copy.name, copy.circuit.steps, bits))
    check_claims(claims, known)


def _tally(shots: Shots) -> str:
    """The same for the same outcomes in any order or file format."""
    packed = np.ascontiguousarray(np.packbits(shots.bits(), axis=1))
    return hashlib.sha256(np.sort(packed.view(f"S{packed.shape[1]}"), axis=0).tobytes()).hexdigest()[:16]


def _digest(arrival: _Arrival) -> str:
    return _tally(arrival.shots) + ("" if arrival.copy.twirl is None else f"-w{arrival.copy.twirl:03}")


def _content(folder: RunFolder, path: Path) -> tuple[str, str]:
    """So that a job which was collected is not imported again from its download."""
    return path.name.split(".")[0], _tally(load_shots(path, folder.plan.qubits)[0])
