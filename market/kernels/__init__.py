"""Compiled exact solvers for one agent's step."""
