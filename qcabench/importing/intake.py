"""Taking shots into a run folder: which circuit each result belongs to, and whether it is there already."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.folder.batches import Batch, Origin, Shots, Tally, find_reimports
from qcabench.folder.run_folder import RunFolder
from qcabench.importing import how_read, read_file, read_objects
from qcabench.importing.guard import (
    Claim,
    check_claims,
    misplaced_bits,
    parse_order,
    plan_signatures,
    where_they_stand,
)
from qcabench.importing.outcomes import Reading, ReadOptions
from qcabench.importing.packed import holds_shots
from qcabench.loops import log
from qcabench.model import Array
from qcabench.model.states import bits_of
from qcabench.plans.ids import is_circuit_id, twirl_id
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.storage import moment, now

# What stands for the file of shots that came from none.
_IN_MEMORY = Path("Python")


class Copy(NamedTuple):
    """A circuit as it was exported: plain, or one of its twirled copies."""

    circuit: PlannedCircuit
    twirl: int | None

    @property
    def name(self) -> str:
        return twirl_id(self.circuit.id, self.twirl)

    @property
    def flips(self) -> Array:
        return self.circuit.flips(self.twirl)


class Arrival(NamedTuple):
    copy: Copy
    shots: Shots
    file: Path
    place: int
    """In the run, as in `Origin`."""
    date: str | None


def read_arrivals(plan: Plan, given: Any, options: ReadOptions, order: Array | None) -> list[Arrival]:
    """Every result in the files, folders or objects that are `given`, with its circuit of `plan`.

    They are read with `options`, and site i is then bit `order[i]`, if there is an order.
    """
    given = list(given) if isinstance(given, Iterator | set) else given
    paths = given if isinstance(given, list | tuple) else [given]
    if all(isinstance(path, str | os.PathLike) for path in paths):
        files = _files([Path(path).expanduser() for path in paths])
        results = [(path, result) for path in files for result in read_file(path, options)]
    else:
        results = [(_IN_MEMORY, result) for result in read_objects(given, options)]
    of_spins = any(result.of_spins for _, result in results)
    log.info("%s", how_read([result for _, result in results]))
    arrivals = []
    first_places: dict[Path, int] = {}
    for (path, result), copy in zip(results, _assign(plan, results)):
        if of_spins and not result.of_spins and result.raw.all():
            result.raw = result.raw ^ 1  # A table of +1 alone, among tables of spins.
        if order is not None:
            result.take_bits(order)
        place = plan.place(copy.circuit.id, copy.twirl)
        if result.shuffled:
            place = first_places.setdefault(path, place)
        shots = result.shots(copy.flips)
        twirled = shots.twirled or copy.twirl is not None
        arrivals.append(Arrival(copy, replace(shots, twirled=twirled), path, place, result.date))
    return arrivals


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


def _assign(plan: Plan, results: list[tuple[Path, Reading]]) -> list[Copy]:
    """By name, or else by the manifest's order if there is a result for every circuit."""
    planned = {circuit.id: circuit for circuit in plan.circuits}
    if not any(is_circuit_id(result.name) for _, result in results) and len(results) % len(planned) == 0:
        twirls = range(len(results) // len(planned)) if len(results) > len(planned) else [None]
        return [Copy(circuit, twirl) for twirl in twirls for circuit in plan.circuits]
    copies = []
    for path, result in results:
        name, twirl = re.fullmatch(r"(.*?)(?:-w(\d{1,6}))?", (result.name or "").lower(), re.DOTALL).groups()  # type: ignore[union-attr]
        if name not in planned:
            cause = (
                f"{result.name!r} is an unknown circuit for this plan, and may be of one with other qubits or settings"
                if result.name
                else "its results do not name their circuits"
            )
            raise InputError(
                f"{path}: {cause}. Name each file or key after an id in manifest.json, or give all "
                f"{len(planned)} results in the manifest's order (there are {len(results)})."
            )
        copies.append(Copy(planned[name], None if twirl is None else int(twirl)))
    return copies


class Label(NamedTuple):
    """What the user says of the shots that they import."""

    device: str | None
    simulated: bool


# The batches in the folder, by the name of their copy and then by the digest of their counts.
_Stored = dict[str, dict[str, list[Origin]]]


def import_shots(
    folder: RunFolder,
    given: Any,
    options: ReadOptions,
    label: Label,
    replace: bool,
    add: bool,
    check: bool,
    reorder: str | None,
    date: object = None,
) -> int:
    """Read and check everything, then store it, and return the number of new shots.

    Args:
        folder: The run to add to.
        given: Files of shots, folders of them, or results in memory.
        options: What the files may not say of themselves.
        label: The device's name, and whether the shots are simulated.
        replace: Whether these circuits' earlier imports are set aside.
        add: Whether new shots may be pooled with others of their circuit.
        check: Whether shots that look reversed or mismatched are refused.
        reorder: The site of each bit that is out of place, as BIT:SITE.
        date: When the shots were taken, in place of any time that the files give.
    """
    order = None if reorder is None else parse_order(reorder, folder.plan.qubits)
    arrivals = read_arrivals(folder.plan, given, options, order)
    if date is not None:
        arrivals = [arrival._replace(date=_parsed_date(date)) for arrival in arrivals]
    if check:
        _check_places(folder.plan, arrivals, order)
        _check(folder.plan, arrivals)
    with folder.locked():
        origins = folder.origins()
        circuits = {arrival.copy.circuit.id for arrival in arrivals}
        earlier = {path: origin for path, origin in origins.items() if origin.circuit in circuits}
        outgoing = {path: origin for path, origin in earlier.items() if replace and origin.file}
        _require_same_device(folder, [origins[path] for path in origins if path not in outgoing], label)
        stored = _tallied(folder, earlier)
        _require_one_kind_of_copy(
            {arrival.copy.name for arrival in arrivals}.union(() if replace else stored)
        )
        new, batches, wanted = _sorted_out(arrivals, stored, label, replace)
        if not add:
            _require_no_pooling(new, {} if replace else earlier)
        removed = [path for path, origin in outgoing.items() if (origin.circuit, origin.source) not in wanted]
        folder.change_batches(batches, removed)
    if repeated := len(arrivals) - len(new):
        log.warning(
            "%d of the %d results were already in the run, and were not added again.", repeated, len(arrivals)
        )
    return sum(len(arrival.shots) for arrival in new)


def _require_no_pooling(new: list[Arrival], earlier: dict[Path, Origin]) -> None:
    """Refuse the `new` arrivals if their copies have other shots, among those or in the `earlier` batches."""
    held = {twirl_id(origin.circuit, origin.twirl) for origin in earlier.values()}
    if clashing := [each for each in new if each.copy.name in held]:
        raise InputError(
            f"{len(clashing)} of these results are for circuits that already have other shots, such as "
            f"{clashing[0].copy.name}. Nothing was imported. Give --replace if they are the same shots and more, or "
            "--add to pool further shots of the same run. For another run, plan another folder."
        )
    if names := [name for name, times in Counter(each.copy.name for each in new).items() if times > 1]:
        raise InputError(
            f"These files have several different results for one circuit, such as {min(names)}. Nothing was imported. "
            "Give --add to pool them if they are of one run, or import each run into a folder of its own."
        )


def _parsed_date(date: object) -> str:
    try:
        return moment(str(date).strip()).isoformat(timespec="seconds")
    except (ValueError, OverflowError):
        raise InputError(
            f"The date {date!r} cannot be read. Write it like 2026-03-14, or 2026-03-14T09:30 in UTC."
        ) from None


def _check_places(plan: Plan, arrivals: list[Arrival], order: Array | None) -> None:
    outcomes, blocks = [], []
    for (circuit, _), shots, *_ in arrivals:
        if circuit.kind in ("frozen", "echo") and circuit.steps == 0:
            outcomes += list(bits_of(circuit.state) ^ shots.flips)
            blocks += np.split(shots.raw, np.cumsum(shots.blocks)[:-1])
    moved = misplaced_bits(outcomes, blocks)
    if not moved or (
        all(bit + site == plan.qubits - 1 for bit, site in moved.items()) and len(moved) >= plan.qubits - 1
    ):
        return  # Reversed bits have a flag of their own.
    bits = np.arange(plan.qubits) if order is None else order
    places = {int(bits[place]): moved.get(place, place) for place in range(plan.qubits)}
    moved = {bit: site for bit, site in sorted(places.items()) if bit != site}
    pairs = ",".join(f"{bit}:{site}" for bit, site in moved.items())
    raise InputError(
        f"Some bits are out of order, as when a compiler relabels qubits: {where_they_stand(moved)}. Give "
        f"--reorder {pairs} to put them right, or turn the relabelling off and run again."
        if moved
        else "These bits were in order as they came. Drop --reorder."
    )


def _check(plan: Plan, arrivals: list[Arrival]) -> None:
    twirls = {arrival.copy.twirl for arrival in arrivals}
    known = {
        copy.name: signature.flipped(copy.flips)
        for name, signature in plan_signatures(plan).items()
        for copy in (Copy(plan.circuit(name), twirl) for twirl in twirls)
    }
    claims = []
    for copy, shots, *_ in arrivals:
        only_own_flips = len(shots.blocks) == 1 and (shots.flips == copy.flips).all()
        bits = shots.raw if only_own_flips else shots.bits() ^ copy.flips
        claims.append(Claim(copy.name, copy.circuit.steps, bits))
    check_claims(claims, known)


def _require_same_device(folder: RunFolder, staying: list[Origin], label: Label) -> None:
    if not folder.plan.traits.downloads and not all(origin.file for origin in staying):
        raise InputError(
            f"{folder.path} holds shots from {folder.plan.backend}, which are not mixed with others. "
            "Plan a new folder."
        )
    labels = {Label(origin.device, origin.simulated) for origin in staying if origin.file}
    others = {each.device for each in labels if each.device and each.device != label.device}
    if label.device and others:
        raise InputError(
            f"The run holds shots from {min(others)!r}, which are not pooled with those of {label.device!r}. "
            "Plan a folder for each device, or give --replace."
        )
    if any(each.simulated != label.simulated for each in labels):
        raise InputError(
            "Simulated shots are not pooled with real ones, and the run holds the other kind. Check --simulated, or "
            "import all of them again with --replace."
        )


def _tallied(folder: RunFolder, origins: dict[Path, Origin]) -> _Stored:
    """A collected job is among them, as it may be downloaded too."""
    stored: _Stored = defaultdict(dict)
    for path, origin in origins.items():
        digest = Tally.of(folder.read_batch(path, origin).shots).digest
        stored[twirl_id(origin.circuit, origin.twirl)].setdefault(digest, []).append(origin)
    return stored


def _require_one_kind_of_copy(copies: set[str]) -> None:
    if mixed := copies & {name.rpartition("-w")[0] for name in copies}:
        raise InputError(
            f"Circuit {min(mixed)} would have shots of both its plain and its twirled copies, whose noise "
            "differs. Import one kind, with --replace if the other is in the run, or plan a second folder."
        )


def _sorted_out(
    arrivals: list[Arrival], stored: _Stored, label: Label, relabel: bool
) -> tuple[list[Arrival], list[Batch], set[tuple[str, str]]]:
    """The arrivals that are new, the batches to write, and the circuit and source of the batch for each arrival."""
    new, batches, holders = [], [], set()
    for delivery in _deliveries(arrivals):
        tallies = [Tally.of(arrival.shots) for arrival in delivery]
        reimports = find_reimports(tallies, [set(stored[arrival.copy.name]) for arrival in delivery])
        for arrival, tally, reimported in zip(delivery, tallies, reimports):
            twins = stored[arrival.copy.name].setdefault(tally.digest, [])
            source = twins[0].source if reimported else _unused_source(arrival.copy, tally.digest, twins)
            origin = _origin(arrival, source, label)
            if not reimported:
                twins.insert(0, origin)
                new.append(arrival)
            if not reimported or (relabel and twins[0].file):
                batches.append(Batch(arrival.shots, origin))
            holders.add((origin.circuit, source))
    return new, batches, holders


def _unused_source(copy: Copy, digest: str, twins: list[Origin]) -> str:
    """Batches with equal counts, the `twins`, are told apart by a number."""
    taken = {origin.source for origin in twins}
    sources = (f"import-{digest}{copy.name.removeprefix(copy.circuit.id)}-{number}" for number in count())
    return next(source for source in sources if source not in taken)


def _origin(arrival: Arrival, source: str, label: Label) -> Origin:
    circuit, twirl = arrival.copy
    return Origin(
        circuit=circuit.id,
        source=source,
        place=arrival.place,
        simulated=label.simulated,
        started=arrival.date,
        finished=arrival.date,
        twirl=twirl,
        file=arrival.file.name,
        device=label.device,
        imported=now(),
    )


def _deliveries(arrivals: list[Arrival]) -> list[list[Arrival]]:
    """The results of each file that holds several, and of each folder's other files; no circuit twice in one."""
    sizes, seen = Counter(arrival.file for arrival in arrivals), Counter[tuple[Path, str]]()
    deliveries = defaultdict(list)
    for arrival in arrivals:
        source = arrival.file if sizes[arrival.file] > 1 else arrival.file.parent
        seen[source, arrival.copy.name] += 1
        deliveries[source, seen[source, arrival.copy.name]].append(arrival)
    return list(deliveries.values())
