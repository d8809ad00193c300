"""The snapshots, and the devices of the user's account."""

from typing import Any

import numpy as np

from qcabench.device import sources
from qcabench.device.calibration import Device
from qcabench.device.layout import longest_chain
from qcabench.progress import log, track


def devices(*, account: bool = True, instance: str | None = None) -> list[dict[str, Any]]:
    """One row for each device, the account's first. With no saved account, the snapshots alone."""
    rows = _account_rows(instance) if account else []
    names = list(sources.snapshot_folders())
    snapshots = [_row(sources.snapshot(name), True, None) for name in track(names, "Reading snapshots")]
    return rows + sorted(snapshots, key=lambda row: (-row["longest_chain"], row["name"]))


def _account_rows(instance: str | None) -> list[dict[str, Any]]:
    from qcabench.backends.ibm.account import NoAccountError, connect, read_device, talking

    try:
        service = connect(instance)
    except NoAccountError as error:
        log.warning("%s Only snapshots are listed.", error)
        return []
    with talking("listing devices"):
        queues = [(backend, backend.status().pending_jobs) for backend in service.backends()]
    if not queues:
        log.warning("IBM Quantum listed no device for this account.")
    return [_row(read_device(backend), False, queue) for backend, queue in queues]


def _row(device: Device, simulated: bool, queue: int | None) -> dict[str, Any]:
    errors = [coupler.error or 0.0 for coupler in device.live_couplers.values()]
    return {
        "name": device.name,
        "simulated": simulated,
        "qubits": len(device.qubits),
        "gate": "/".join(sorted({coupler.gate for coupler in device.couplers})),
        "median_gate_error": float(np.median(errors)) if errors else None,
        "longest_chain": longest_chain(device),
        "queue": queue,
    }
