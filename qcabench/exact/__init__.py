"""Exact predictions and exact noisy shots."""
