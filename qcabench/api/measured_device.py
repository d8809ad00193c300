"""A device as a run measured it, for `--noise DIR` and for other tools."""

from dataclasses import replace

from qcabench.analysis.best import measurements
from qcabench.analysis.stored import Analysis, current_analysis
from qcabench.backends import Backend, Destination
from qcabench.device.calibration import Device
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import NoiseModel
from qcabench.plans.settings import Settings
from qcabench.progress import log


def locate(backend: type[Backend], settings: Settings, given: object = None) -> Destination:
    """Where `backend` runs these `settings`, with the user's backend object `given`."""
    destination = backend.locate(settings, given)
    return (
        replace(destination, device=_measured_device(settings.noise_run))
        if settings.noise_run
        else destination
    )


def physical_noise(analysis: Analysis) -> NoiseModel:
    """Stage 1's noise in `analysis`, with no negative rate. A run that measured no coupler is refused."""
    measurements(analysis.result)
    assert analysis.noise is not None
    return analysis.noise.nonnegative()


def _measured_device(path: str) -> Device:
    folder = RunFolder(path)
    analysis = current_analysis(folder)
    result = analysis.result
    device = measurements(result).applied_to(analysis.device)
    device.measured = physical_noise(analysis)
    if result.fit.verdict == "poor":
        log.warning("The fit of %s is poor, so Pauli noise imitates that device only roughly.", path)
    for qubit in result.layout:
        up, down = device.measured.readout[qubit].tolist()
        if qubit < len(device.qubits):
            device.qubits[qubit] = device.qubits[qubit].model_copy(update={"readout": (up, down)})
    device.name = f"{result.device} as measured in {folder.path.resolve().name}"
    device.calibrated, device.listed_chains = result.time, []
    return device
