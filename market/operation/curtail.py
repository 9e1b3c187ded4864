"""The DSO's cut in one step: of those that push a limit, in equal proportion, and no further.

Each broken limit is cut to some *depth*. From 0 to 1 that is the share taken from the devices of
rank 0, from 1 to 2 the share taken from those of rank 1 as well, and so on. A device that pushes
several limits gives the largest share that any of them asks for.
"""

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
_MOST_FLOWS = 40
_FIRST_WATCHED = 8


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


def keeps_limits(network: Network, flow: Flow) -> bool:
    allowed_mw = _BROKEN * excess_tolerance_mw(network.limits)
    return bool(flow.converged.all() and not (flow.excess_mw > allowed_mw).any())


def curtail(network: Network, step: int, kw: Floats, kvar: Floats, devices: Cuttable) -> Cut:
    """`kw` and `kvar` are per point, with every device uncut.

    Newton's method: each cut is found on the slopes of the last AC flow, until the two agree.
    """
    count, tolerance_mw = len(kw), excess_tolerance_mw(network.limits)
    watched, ranks = np.zeros(0, np.int64), np.zeros((0, len(devices.kw)))
    share, solvable = np.zeros(len(devices.kw)), devices.most_share
    best, least_left = Cut(solvable, False), (np.inf, np.inf)
    for _ in range(_MOST_FLOWS):
        left = (
            total - np.bincount(devices.point, share * own, count)
            for total, own in ((kw, devices.kw), (kvar, devices.kvar))
        )
        flow = network.flow(*(power[None] for power in left), np.array([step]))  # type: ignore[call-arg,arg-type]
        if not flow.converged[0]:
            share = (share + solvable) / 2
            continue
        solvable, excess_mw, cut = share, flow.excess_mw[0], Cut(share, keeps_limits(network, flow))
        beyond_mw = np.where(network.limits.exists, excess_mw - tolerance_mw, 0).clip(min=0)
        if (left_now := (beyond_mw.sum(), share.sum())) < least_left:
            best, least_left = cut, left_now

        new = np.setdiff1d(np.flatnonzero(beyond_mw), watched)
        new = new[np.argsort(-beyond_mw[new] / tolerance_mw[new], kind="stable")]
        known, watched = len(watched), np.append(watched, new[: len(watched) + _FIRST_WATCHED])
        active, reactive = network.excess_slopes(flow, 0 * watched, watched)
        effect_kw = (
            active[:, devices.point] * devices.kw + reactive[:, devices.point] * devices.kvar
        )
        is_rating = network.limits.kind[watched[known:]] == RATING
        ranks = np.vstack([ranks, _ranks(effect_kw[known:], active[known:], is_rating, devices)])

        effect_mw, exact_mw = effect_kw / KW_PER_MW, _EXACT * tolerance_mw[watched]
        uncut_mw = excess_mw[watched] + effect_mw @ share
        share = _shares(uncut_mw, effect_mw, ranks, devices.most_share, exact_mw)
        moved_mw = np.abs(effect_mw) @ np.abs(share - solvable)
        if len(watched) and not len(new) and (moved_mw <= 2 * exact_mw).all():
            return cut
    return best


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

    for _ in range(8 * len(depth)):
        share = asked()
        excess_mw, room_mw = uncut_mw - effect_mw @ share, relief_mw @ (most - share)
        if len(broken := np.flatnonzero(np.minimum(excess_mw, room_mw) > exact_mw)):
            depths = needed(broken)
            depth[broken[depths.argmax()]] = depths.max()
        elif len(overcut := np.flatnonzero((depth > 0) & (excess_mw < -exact_mw))[:1]):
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
    kinks = np.hstack([ranks + share, ranks + most])
    order = np.argsort(kinks, axis=1)
    kinks = np.take_along_axis(kinks, order, axis=1)
    slopes = np.take_along_axis(np.hstack([relief_mw, -relief_mw]), order, axis=1).cumsum(axis=1)
    slopes, widths = slopes[:, :-1].clip(min=1e-300), np.diff(kinks, axis=1)
    before_mw = (slopes * widths).cumsum(axis=1) - slopes * widths
    taken = np.clip(excess_mw[:, None] - before_mw, 0, slopes * widths) / slopes
    return np.where(excess_mw > 0, kinks[:, 0] + taken.sum(axis=1), 0)
