"""Choosing a device's qubits: the best chain or ring, or passes of chains that hold every coupler."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from functools import cache, partial

import numpy as np

from qcabench.device.calibration import (
    DEAD_GATE_ERROR,
    DEAD_READOUT_ERROR,
    NOTHING,
    Coupler,
    Device,
    Exclusions,
)
from qcabench.device.noise import (
    ERROR_PER_DECAY,
    ONE_QUBIT_SCALE,
    TWO_QUBIT_SCALE,
    pulses_per_layer,
    relaxation_rates,
)
from qcabench.device.paths import Paths, cheapest_paths, walks
from qcabench.errors import InputError
from qcabench.exact.kernels import kernel
from qcabench.loops import notice_if_slow
from qcabench.model import Array
from qcabench.model.automaton import Automaton

# Readout happens once, and gates in each of a few dozen layers, so a small readout error counts this share of itself,
# or on a noisy chip half of the median gate's error. A large one costs far more: a corrected value's variance
# goes as 1/contrast² from its own shots, and as that again from the error of the contrast.
_READOUT_WEIGHT = 0.002
# Another search is not worth its time to save this share of the error, which is less than a calibration knows.
_NEGLIGIBLE_WAIT = 0.005


def usable_couplers(device: Device, excluded: Exclusions = NOTHING) -> dict[tuple[int, int], Coupler]:
    """The live couplers of `device` that are not `excluded`, by their qubits in rising order. There is at least one."""
    if not device.live_couplers:
        dead = sum(not qubit.live for qubit in device.qubits)
        cause = f"{dead} of its qubits are listed with a readout error of {DEAD_READOUT_ERROR} or more, or a dead pulse"
        if not dead:
            cause = f"every gate is listed with an error of {DEAD_GATE_ERROR} or more, or with none"
        raise InputError(
            f"{device.name} has no working coupler: {cause}. Choose another device; `qcabench devices` lists them."
        )
    usable = {
        (min(pair), max(pair)): each for pair, each in device.live_couplers.items() if excluded.allows(pair)
    }
    if not usable:
        raise InputError(f"--exclude leaves {device.name} no working coupler. Exclude less.")
    return usable


def choose_layout(
    device: Device, qubits: int | None, ring: bool, excluded: Exclusions = NOTHING
) -> list[int]:
    """The chain or ring with the lowest error.

    Args:
        device: Gives the errors.
        qubits: Its length. None asks for the longest.
        ring: Whether it is to be closed.
        excluded: What it must avoid.
    """
    shape = "ring" if ring else "chain"
    found, exact = _search(device, ring, qubits, excluded)
    if qubits and qubits not in found:
        found = _search(device, ring, None, excluded).by_length
    sizes = sorted(size for size in found if not ring or size % 2 == 0)
    if sizes and (qubits or sizes[-1]) in sizes:
        layout = found[qubits or sizes[-1]]
        return _without_slow_gates(
            device, layout, ring, excluded, partial(_search, device, ring, len(layout))
        )
    remedy = f"Sizes that fit: {_ranges(sizes, 2 if ring else 1)}." if sizes else "Use an open chain."
    wanted = f"{shape} of {qubits} qubits" if qubits else shape
    if excluded != NOTHING:
        wanted += " that avoids --exclude"
    if exact or (qubits or 0) > len(device.qubits):
        raise InputError(f"{device.name} has no working {wanted}. {remedy}")
    raise InputError(
        f"No working {wanted} was found on {device.name}, which is too large to search in full. If you know of one, "
        f"give it as --layout. {remedy}"
    )


def every_length(device: Device, excluded: Exclusions, lengths: Sequence[int]) -> list[list[int]]:
    """The best open chain of `device` for each of these `lengths` that fits beside `excluded`, and the longest."""
    search = cache(partial(_search, device, False, None))  # The lengths share their slowest gates.
    found = search(excluded).by_length
    fitting = sorted({*lengths, max(found, default=0)} & found.keys())
    return [_without_slow_gates(device, found[length], False, excluded, search) for length in fitting]


def longest_chain(device: Device) -> int:
    return max(_search(device, False, None, NOTHING).by_length, default=0) if device.live_couplers else 0


def check_exclusions(device: Device, excluded: Exclusions) -> None:
    """Refuse any of the `excluded` parts that `device` does not have."""
    if max(excluded.qubits, default=0) >= len(device.qubits):
        raise InputError(
            f"--exclude names qubit {max(excluded.qubits)}, but {device.name} has qubits 0 to "
            f"{len(device.qubits) - 1}. Drop it."
        )
    for pair in excluded.couplers - device.all_couplers.keys():
        raise InputError(
            f"--exclude names the coupler {min(pair)}-{max(pair)}, which {device.name} does not have. "
            "A dash joins a coupler's two qubits; part single qubits with commas."
        )


def check_layout(device: Device, automaton: Automaton, layout: list[int]) -> None:
    remedy = "Plan again without --layout, or with another."
    for qubit in layout:
        if qubit >= len(device.qubits):
            raise InputError(f"{device.name} has qubits 0 to {len(device.qubits) - 1}, not {qubit}. {remedy}")
        if not device.qubits[qubit].live:
            raise InputError(f"Qubit {qubit} of {device.name} is not working. {remedy}")
    for left, right in automaton.bonds:
        pair = frozenset((layout[left], layout[right]))
        if pair not in device.live_couplers:
            fault = "have a dead coupler" if pair in device.all_couplers else "are not coupled"
            raise InputError(f"Qubits {layout[left]} and {layout[right]} of {device.name} {fault}. {remedy}")


def _without_slow_gates(
    device: Device, layout: list[int], ring: bool, excluded: Exclusions, search: Callable[[Exclusions], Paths]
) -> list[int]:
    """The `layout`, or one of its length that gains more by leaving out the slowest gates than it loses.

    A layer waits for its slowest gate, and that cost does not add along a chain. So the slowest are barred in turn,
    and each time `search` gives the cheapest paths that are left.
    """
    nodes, edges = _costs(device, excluded)
    best, least = layout, math.inf
    while device.layers_wait and layout:
        pairs = list(itertools.pairwise(layout + layout[:ring]))
        cost = sum(nodes[qubit] for qubit in layout) + sum(edges[min(pair), max(pair)] for pair in pairs)
        if cost >= least:
            break
        seconds = np.array([device.live_couplers[frozenset(pair)].seconds for pair in pairs])
        decay = relaxation_rates([device.qubits[qubit] for qubit in layout + layout[:ring]]) @ ERROR_PER_DECAY
        waits = [seconds[bond % 2 :: 2].max() - seconds[bond] for bond in range(len(pairs))]
        if (total := cost + np.dot(waits, decay[:-1] + decay[1:])) < least:
            best, least = layout, total
        if total - cost <= _NEGLIGIBLE_WAIT * cost:
            break
        slow = {pair for pair, each in device.live_couplers.items() if each.seconds >= seconds.max()}
        excluded = excluded._replace(couplers=excluded.couplers.union(slow))
        layout = search(excluded).by_length.get(len(layout), [])
    return best


def _costs(device: Device, excluded: Exclusions) -> tuple[dict[int, float], dict[tuple[int, int], float]]:
    """Those of each qubit and coupler: −ln of the fidelity of one twirled half step, so they add along a chain."""
    edges = {
        pair: -math.log1p(-TWO_QUBIT_SCALE * (coupler.error or 0.0))
        for pair, coupler in usable_couplers(device, excluded).items()
    }
    nodes, weight = {}, max(_READOUT_WEIGHT, float(np.median(list(edges.values()))) / 2)
    for number in sorted({number for edge in edges for number in edge}):
        qubit = device.qubits[number]
        per_pulse = -math.log1p(-ONE_QUBIT_SCALE * (qubit.sx_error or 0.0))
        contrast = 1 - sum(qubit.readout or ())
        readout = (contrast**-4 - 1) / 8  # That is the readout error, while it is small.
        nodes[number] = pulses_per_layer(device, "cz", twirl=True) * per_pulse + weight * readout
    return nodes, edges


def _search(device: Device, ring: bool, qubits: int | None, excluded: Exclusions) -> Paths:
    with notice_if_slow(f"Searching {device.name} for the best qubits"):
        return cheapest_paths(*_costs(device, excluded), ring, qubits)


def _ranges(sizes: list[int], stride: int) -> str:
    runs = [
        [size for _, size in run]
        for _, run in itertools.groupby(enumerate(sizes), lambda entry: entry[1] - stride * entry[0])
    ]
    even = " (even)" if stride == 2 else ""
    return ", ".join(
        f"{run[0]} to {run[-1]}{even}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs
    )


# Simulating and fitting a chain takes longer than in step with its length. At this length its two idle ends
# add little to the headline, and a chip of any size costs about the same for each coupler.
MAX_CHAIN = 48
# Any number over 2 makes it worth cutting two chains to cover one coupler.
_UNCOVERED_COST = 4
# The temperature falls between these, in chains.
_HOTTEST, _COLDEST = 0.6, 0.08
_MOVES_PER_COUPLER = 4000
_ATTEMPTS = 3

Edge = tuple[int, int]


def covering_passes(couplers: Collection[Edge]) -> list[list[list[int]]]:
    """For each pass, the qubits of each of its chains, longest first, such that all `couplers` are in some.

    A pass gives each qubit at most two couplers, so a qubit with d of them needs ⌈d/2⌉ passes. From that number up,
    simulated annealing adds couplers to passes and takes them out, to lower

        UNCOVERED_COST · (couplers in no pass) + (chains).

    A coupler may be in several passes, where that joins chains. A device that couples nearly all pairs gets
    Walecki's zigzags instead, which need n/2 passes for n qubits.
    """
    qubits = sorted({qubit for coupler in couplers for qubit in coupler})
    degrees = np.bincount(np.ravel(list(couplers)))
    fewest = (int(degrees.max()) + 1) // 2
    if fewest > 2 and fewest >= len(qubits) // 2:  # Cutting these chains would cost a pass.
        return _zigzags(qubits, couplers)
    edges = np.array(sorted(couplers))
    count = fewest
    while True:
        for seed in range(_ATTEMPTS):
            chosen = _anneal(edges, len(degrees), count, _MOVES_PER_COUPLER * len(edges), seed)
            if chosen.any(axis=0).all():
                return [_chains(edges[each].tolist()) for each in chosen if each.any()]
        count += 1 + count // 10


def _chains(edges: Collection[Edge]) -> list[list[int]]:
    return sorted(walks(edges), key=len, reverse=True)


def _zigzags(qubits: list[int], couplers: Collection[Edge]) -> list[list[list[int]]]:
    """The paths s, s + 1, s − 1, s + 2, … around a circle of an even number of places hold each pair once."""
    places: list[int | None] = [*qubits, *[None] * (len(qubits) % 2)]
    live, passes = {frozenset(each) for each in couplers}, []
    for start in range(len(places) // 2):
        path = [
            places[(start + (step + 1) // 2 * (-1) ** (step + 1)) % len(places)]
            for step in range(len(places))
        ]
        pairs = [(a, b) for a, b in zip(path, path[1:]) if a is not None and b is not None]  # noqa: RUF007
        passes.append(_chains([pair for pair in pairs if frozenset(pair) in live]))
    return [chains for chains in passes if chains]


@kernel
def _switch(edges: Array, links: Array, chosen: Array, cover: Array, edge: int) -> float:
    """Put `edge` into one pass, or take it out, and return the change in cost. `links` has each node's edges."""
    adding, change = not chosen[edge], 0.0
    for node in edges[edge]:
        was_end = (links[node, 0] < 0) != (links[node, 1] < 0)
        change += -0.5 if was_end else 0.5  # A chain is two ends.
        slot = 0 if links[node, 0] == (-1 if adding else edge) else 1
        links[node, slot] = edge if adding else -1
    was_covered = cover[edge] > 0
    chosen[edge] = adding
    cover[edge] += 1 if adding else -1
    return change + _UNCOVERED_COST * (int(was_covered) - int(cover[edge] > 0))


