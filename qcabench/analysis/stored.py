"""The analysis that a run folder keeps, so that no command fits the same shots twice."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path

from qcabench.analysis.best import measurements
from qcabench.device.calibration import Device
from qcabench.folder.run_folder import RunFolder
from qcabench.model.noise import NoiseModel
from qcabench.result.run import Result
from qcabench.storage import Record, write_file

_FILE = "qcabench-analysis.json"


class Analysis(Record):
    key: str
    """The digests of the folder's inputs, and of the code that analysed them."""
    result: Result
    noise: NoiseModel | None
    device: Device | None
    """The latest calibration that applies to the shots."""

    def physical_noise(self) -> NoiseModel:
        """Stage 1's noise, with no negative rate. A run that measured no coupler is refused."""
        measurements(self.result)
        assert self.noise is not None
        return self.noise.nonnegative()


def current_analysis(folder: RunFolder) -> Analysis:
    """That of the run in `folder`: the stored one if it is current, or else a new one, which is then stored."""
    folder = RunFolder(folder.path)  # It may have been planned anew since the caller read it.
    inputs = folder.inputs_digest()
    key, path = f"{inputs}-{_code_digest()}", folder.path / _FILE
    with suppress(OSError, ValueError):
        if (stored := Analysis.model_validate_json(path.read_bytes())).key == key:
            return stored
    # These take longer to import than a stored analysis takes to read.
    from qcabench.analysis.provenance import Source
    from qcabench.analysis.run_analysis import analyse

    source = Source(folder, inputs)
    result, noise = analyse(source)
    analysis = Analysis(key=key, result=result, noise=noise, device=source.device)
    with suppress(OSError):  # Someone else's folder can still be compared.
        write_file(path, analysis.model_dump_json())
    return analysis


@cache
def _code_digest() -> str:
    """It changes with any edit of the package, so what other code stored is never taken for current."""
    package = Path(__file__).parents[1]
    paths = sorted(path for pattern in ("*.py", "*.j2", "*.js") for path in package.rglob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
