"""An inverter or a connection as an ADMM block in series with what lies behind it.

A link holds a copy of the power that passes through it, and a price of its own that makes the copy
agree. From outside, the pair answers like one block whose softness is that of the two in series. So
a link only changes the signal on its way in and the answer on its way out. It adds no round.
"""

from typing import NamedTuple

import numpy as np

from market.agents.blocks import softness_factor
from market.arrays import Floats, Ints
from market.jit import kernel

_FIRST_WEIGHT, _LEAST_WEIGHT = 0.3, 1 / 300
_MISMATCH_PER_MWH = 200.0  # the price error that a copy counts as when it is off by its whole size
_INNER, _OWN = range(2)


class Links(NamedTuple):
    """(link, step) unless noted."""

    rows: Ints  # of the signal
    size: Floats  # per link
    weight: Floats  # the link's share of the pair's stiffness
    wish: Floats
    softness: Floats
    inner_wish: Floats
    power: Floats  # (2, link, step): the last answers of the inner side and of the link
    marginal: Floats  # the same shape: their marginal prices
    # The link's price plus `weight` times the outer one. The outer one's moves leave this alone.
    invariant: Floats
    anchor: Floats  # the same at the last restart, and the answers at the last retuning
    anchor_power: Floats
    anchor_marginal: Floats

    @property
    def own_kw(self) -> Floats:
        return self.power[_OWN]

    @property
    def price_per_mwh(self) -> Floats:
        """What it adds to the price of the devices behind it. Its own answer is best at this."""
        return -self.marginal[_OWN]


def start_links(rows: Ints, size_kw: Floats, power_kw: Floats, outer: Floats, own: Floats) -> Links:
    """From (link, step) powers, and the prices from outside and of the links themselves."""
    weight, both_kw = np.full(power_kw.shape, _FIRST_WEIGHT), np.stack([power_kw, power_kw])
    marginal, invariant = np.stack([outer + own, -own]), own + weight * outer
    work = (np.ones(power_kw.shape) for _ in range(3))
    anchors = (invariant.copy(), both_kw.copy(), marginal.copy())
    return Links(rows, size_kw, weight, *work, both_kw, marginal, invariant, *anchors)  # type: ignore[call-arg]


@kernel
def pass_in(
    links: Links,
    target: Floats,
    price: Floats,
    softness: Floats,
    of_anchor: float,
    of_proposal: float,
    restart: bool,
    retune: float,
) -> None:
    """Set each link's wish. Its rows of `price` and `softness` become those of the inner side."""
    power, weight, invariant = links.power, links.weight, links.invariant
    for i in range(len(links.rows)):
        row = links.rows[i]
        typical = _typical_movement(links, i) if retune > 0 else 0.0
        for t in range(price.shape[1]):
            w = weight[i, t]
            step = 2 * (power[_INNER, i, t] - power[_OWN, i, t]) * (1 - w) / links.softness[i, t]
            invariant[i, t] += of_anchor * (links.anchor[i, t] - invariant[i, t])
            invariant[i, t] += of_proposal * step
            own_price = invariant[i, t] - w * price[row, t]
            if retune > 0:
                w = weight[i, t] = _retuned(links, i, t, typical, retune)
            if restart:
                invariant[i, t] = links.anchor[i, t] = own_price + w * price[row, t]
            links.softness[i, t] = softness[row, t] / w
            links.wish[i, t] = target[row, t] + links.softness[i, t] * own_price
            price[row, t] += own_price
            softness[row, t] /= 1 - w
            links.inner_wish[i, t] = target[row, t] - softness[row, t] * price[row, t]


@kernel
def pass_out(links: Links, answer: Floats, row_of: Ints, residual: Floats) -> None:
    """Turn the inner side's rows of `answer` into the pair's, and add to its row's residuals."""
    power, marginal = links.power, links.marginal
    for i in range(len(links.rows)):
        row, report = links.rows[i], residual[row_of[i]]
        for t in range(answer.shape[1]):
            w, soft = links.weight[i, t], links.softness[i, t]
            power[_INNER, i, t] = answer[row, t]
            marginal[_INNER, i, t] = (
                (answer[row, t] - links.inner_wish[i, t]) * (1 - w) / (w * soft)
            )
            marginal[_OWN, i, t] = (power[_OWN, i, t] - links.wish[i, t]) / soft
            mismatch = answer[row, t] - power[_OWN, i, t]
            answer[row, t] -= w * mismatch
            stiffness = (1 - w) / soft
            report[0] += mismatch * mismatch * stiffness
            as_price = abs(mismatch) * max(stiffness, _MISMATCH_PER_MWH / links.size[i])
            report[2] = max(report[2], as_price)


@kernel
def _moved(links: Links, side: int, i: int, t: int) -> tuple[float, float, float]:
    """One side's softness, and its squared movements in power and in price."""
    w = links.weight[i, t]
    soft = links.softness[i, t] * (w / (1 - w) if side == _INNER else 1.0)
    by_power = (links.power[side, i, t] - links.anchor_power[side, i, t]) ** 2 / soft
    return (
        soft,
        by_power,
        soft * (links.marginal[side, i, t] - links.anchor_marginal[side, i, t]) ** 2,
    )


@kernel
def _typical_movement(links: Links, i: int) -> float:
    moved = all_softness = 0.0
    for t in range(links.weight.shape[1]):
        for side in range(2):
            soft, by_power, by_price = _moved(links, side, i, t)
            moved, all_softness = moved + by_power + by_price, all_softness + soft
    return moved / all_softness


@kernel
def _retuned(links: Links, i: int, t: int, typical: float, strength: float) -> float:
    """The weight, once each side's softness has followed its own movements."""
    inner = total = 0.0
    for side in range(2):
        soft, by_power, by_price = _moved(links, side, i, t)
        soft *= softness_factor(by_power, by_price, soft * typical, strength)
        inner, total = inner + soft * (side == _INNER), total + soft
        links.anchor_power[side, i, t] = links.power[side, i, t]
        links.anchor_marginal[side, i, t] = links.marginal[side, i, t]
    return min(max(inner / total, _LEAST_WEIGHT), 1 - _LEAST_WEIGHT)
