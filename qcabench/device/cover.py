"""Passes of chains that between them hold every coupler.

A pass gives each qubit at most two couplers, so a qubit with d of them needs ⌈d/2⌉ passes. From that number
up, simulated annealing adds couplers to passes and takes them out, to lower

    UNCOVERED_COST · (couplers in no pass) + (chains).

A coupler may be in several passes, where that joins chains. A device that couples nearly all pairs gets
Walecki's zigzags instead, which need n/2 passes for n qubits.
"""

from collections.abc import Collection

import numpy as np

from qcabench.exact.kernels import kernel
from qcabench.model.arrays import Array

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
    """For each pass, the qubits of each of its chains, longest first, such that all `couplers` are in some."""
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
                return [chains_of(edges[each].tolist()) for each in chosen if each.any()]
        count += 1 + count // 10


def chains_of(edges: Collection[Edge]) -> list[list[int]]:
    """The paths that `edges` make, longest first. No node may be in more than two, and none in a cycle."""
    neighbours: dict[int, list[int]] = {}
    for a, b in edges:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    chains: list[list[int]] = []
    for end in sorted(node for node, others in neighbours.items() if len(others) == 1):
        chain = [end, neighbours[end][0]]
        while len(neighbours[chain[-1]]) == 2:
            chain.append(sum(neighbours[chain[-1]]) - chain[-2])
        if end < chain[-1]:
            chains.append(chain)
    return sorted(chains, key=len, reverse=True)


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
        passes.append(chains_of([pair for pair in pairs if frozenset(pair) in live]))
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
