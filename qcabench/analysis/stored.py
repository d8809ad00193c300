"""The analysis that a run folder keeps, so that no command fits the same shots twice."""

from contextlib import suppress

from qcabench.device.calibration import Device
from qcabench.device.measured_noise import MeasuredNoise
from qcabench.folder.run_folder import RunFolder
from qcabench.result.run import Result
from qcabench.storage import Record, write_file
from qcabench.version import code_digest

_FILE = "qcabench-analysis.json"
_CODE = code_digest()


class Analysis(Record):
    key: str
    """The digests of the folder's inputs, and of the code that analysed them."""
    result: Result
    noise: MeasuredNoise | None
    device: Device | None
    """The latest calibration that applies to the shots."""


def current_analysis(folder: RunFolder) -> Analysis:
    """That of the run in `folder`: the stored one if it is current, or else a new one, which is then stored."""
    folder = RunFolder(folder.path)  # It may have been planned anew since the caller read it.
    inputs = folder.inputs_digest()
    key, path = f"{inputs}-{_CODE}", folder.path / _FILE
    with suppress(OSError, ValueError):
        if (stored := Analysis.model_validate_json(path.read_bytes())).key == key:
            return stored
    # These take longer to import than a stored analysis takes to read.
    from qcabench.analysis.provenance import Source
    from qcabench.analysis.run_analysis import analyse

    source = Source(folder, inputs)
    result, noise = analyse(source)
    analysis = Analysis(
        key=key, result=result, noise=MeasuredNoise.of(noise) if noise else None, device=source.device
    )
    with suppress(OSError):  # Someone else's folder can still be compared.
        write_file(path, analysis.model_dump_json())
    return analysis
