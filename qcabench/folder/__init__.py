"""The run folder, where the stages of a run meet."""
