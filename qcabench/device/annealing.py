"""A cheap path or cycle by simulated annealing, for graphs too wide for the exact search.

A path moves by its ends. An end may *grow* onto a free neighbour, and then the other end is cut back if the
path is long enough already. Or it may *bite* a node of its own path, and the loop that this closes is cut
open just past that node (Pósa's rotation). Together these reach nearly every path of a lattice.
"""

import numpy as np
from scipy import sparse

from qcabench.exact.jit import kernel
from qcabench.model.arrays import Array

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
    """The cheapest that is found, or failing that a shorter path, or no node at all for a cycle.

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
