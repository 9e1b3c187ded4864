"""The kernels that solve a step's quadratic programme through its dual.

With G the inverse of the programme's Hessian and A the working set's normals, the dual is a small
programme with bounds, whose matrix is A G A'. G is a diagonal less a part of low rank (Woodbury).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, kernel, summing_kernel
from market.arrays import Floats, Ints

_RIDGE = 1e-10  # picks the prices nearest the last, where several limits say the same


class Dual(NamedTuple):
    """What changes only with the bid slopes and the derivatives."""

    diagonal: Floats  # the bid slope, less what the curvature's diagonal takes
    low_rank: Floats  # (direction, row): G is diag(diagonal) - low_rank' low_rank
    answers: Floats  # (variable, row): the fall in MW for a unit of each variable
    matrix: Floats  # with ones on its diagonal, in units of `scale`
    scale: Floats


@cache
def warm_up() -> None:
    """Compile or load the kernels."""
    one, square = np.ones(1), np.ones((1, 1))
    dual = prepare(one, one, square, square)
    solve(*dual, square, one, one, one, one, one, one, one, one.copy(), one.copy(), one.copy())


@kernel
def prepare(
    bid_slope: Floats, rest: Floats, convex: Floats, normals: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The parts of a `Dual`, for the Hessian diag(1 / bid_slope + rest) + convex' convex."""
    rows, rank, count = len(bid_slope), len(convex), len(normals)
    diagonal, total = np.empty(rows), 0.0
    for row in range(rows):
        diagonal[row] = 1 / (1 / bid_slope[row] + rest[row])
        total += diagonal[row]
    low_rank, answers = _times(convex, diagonal), _times(normals, diagonal)
    if rank:
        root, inverse = np.dot(low_rank, convex.T), np.empty((rank, rank))
        for i in range(rank):
            root[i, i] += 1
            _extend_root(root, i)
        for j in range(rank):  # the transposed inverse of the root, row by row
            for i in range(rank):
                inverse[j, i] = 1.0 if i == j else 0.0
            _substitute(root, inverse[j], j, rank)
        low_rank = np.dot(inverse.T, low_rank)
        if count:
            taken = np.dot(np.dot(low_rank, normals.T).T, low_rank)
            for i in range(count):
                _add(answers[i], -1.0, taken[i])
    matrix = np.dot(normals, answers.T) if count else np.empty((0, 0))
    scale = np.empty(count)
    for i in range(count):
        # A limit that no row can move still needs a finite step to the cap.
        scale[i] = np.sqrt(max(matrix[i, i], 0.0) + 1e-16 * total + 1e-30)
    for i in range(count):
        for j in range(count):
            matrix[i, j] /= scale[i] * scale[j]
        matrix[i, i] = 1 + _RIDGE
    return diagonal, low_rank, answers, matrix, scale


@kernel
def solve(
    diagonal: Floats,
    low_rank: Floats,
    answers: Floats,
    matrix: Floats,
    scale: Floats,
    normals: Floats,
    excess: Floats,
    start: Floats,
    upper: Floats,
    from_mw: Floats,
    slope: Floats,
    target_mw: Floats,
    bid_slope: Floats,
    values: Floats,
    mw: Floats,
    price: Floats,
) -> float:
    """Update the variables' `values`, and fill in the rows' `mw` and `price`.

    `slope` and `excess` hold at `from_mw`, with the variables at `start`. Returns the move's
    length as a price.
    """
    rows, count = len(mw), len(values)
    for row in range(rows):  # for now, the price holds the negated gradient, and mw the move
        price[row] = (target_mw[row] - from_mw[row]) / bid_slope[row] - slope[row]
        mw[row] = diagonal[row] * price[row]
    for k in range(len(low_rank)):
        _add(mw, -_dot(low_rank[k], price, rows), low_rank[k])
    if count:
        pull, first, bound = np.empty(count), np.empty(count), np.empty(count)
        for i in range(count):
            first[i], bound[i] = start[i] * scale[i], upper[i] * scale[i]
            values[i] *= scale[i]
        for i in range(count):
            pull[i] = (excess[i] + _dot(normals[i], mw, rows)) / scale[i]
            pull[i] += _dot(matrix[i], first, count)
        minimise_in_box(matrix, pull, values, bound)
        for i in range(count):
            values[i] = values[i] / scale[i] if values[i] < bound[i] else upper[i]
            _add(mw, start[i] - values[i], answers[i])
    squares, total = 0.0, 1e-300
    for row in range(rows):
        squares, total = squares + mw[row] * mw[row] / bid_slope[row], total + bid_slope[row]
        mw[row] += from_mw[row]
        price[row] = (target_mw[row] - mw[row]) / bid_slope[row]
    return np.sqrt(squares / total)


