"""Measurements of speed and robustness. Run each with `python -m benchmarks.NAME`."""
