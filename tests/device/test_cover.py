"""Passes of chains over every coupler."""

from itertools import combinations, pairwise

import pytest
from made_up_devices import grid
from snapshots import needs_latest_snapshots

from qcabench.device.layout import covering_passes, usable_couplers
from qcabench.device.sources import snapshot


def checked_passes(couplers):
    passes = covering_passes(couplers)
    played = {frozenset(pair) for chains in passes for chain in chains for pair in pairwise(chain)}
    assert played == set(map(frozenset, couplers))
    for chains in passes:
        qubits = [qubit for chain in chains for qubit in chain]
        assert len(qubits) == len(set(qubits))
    return passes


@needs_latest_snapshots
@pytest.mark.parametrize(
    ("name", "live"), [("boston", 173), ("kingston", 163), ("fez", 169), ("brisbane", 143), ("berlin", 212)]
)
def test_two_passes_of_long_chains_cover_a_chip(name, live):
    couplers = list(usable_couplers(snapshot(f"fake_{name}")))
    passes = checked_passes(couplers)
    lengths = [len(chain) for chains in passes for chain in chains]
    assert len(couplers) == live and len(passes) == 2
    assert sum(lengths) / len(lengths) >= 8


@pytest.mark.parametrize(
    ("couplers", "passes"),
    [
        ([(0, 1)], 1),
        ([(0, 1), (1, 2), (5, 6)], 1),
        ([(0, 1), (1, 2), (0, 2)], 2),
        ([(0, leaf) for leaf in range(1, 8)], 4),
        (grid(6), 2),
        ([*combinations(range(56), 2)], 28),
        ([*combinations(range(11), 2)][1:], 6),
    ],
)
def test_no_more_passes_are_taken_than_a_graph_needs(couplers, passes):
    assert len(checked_passes(couplers)) == passes
