"""Quantities that are measured beside their exact values."""
