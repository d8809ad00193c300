"""Taking shots from files into a run folder."""

from collections import Counter, defaultdict
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.folder.batches import Batch, Origin
from qcabench.folder.run_folder import RunFolder
from qcabench.importing.assignment import Arrival, Copy, read_arrivals
from qcabench.importing.bit_places import misplaced_bits, parse_order, where_they_stand
from qcabench.importing.guard import Claim, check_claims, plan_signatures
from qcabench.importing.readers.result import ReadOptions
from qcabench.importing.reimports import Tally, find_reimports
from qcabench.loops import log
from qcabench.model import Array
from qcabench.model.states import bits_of
from qcabench.plans.ids import twirl_id
from qcabench.plans.plan import Plan
from qcabench.storage import moment, now


class Label(NamedTuple):
    """What the user says of the shots that they import."""

    device: str | None
    simulated: bool


# The batches in the folder, by the name of their copy and then by the digest of their counts.
_Stored = dict[str, dict[str, list[Origin]]]


def import_shots(
    folder: RunFolder,
    paths: list[Path],
    options: ReadOptions,
    label: Label,
    replace: bool,
    check: bool,
    reorder: str | None,
    date: object = None,
) -> int:
    """Read and check everything, then store it, and return the number of new shots.

    Args:
        folder: The run to add to.
        paths: Files of shots, or folders of them.
        options: What the files may not say of themselves.
        label: The device's name, and whether the shots are simulated.
        replace: Whether these circuits' earlier imports are set aside.
        check: Whether shots that look reversed or mismatched are refused.
        reorder: The site of each bit that is out of place, as BIT:SITE.
        date: When the shots were taken, in place of any time that the files give.
    """
    order = None if reorder is None else parse_order(reorder, folder.plan.qubits)
    arrivals = read_arrivals(folder.plan, paths, options, order)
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
        removed = [path for path, origin in outgoing.items() if (origin.circuit, origin.source) not in wanted]
        folder.change_batches(batches, removed)
    if repeated := len(arrivals) - len(new):
        log.warning(
            "%d of the %d results were already in the run, and were not added again.", repeated, len(arrivals)
        )
    return sum(len(arrival.shots) for arrival in new)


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
    if labels - {label}:
        log.warning(
            "Earlier imports had another --device or --simulated, and are pooled with this one. "
            "To relabel them, import them again with --replace."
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
