"""Plans, suites, the run folder and the readers of foreign shot files."""
