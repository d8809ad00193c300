"""Any Qiskit BackendV2, through its `run` method, as a queued service."""
