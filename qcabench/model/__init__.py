"""Automata, states, Pauli strings, charges and noise, as plain records."""
