"""The lowest qiskit-ibm-runtime that qcabench allows lacks IBM's latest chips."""

from importlib.metadata import version

import pytest

needs_latest_snapshots = pytest.mark.skipif(
    int(version("qiskit-ibm-runtime").split(".")[1]) < 52, reason="this client lacks the snapshot"
)
