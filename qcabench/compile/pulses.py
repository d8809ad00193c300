"""A one-qubit gate as a device's pulses: as few as make any gate, and the same ones for every angle.

A rotation is RZ(c)·RY(b)·RZ(a), with its Euler angles (a, b, c) in time order. R(θ, φ) rotates by θ about the axis at
the azimuth φ, so RY(b)·RZ(a) = RZ(a)·R(b, π/2 − a).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.circuit import Gate
from qiskit.circuit.library import RGate, RXGate, RYGate, RZGate, SXGate, U3Gate, UGate

from qcabench.device.calibration import Pulse
from qcabench.model.arrays import Array

_QUARTER = math.pi / 2


def native_angles(pulse: Pulse, euler: Array, carry_z: bool, measured: bool) -> Array:
    """The three angles of each rotation's gates.

    Args:
        pulse: The device's.
        euler: Slots × qubits × 3, for one circuit.
        carry_z: Whether RZ commutes with the two-qubit gates. Then `r` needs none: each is carried into the
            azimuths of the later pulses.
        measured: Whether every qubit is then read in Z, so that the RZ that is left over changes nothing.
    """
    if pulse in ("sx", "rx90"):
        return np.asarray(euler + np.array([0, math.pi, math.pi]))
    if pulse == "rx":
        return np.asarray(euler + np.array([-_QUARTER, 0, _QUARTER]))
    if pulse != "r":
        return euler
    first, polar, last = np.moveaxis(euler, -1, 0)
    after = first + last
    carried = np.cumsum(after, axis=0) - after if carry_z else 0
    azimuth = (_QUARTER - first - carried) % math.tau
    left_over = np.full_like(after, np.nan) if carry_z else after
    if carry_z and not measured:
        left_over[-1] = after.sum(axis=0)
    return np.stack([polar, azimuth, left_over], axis=-1)


def rotation_gates(pulse: Pulse, angles: Sequence[Any]) -> list[Gate]:
    """The gates of one rotation with this `pulse`, from its three `native_angles`, which may be parameters."""
    first, middle, last = angles
    if pulse in ("sx", "rx90"):
        quarter = SXGate() if pulse == "sx" else RXGate(_QUARTER)
        return [RZGate(first), quarter, RZGate(middle), quarter, RZGate(last)]
    if pulse in ("ry", "rx"):
        return [RZGate(first), (RYGate if pulse == "ry" else RXGate)(middle), RZGate(last)]
    if pulse == "r":
        return [RGate(first, middle)] if math.isnan(last) else [RGate(first, middle), RZGate(last)]
    return [(UGate if pulse == "u" else U3Gate)(middle, last, first)]
