"""A small convex quadratic programme with bounds."""

import numpy as np
from scipy.linalg.lapack import dposv

from market.arrays import Floats


def minimise(matrix: Floats, pull: Floats, start: Floats, upper: Floats) -> Floats:
    """Minimise x @ matrix @ x / 2 - pull @ x for 0 <= x <= upper, by active sets from `start`.

    The matrix is positive definite with ones on its diagonal. Bounds are met exactly.
    """
    x = np.clip(start, 0, upper)
    free = (x > 0) & (x < upper)
    for _ in range(20 + 6 * len(x)):
        if free.any():
            inside = np.flatnonzero(free)
            rows = matrix[inside]
            _, move, failed = dposv(rows[:, inside], pull[inside] - rows @ x)
            if failed:
                break
            now, bound = x[inside], np.where(move > 0, upper[inside], 0)
            beyond = np.flatnonzero(np.abs(move) > np.abs(bound - now))
            if len(beyond):
                shares = (bound - now)[beyond] / move[beyond]
                first = beyond[shares.argmin()]
                x[inside] = np.clip(now + shares.min() * move, 0, upper[inside])
                x[inside[first]], free[inside[first]] = bound[first], False
                continue
            x[inside] = now + move
        descent = pull - matrix @ x
        gain = np.where(x > 0, -descent, descent) * ~free
        best = gain.argmax()
        if gain[best] <= 1e-13 * (x.max() + abs(pull[best])):
            break
        free[best] = True
    return x
