"""Taking shots from files into a run folder."""

import re
import secrets
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from qcabench.analysis.matching import Claim, check_claims, signatures
from qcabench.errors import InputError
from qcabench.files import now
from qcabench.model.arrays import Array
from qcabench.progress import log
from qcabench.runs.folder import IMPORTED, RunFolder
from qcabench.runs.plan import Plan, PlannedCircuit, twirl_flips, twirl_id
from qcabench.runs.readers import ReadOptions, Result, holds_shots, is_circuit_id, read_file
from qcabench.runs.repeats import Tally, repeats
from qcabench.runs.shots import Shots, load_origin, load_shots, save_shots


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
    file: Path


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
        arrivals.append(_Arrival(copy, Shots(shots.raw, shots.blocks, shots.flips, twirled), path))
    if check:
        _check(plan, arrivals)
    with folder.locked():
        added, repeated = _store(folder, arrivals, origin, replace)
    if repeated:
        log.warning(
            "%d of the %d results were already in the run, and were not added again.", repeated, len(arrivals)
        )
    return added


def _store(
    folder: RunFolder, arrivals: list[_Arrival], origin: dict[str, Any], replace: bool
) -> tuple[int, int]:
    """The number of shots that were added, and of results that were there already."""
    names = {arrival.copy.circuit.id for arrival in arrivals}
    files = [path for paths in folder.shot_files().values() for path in paths]
    if folder.plan.engine != "ibm" and not all(map(_is_import, files)):
        raise InputError(
            f"{folder.path} holds shots from {folder.plan.backend}, which are not mixed with others. "
            "Plan a new folder."
        )
    # The files of each circuit or twirled copy, by digest. A collected job is among them, as it may be downloaded too.
    stored: dict[str, dict[str, list[Path]]] = defaultdict(dict)
    earlier = [path for path in files if path.name.split(".")[0] in names]
    _check_origins([path for path in files if _is_import(path) and not (replace and path in earlier)], origin)
    for path in earlier:
        shots, about = load_shots(path, folder.plan.qubits)
        name = path.name.split(".")[0]
        name = name if about.get("twirl") is None else twirl_id(name, about["twirl"])
        stored[name].setdefault(Tally.of(shots).digest, []).append(path)
    copies = {arrival.copy.name for arrival in arrivals} | (set() if replace else set(stored))
    if mixed := copies & {name.rpartition("-w")[0] for name in copies}:
        raise InputError(
            f"Circuit {min(mixed)} would have shots of both its plain and its twirled copies, whose noise "
            "differs. Import one kind, with --replace if the other is in the run, or plan a second folder."
        )

    added, repeated, wanted = 0, 0, set()
    for batch in _batches(arrivals):
        tallies = [Tally.of(arrival.shots) for arrival in batch]
        again = repeats(tallies, [set(stored[arrival.copy.name]) for arrival in batch])
        for (copy, shots, file), tally, repeat in zip(batch, tallies, again):
            twins = stored[copy.name].setdefault(tally.digest, [])
            if not repeat:
                source = f"{IMPORTED}-{tally.digest}{copy.name.removeprefix(copy.circuit.id)}"
                paths = (folder.shot_path(copy.circuit.id, f"{source}-{n}") for n in range(len(twins) + 1))
                twins.insert(0, next(path for path in paths if path not in twins))
                added += len(shots)
            if not repeat or (replace and _is_import(twins[0])):
                about = origin | {"file": file.name, "twirl": copy.twirl, "imported": now()}
                save_shots(twins[0], shots, about)
            repeated += repeat
            wanted.add(twins[0])
    for path in filter(_is_import, set(earlier) - wanted) if replace else ():
        (folder.path / "replaced").mkdir(exist_ok=True)
        path.replace(folder.path / "replaced" / f"{path.stem}.{secrets.token_hex(2)}.npz")
    return added, repeated


def _check_origins(staying: list[Path], origin: dict[str, Any]) -> None:
    labels = {(about["device"], about["simulated"]) for about in map(load_origin, staying)}
    if origin["device"] and (others := {device for device, _ in labels} - {None, origin["device"]}):
        raise InputError(
            f"The run holds shots from {min(others)!r}, which are not pooled with those of {origin['device']!r}. "
            "Plan a folder for each device, or give --replace."
        )
    if labels - {(origin["device"], origin["simulated"])}:
        log.warning(
            "Earlier imports had another --device or --simulated, and are pooled with this one. "
            "To relabel them, import them again with --replace."
        )


def _is_import(path: Path) -> bool:
    return f".{IMPORTED}-" in path.name


def _batches(arrivals: list[_Arrival]) -> list[list[_Arrival]]:
    """The results of each file that holds several, and of each folder's other files; no circuit twice in one."""
    sizes, seen = Counter(arrival.file for arrival in arrivals), Counter[tuple[Path, str]]()
    batches = defaultdict(list)
    for arrival in arrivals:
        source = arrival.file if sizes[arrival.file] > 1 else arrival.file.parent
        seen[source, arrival.copy.name] += 1
        batches[source, seen[source, arrival.copy.name]].append(arrival)
    return list(batches.values())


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
