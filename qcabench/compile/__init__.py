"""From automata to Qiskit circuits and exported files."""
