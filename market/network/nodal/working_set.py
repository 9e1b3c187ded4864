"""Which of a step's many limits get a variable in its quadratic programme."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints

_LEAST_NEWCOMERS, _MOST_NEWCOMERS = 6, 100
_IDLE_KEPT = 8  # limits with no part to play stay in the set, in case they return
_GROUPS = 4  # each way
_NEGLIGIBLE = 1e-3  # of a limit's tolerance


class WorkingSet(NamedTuple):
    """A single limit's variable is its price. That of a group runs from 0 to 1, and takes all its
    members from their last prices to their targets: the cap if broken, and else nothing.
    """

    singles: Ints
    groups: list[Ints]
    targets: list[float]


NOTHING = WorkingSet(np.zeros(0, np.int64), [], [])


def choose(working_set: WorkingSet, excess: Floats, price: Floats, cap: float) -> WorkingSet:
    """Add limits whose price contradicts their `excess`, given in units of its tolerance.

    Returns `working_set` itself if there are none.
    """
    wrong = ((excess > _NEGLIGIBLE) & (price < cap)) | ((excess < -_NEGLIGIBLE) & (price > 0))
    binds = (price > 0) & (price < cap)
    wrong, busy = wrong | binds, binds[working_set.singles]
    wrong[working_set.singles] = False
    waiting = np.flatnonzero(wrong)
    if not len(waiting):
        return WorkingSet(working_set.singles, [], []) if working_set.groups else working_set

    idle = working_set.singles[~busy]
    room = np.where(price[idle] > 0, excess[idle], -excess[idle])
    kept = idle[np.argsort(room)[: _IDLE_KEPT + busy.sum()]]
    # The worst are often neighbours that say the same, so take some of all ranks as well.
    waiting = waiting[np.argsort(-np.abs(excess[waiting]))]
    count = min(max(_LEAST_NEWCOMERS, int(busy.sum())), _MOST_NEWCOMERS, len(waiting))
    ranks = np.arange(count) + (len(waiting) - count) * np.linspace(0, 1, count) ** 4
    newcomers = ranks.astype(int)
    singles = np.concatenate([working_set.singles[busy], kept, waiting[newcomers]])

    # Hard limits need few prices. Once they give way, hundreds may have to reach the cap together.
    rest, groups, targets = np.delete(waiting, newcomers), [], []
    if price[rest].any() or price.max() >= cap:
        for target, members in ((cap, rest[excess[rest] > 0]), (0.0, rest[excess[rest] <= 0])):
            parts = np.array_split(members, min(_GROUPS, len(members))) if len(members) else []
            groups += parts
            targets += [target] * len(parts)
    return WorkingSet(singles, groups, targets)
