"""The Gaussian sampler as a Qiskit backend, which takes circuits and not plans."""
