"""The DSO's cut in one step: of those that push a limit, in equal proportion, and no further.

Each broken limit is cut to some *depth*. From 0 to 1 that is the share taken from the devices of
rank 0, from 1 to 2 the share taken from those of rank 1 as well, and so on. A device that pushes
several limits gives the largest share that any of them asks for.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.network.interface import RATING, Flow, Network
from market.network.limits import excess_tolerance_mw

# A device pushes a limit if one of its kW has this share of the effect of the worst placed kW.
# Less than that reaches a line only through the voltage, but a voltage may have no nearer help.
_PUSHES, _PUSHES_FROM_AFAR = 0.05, 0.005
_NEAR, _FAR, _LAST_RESORT, _SPARED = 0.0, 1.0, 2.0, np.inf
_BROKEN, _EXACT = 2.0, 0.01  # in tolerances of a schedule, so that its rounding starts no cut
_MOST_FLOWS, _MOST_TURNS, _HALVINGS = 25, 30, 20
_FIRST_WORKING_SET = 8


class Cuttable(NamedTuple):
    """Per device."""

    point: Ints
    kw: Floats  # what it would draw
    kvar: Floats  # the reactive power that falls with that
    most_share: Floats
    is_last_resort: Bools


class Cut(NamedTuple):
    share: Floats  # per device
    holds: bool


def keeps_limits(network: Network, flow: Flow, tolerances: float = _BROKEN) -> Bools:
    """Per step."""
    allowed_mw = tolerances * excess_tolerance_mw(network.limits)
    return flow.converged & ~(flow.excess_mw > allowed_mw).any(axis=1)


def curtail(network: Network, step: int, kw: Floats, kvar: Floats, devices: Cuttable) -> Cut:
    """`kw` and `kvar` are per point, with every device uncut."""

    def flow_at(share: Floats) -> Flow:
        left_kw = kw - np.bincount(devices.point, share * devices.kw, len(kw))
        left_kvar = kvar - np.bincount(devices.point, share * devices.kvar, len(kw))
        return network.flow(left_kw[None], left_kvar[None], np.array([step]))

    cut = _by_limit(network, flow_at, devices)
    if cut.holds:
        return cut
    # Where cuts for one limit keep breaking another, all devices give way together.
    for most in (devices.most_share * ~devices.is_last_resort, devices.most_share):
        enough, short = np.maximum(most, cut.share), cut.share
        if keeps_limits(network, flow_at(enough))[0]:
            for _ in range(_HALVINGS):
                share = (enough + short) / 2
                holds = keeps_limits(network, flow_at(share), tolerances=0.5)[0]
                enough, short = (share, short) if holds else (enough, share)
            return Cut(enough, True)
    return cut


def _by_limit(network: Network, flow_at: Callable[[Floats], Flow], devices: Cuttable) -> Cut:
    """Newton's method: each cut is found on the slopes of the last AC flow, until the two agree."""
    planes, tolerance_mw = _Planes(network, devices), excess_tolerance_mw(network.limits)
    share, solvable = np.zeros(len(devices.kw)), devices.most_share
    best, least_left = Cut(solvable, False), (np.inf, np.inf)
    for _ in range(_MOST_FLOWS):
        flow = flow_at(share)
        if not flow.converged[0]:
            share = (share + solvable) / 2
            continue
        cut = Cut(share, keeps_limits(network, flow)[0])
        broken = np.flatnonzero(flow.excess_mw[0] > tolerance_mw)
        if (left := (flow.excess_mw[0, broken].sum(), share.sum())) < least_left:
            best, least_left = cut, left

        order = np.argsort(-flow.excess_mw[0, broken] / tolerance_mw[broken], kind="stable")
        has_grown = planes.update(flow, share, broken[order])
        exact_mw = _EXACT * tolerance_mw[planes.limits]
        linear = (planes.uncut_mw, planes.effect_mw, planes.ranks)
        solvable, share = share, _shares(*linear, devices.most_share, exact_mw)
        moved_mw = np.abs(planes.effect_mw) @ np.abs(share - solvable)
        if len(moved_mw) and not has_grown and (moved_mw <= 2 * exact_mw).all():
            return cut if cut.holds else best
    return best


