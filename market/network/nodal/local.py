"""One time step of the DSO's problem, as a quadratic programme around its last AC flow.

With d the move of the rows' MW from that flow, it minimises (15) of docs/model.md,

    slope @ d + d @ hessian @ d / 2 + sum (y - target)^2 / (2 bid_slope) + the working set's penalty

through its dual, which has a variable for each of those limits. Slope and excesses are exact
at d = 0. So once d vanishes the answer is exact too, however old the other derivatives are.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats
from market.network.nodal import dual
from market.network.nodal.curvature import Hessian
from market.network.nodal.working_set import NOTHING, WorkingSet

_HARMLESS_CONCAVITY = 0.01
_STALE_SLOPE = 1.3  # the Hessian is split anew when a bid slope has changed by this factor


class Linearisation(NamedTuple):
    """What the AC equations say at one point. Slopes are per row, without its own energy."""

    mw: Floats
    energy_price: float
    limit_price: Floats
    cap: float
    slope: Floats  # of the cost at these prices
    import_slope: Floats
    excess_mw: Floats  # with its margin
    loss_mw: float
    passive_mw: float


class _Split(NamedTuple):
    """The Hessian's parts, as they were for some bid slopes and binding limits."""

    bid_slope: Floats
    binds: Bools
    convex: Floats  # (direction, row)
    weights: Floats  # per row: times the bid slopes, they give the concavity


class LocalQp:
    linearisation: Linearisation
    mw: Floats  # the last answer
    price: Floats
    distance: float  # from the linearisation point, as a price

    def __init__(self, rows: int) -> None:
        self.working_set, self.normals = NOTHING, np.zeros((0, rows))
        self.concavity = 0.0
        self._dual: dual.Dual | None = None
        self._split: _Split | None = None

    def move_to(self, at: Linearisation) -> None:
        self.linearisation, self.mw, self.price = at, at.mw, at.slope
        singles, groups, targets = self.working_set
        price, excess_mw = at.limit_price, at.excess_mw
        shifts = zip(groups, targets, strict=True)
        of_groups = [(target - price[group]) @ excess_mw[group] for group, target in shifts]
        self._excess = np.concatenate([excess_mw[singles], of_groups])
        self._start = np.concatenate([price[singles], np.zeros(len(groups))])
        self._values = self._start.copy()
        self._upper = np.array([at.cap] * len(singles) + [1.0] * len(groups))

    def set_limits(self, working_set: WorkingSet, normals: Floats) -> None:
        """`normals` is (variable, row): the derivatives of each variable's excess."""
        self.working_set, self.normals = working_set, normals
        self._dual = self._split = None

    def set_curvature(self, hessian: Hessian) -> None:
        self._hessian, self._concave_squares = hessian, (hessian.concave**2).sum(axis=0)
        self._dual = self._split = None

    def solve(self, target_mw: Floats, bid_slope: Floats, energy_price: float) -> None:
        at, slope = self.linearisation, self.linearisation.slope
        if self._dual is None or bid_slope.tobytes() != self._prepared_for:
            parts = (self._hessian.rest, self._convex_part(bid_slope), self.normals)
            self._dual = dual.Dual(*dual.prepare(bid_slope, *parts))
            self._prepared_for: bytes = bid_slope.tobytes()
        if energy_price != at.energy_price:
            slope = slope + (energy_price - at.energy_price) * at.import_slope
        self.mw, self.price = np.empty(len(slope)), np.empty(len(slope))
        limits = (self.normals, self._excess, self._start, self._upper)
        rows = (at.mw, slope, target_mw, bid_slope)
        moved = dual.solve(*self._dual, *limits, *rows, self._values, self.mw, self.price)
        self.distance = moved + float(abs(self.price - at.slope).max(initial=0))

    def limit_price(self) -> Floats:
        price, (singles, groups, targets) = self.linearisation.limit_price.copy(), self.working_set
        price[singles] = self._values[: len(singles)]
        for group, target, share in zip(groups, targets, self._values[len(singles) :], strict=True):
            price[group] = (1 - share) * price[group] + share * target
        return price

    def loss_mw(self) -> float:
        """Any change in what passive loads draw counts as loss until the next flow."""
        at = self.linearisation
        return at.loss_mw + float(at.import_slope @ (self.mw - at.mw))

    def scaled_residual(self, mismatch_mw: Floats, allowed_mw: Floats) -> float:
        singles = self.working_set.singles
        if not len(singles):
            return 0.0
        moved = self.normals[: len(singles)] @ mismatch_mw
        return float((abs(moved) / allowed_mw[singles] * self._binds()).max())

    def _binds(self) -> Bools:
        price = self._values[: len(self.working_set.singles)]
        return (price > 0) & (price < self.linearisation.cap)

    def _convex_part(self, bid_slope: Floats) -> Floats:
        """The directions that curve up. Also finds the concavity."""
        self.concavity = 0.0
        if self._concave_squares @ bid_slope <= _HARMLESS_CONCAVITY:
            return self._hessian.convex
        split, binds = self._split, self._binds()
        if split is None or _is_stale(split, bid_slope, binds):
            parts = _split(self._hessian, bid_slope, self.normals[: len(binds)][binds])
            split = self._split = _Split(bid_slope, binds, *parts)
        concavity = float(split.weights @ bid_slope)
        self.concavity = concavity * (concavity > _HARMLESS_CONCAVITY)
        return split.convex


def _is_stale(split: _Split, bid_slope: Floats, binds: Bools) -> bool:
    change = bid_slope / split.bid_slope
    is_far = change.max() > _STALE_SLOPE or change.min() < 1 / _STALE_SLOPE
    return is_far or binds.tobytes() != split.binds.tobytes()


def _split(hessian: Hessian, bid_slope: Floats, held: Floats) -> tuple[Floats, Floats]:
    """The Hessian's two parts may largely cancel along the rows with low penalties.

    So split it anew, into the directions that curve up and the one that curves down most against
    the penalty. Moves along the normals `held` do not count for the latter: their limits stop them.
    """
    size, both, first = np.sqrt(bid_slope), np.vstack([hessian.convex, hessian.concave]), len(held)
    sign = np.repeat([1, -1], [len(hessian.convex), len(hessian.concave)])
    basis, within = np.linalg.qr((np.vstack([held, both]) * size).T)
    reduced = (within[:, first:] * sign) @ within[:, first:].T
    values, vectors = np.linalg.eigh(reduced)
    convex = (basis @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))).T / size
    if first:
        values, vectors = np.linalg.eigh(reduced[first:, first:])
    weights = np.zeros(len(size))
    if len(values) and values[0] < 0:
        weights = -values[0] * (basis[:, first:] @ vectors[:, 0]) ** 2 / bid_slope
    return np.ascontiguousarray(convex), weights
