"""The cheapest simple path or cycle of each length: by dynamic programming, an integer program, or annealing.

The first visits the nodes in order. A state records which edges across the frontier the path uses, and how they are
joined behind it. That is exact while the states fit under a cap, as they do on IBM's chips up to Heron. Past it, it
keeps the cheapest of each length. Larger heavy-hex lattices go to the integer program, and denser graphs are
annealed.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Its `optimize` is slow to import, and is loaded only when it is used.
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qcabench.exact.kernels import kernel
from qcabench.model import Array

# A state has four bits for each frontier slot: 0 if unused, 1 + the slot it is joined to, or _END.
_SLOTS, _END = 13, 15
_LENGTH_SHIFT = 4 * _SLOTS
_MAX_STATES = 40_000
# Each node takes up to 20 ms at that cap. This many hold every chip that the snapshots know.
_MAX_NODES = 200

# Where no node has more edges than this, annealing seldom gets round a dead end, and an integer program is quick.
_HEAVY_HEX_DEGREE = 3
# The integer program is solved again for each set of stray cycles, up to this often, and each time for this long.
_MAX_ROUNDS, _SECONDS_A_ROUND = 40, 2.0

_Edge = tuple[int, int]


class Paths(NamedTuple):
    by_length: dict[int, list[int]]
    exact: bool
    """Whether a length that was asked for, and is missing, surely has no path."""


def cheapest_paths(
    nodes: dict[int, float], edges: dict[_Edge, float], ring: bool, length: int | None
) -> Paths:
    """Those of `length` nodes, or with None of every length that is found, by the costs of the `nodes` and `edges`."""
    found, exact = _frontier_paths(nodes, edges, ring, length)
    sparse_graph = np.bincount(np.ravel(list(edges))).max() <= _HEAVY_HEX_DEGREE
    if exact or (found and (length or not sparse_graph)):
        return Paths(found, exact)
    path = (programmed_path if sparse_graph else annealed_path)(nodes, edges, ring, length)
    if ring:
        return Paths(({len(path): path} if path else {}) | found, False)
    totals = np.cumsum([0, *(nodes[b] + edges[min(a, b), max(a, b)] for a, b in itertools.pairwise(path))])
    for size in range(2, len(path) + 1):
        start = int(np.argmin(totals[size - 1 :] - totals[: len(path) - size + 1]))
        found.setdefault(size, path[start : start + size])
    return Paths(found, False)


def _frontier_paths(
    nodes: dict[int, float], edges: dict[_Edge, float], ring: bool, length: int | None
) -> Paths:
    """None is found on a graph that is too wide or too large."""
    order = _narrow_order(nodes, edges)
    if order is None:
        return Paths({}, False)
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
            paths[size] = walks(sorted(used))[0]
    return Paths(paths, all(len(parents) < _MAX_STATES for parents, _, _ in history))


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


def walks(edges: Iterable[Sequence[int]]) -> list[list[int]]:
    """The paths that `edges` make, each from its lower end, and then the cycles, each from its lowest node.

    No node may be in more than two edges. A cycle sets out along the edge that is listed first.
    """
    neighbours: dict[int, list[int]] = defaultdict(list)
    for a, b in edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    found, unvisited = [], set(neighbours)
    for start in sorted(neighbours, key=lambda node: (len(neighbours[node]), node)):
        if start in unvisited:
            walk, following = [], [start]
            while following:
                walk.append(following[0])
                unvisited.remove(walk[-1])
                following = [node for node in neighbours[walk[-1]] if node in unvisited]
            found.append(walk)
    return found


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


def programmed_path(
    nodes: dict[int, float], edges: dict[_Edge, float], ring: bool, length: int | None
) -> list[int]:
    """The longest path or cycle of up to `length` nodes that an integer program finds, and a cheap one of those.

    Its unknowns are 0 or 1: x for each edge, and y and an end t for each node. Each node has Σ x = 2y − t edges, and a
    path has two ends. That allows stray cycles beside the path, so each that turns up is barred, and it is solved anew.
    """
    names, pairs = np.array(sorted(nodes)), np.array(list(edges))
    ends, n, m = np.searchsorted(names, pairs), len(names), len(pairs)
    touches = sparse.csr_array((np.ones(2 * m), (ends.ravel(), np.repeat(np.arange(m), 2))), shape=(n, m))
    same, unknown = sparse.eye_array(n), np.repeat(["x", "y", "t"], [m, n, n])
    rules = [
        scipy.optimize.LinearConstraint(sparse.hstack([touches, -2 * same, same]), 0, 0),
        scipy.optimize.LinearConstraint(unknown == "t", 0 if ring else 2, 0 if ring else 2),
        scipy.optimize.LinearConstraint(unknown == "y", 0, length or n),
    ]
    costs = np.array([*edges.values(), *(nodes[name] for name in names), *[0] * n])
    # One node more outweighs all the costs together.
    costs = costs / (costs.sum() or 1) - (unknown == "y")
    best: list[int] = []
    for _ in range(_MAX_ROUNDS):
        options = {"time_limit": _SECONDS_A_ROUND, "mip_rel_gap": 0.01 / n}
        solved = scipy.optimize.milp(costs, integrality=1, bounds=(0, 1), constraints=rules, options=options)
        if solved.x is None:
            break
        used = np.flatnonzero(solved.x[:m] > 0.5)
        piece = sparse.csgraph.connected_components(touches[:, used] @ touches[:, used].T)[1][ends[used, 0]]
        for own in (used[piece == number] for number in np.unique(piece)):
            size = len(np.unique(ends[own]))
            if (size == len(own)) == ring and size > len(best):
                best = walks(sorted(pairs[own].tolist()))[0]
            if size == len(own):
                rules.append(
                    scipy.optimize.LinearConstraint(np.isin(np.arange(len(costs)), own), 0, size - 1)
                )
        if len(best) >= solved.x[unknown == "y"].sum() - 0.5:
            break
    return best


# Moves in one run, for each node of the graph, and at least. They take about a second on a thousand nodes.
_MOVES_PER_NODE = 600
_MIN_MOVES = 100_000
# A short path settles in the first good region that it meets, so there are several runs from random starts.
_RUNS = 6
# The temperature falls from the spread of the edges' costs to this share of it.
_COLDEST = 0.02


def annealed_path(
    nodes: dict[int, float], edges: dict[tuple[int, int], float], ring: bool, length: int | None
) -> list[int]:
    """A cheap path or cycle by simulated annealing. Failing that it gives a shorter path, or for a cycle no node.

    A path moves by its ends. An end may *grow* onto a free neighbour, and then the other end is cut back if the path
    is long enough already. Or it may *bite* a node of its own path, and the loop that this closes is cut open just
    past that node (Pósa's rotation). Together these reach nearly every path of a lattice.

    Args:
        nodes: The cost of each node.
        edges: The cost of each edge.
        ring: Whether a cycle is wanted. It has an even number of nodes.
        length: The number of nodes. None asks for as many as can be had.
    """
    size = max(nodes) + 1
    first, second = np.array(list(edges)).T
    # The matrix holds 1 + each edge's cost, so that an edge that costs nothing is not dropped.
    graph = sparse.csr_array((1 + np.array(list(edges.values())), (first, second)), shape=(size, size))
    graph = sparse.csr_array(graph + graph.T)
    node_costs = np.zeros(size)
    node_costs[list(nodes)] = list(nodes.values())
    spread = float(np.subtract(*np.percentile(list(edges.values()), [75, 25]))) or 1e-9
    moves = max(_MIN_MOVES, _MOVES_PER_NODE * len(nodes))

    _, labels = sparse.csgraph.connected_components(graph, directed=False)
    starts = np.flatnonzero(labels == np.bincount(labels).argmax())
    rng, found = np.random.default_rng(0), []
    for _ in range(_RUNS):
        draws = rng.random((moves, 3))
        arrays = (graph.indptr, graph.indices, graph.data - 1, node_costs)
        path, cost = _anneal(*arrays, int(rng.choice(starts)), length or len(starts), ring, spread, draws)
        found.append((-len(path), cost, path.tolist()))
    best: list[int] = min(found)[2]
    return best if ring or best[0] < best[-1] else best[::-1]


@kernel
def _edge_cost(rows: Array, neighbours: Array, costs: Array, a: int, b: int) -> float:
    for entry in range(rows[a], rows[a + 1]):
        if neighbours[entry] == b:
            return costs[entry]  # type: ignore[no-any-return]
    return np.inf


@kernel
def _anneal(
    rows: Array,
    neighbours: Array,
    costs: Array,
    node_costs: Array,
    start: int,
    length: int,
    ring: bool,
    spread: float,
    draws: Array,
) -> tuple[Array, float]:
    """The path is a stretch of a circular buffer, from the place `head` on. `places` finds a node in it."""
    room = len(node_costs) + 1
    path, places = np.zeros(room, np.int64), np.full(len(node_costs), -1)
    head, size, cost = 0, 1, node_costs[start]
    path[0], places[start] = start, 0
    best, best_cost = path[:0].copy(), np.inf
    for move in range(len(draws)):
        side, pick, luck = draws[move]
        allowed = -np.log(luck) * spread * _COLDEST ** (move / len(draws))
        # `inwards` steps from the moving end along the path.
        inwards = 1 if side < 0.5 else -1
        end = head if inwards == 1 else (head + size - 1) % room
        entry = rows[path[end]] + int(pick * (rows[path[end] + 1] - rows[path[end]]))
        node = neighbours[entry]
        if places[node] < 0:
            change = costs[entry] + node_costs[node]
            far = (end + inwards * (size - 1)) % room
            # Now and then a path that is still too short slides too, to leave a dead end.
            slides = size == length or (size > 1 and luck < 0.1)
            if slides:
                beside = path[(far - inwards) % room]
                change -= node_costs[path[far]] + _edge_cost(rows, neighbours, costs, path[far], beside)
                if size == length and change > allowed:
                    continue
                places[path[far]] = -1
                head, size = (head + (inwards == -1)) % room, size - 1
            places[node] = (end - inwards) % room
            path[places[node]] = node
            head, size, cost = (head - (inwards == 1)) % room, size + 1, cost + change
        else:
            loop = (places[node] - end) * inwards % room + 1
            if ring and loop % 2 == 0 and loop >= max(4, len(best)):
                cycle = path[(end + inwards * np.arange(loop)) % room]
                total = costs[entry] + node_costs[cycle].sum()
                for step in range(loop - 1):
                    total += _edge_cost(rows, neighbours, costs, cycle[step], cycle[step + 1])
                if loop > len(best) or total < best_cost:
                    best, best_cost = cycle, total
            change = costs[entry] - _edge_cost(
                rows, neighbours, costs, node, path[(places[node] - inwards) % room]
            )
            # Cost must not hold up a path that is still too short, or a cycle that has yet to close.
            if change > allowed and size == length and (not ring or len(best) == length):
                continue
            for step in range((loop - 1) // 2):
                a, b = (end + inwards * step) % room, (end + inwards * (loop - 2 - step)) % room
                path[a], path[b] = path[b], path[a]
                places[path[a]], places[path[b]] = a, b
            cost += change
        if not ring and (size > len(best) or (size == len(best) and cost < best_cost - 1e-15)):
            best, best_cost = path[(head + np.arange(size)) % room], cost
    return best, best_cost
