"""The devices that a user can run on: their account's, the snapshots, and our simulator as a Qiskit backend."""

import os
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit.providers import BackendV2

from qcabench.backends.circuit_simulator import SimulatorBackend
from qcabench.backends.ibm import NotSetUpError, require_client
from qcabench.backends.simulators import GaussianBackend
from qcabench.device import sources
from qcabench.device.calibration import Device
from qcabench.device.layout import longest_chain
from qcabench.device.noise import TWO_QUBIT_SCALE
from qcabench.errors import InputError
from qcabench.loops import log, track
from qcabench.model.automaton import MAX_QUBITS
from qcabench.planner import locate
from qcabench.plans.settings import parse_settings


def devices(*, account: bool = True, instance: str | None = None) -> list[dict[str, Any]]:
    """List the devices of your IBM account, and then the stored snapshots.

    Args:
        account: Ask IBM's service. With False, or with no saved account, only the snapshots are listed.
        instance: The IBM instance whose devices to list.

    Returns:
        For each, its `name`, `qubits`, two-qubit `gate`, `median_gate_error` and `longest_chain`, whether it is
        `simulated`, and for a real device its `status` and `queue`.

    Raises:
        ServiceError: If the service cannot be reached.

    Example:
        >>> import qcabench
        >>> {row["name"]: row["qubits"] for row in qcabench.devices(account=False)}["fake_fez"]
        156
    """
    rows = _account_rows(instance) if account else []
    names = list(sources.snapshot_folders())
    snapshots = [_row(sources.snapshot(name)) for name in track(names, "Reading snapshots")]
    return rows + sorted(snapshots, key=lambda row: (-row["longest_chain"], row["name"]))


def _account_rows(instance: str | None) -> list[dict[str, Any]]:
    try:
        require_client()
        from qcabench.backends.ibm.service import connect, read_device, read_status, talking

        service = connect(instance)
    except NotSetUpError as error:
        log.warning("%s Only snapshots are listed.", error)
        return []
    with talking("listing devices"):
        backends = service.backends()
    if not backends:
        log.warning("IBM Quantum listed no device for this account.")
    return [_row(read_device(backend), *read_status(backend)) for backend in backends]


def _row(device: Device, status: str | None = None, queue: int | None = None) -> dict[str, Any]:
    errors = [coupler.error or 0.0 for coupler in device.live_couplers.values()]
    return {
        "name": device.name,
        "simulated": status is None,
        "qubits": len(device.qubits),
        "gate": "/".join(sorted({coupler.gate for coupler in device.couplers})),
        "median_gate_error": float(np.median(errors)) if errors else None,
        "longest_chain": longest_chain(device),
        "queue": queue,
        "status": status,
    }


# A gate that scrambles its qubits still leaves them alone one time in 16.
_MAX_ERROR = 15 / 16


def simulator(
    noise: str | float | os.PathLike[str] | None = None,
    *,
    qubits: int | None = None,
    readout_error: float | str | None = None,
    seed: int | None = None,
) -> "BackendV2":
    """A Qiskit backend that samples noisy free-fermion circuits exactly, at any width.

    It takes our circuits, and copies that were transpiled, laid out, twirled, folded or read in another basis.
    Barriers are optional. Its `run` refuses any other circuit with an `InputError` that names the gate.

    Args:
        noise: A snapshot's name, like "fake_boston". Or the depolarising error per CZ of a line whose one-qubit
            gates are perfect, as a process infidelity, like 0.003 or "0.3%". None is a line with no error.
            Or a run, or its folder, for the device as that run measured it.
        qubits: The length of that line. A snapshot keeps all of its own.
        readout_error: The chance of a wrong reading on every qubit. By default a snapshot's own, or none.
        seed: Fixes the shots of each job in turn. By default they differ each time.

    Returns:
        A `BackendV2` with a `Target`, for `transpile`, `BackendSamplerV2`, `BackendEstimatorV2` and `plan`.

    Raises:
        InputError: If there is no such snapshot, or a line has no length.

    Example:
        >>> import qcabench
        >>> backend = qcabench.simulator(0.003, qubits=100, seed=1)
        >>> circuit = qcabench.circuit(qcabench.Automaton(100), state="r", steps=8, basis="Y")
        >>> sum(backend.run(circuit, shots=500).result().get_counts().values())
        500
    """
    settings = parse_settings(
        {"noise": noise, "qubits": qubits, "readout_error": readout_error, "seed": seed}
    )
    device = locate(GaussianBackend, settings).device
    if device is None:
        device = _line(settings.qubits, settings.noise if isinstance(settings.noise, float) else 0.0)
    elif isinstance(settings.qubits, int) and settings.qubits > len(device.qubits):
        raise InputError(f"{device.name} has {len(device.qubits)} qubits, not {qubits}. Drop qubits.")
    if (error := settings.readout_error) is not None:
        device.qubits = [qubit.model_copy(update={"readout": (error, error)}) for qubit in device.qubits]
    if count := len(device.unmeasured(device.live_couplers)):
        log.warning(
            "%s did not measure %d of the couplers. They get their calibrated errors.", settings.noise, count
        )
    return SimulatorBackend(device, None if seed is None else settings.seed)


def _line(qubits: int | str | None, error: float) -> Device:
    if not isinstance(qubits, int) or not 2 <= qubits <= MAX_QUBITS:
        raise InputError(
            f"A line of qubits needs a length, and has {qubits!r}. Give qubits from 2 to {MAX_QUBITS}."
        )
    if error > _MAX_ERROR:
        raise InputError(
            f"A depolarising error is at most {_MAX_ERROR}, not {error}. For a percentage, add %."
        )
    pairs = [direction for pair in pairwise(range(qubits)) for direction in (pair, pair[::-1])]
    return Device.ideal("line", qubits, pairs, error / TWO_QUBIT_SCALE).model_copy(update={"pulse": "ry"})
