"""Places for the qubits of a device that lists none."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from qcabench.model.arrays import Array

# Majorisation starts from a nearly right drawing, and each round costs qubits².
_ROUNDS = 30


def graph_places(count: int, edges: Sequence[tuple[int, int]]) -> Array:
    """`count` × 2 places whose distances are near those along the `edges`, so that an edge is about 1 long.

    Classical scaling gives the start, and stress majorisation (Gansner, Koren and North, 2004) improves it.
    """
    graph = sparse.csr_array((np.ones(len(edges)), np.transpose(edges)), shape=(count, count))
    distances = sparse.csgraph.shortest_path(graph, directed=False, unweighted=True)
    longest = distances[np.isfinite(distances)].max()
    if longest == 1 and np.isfinite(distances).all():  # All to all: a circle hides no edge behind a qubit.
        angles = 2 * np.pi * np.arange(count) / count
        return np.asarray(np.stack([np.sin(angles), -np.cos(angles)], axis=1) * max(1.0, count / 6))
    distances = np.minimum(distances, longest + 1)  # Pieces that are not joined lie side by side.

    squares = distances**2
    inner = (squares.mean(axis=0) + squares.mean(axis=1, keepdims=True) - squares.mean() - squares) / 2
    sizes, axes = linalg.eigh(inner, subset_by_index=[count - 2, count - 1])
    # Twin qubits would start at one place, and never part.
    jitter = np.random.default_rng(0).normal(0, 0.05, (count, 2))
    places = (axes * np.sqrt(np.maximum(sizes, 0)))[:, ::-1] + jitter

    weights = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(_ROUNDS):
        gaps = places[:, None] - places
        directions = gaps / np.maximum(np.linalg.norm(gaps, axis=2, keepdims=True), 1e-9)
        wanted = weights @ places + np.einsum("ij,ijk->ik", weights * distances, directions)
        places = (places + wanted / weights.sum(axis=1, keepdims=True)) / 2
    return np.asarray(places)