@kernel
def minimise_in_box(matrix: Floats, pull: Floats, x: Floats, upper: Floats) -> None:
    """Minimise x @ matrix @ x / 2 - pull @ x for 0 <= x <= upper, by active sets from `x`.

    The matrix is positive definite with ones on its diagonal. Bounds are met exactly. The Cholesky
    factor of the free part is kept for as many rows as stay the same.
    """
    n = len(x)
    root, move, free = np.empty((n, n)), np.empty(n), np.empty(n, np.int64)
    count = known = 0
    for i in range(n):
        x[i] = min(max(x[i], 0.0), upper[i])
        if 0 < x[i] < upper[i]:
            free[count] = i
            count += 1
    for _ in range(20 + 6 * n):
        for k in range(known, count):
            for j in range(k + 1):
                root[k, j] = matrix[free[k], free[j]]
            if not _extend_root(root, k):
                return
        known = count
        for k in range(count):
            move[k] = pull[free[k]] - _dot(matrix[free[k]], x, n)
        _substitute(root, move, 0, count)
        for k in range(count - 1, -1, -1):
            move[k] /= root[k, k]
            for j in range(k):
                move[j] -= root[k, j] * move[k]
        stopped = _go_within_bounds(x, upper, free, move, count)
        if stopped >= 0:
            count, known = count - 1, stopped
            for k in range(stopped, count):
                free[k] = free[k + 1]
            continue
        best, most, largest = 0, 0.0, 0.0
        for i in range(n):
            largest = max(largest, x[i])
            if not 0 < x[i] < upper[i]:
                gain = (pull[i] - _dot(matrix[i], x, n)) * (-1 if x[i] > 0 else 1)
                if gain > most and not _holds(free, count, i):
                    best, most = i, gain
        if most <= 1e-13 * (largest + abs(pull[best])):
            return
        free[count] = best
        count += 1


@inner_kernel
def _go_within_bounds(x: Floats, upper: Floats, free: Ints, move: Floats, count: int) -> int:
    """Returns the place in `free` of the variable whose bound stopped the move, or -1."""
    share, stopped = 1.0, -1
    for k in range(count):
        room = upper[free[k]] - x[free[k]] if move[k] > 0 else x[free[k]]
        if share * abs(move[k]) > room:
            share, stopped = room / abs(move[k]), k
    for k in range(count):
        i = free[k]
        x[i] = min(max(x[i] + share * move[k], 0.0), upper[i])
        if k == stopped:
            x[i] = upper[i] if move[k] > 0 else 0.0
    return stopped


@inner_kernel
def _holds(indices: Ints, count: int, wanted: int) -> bool:
    found = False
    for k in range(count):
        found |= indices[k] == wanted
    return found


@inner_kernel
def _extend_root(root: Floats, i: int) -> bool:
    """Turn row `i` of a matrix into that of its Cholesky factor. False if it has none."""
    row = root[i]
    _substitute(root, row, 0, i)
    left = row[i] - _dot(row, row, i)
    row[i] = np.sqrt(max(left, 1e-300))
    return left > 0


@inner_kernel
def _substitute(root: Floats, values: Floats, first: int, count: int) -> None:
    """Forward substitution in place, for values that are zero before `first`."""
    for i in range(first, count):
        values[i] = (values[i] - _dot(root[i], values, i)) / root[i, i]


@kernel
def _times(matrix: Floats, factors: Floats) -> Floats:
    product = np.empty(matrix.shape)
    for i in range(len(matrix)):
        for j in range(len(factors)):
            product[i, j] = matrix[i, j] * factors[j]
    return product


@inner_kernel
def _add(total: Floats, factor: float, values: Floats) -> None:
    for i in range(len(total) if factor != 0 else 0):
        total[i] += factor * values[i]


@summing_kernel
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total
