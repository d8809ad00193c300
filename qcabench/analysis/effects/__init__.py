"""What the Pauli model leaves out: leakage, drift and phases. docs/findings.md states the methods."""
