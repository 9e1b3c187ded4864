"""Where kernels found `scratch` before it moved to `jit.py`."""

from market._compiled.jit import int_scratch, scratch

__all__ = ["int_scratch", "scratch"]
