"""From a plan and its shots to the figures of a report."""
