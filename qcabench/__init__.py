"""qcabench."""
