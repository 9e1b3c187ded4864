"""One time step of the DSO's problem, as a quadratic programme around its last AC flow.

With d the move of the rows' MW from that flow, it minimises (15) of docs/model.md,

    slope @ d + d @ hessian @ d / 2 + sum (y - target)^2 / (2 bid_slope) + the working set's penalty

through its dual, which has a variable for each of those limits. Slope and excesses are exact
at d = 0. So once d vanishes the answer is exact too, however old the other derivatives are.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.network.nodal import box_qp
from market.network.nodal.curvature import Hessian
from market.network.nodal.working_set import NOTHING, WorkingSet

_RIDGE = 1e-10  # picks the prices nearest the last, where several limits say the same
_HARMLESS_CONCAVITY = 0.01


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


class _Dual(NamedTuple):
    """What changes only with the bid slope and the derivatives."""

    bid_slope: Floats
    diagonal: Floats  # the bid slope, less what the curvature's diagonal takes
    low_rank: Floats  # (direction, row): the inverse Hessian is diag(diagonal) - low_rank' low_rank
    answers: Floats  # (variable, row): the fall in MW for a unit of each variable
    matrix: Floats  # with ones on its diagonal, in units of `scale`
    scale: Floats


class LocalQp:
    linearisation: Linearisation
    mw: Floats  # the last answer
    price: Floats
    distance: float  # from the linearisation point, as a price

    def __init__(self, rows: int) -> None:
        self.working_set, self.normals = NOTHING, np.zeros((0, rows))
        self.concavity = 0.0
        self._dual: _Dual | None = None

    def move_to(self, linearisation: Linearisation) -> None:
        self.linearisation, self.mw, self.price = (
            linearisation,
            linearisation.mw,
            linearisation.slope,
        )
        singles, groups, targets = self.working_set
        price, excess_mw = linearisation.limit_price, linearisation.excess_mw
        shifts = zip(groups, targets, strict=True)
        of_groups = [(target - price[group]) @ excess_mw[group] for group, target in shifts]
        self._excess = np.concatenate([excess_mw[singles], of_groups])
        self._start = self._values = np.concatenate([price[singles], np.zeros(len(groups))])
        self._upper = np.repeat([linearisation.cap, 1.0], [len(singles), len(groups)])

    def set_limits(self, working_set: WorkingSet, normals: Floats) -> None:
        """`normals` is (variable, row): the derivatives of each variable's excess."""
        self.working_set, self.normals, self._dual = working_set, normals, None

    def set_curvature(self, hessian: Hessian) -> None:
        self._hessian, self._dual = hessian, None

    def solve(self, target_mw: Floats, bid_slope: Floats, energy_price: float) -> None:
        linearisation, dual = self.linearisation, self._dual
        if dual is None or not np.array_equal(bid_slope, dual.bid_slope):
            dual = self._dual = self._prepare(bid_slope)
        slope = (
            linearisation.slope
            + (energy_price - linearisation.energy_price) * linearisation.import_slope
        )
        force = (target_mw - linearisation.mw) / bid_slope - slope
        move = dual.diagonal * force - (dual.low_rank @ force) @ dual.low_rank
        if len(self._start):
            scale, upper = dual.scale, self._upper * dual.scale
            pull = (self._excess + self.normals @ move) / scale + dual.matrix @ (
                self._start * scale
            )
            found = box_qp.minimise(dual.matrix, pull, self._values * scale, upper)
            self._values = np.where(found < upper, found / scale, self._upper)
            move -= (self._values - self._start) @ dual.answers
        self.mw = linearisation.mw + move
        self.price = (target_mw - self.mw) / bid_slope
        moved = np.sqrt(move @ (move / bid_slope) / (bid_slope.sum() + 1e-300))
        self.distance = float(moved + np.abs(self.price - linearisation.slope).max(initial=0))

    def limit_price(self) -> Floats:
        price, (singles, groups, targets) = self.linearisation.limit_price.copy(), self.working_set
        price[singles] = self._values[: len(singles)]
        for group, target, share in zip(groups, targets, self._values[len(singles) :], strict=True):
            price[group] = (1 - share) * price[group] + share * target
        return price

    def loss_mw(self) -> float:
        """Any change in what passive loads draw counts as loss until the next flow."""
        return self.linearisation.loss_mw + float(
            self.linearisation.import_slope @ (self.mw - self.linearisation.mw)
        )

    def scaled_residual(self, mismatch_mw: Floats, allowed_mw: Floats) -> float:
        singles = self.working_set.singles
        if not len(singles):
            return 0.0
        price, moved = self._values[: len(singles)], self.normals[: len(singles)] @ mismatch_mw
        binds = (price > 0) & (price < self.linearisation.cap)
        return float(np.max(np.abs(moved) / allowed_mw[singles] * binds))

    def _prepare(self, bid_slope: Floats) -> _Dual:
        count = len(self.working_set.singles)
        binds = (self._values[:count] > 0) & (self._values[:count] < self.linearisation.cap)
        convex, self.concavity = _convex_part(self._hessian, bid_slope, self.normals[:count][binds])
        diagonal = 1 / (1 / bid_slope + self._hessian.rest)
        weighted = convex * diagonal
        root = np.linalg.cholesky(np.eye(len(convex)) + weighted @ convex.T)
        low_rank = np.linalg.inv(root) @ weighted
        answers = self.normals * diagonal - (self.normals @ low_rank.T) @ low_rank
        matrix = self.normals @ answers.T
        # A limit that no row can move still needs a finite step to the cap.
        scale = np.sqrt(matrix.diagonal().clip(0) + 1e-16 * diagonal.sum() + 1e-30)
        matrix /= np.outer(scale, scale)
        np.fill_diagonal(matrix, 1 + _RIDGE)
        return _Dual(bid_slope, diagonal, low_rank, answers, matrix, scale)


def _convex_part(hessian: Hessian, bid_slope: Floats, held: Floats) -> tuple[Floats, float]:
    """The directions that curve up, and the most that any curves down against the penalty.

    Moves along the normals `held` do not count for the latter: their limits stop them.
    """
    if np.sum(hessian.concave**2 @ bid_slope) <= _HARMLESS_CONCAVITY:
        return hessian.convex, 0.0
    # The two parts may largely cancel along the rows with low penalties, so split them anew.
    size, both = np.sqrt(bid_slope), np.vstack([hessian.convex, hessian.concave])
    sign = np.repeat([1, -1], [len(hessian.convex), len(hessian.concave)])
    basis, within = np.linalg.qr((np.vstack([held, both]) * size).T)
    reduced = (within[:, len(held) :] * sign) @ within[:, len(held) :].T
    values, vectors = np.linalg.eigh(reduced)
    convex = (basis @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))).T / size
    if len(held):
        values = np.linalg.eigvalsh(reduced[len(held) :, len(held) :])
    concavity = -float(values.min(initial=0))
    return convex, concavity * (concavity > _HARMLESS_CONCAVITY)
