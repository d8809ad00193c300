"""The cheapest simple path or cycle of each length, by dynamic programming along a frontier.

Nodes are visited in order. A state records which edges across the frontier the path uses, and how they
are joined behind it. The search is exact while the states fit under a cap, as they do on heavy-hex
lattices; on wider graphs it keeps the cheapest of each length.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qcabench.exact.jit import kernel
from qcabench.model.arrays import Array

# A state has four bits for each frontier slot: 0 if unused, 1 + the slot it is joined to, or _END.
_SLOTS, _END = 13, 15
_LENGTH_SHIFT = 4 * _SLOTS
_MAX_STATES = 40_000
# Each node takes up to 20 ms at that cap. This many hold every chip that the snapshots know.
_MAX_NODES = 200

_Edge = tuple[int, int]


def cheapest_paths(
    nodes: dict[int, float], edges: dict[_Edge, float], ring: bool, length: int | None
) -> dict[int, list[int]]:
    """Paths by their number of nodes: of `length` alone, or of every length that is found.

    None is found on a graph that is too wide or too large for this search.
    """
    order = _narrow_order(nodes, edges)
    if order is None:
        return {}
    rank = {node: place for place, node in enumerate(order)}
    slots: dict[_Edge, int] = {}
    keys, costs = np.zeros(1, dtype=np.int64), np.zeros(1)
    history: list[tuple[Array, Array, list[tuple[_Edge, ...]]]] = []
    finished: dict[int, tuple[float, int, int]] = {}
    for place, node in enumerate(order):
        touching = sorted(edge for edge in edges if node in edge)
        arriving = [edge for edge in touching if rank[sum(edge) - node] < place]
        leaving = [edge for edge in touching if edge not in arriving]
        arrivals = np.array([slots.pop(edge) for edge in arriving], dtype=np.int64)
        slots |= dict(zip(leaving, sorted(set(range(_SLOTS)) - set(slots.values()))))
        options = [choice for count in (0, 1, 2) for choice in itertools.combinations(leaving, count)]
        exits = np.array([[*(slots[edge] for edge in choice), -1, -1][:2] for choice in options])
        # Half an edge is paid at each end, so that states with more open edges do not look dearer.
        exit_costs = np.array([nodes[node] + sum(edges[edge] for edge in choice) / 2 for choice in options])
        arrival_costs = np.array([edges[edge] / 2 for edge in arriving])
        keys, costs, parents, chosen = _advance(keys, costs, arrivals, arrival_costs, exits, exit_costs, ring)
        lengths = keys >> _LENGTH_SHIFT
        complete = (keys & ((1 << _LENGTH_SHIFT) - 1) == 0) & (lengths > 0)
        for row in np.flatnonzero(complete):
            if costs[row] < finished.get(lengths[row], (np.inf,))[0]:
                finished[int(lengths[row])] = costs[row], place, parents[row]
        wanted = ~complete
        if length:
            wanted &= (lengths < length) & (lengths + len(order) - place > length)
        kept = np.flatnonzero(wanted)
        kept = kept[_survivors(keys[kept], costs[kept], favour_long=not length)]
        keys, costs = keys[kept], costs[kept]
        history.append((parents[kept], chosen[kept], options))

    paths = {}
    for size, (_, place, parent) in finished.items():
        if size == length or not length:
            used: list[_Edge] = []
            for parents, chosen, options in reversed(history[:place]):
                used += options[chosen[parent]]
                parent = parents[parent]
            paths[size] = _walk(used, size, ring)
    return paths


def _narrow_order(nodes: dict[int, float], edges: dict[_Edge, float]) -> list[int] | None:
    """An order whose frontier fits in a state, if one is found."""
    if len(nodes) > _MAX_NODES:
        return None
    first, second = np.array(list(edges)).T
    size = max(nodes) + 1
    graph = sparse.csr_array((np.ones(len(edges)), (first, second)), shape=(size, size))
    banded = [int(node) for node in reverse_cuthill_mckee(graph + graph.T) if node in nodes]

    def spans(order: list[int]) -> Array:
        rank = {node: place for place, node in enumerate(order)}
        return np.sort([[rank[a], rank[b]] for a, b in edges], axis=1)

    def width(ends: Array) -> int:
        opened, closed = (np.bincount(column, minlength=size) for column in ends.T)
        return int(np.cumsum(opened - closed).max())

    order = min((sorted(nodes), banded), key=lambda order: width(spans(order)))
    return order if width(spans(order)) <= _SLOTS else None


def _survivors(keys: Array, costs: Array, favour_long: bool) -> Array:
    """The cheapest row of each state; past the cap, the cheapest for each length and number of ends."""
    order = np.argsort(costs, kind="stable")
    order = order[np.sort(np.unique(keys[order], return_index=True)[1])]
    if len(order) <= _MAX_STATES:
        return order
    lengths = keys[order] >> _LENGTH_SHIFT
    ends = sum((keys[order] >> 4 * slot & 15) == _END for slot in range(_SLOTS))
    groups = (3 * lengths + ends).astype(np.int16)
    grouped = np.argsort(groups, kind="stable")
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[grouped] = np.arange(len(order)) - np.searchsorted(groups[grouped], groups[grouped])
    if favour_long:
        ranks *= 1 + lengths.max() - lengths
    return np.asarray(order[np.argsort(ranks, kind="stable")[:_MAX_STATES]])


def _walk(used: list[_Edge], size: int, ring: bool) -> list[int]:
    neighbours: dict[int, list[int]] = {}
    for a, b in used:
        neighbours.setdefault(a, []).append(b)
        neighbours.setdefault(b, []).append(a)
    path = [min(node for node, others in neighbours.items() if ring or len(others) == 1)]
    while len(path) < size:
        path.append(min(node for node in neighbours[path[-1]] if node not in path[-2:]))
    return path


@kernel
def _advance(
    keys: Array,
    costs: Array,
    arrivals: Array,
    arrival_costs: Array,
    exits: Array,
    exit_costs: Array,
    ring: bool,
) -> tuple[Array, Array, Array, Array]:
    """Every way to skip the next node, pass through it or end on it."""
    room = len(keys) * len(exits)
    new_keys, new_costs = np.empty(room, np.int64), np.empty(room)
    parents, chosen = np.empty(room, np.int32), np.empty(room, np.int32)
    count, arms = 0, np.empty(_SLOTS + 2, np.int64)
    for row in range(len(keys)):
        key, cost, arrived, ends, closes = keys[row], costs[row], 0, 0, False
        for slot in range(_SLOTS):
            ends += (key >> 4 * slot & 15) == _END
        for k in range(len(arrivals)):
            mate = key >> 4 * arrivals[k] & 15
            if mate:
                closes = arrived == 1 and arms[0] == arrivals[k] + 1
                key &= ~(15 << 4 * arrivals[k])
                arms[arrived] = mate
                arrived += 1
                cost += arrival_costs[k]
        for option in range(len(exits)):
            degree = arrived
            for slot in exits[option]:
                if slot >= 0:
                    arms[degree] = slot + 1
                    degree += 1
            if degree > 2 or (degree == 1 and (ring or ends == 2)):
                continue
            new_key, new_cost = key, cost
            if degree:
                a, b = arms[0], arms[1] if degree == 2 else _END
                if closes or (a == _END and b == _END):
                    if closes != ring or key & ((1 << _LENGTH_SHIFT) - 1):
                        continue
                else:
                    for this, other in ((a, b), (b, a)):
                        if this != _END:
                            new_key = new_key & ~(15 << 4 * (this - 1)) | other << 4 * (this - 1)
                new_key += 1 << _LENGTH_SHIFT
                new_cost += exit_costs[option]
            new_keys[count], new_costs[count], parents[count], chosen[count] = new_key, new_cost, row, option
            count += 1
    return new_keys[:count], new_costs[:count], parents[:count], chosen[:count]
