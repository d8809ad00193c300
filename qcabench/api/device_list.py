"""The snapshots, and the devices of the user's account."""

from typing import Any

import numpy as np

from qcabench.backends.ibm import require_client
from qcabench.device import sources
from qcabench.device.calibration import Device
from qcabench.device.layout import longest_chain
from qcabench.errors import InputError
from qcabench.progress import log, track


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
    except InputError as error:
        log.warning("%s Only snapshots are listed.", error)
        return []
    from qcabench.backends.ibm.service import NoAccountError, connect, read_device, read_status, talking

    try:
        service = connect(instance)
    except NoAccountError as error:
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