class _Planes:
    """The limits that have broken so far, each as a linear function of the devices' shares.

    A rating that breaks in both directions, as cuts turn its flow round, has a plane for each.
    """

    def __init__(self, network: Network, devices: Cuttable) -> None:
        self._network, self._devices = network, devices
        self.limits, self.uncut_mw = np.zeros(0, np.int64), np.zeros(0)
        self.effect_mw, self.ranks = np.zeros((2, 0, len(devices.kw)))
        self._sides = np.zeros(0, bool)

    def update(self, flow: Flow, share: Floats, broken: Ints) -> bool:
        """Take the slopes of this flow. `broken` is sorted, worst first. True if it adds any."""
        network, devices = self._network, self._devices
        fresh = broken[~_among(broken, self.limits)][: len(self.limits) + _FIRST_WORKING_SET]
        limits = np.union1d(self.limits, fresh)
        active, reactive = network.excess_slopes(flow, 0 * limits, limits)
        effect_kw = active[:, devices.point] * devices.kw
        effect_kw += reactive[:, devices.point] * devices.kvar
        is_rating, is_broken = network.limits.kind[limits] == RATING, _among(limits, broken)
        ranks = np.where(is_broken[:, None], _ranks(effect_kw, active, is_rating, devices), _SPARED)
        sides = is_rating & (active.sum(axis=1) > 0)

        is_new = is_broken & ~_among(2 * limits + sides, 2 * self.limits + self._sides)
        self.limits = np.append(self.limits, limits[is_new])
        self._sides = np.append(self._sides, sides[is_new])
        self.uncut_mw = np.append(self.uncut_mw, np.zeros(is_new.sum()))
        self.effect_mw = np.vstack([self.effect_mw, effect_kw[is_new]])
        self.ranks = np.vstack([self.ranks, ranks[is_new]])

        at = np.searchsorted(limits, self.limits)
        same = sides[at] == self._sides
        at = at[same]
        self.effect_mw[same] = effect_kw[at] / KW_PER_MW
        self.uncut_mw[same] = flow.excess_mw[0, limits[at]] + self.effect_mw[same] @ share
        self.ranks[same] = np.minimum(self.ranks[same], ranks[at])
        return bool(is_new.any())


def _among(values: Ints, others: Ints) -> Bools:
    """As `np.isin`, which is slow on a few values."""
    return (values[:, None] == others).any(axis=1)


def _ranks(effect_kw: Floats, slopes: Floats, is_rating: Bools, devices: Cuttable) -> Floats:
    """(limit, device): whose turn comes first."""
    greatest_kw = np.outer(np.abs(slopes).max(axis=1), np.abs(devices.kw))
    is_far = (effect_kw > _PUSHES_FROM_AFAR * greatest_kw) & ~is_rating[:, None]
    otherwise = np.where(is_far & ~devices.is_last_resort, _FAR, _SPARED)
    turn = np.where(devices.is_last_resort, _LAST_RESORT, _NEAR)
    return np.where(effect_kw > _PUSHES * greatest_kw, turn, otherwise)


def _shares(
    uncut_mw: Floats, effect_mw: Floats, ranks: Floats, most: Floats, exact_mw: Floats
) -> Floats:
    """The cut on linear limits. The deepest goes first, since it relieves the others."""
    relief_mw = np.where(np.isfinite(ranks), effect_mw.clip(min=0), 0)
    depth = np.zeros(len(uncut_mw))

    def asked() -> Floats:
        cutting = depth > 0
        return np.minimum((depth[cutting, None] - ranks[cutting]).max(axis=0, initial=0), most)

    def needed(limits: Ints) -> Floats:
        share = asked()
        excess_mw = uncut_mw[limits] - effect_mw[limits] @ share
        return _depths(excess_mw, relief_mw[limits], ranks[limits], share, most)

    # Cuts of import and of export can each call for more of the other, in shrinking turns.
    for done in range(_MOST_TURNS * len(depth)):
        share = asked()
        excess_mw, room_mw = uncut_mw - effect_mw @ share, relief_mw @ (most - share)
        overcut = np.flatnonzero((depth > 0) & (excess_mw < -exact_mw))[:1]
        if len(broken := np.flatnonzero(np.minimum(excess_mw, room_mw) > exact_mw)):
            depths = needed(broken)
            depth[broken[depths.argmax()]] = depths.max()
        elif done < 4 * len(depth) and len(overcut):
            depth[overcut] = 0
            depth[overcut] = needed(overcut)
        else:
            break
    return asked()


def _depths(
    excess_mw: Floats, relief_mw: Floats, ranks: Floats, share: Floats, most: Floats
) -> Floats:
    """Per limit: the depth that removes its excess, beyond the `share` that is cut already."""
    ranks = np.where(np.isfinite(ranks), ranks, 0)
    # The relief is piecewise linear in the depth: each device joins at one kink, and ends at one.
    kinks = np.concatenate([ranks + share, ranks + most], axis=1)
    order = np.arange(len(kinks))[:, None], kinks.argsort(axis=1)
    kinks, slopes = kinks[order], np.concatenate([relief_mw, -relief_mw], axis=1)[order]
    slopes, widths = np.maximum(slopes.cumsum(axis=1)[:, :-1], 1e-300), kinks[:, 1:] - kinks[:, :-1]
    before_mw = (slopes * widths).cumsum(axis=1) - slopes * widths
    taken = np.clip(excess_mw[:, None] - before_mw, 0, slopes * widths) / slopes
    return np.where(excess_mw > 0, kinks[:, 0] + taken.sum(axis=1), 0)
