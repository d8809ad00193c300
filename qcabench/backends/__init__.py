"""What executes a plan: simulators, Qiskit backends and IBM Quantum."""
