"""Sparse LU factors of the circuit's Jacobian, applied to many right-hand sides at once.

A load's current depends on the conjugate of its voltage, so the Jacobian is linear only over the
reals. Its real form has the real and imaginary part of each unknown side by side.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from market._compiled.jit import kernel
from market.arrays import Bools, Floats, Ints
from market.model.circuit import Complexes
from market.network.nodal import dual

_PIVOT_THRESHOLD = 0.1
_COLUMNS_AT_ONCE = 32  # more would leave the processor's cache


class _Entries(NamedTuple):
    row: Ints
    column: Ints
    value: Floats

    def where(self, kept: Bools) -> "_Entries":
        return _Entries(self.row[kept], self.column[kept], self.value[kept])


def real_form(linear: Any, conjugate: Any) -> Any:
    """The real matrix of z -> linear @ z + conjugate @ conj(z)."""
    a, b = sparse.coo_array(linear), sparse.coo_array(conjugate)
    row, column = np.concatenate([a.row, b.row]), np.concatenate([a.col, b.col])
    plus, minus = np.concatenate([a.data, b.data]), np.concatenate([a.data, -b.data])
    return real_entries(row, column, plus, minus, a.shape[0])


def real_entries(row: Ints, column: Ints, plus: Complexes, minus: Complexes, size: int) -> Any:
    """The same from entries, given as the sum and the difference of the two parts."""
    row, column = 2 * row, 2 * column
    places = (
        np.concatenate([row, row, row + 1, row + 1]),
        np.concatenate([column, column + 1, column, column + 1]),
    )
    values = np.concatenate([plus.real, -minus.imag, plus.imag, minus.real])
    return sparse.csc_array((values, places), shape=(2 * size, 2 * size))


class Factor:
    """The factors of `network + loads`, both in real form. Raises RuntimeError if singular."""

    def __init__(self, network: Any, loads: Any) -> None:
        lu = splu(network + loads, "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, relax=1, panel_size=1)
        lower, upper = _entries(lu.L), _entries(lu.U)
        inverse = 1 / upper.value[upper.row == upper.column]
        upper = upper._replace(value=upper.value * inverse[upper.row])
        self.arrays: tuple[_Entries, _Entries, Floats, Any, Any, _Entries] = (
            lower.where(lower.row > lower.column),
            upper.where(upper.row < upper.column),
            inverse,
            np.array(lu.perm_r, np.int32),
            np.array(lu.perm_c, np.int32),
            _entries(loads),
        )


def _entries(matrix: Any) -> _Entries:
    """Of a CSC matrix, column by column."""
    column = np.repeat(np.arange(matrix.shape[1], dtype=np.int32), np.diff(matrix.indptr))
    every = _Entries(matrix.indices.astype(np.int32), column, matrix.data.astype(float))
    return every.where(every.value != 0)


@cache
def warm_up() -> None:
    """Compile or load the nodal model's kernels."""
    dual.warm_up()
    one = np.ones((1, 1), complex)
    solve([Factor(real_form(one, 0 * one), sparse.csc_array((2, 2)))], one, one)


def solve(
    factors: Sequence[Factor], given: Complexes, last: Complexes, transposed: bool = False
) -> Complexes:
    """Solve (network + loads) x = given + loads @ last, with a factor for each column.

    Repeating this solves network @ x = given, whatever state `loads` was taken at.
    """
    given, last = (np.ascontiguousarray(values, complex) for values in (given, last))
    found = np.empty_like(given)
    sharing: dict[Factor, list[int]] = {}
    for column, factor in enumerate(factors):
        sharing.setdefault(factor, []).append(column)
    parts = (given.view(float), last.view(float), found.view(float))
    for factor, columns in sharing.items():
        for first in range(0, len(columns), _COLUMNS_AT_ONCE):
            chosen = np.array(columns[first : first + _COLUMNS_AT_ONCE])
            _substitute(*factor.arrays, transposed, chosen, *parts)
    return found


@kernel
def _substitute(
    lower: _Entries,
    upper: _Entries,
    inverse: Floats,
    row_place: Ints,
    column_place: Ints,
    loads: _Entries,
    transposed: bool,
    columns: Ints,
    given: Floats,
    last: Floats,
    found: Floats,
) -> None:
    """SuperLU's own solve takes one column at a time, and is several times slower for it."""
    enters, leaves = (column_place, row_place) if transposed else (row_place, column_place)
    first, second = (upper, lower) if transposed else (lower, upper)
    count = len(columns)
    work = np.empty((len(inverse), count))
    for i in range(len(inverse)):
        for k in range(count):
            work[enters[i], k] = given[i // 2, 2 * columns[k] + i % 2]
    targets, sources = (loads.column, loads.row) if transposed else (loads.row, loads.column)
    for entry in range(len(targets)):
        i, j = enters[targets[entry]], sources[entry]
        for k in range(count):
            work[i, k] += loads.value[entry] * last[j // 2, 2 * columns[k] + j % 2]
    _eliminate(first, transposed, False, work)
    for i in range(len(inverse)):
        for k in range(count):
            work[i, k] *= inverse[i]
    _eliminate(second, transposed, True, work)
    for i in range(len(inverse)):
        for k in range(count):
            found[i // 2, 2 * columns[k] + i % 2] = work[leaves[i], k]


@kernel
def _eliminate(triangle: _Entries, transposed: bool, backwards: bool, work: Floats) -> None:
    row, column, value = triangle
    targets, sources = (column, row) if transposed else (row, column)
    for done in range(len(value)):
        entry = np.uint64(len(value) - 1 - done if backwards else done)
        i, j, factor = np.uint64(targets[entry]), np.uint64(sources[entry]), value[entry]
        if work.shape[1] == 1:
            work[i, 0] -= factor * work[j, 0]
        else:
            for k in range(work.shape[1]):
                work[i, k] -= factor * work[j, k]
