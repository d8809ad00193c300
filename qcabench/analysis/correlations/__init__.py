"""Errors that strike any two qubits together, in the gates or in the readout. docs/findings.md states the methods."""
