"""The fits of the noise, and the score that they give. docs/score.md states the method."""
