"""How far a round is from the solution, as far as the LMO can see."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.jit import kernel


class Residuals(NamedTuple):
    norm: float  # in the ADMM's own norm, which steers the restarts
    primal_kw: float  # the largest difference at a bus between offered and carried power
    dual_per_mwh: float  # root mean square by size of a device's marginal price less its DLMP


@kernel
def measure(
    seat: Ints,
    size: Floats,
    net: Floats,
    target: Floats,
    softness: Floats,
    price_fall: Floats,
    own: Floats,
) -> tuple[float, float, float]:
    """The norm, the dual residual and a bound on its worst term. `own` is the prosumers' report."""
    by_softness = by_size = worst = all_size = 0.0
    steps = net.shape[1]
    for row in range(len(seat)):
        largest = 0.0
        for t in range(steps):
            off = (net[row, t] - target[row, t]) / softness[row, t] + price_fall[seat[row], t]
            by_softness += softness[row, t] * off * off
            by_size += size[row] * off * off
            largest = max(largest, abs(off))
        by_softness += own[row, 0]
        by_size += own[row, 1]
        worst = max(worst, largest + own[row, 2])
        all_size += size[row]
    return np.sqrt(by_softness), np.sqrt(by_size / (all_size * steps + 1e-300)), worst
