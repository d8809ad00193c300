"""Intervals, replicates and significance tests. Nothing here knows any physics."""
