"""Sweeps on a cluster that fails."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import qcabench
from qcabench import studies


class WithoutQcabench(ThreadPoolExecutor):
    """As a Dask worker that cannot import a task, it never answers one of ours."""

    def submit(self, function, *arguments):
        assert not function.__module__.startswith("qcabench"), "this would hang"
        return super().submit(function, "no_such_package:__version__")


def test_a_worker_without_qcabench_is_named_before_any_task():
    with WithoutQcabench() as pool, pytest.raises(qcabench.ServiceError, match="worker lacks qcabench"):
        studies.random_relaxation(4, 2, steps=1, executor=pool)


@pytest.mark.slow
def test_a_lost_scheduler_gives_a_message(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setenv("QCABENCH_TEST_PORTS", "*")
    local = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", **local) as cluster:
        line = f"study levels --qubits 12 --realisations 2000 --scheduler {cluster.scheduler_address}"
        command = [sys.executable, "-m", "qcabench", *line.split(), "--out", tmp_path]
        sweep = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        while sweep.poll() is None and not list(tmp_path.glob("*.npy")):
            time.sleep(0.1)
    try:
        message = sweep.communicate(timeout=90)[1]
    finally:
        sweep.kill()
    assert sweep.returncode == 1 and "Traceback" not in message
    assert "qcabench: The sweep's workers or their scheduler failed" in message
