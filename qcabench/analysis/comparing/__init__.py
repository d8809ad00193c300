"""Several runs: each pair of them, and one device over time."""
