import gc
import os
import runpy
import tempfile
from pathlib import Path

import pytest

# Before any test imports IBM's client, which fixes the path of its account file on import.
GUARD = Path(__file__).parent / "guard"
HOME = tempfile.TemporaryDirectory(prefix="qcabench-home-")
for name in list(os.environ):
    if name.startswith("QISKIT_IBM") or name.lower().endswith("_proxy"):
        del os.environ[name]
os.environ |= {"HOME": HOME.name, "USERPROFILE": HOME.name}
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(GUARD), os.environ.get("PYTHONPATH")]))
runpy.run_path(str(GUARD / "sitecustomize.py"))
# Test processes share the cores, and spinning thread pools would fight over them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# No test cuts the power, and each waits for thousands of small files to reach the disk.
os.fsync = lambda descriptor: None
gc.set_threshold(100_000)


def pytest_addoption(parser):
    parser.addoption("--draw-all", action="store_true", help="draw the figures of every page, in every test")


@pytest.fixture(autouse=True)
def pages_without_pictures(request, monkeypatch):
    """Drawing is most of a small report's time. Outside the pages' own tests, its figures are only built."""
    if request.path.parent.name not in ("report", "comparing") and not request.config.getoption("--draw-all"):
        monkeypatch.setattr("qcabench.report.page.rendered", lambda figure, file_format: b"<svg/>")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in a folder of its own."""
    from commands import Commands

    monkeypatch.chdir(tmp_path)
    return Commands(capsys)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A finished run with its report, whose label would break a careless page or table."""
    from sample_runs import LABEL, SETTINGS

    import qcabench

    path = tmp_path_factory.mktemp("reports") / "first"
    qcabench.run(path, label=LABEL, **SETTINGS)
    return path


@pytest.fixture
def ibm(monkeypatch, tmp_path):
    """A mock of IBM's service, at which the client in this process and its children is pointed."""
    from qcabench import InputError
    from qcabench.backends.ibm import require_client

    try:
        require_client()
    except InputError as error:
        pytest.skip(str(error))
    import small_jobs
    from ibm_mock import MockService

    monkeypatch.setattr("qcabench.backends.queue._PACE_SECONDS", 0)
    # The mock speaks plain HTTP, and IBM's client would load its certificates for every connection.
    monkeypatch.setattr("ssl.SSLContext.load_verify_locations", lambda *arguments, **options: None)
    service = MockService()
    service.add_device("ibm_manila")
    monkeypatch.setenv(small_jobs.VARIABLE, "5")
    monkeypatch.setattr(small_jobs.JobSplit, "_shared_out", small_jobs.in_small_jobs)
    for name, value in service.environment(tmp_path / "credentials").items():
        monkeypatch.setenv(name, value)
    yield service
    service.close()
    assert not service.errors


def pytest_unconfigure():
    HOME.cleanup()
