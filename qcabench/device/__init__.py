"""A device's calibration, the noise that it predicts, and the choice of its qubits."""
