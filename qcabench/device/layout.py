"""Choosing and checking a chain or ring of a device's qubits."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from qcabench.device.calibration import NOTHING, Coupler, Device, Exclusions
from qcabench.device.noise import (
    ERROR_PER_DECAY,
    ONE_QUBIT_SCALE,
    TWO_QUBIT_SCALE,
    pulses_per_layer,
    relaxation_rates,
)
from qcabench.device.paths import annealed_path, cheapest_paths
from qcabench.errors import InputError
from qcabench.model.automaton import Automaton
from qcabench.progress import notice_if_slow

# Readout happens once, and gates in each of a few dozen layers; the score corrects for it in any case.
_READOUT_WEIGHT = 0.002
# Another search is not worth its time to save this share of the error, which is less than a calibration knows.
_NEGLIGIBLE_WAIT = 0.005


def usable_couplers(device: Device, excluded: Exclusions = NOTHING) -> dict[tuple[int, int], Coupler]:
    """The live couplers of `device` that are not `excluded`, by their qubits in rising order. There is at least one."""
    if not device.live_couplers:
        raise InputError(
            f"{device.name} has no working coupler in its calibration of {device.calibrated}. "
            "Choose another device; `qcabench devices` lists them."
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
    found = _search(device, ring, qubits, excluded)
    if qubits and qubits not in found:
        found = _search(device, ring, None, excluded)
    sizes = sorted(size for size in found if not ring or size % 2 == 0)
    if sizes and (qubits or sizes[-1]) in sizes:
        return _without_slow_gates(device, found[qubits or sizes[-1]], ring, excluded)
    remedy = f"Sizes that fit: {_ranges(sizes, 2 if ring else 1)}." if sizes else "Use an open chain."
    wanted = (
        shape
        + (f" of {qubits} qubits" if qubits else "")
        + (" that avoids --exclude" if excluded != NOTHING else "")
    )
    raise InputError(f"{device.name} has no working {wanted}. {remedy}")


def every_length(device: Device, excluded: Exclusions, lengths: Sequence[int]) -> list[list[int]]:
    """The best open chain of `device` for each of these `lengths` that fits beside `excluded`, and the longest."""
    found = _search(device, False, None, excluded)
    return [found[length] for length in sorted({*lengths, max(found, default=0)} & found.keys())]


def longest_chain(device: Device) -> int:
    return max(_search(device, False, None, NOTHING), default=0) if device.live_couplers else 0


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


def _without_slow_gates(device: Device, layout: list[int], ring: bool, excluded: Exclusions) -> list[int]:
    """The `layout`, or one of its length that gains more by leaving out the slowest gates than it loses.

    A layer waits for its slowest gate, and that cost does not add along a chain. So the slowest are barred in turn.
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
        layout = _search(device, ring, len(layout), excluded).get(len(layout), [])
    return best


def _costs(device: Device, excluded: Exclusions) -> tuple[dict[int, float], dict[tuple[int, int], float]]:
    """Those of each qubit and coupler: −ln of the fidelity of one twirled half step, so they add along a chain."""
    edges = {
        pair: -math.log1p(-TWO_QUBIT_SCALE * (coupler.error or 0.0))
        for pair, coupler in usable_couplers(device, excluded).items()
    }
    nodes = {}
    for number in sorted({number for edge in edges for number in edge}):
        qubit = device.qubits[number]
        pulses = -pulses_per_layer(device, "cz", twirl=True) * math.log1p(
            -ONE_QUBIT_SCALE * (qubit.sx_error or 0.0)
        )
        nodes[number] = pulses + _READOUT_WEIGHT * sum(qubit.readout or ()) / 2
    return nodes, edges


def _search(device: Device, ring: bool, qubits: int | None, excluded: Exclusions) -> dict[int, list[int]]:
    nodes, edges = _costs(device, excluded)
    with notice_if_slow(f"Searching {device.name} for the best qubits"):
        if found := cheapest_paths(nodes, edges, ring, qubits):
            return found
        path = annealed_path(nodes, edges, ring, qubits)
    if ring:
        return {len(path): path} if path else {}
    return {size: path[:size] for size in range(2, len(path) + 1)}


def _ranges(sizes: list[int], stride: int) -> str:
    runs = [
        [size for _, size in run]
        for _, run in itertools.groupby(enumerate(sizes), lambda entry: entry[1] - stride * entry[0])
    ]
    even = " (even)" if stride == 2 else ""
    return ", ".join(
        f"{run[0]} to {run[-1]}{even}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs
    )
