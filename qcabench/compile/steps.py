"""From a circuit's description to its layers."""

import math
from functools import lru_cache

import numpy as np

from qcabench.compile.general import general_step
from qcabench.compile.layers import Entanglers, Layer, RotationLayer, count_cz
from qcabench.model import majorana, paulis, states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton, takes_general_template, template_angles, template_frame
from qcabench.model.spec import CircuitSpec
from qcabench.theory.blocks import Rotation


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
    entanglers = _cz_layers(automaton)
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
    first, within_even, to_odd, within_odd, to_even, last = _general_rotations(automaton)
    step = [
        layer
        for after in (within_even, to_odd, within_odd, to_even)
        for layer in (*_cz_layers(automaton), after)
    ]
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


def block_layers(rotations: list[Rotation] | None, chain: Automaton) -> list[Layer]:
    """One layer of an automaton of blocks. RZZ(θ) is RY(θ) between two CZs, in a rotated basis."""
    if rotations is None:
        return _cz_layers(chain)
    angles, quarter = np.zeros((2, chain.qubits))
    angles[[each.site for each in rotations]] = [each.angle for each in rotations]
    if not any(each.coupled for each in rotations):
        return [RotationLayer.of(chain.qubits, ry=angles)]
    quarter[[each.site for each in rotations]] = math.pi / 2
    to_y = RotationLayer.of(chain.qubits, ry=quarter, last=quarter)
    entanglers = Entanglers(tuple((each.site, (each.site + 1) % chain.qubits) for each in rotations))
    return [to_y, entanglers, RotationLayer.of(chain.qubits, ry=angles), entanglers, to_y.inverse()]


def _cz_layers(automaton: Automaton) -> list[Layer]:
    return [Entanglers(tuple(half)) for parity in (0, 1) if (half := automaton.bonds[parity::2])]
