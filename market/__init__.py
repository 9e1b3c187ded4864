"""Optimisation only: devices, agents, the two loops, reference methods and settlement."""
