"""Compiled exact steps: least cost + sum (power - wish)^2 / (2 softness) within bounds."""
