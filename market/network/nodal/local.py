"""One time step of the DSO's problem, as a quadratic programme around its last AC flow.

With d the move of the rows' MW from that flow, it minimises

    slope @ d + d @ hessian @ d / 2 + sum (y - wish)^2 / (2 softness) + the watched limits' penalty

through its dual, which has a variable for each watched limit. The slope and the excesses are exact
at d = 0. So once d vanishes the answer is exact too, however old the other derivatives are.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.network.nodal import box_qp
from market.network.nodal.curvature import Bend
from market.network.nodal.watch import NOTHING, Watch

_RIDGE = 1e-10  # picks the prices nearest the last, where several limits say the same
_HARMLESS_CONCAVITY = 0.01


class Anchor(NamedTuple):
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
    """What changes only with the softness and the derivatives."""

    softness: Floats
    give: Floats  # the softness, less what the curvature's diagonal takes
    bent: Floats  # (direction, row): the inverse Hessian is diag(give) - bent' bent
    answers: Floats  # (variable, row): the fall in MW for a unit of each variable
    matrix: Floats  # with ones on its diagonal, in units of `scale`
    scale: Floats


class Local:
    anchor: Anchor
    mw: Floats  # the last answer
    price: Floats
    distance: float  # from the anchor, as a price

    def __init__(self, rows: int) -> None:
        self.watch, self.normals = NOTHING, np.zeros((0, rows))
        self.concavity = 0.0
        self._dual: _Dual | None = None

    def move_to(self, anchor: Anchor) -> None:
        self.anchor, self.mw, self.price = anchor, anchor.mw, anchor.slope
        singles, groups, targets = self.watch
        price, excess_mw = anchor.limit_price, anchor.excess_mw
        shifts = zip(groups, targets, strict=True)
        of_groups = [(target - price[group]) @ excess_mw[group] for group, target in shifts]
        self._excess = np.concatenate([excess_mw[singles], of_groups])
        self._start = self._values = np.concatenate([price[singles], np.zeros(len(groups))])
        self._upper = np.repeat([anchor.cap, 1.0], [len(singles), len(groups)])

    def set_limits(self, watch: Watch, normals: Floats) -> None:
        """`normals` is (variable, row): the derivatives of each variable's excess."""
        self.watch, self.normals, self._dual = watch, normals, None

    def set_curvature(self, bend: Bend) -> None:
        self._bend, self._dual = bend, None

    def solve(self, wish_mw: Floats, softness: Floats, energy_price: float) -> None:
        anchor, dual = self.anchor, self._dual
        if dual is None or not np.array_equal(softness, dual.softness):
            dual = self._dual = self._prepare(softness)
        slope = anchor.slope + (energy_price - anchor.energy_price) * anchor.import_slope
        force = (wish_mw - anchor.mw) / softness - slope
        move = dual.give * force - (dual.bent @ force) @ dual.bent
        if len(self._start):
            scale, upper = dual.scale, self._upper * dual.scale
            pull = (self._excess + self.normals @ move) / scale + dual.matrix @ (
                self._start * scale
            )
            found = box_qp.minimise(dual.matrix, pull, self._values * scale, upper)
            self._values = np.where(found < upper, found / scale, self._upper)
            move -= (self._values - self._start) @ dual.answers
        self.mw = anchor.mw + move
        self.price = (wish_mw - self.mw) / softness
        moved = np.sqrt(move @ (move / softness) / (softness.sum() + 1e-300))
        self.distance = float(moved + np.abs(self.price - anchor.slope).max(initial=0))

    def limit_price(self) -> Floats:
        price, (singles, groups, targets) = self.anchor.limit_price.copy(), self.watch
        price[singles] = self._values[: len(singles)]
        for group, target, share in zip(groups, targets, self._values[len(singles) :], strict=True):
            price[group] = (1 - share) * price[group] + share * target
        return price

    def loss_mw(self) -> float:
        """Any change in what passive loads draw counts as loss until the next flow."""
        return self.anchor.loss_mw + float(self.anchor.import_slope @ (self.mw - self.anchor.mw))

    def misfit(self, mismatch_mw: Floats, allowed_mw: Floats) -> float:
        singles = self.watch.singles
        if not len(singles):
            return 0.0
        price, moved = self._values[: len(singles)], self.normals[: len(singles)] @ mismatch_mw
        binds = (price > 0) & (price < self.anchor.cap)
        return float(np.max(np.abs(moved) / allowed_mw[singles] * binds))

    def _prepare(self, softness: Floats) -> _Dual:
        count = len(self.watch.singles)
        binds = (self._values[:count] > 0) & (self._values[:count] < self.anchor.cap)
        convex, self.concavity = _convex_part(self._bend, softness, self.normals[:count][binds])
        give = 1 / (1 / softness + self._bend.rest)
        weighted = convex * give
        root = np.linalg.cholesky(np.eye(len(convex)) + weighted @ convex.T)
        bent = np.linalg.inv(root) @ weighted
        answers = self.normals * give - (self.normals @ bent.T) @ bent
        matrix = self.normals @ answers.T
        # A limit that no row can move still needs a finite step to the cap.
        scale = np.sqrt(matrix.diagonal().clip(0) + 1e-16 * give.sum() + 1e-30)
        matrix /= np.outer(scale, scale)
        np.fill_diagonal(matrix, 1 + _RIDGE)
        return _Dual(softness, give, bent, answers, matrix, scale)


def _convex_part(bend: Bend, softness: Floats, held: Floats) -> tuple[Floats, float]:
    """The directions that curve up, and the most that any curves down against the penalty.

    Moves along the normals `held` do not count for the latter: their limits stop them.
    """
    if np.sum(bend.concave**2 @ softness) <= _HARMLESS_CONCAVITY:
        return bend.convex, 0.0
    # The two parts may largely cancel along the rows that are soft just now, so split them anew.
    size, both = np.sqrt(softness), np.vstack([bend.convex, bend.concave])
    sign = np.repeat([1, -1], [len(bend.convex), len(bend.concave)])
    basis, within = np.linalg.qr((np.vstack([held, both]) * size).T)
    hessian = (within[:, len(held) :] * sign) @ within[:, len(held) :].T
    values, vectors = np.linalg.eigh(hessian)
    convex = (basis @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))).T / size
    if len(held):
        values = np.linalg.eigvalsh(hessian[len(held) :, len(held) :])
    concavity = -float(values.min(initial=0))
    return convex, concavity * (concavity > _HARMLESS_CONCAVITY)
