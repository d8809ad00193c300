"""From batches of shots to estimates. Every estimator takes one chain's data."""
