"""From an automaton, or a circuit of a plan, to its layers.

A step has one of three forms: RY and CZ for a free automaton; a template twice as deep for most other Goldilocks V;
and `general_step` for any V under any rule.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import hadamard, schur

from qcabench.compile.layers import Entanglers, Layer, RotationLayer, count_cz, side_by_side, twirled_layers
from qcabench.model import Array, majorana, paulis, states
from qcabench.model.automaton import (
    FOLDS,
    RULES,
    Automaton,
    CircuitSpec,
    takes_general_template,
    template_angles,
    template_frame,
)
from qcabench.plans.ids import twirl_id
from qcabench.plans.plan import Plan, PlannedCircuit

# Wires, and bits of a parity.
_RIGHT, _LEFT, _SITE = range(3)
# Four CX reach every parity that holds the site. Eight also reach left + right, through the site.
_SHORT_WALK = ((_LEFT, _SITE), (_RIGHT, _SITE)) * 2
_LONG_WALK = ((_LEFT, _SITE), (_SITE, _RIGHT)) * 4
_RY_90 = np.array([[1, -1], [1, 1]]) / math.sqrt(2)

# A one-qubit matrix on a site, or CX from one site to another.
_Gate = tuple[int, Array] | tuple[int, int]


def planned_layers(plan: Plan, circuit: PlannedCircuit, twirl: int | None = None) -> list[Layer]:
    """The layers of one circuit, on the bits of the plan's layout.

    Args:
        plan: The plan that holds the circuit.
        circuit: The circuit.
        twirl: The number of a twirled copy, or None for the plain circuit.
    """
    flips, chains = circuit.flips(twirl), plan.chains_of(circuit)
    bits = [plan.bits_of(chain) for chain in chains]
    by_chain = [circuit_layers(plan.spec(circuit, chain), flips[own]) for chain, own in zip(chains, bits)]
    layers = by_chain[0] if bits == [list(range(plan.qubits))] else side_by_side(by_chain, bits, flips)
    if twirl is None or circuit.twirl == "readout":
        return layers
    return twirled_layers(layers, twirl_id(circuit.id, twirl))


def circuit_layers(spec: CircuitSpec, mask: Array | None = None) -> list[Layer]:
    """Everything before the measurement. The mask is an RY(π), merged into the change of basis."""
    qubits = spec.automaton.qubits
    theta, phi = states.polar_angles(spec.state, qubits).T
    body = step_layers(spec.automaton, spec.steps) if spec.sublayer is None else _sublayer_steps(spec)
    if spec.refocused:
        body = [*step_layers(spec.automaton, 1), _z_on_even_sites(qubits)] * spec.steps
    if spec.echo:
        undone = {id(layer): layer.inverse() for layer in body if isinstance(layer, RotationLayer)}
        body = body + [undone.get(id(layer), layer) for layer in reversed(body)]
    if spec.folded:
        body = [each for layer in body for each in [layer] * (FOLDS if isinstance(layer, Entanglers) else 1)]
    tilt, azimuth = states.polar_angles(states.zero_state_of(spec.basis), qubits).T
    flips = 0.0 if mask is None else math.pi * mask
    return [
        RotationLayer.of(qubits, ry=theta, last=phi),
        *body,
        RotationLayer.of(qubits, first=-azimuth, ry=flips - tilt),
    ]


def step_layers(automaton: Automaton, steps: int) -> list[Layer]:
    """The steps alone. Equal layers are one object, so that they are translated once."""
    if not steps:
        return []
    if takes_general_template(automaton):
        return _general_template(automaton, steps)
    if not automaton.free:
        return list(general_step(automaton)) * steps
    first, to_odd, to_even, last = _free_rotations(automaton)
    entanglers = cz_layers(automaton)
    layers: list[Layer] = [first, *[*entanglers, to_odd, *entanglers, to_even] * steps]
    layers[-1] = last
    if automaton.beta:
        rotation = _beta_layer(automaton)
        layers = [rotation, *layers, rotation.inverse()]
    return layers


@lru_cache(maxsize=64)
def _beta_layer(automaton: Automaton) -> RotationLayer:
    return RotationLayer.of(automaton.qubits, first=-automaton.beta)


def _general_template(automaton: Automaton, steps: int) -> list[Layer]:
    first, *rotations, last = _general_rotations(automaton)
    step = [layer for after in rotations for layer in (*cz_layers(automaton), after)]
    return [first, *(step * steps)[:-1], last]


@lru_cache(maxsize=64)
def _general_rotations(automaton: Automaton) -> tuple[RotationLayer, ...]:
    """V = F RY(2a) F†, and it acts where Z_left Z_right = −1. So an update is F†, RY(a), CZs, RY(−a), CZs, F.

    F is RZ(φ) times `template_frame`. RZ commutes with every CZ, so it is needed only at the start and the end.
    """
    angle, azimuth, tilt = template_angles(automaton)
    ry, rz, leave = paulis.rotation(paulis.Y, angle), paulis.rotation(paulis.Z, azimuth), template_frame(tilt)
    enter, back, still = ry @ leave.conj().T, ry.T, np.eye(2)
    on_even_and_odd = [
        (enter @ rz.conj(), rz.conj()),
        (back, still),
        (leave, enter),
        (still, back),
        (enter, leave),
        (rz, rz @ leave),
    ]
    parity = np.arange(automaton.qubits) % 2
    return tuple(RotationLayer.fewest(np.array(each)[parity]) for each in on_even_and_odd)


def _sublayer_steps(spec: CircuitSpec) -> list[Layer]:
    """One layer of rotations, by no angle, to every two CZ layers: the pulses that the automaton runs."""
    pairs = tuple(spec.automaton.bonds[spec.sublayer :: 2])
    step: list[Layer] = [_free_rotations(spec.automaton)[1]]
    if pairs:
        step += [Entanglers(pairs)] * 2
    return step * spec.steps


@lru_cache(maxsize=64)
def _z_on_even_sites(qubits: int) -> RotationLayer:
    return RotationLayer.of(qubits, first=np.pi * (np.arange(qubits) % 2 == 0))


def cz_per_step(automaton: Automaton) -> int:
    return count_cz(step_layers(automaton, 1))


@lru_cache(maxsize=64)
def _free_rotations(automaton: Automaton) -> tuple[RotationLayer, ...]:
    """Which sites rotate does not depend on α, so frozen and running circuits have the same pulses."""
    angles = np.full((4, automaton.qubits, 3), np.nan)
    angles[:, :, 1] = majorana.ry_angles(automaton, 2)[[0, 1, 2, 4]] + 0.0
    angles[0, 1::2] = angles[3, ::2] = np.nan
    return tuple(RotationLayer(layer) for layer in angles)


def cz_layers(automaton: Automaton) -> list[Layer]:
    return [Entanglers(tuple(half)) for parity in (0, 1) if (half := automaton.bonds[parity::2])]


@lru_cache(maxsize=4)
def general_step(automaton: Automaton) -> tuple[Layer, ...]:
    """One step of any update V under any rule, on nearest neighbours only, up to a global phase.

    With V = W diag(e^(i d₀), e^(i d₁)) W†, a site's update is W† · diagonal · W, and the diagonal is a product of
    RZ gates on parities of the left neighbour, the site and the right neighbour. CX gates bring each parity
    onto a wire in turn.
    """
    diagonal, basis = schur(automaton.matrix.astype(complex), output="complex")
    phases = np.angle(np.diag(diagonal))
    if abs(np.linalg.det(automaton.matrix) - 1) < 1e-13:
        phases[1] = -phases[0]
    table = np.outer(phases, RULES[automaton.rule]).ravel()
    gates: list[_Gate] = []
    for parity in (0, 1):
        updates = [_site_update(automaton, site, table, basis) for site in range(parity, automaton.qubits, 2)]
        for together in _rounds(updates, automaton.ring):
            for stage in itertools.zip_longest(*together, fillvalue=[]):
                gates += itertools.chain(*stage)
    return tuple(_scheduled(gates, automaton.qubits))


def _site_update(automaton: Automaton, site: int, table: Array, basis: Array) -> list[list[_Gate]]:
    """The gates of one update, in stages of at most one CX."""
    sites = {_SITE: site}
    for wire, neighbour in ((_LEFT, site - 1), (_RIGHT, site + 1)):
        if automaton.ring or 0 <= neighbour < automaton.qubits:
            sites[wire] = neighbour % automaton.qubits
    present = sum(1 << wire for wire in sites)
    # A virtual neighbour is always 0. The phase is Σ weights[parity] · Z^parity.
    weights = hadamard(8) @ table[np.arange(8) & present] / 8
    walk = _LONG_WALK if abs(weights[1 << _LEFT | 1 << _RIGHT]) > 1e-14 else _SHORT_WALK
    held = {wire: 1 << wire for wire in sites}

    def rotations() -> list[_Gate]:
        found: list[_Gate] = []
        for wire, parity in held.items():
            found.append((sites[wire], np.diag(np.exp([1j * weights[parity], -1j * weights[parity]]))))
            weights[parity] = 0.0
        return found

    stages: list[list[_Gate]] = [[(site, basis.conj().T), *rotations()]]
    for control, target in walk:
        stages.append([])
        if control in sites:
            held[target] ^= held[control]
            stages[-1] += [(sites[control], sites[target]), *rotations()]
    stages[-1].append((site, basis))
    return stages


def _rounds(updates: list[list[list[_Gate]]], ring: bool) -> list[list[list[list[_Gate]]]]:
    """Short walks only read their neighbours, so all run at once. Long ones that share a site take turns."""
    if all(len(update) == len(_SHORT_WALK) + 1 for update in updates):
        return [updates]
    # On a ring, the last of an odd number shares a site with the first.
    even = len(updates) - 1 if ring and len(updates) % 2 else len(updates)
    return [updates[0:even:2], updates[1:even:2], updates[even:]]


def _scheduled(gates: list[_Gate], qubits: int) -> list[Layer]:
    """Put each CZ in the earliest layer that its two sites allow."""
    depth = [0] * qubits
    matrices = [np.tile(np.eye(2, dtype=complex), (qubits, 1, 1))]
    pairs: list[list[tuple[int, int]]] = []
    for site, operand in gates:
        if not isinstance(operand, int):
            matrices[depth[site]][site] = operand @ matrices[depth[site]][site]
            continue
        slot = max(depth[site], depth[operand])
        if slot == len(pairs):
            pairs.append([])
            matrices.append(np.tile(np.eye(2, dtype=complex), (qubits, 1, 1)))
        matrices[depth[operand]][operand] = _RY_90.T @ matrices[depth[operand]][operand]
        in_order = (site + 1) % qubits == operand and qubits > 2
        pairs[slot].append((site, operand) if in_order else (operand, site))
        depth[site] = depth[operand] = slot + 1
        matrices[slot + 1][operand] = _RY_90
    rotations = [RotationLayer.of(qubits, *RotationLayer.from_matrices(layer).angles.T) for layer in matrices]
    layers: list[Layer] = [rotations[0]]
    for layer_pairs, after in zip(pairs, rotations[1:]):
        layers += [Entanglers(tuple(layer_pairs)), after]
    return layers