@kernel
def _is_short_path(edges: Array, links: Array, edge: int) -> bool:
    """Whether the chain through `edge` has ends, and at most MAX_CHAIN qubits. A cycle never ends."""
    length = 2
    for node in edges[edge]:
        last = edge
        while length <= MAX_CHAIN:
            last = links[node, 1] if links[node, 0] == last else links[node, 0]
            if last < 0:
                break
            node = edges[last, 0] + edges[last, 1] - node
            length += 1
    return length <= MAX_CHAIN


@kernel
def _anneal(edges: Array, nodes: int, passes: int, moves: int, seed: int) -> Array:
    """Passes × edges: which each pass holds. An edge that is added pushes out one at any node that has two."""
    np.random.seed(seed)
    links = np.full((passes, nodes, 2), -1)
    chosen, cover = np.zeros((passes, len(edges)), np.bool_), np.zeros(len(edges), np.int64)
    switched = np.zeros(3, np.int64)
    for move in range(moves):
        temperature = _HOTTEST * (_COLDEST / _HOTTEST) ** (move / moves)
        which, edge = np.random.randint(passes), np.random.randint(len(edges))
        own_links, own = links[which], chosen[which]
        count, change = 0, 0.0
        for node in edges[edge]:
            if not own[edge] and own_links[node, 0] >= 0 and own_links[node, 1] >= 0:
                switched[count] = own_links[node, np.random.randint(2)]
                change += _switch(edges, own_links, own, cover, switched[count])
                count += 1
        switched[count] = edge
        change += _switch(edges, own_links, own, cover, edge)
        accepted = change <= -temperature * np.log(np.random.random())
        if not accepted or (own[edge] and not _is_short_path(edges, own_links, edge)):
            for undo in range(count, -1, -1):
                _switch(edges, own_links, own, cover, switched[undo])
    return chosen
