"""All that knows numba's insides. Kernels import `jit.py` and `lanes.py`, and nothing else."""
