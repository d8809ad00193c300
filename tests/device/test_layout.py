"""The choice of a device's qubits."""

import itertools

import numpy as np
import pytest
from made_up_devices import grid
from qiskit.transpiler import CouplingMap
from snapshots import needs_latest_snapshots

from qcabench import Automaton, InputError
from qcabench.device.calibration import Coupler, Device, Qubit
from qcabench.device.layout import check_layout, choose_layout
from qcabench.device.noise import calibrated_noise
from qcabench.device.paths import annealed_path, cheapest_paths, programmed_path
from qcabench.device.sources import snapshot


def calibrated(device, layout, twirl=True):
    noise = calibrated_noise(device, Automaton(len(layout)), layout, twirl)
    return noise.error_per_cz


def listed_chain(device):
    return next(chain.qubits for chain in device.listed_chains if len(chain.qubits) == 100)


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_search_equals_trying_every_path(seed, ring):
    rng = np.random.default_rng([20, seed])
    edges = {pair: rng.random() for pair in itertools.combinations(range(7), 2) if rng.random() < 0.55}
    nodes = {node: rng.random() for edge in edges for node in edge}

    def cost(path):
        steps = zip(path, [*path[1:], *path[:ring]])
        return sum(nodes[node] for node in path) + sum(
            edges.get(tuple(sorted(step)), np.inf) for step in steps
        )

    best = {
        size: min(map(cost, itertools.permutations(nodes, size))) for size in range(2 + ring, len(nodes) + 1)
    }
    best = {size: value for size, value in best.items() if value < np.inf}
    found, exact = cheapest_paths(nodes, edges, ring, None)
    assert exact
    assert {size: cost(path) for size, path in found.items()} == pytest.approx(best)
    assert all(len(set(path)) == size for size, path in found.items())
    for size, value in best.items():
        assert cost(cheapest_paths(nodes, edges, ring, size).by_length[size]) == pytest.approx(value)


@needs_latest_snapshots
@pytest.mark.parametrize(
    "name", ["boston", "kingston", "fez", pytest.param("berlin", marks=pytest.mark.slow)]
)
def test_chains_of_100_are_no_worse_than_ibms(name):
    device = snapshot(f"fake_{name}")
    layout = choose_layout(device, 100, ring=False)
    check_layout(device, Automaton(100), layout)
    assert len(set(layout)) == 100
    if name == "fez":
        with pytest.raises(InputError, match="dead coupler"):
            check_layout(device, Automaton(100), listed_chain(device))
    else:
        assert calibrated(device, layout) <= calibrated(device, listed_chain(device))


@needs_latest_snapshots
@pytest.mark.slow
def test_longest_chains_and_rings():
    sizes = [
        len(choose_layout(snapshot(f"fake_{n}"), None, ring))
        for n in ("fez", "marrakesh", "brisbane")
        for ring in (0, 1)
    ]
    assert sizes == [122, 108, 103, 72, 109, 104]
    # Boston's live edges allow 127, but one of those qubits has an sx error of 1.
    assert len(choose_layout(snapshot("fake_boston"), None, False)) == 125
    with pytest.raises(InputError, match=r"no working ring of 16.*12, 20, 24"):
        choose_layout(snapshot("fake_boston"), 16, True)


def made_up_device(pairs, rng):
    couplers = [Coupler(qubits=pair, gate="cz", error=rng.uniform(0.001, 0.01)) for pair in pairs]
    qubits = [Qubit(sx_error=0, readout=(0, 0))] * (np.max(pairs) + 1)
    return Device(name="made_up", qubits=qubits, couplers=couplers)


WIDE = {"grid of 15": grid(15), "grid of 30": grid(30), "all to all": [*itertools.combinations(range(56), 2)]}


@pytest.mark.parametrize("name", WIDE)
def test_wide_devices_give_chains_and_rings(name):
    device = made_up_device(WIDE[name], np.random.default_rng(21))
    for size, boundary in ((40, "open"), (None, "open"), (20, "ring")):
        layout = choose_layout(device, size, boundary == "ring")
        assert len(set(layout)) == len(layout) == (size or len(device.qubits))
        check_layout(device, Automaton(len(layout), boundary), layout)


@pytest.mark.parametrize("length", [8, 20, 36])
def test_annealing_comes_near_the_exact_search(length):
    rng = np.random.default_rng([22, length])
    nodes, edges = dict.fromkeys(range(36), 0.0), {pair: rng.uniform(1, 10) for pair in grid(6)}

    def cost(path):
        assert len(set(path)) == length
        return sum(edges[tuple(sorted(step))] for step in itertools.pairwise(path))

    best = cost(cheapest_paths(nodes, edges, False, length).by_length[length])
    assert best - 1e-9 <= cost(annealed_path(nodes, edges, False, length)) <= 1.03 * best


@pytest.mark.parametrize("ring", [False, True])
def test_the_integer_program_equals_the_exact_search(ring):
    rng, lattice = np.random.default_rng(42), CouplingMap.from_heavy_hex(5)
    edges = {(min(each), max(each)): rng.uniform(0.002, 0.01) for each in lattice.get_edges()}
    nodes = dict.fromkeys(range(lattice.size()), 1e-4)

    def cost(path):
        return sum(edges[min(pair), max(pair)] for pair in itertools.pairwise(path + path[:ring]))

    exact = cheapest_paths(nodes, edges, ring, None).by_length
    for length in (20, None):
        path = programmed_path(nodes, edges, ring, length)
        assert len(set(path)) == (length or max(exact)) and cost(path) == pytest.approx(
            cost(exact[len(path)]), rel=0.03
        )
