"""From batches of shots to a result. `run_analysis` runs it all, and docs/score.md states the method."""
