"""From automata to Qiskit circuits, layouts and exported files."""
