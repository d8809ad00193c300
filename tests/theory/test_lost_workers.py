"""Sweeps on a cluster that fails."""

import threading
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
def test_a_lost_scheduler_gives_a_message(cli, monkeypatch):
    from distributed import LocalCluster

    started = threading.Event()

    def slow(*arguments):
        started.set()
        time.sleep(3)

    monkeypatch.setattr("qcabench.theory.sweeps.quasienergies", slow)
    cluster = LocalCluster(n_workers=1, processes=False, protocol="inproc", dashboard_address=None, host=None)
    threading.Thread(target=lambda: started.wait(60) and cluster.close(), daemon=True).start()
    found = cli(f"study levels --qubits 8 --realisations 4 --scheduler {cluster.scheduler_address}", 1)
    assert "qcabench: The sweep's workers or their scheduler failed" in found.err
