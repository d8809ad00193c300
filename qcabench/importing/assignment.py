"""Which circuit each result in the user's files belongs to."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from qcabench.errors import InputError
from qcabench.folder.batches import Shots
from qcabench.importing.readers import holds_shots, read_file, readings
from qcabench.importing.readers.result import ReadOptions, Result
from qcabench.loops import log
from qcabench.model import Array
from qcabench.plans.ids import is_circuit_id, twirl_id
from qcabench.plans.plan import Plan, PlannedCircuit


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


def read_arrivals(plan: Plan, paths: list[Path], options: ReadOptions, order: Array | None) -> list[Arrival]:
    """Every result in the files and folders of `paths`, with its circuit of `plan`.

    They are read with `options`, and site i is then bit `order[i]`, if there is an order.
    """
    results = [(path, result) for path in _files(paths) for result in read_file(path, options)]
    of_spins = any(result.of_spins for _, result in results)
    for _, result in results:
        if of_spins and not result.of_spins and result.raw.all():
            result.raw = result.raw ^ 1  # A table of +1 alone, among tables of spins.
        if order is not None:
            result.take_bits(order)
    log.info("%s", readings([result for _, result in results]))
    arrivals = []
    first_places: dict[Path, int] = {}
    for (path, result), copy in zip(results, _assign(plan, results)):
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


def _assign(plan: Plan, results: list[tuple[Path, Result]]) -> list[Copy]:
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
                f"{result.name!r} is an unknown circuit for this plan"
                if result.name
                else "its results do not name their circuits"
            )
            raise InputError(
                f"{path}: {cause}. Name each file or key after an id in manifest.json, or give all "
                f"{len(planned)} results in the manifest's order (there are {len(results)})."
            )
        copies.append(Copy(planned[name], None if twirl is None else int(twirl)))
    return copies
