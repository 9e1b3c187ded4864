"""Fewer steps for a long run, without losing its extremes."""

import math
from collections.abc import Sequence

import numpy as np

from market.arrays import Floats, Ints

Arrays = dict[str, Floats]  # each with a row per step


class Thinner:
    """Takes a run in parts, and keeps about `budget` of its `total` steps.

    If the run is longer than that, it is cut into blocks, and of each block only the steps stay in
    which one of the arrays named in `highest` or `lowest` has its extreme. What is kept are whole,
    real steps, never averages, so prices still add up and flows still balance.
    """

    def __init__(
        self, total: int, budget: int, highest: Sequence[str], lowest: Sequence[str]
    ) -> None:
        self._signs = [(name, 1) for name in highest] + [(name, -1) for name in lowest]
        blocks = max(budget // len(self._signs), 1)
        self.block_steps = 1 if total <= budget else math.ceil(total / blocks)
        self._seen = 0
        self._kept: list[Arrays] = []  # thinned, one entry per block

    def add(self, arrays: Arrays) -> None:
        count = len(next(iter(arrays.values())))
        arrays = {**arrays, "step": np.arange(self._seen, self._seen + count, dtype=float)}
        self._seen += count
        if self.block_steps == 1:
            self._kept.append(arrays)
            return
        if self._kept:  # the last block may go on in this part
            arrays = _join([self._kept.pop(), arrays])
        block = arrays["step"] // self.block_steps
        for rows in np.split(np.arange(len(block)), np.flatnonzero(np.diff(block)) + 1):
            extremes = self._extremes(arrays, rows)
            self._kept.append({name: values[extremes] for name, values in arrays.items()})

    def result(self) -> Arrays:
        """The kept rows, and under "step" their positions in the run."""
        return _join(self._kept)

    def _extremes(self, arrays: Arrays, rows: Ints) -> Ints:
        best = set()
        for name, sign in self._signs:
            score = largest(sign * arrays[name][rows].reshape(len(rows), -1))
            best.add(rows[np.argmax(np.nan_to_num(score, nan=-np.inf))])
        return np.array(sorted(best))


def largest(values: Floats) -> Floats:
    """Each row's maximum over its known values; NaN if it has none."""
    return np.fmax.reduce(values, axis=1, initial=np.nan)


def smallest(values: Floats) -> Floats:
    return -largest(-values)


def _join(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
