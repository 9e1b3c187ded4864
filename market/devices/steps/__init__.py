"""Compiled exact steps: least cost + sum (power - target)^2 / (2 inverse_penalty) within bounds."""
