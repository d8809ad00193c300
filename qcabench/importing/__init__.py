"""Shots from other stacks: reading their files, checking them against the plan, and storing them."""
