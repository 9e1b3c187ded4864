"""How far powers may stray from a schedule, and how far that moves a limit.

Errors have a part that a whole feeder shares, such as a cloud. Given its level, the rest are
independent, so their sum at a limit is nearly normal. Prosumers therefore declare a mean and a
variance for each level, and the DSO gets only the sums per point.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from market.arrays import Floats, Ints
from market.day import Errors
from market.devices.fleet import Fleet
from market.model.passive import Passive
from market.network.interface import Slopes

# In standard deviations: of one device's error, and of the shared part, coarse and fine.
_DRAWS, _LEVELS, _FINE = np.linspace(-6, 6, 25), np.linspace(-4, 4, 9), np.linspace(-4, 4, 321)
_TO_FINE = np.array([np.interp(_FINE, _LEVELS, row) for row in np.eye(len(_LEVELS))])
_HALVINGS = 24


class Spread(NamedTuple):
    """Deviations from the schedule in one step: (level, point), and (point,) for the extremes."""

    mean_kw: Floats
    mean_kvar: Floats
    variance_kw2: Floats
    covariance_kw_kvar: Floats
    variance_kvar2: Floats
    least_kw: Floats
    most_kw: Floats

    def typical(self) -> tuple[Floats, Floats]:
        """Per point: the root mean square of the active and of the reactive deviation."""
        chance = _chances(_LEVELS)
        return (
            np.sqrt(chance @ (self.mean_kw**2 + self.variance_kw2)),
            np.sqrt(chance @ (self.mean_kvar**2 + self.variance_kvar2)),
        )


def declared_spread(
    fleet: Fleet, step: int, scheduled_kw: Floats, errors: Errors, points: Ints
) -> Spread:
    """The prosumers' side, summed at `points`, which are sorted and hold all of theirs.

    Each device answers every draw as it really would. So PV that is curtailed, or at its
    inverter's cap, cannot stray upwards.
    """
    total = Spread(*np.zeros((5, len(_LEVELS), len(points))), *np.zeros((2, len(points))))
    for group in fleet.groups:
        error, shared = errors.of(group.follows)
        if not error:
            continue
        forecast, own_kw = group.series[:, step], scheduled_kw[group.rows]
        shares = np.outer(np.maximum(1 + error * _DRAWS, 0), forecast)
        kw = np.array([group.respond(step, own_kw, group.state, share) for share in shares])
        kvar = group.unchanged_kw(shares.T).T * group.kvar_per_kw()
        kw, kvar = (power - power[len(_DRAWS) // 2] for power in (kw, kvar))

        chance = _chances((_DRAWS - shared**0.5 * _LEVELS[:, None]) / (1 - shared) ** 0.5)
        mean_kw, mean_kvar = chance @ kw, chance @ kvar
        own = Spread(
            mean_kw,
            mean_kvar,
            np.maximum(chance @ kw**2 - mean_kw**2, 0),
            chance @ (kw * kvar) - mean_kw * mean_kvar,
            np.maximum(chance @ kvar**2 - mean_kvar**2, 0),
            kw.min(axis=0),
            kw.max(axis=0),
        )
        count, bus_index = len(own_kw), np.searchsorted(points, fleet.devices.bus[group.rows])
        at = sparse.csr_array((np.ones(count), (bus_index, np.arange(count))), (len(points), count))
        total = Spread(*(part + (at @ more.T).T for part, more in zip(total, own, strict=True)))
    return total


def with_passive(
    spread: Spread, passive: Passive, step: int, errors: Errors, points: Ints
) -> Spread:
    """The DSO adds its own loads, which err independently at each point."""
    kw, kvar = (errors.load * power[step, points] for power in (passive.load_kw, passive.load_kvar))
    return spread._replace(
        variance_kw2=spread.variance_kw2 + kw**2,
        covariance_kw_kvar=spread.covariance_kw_kvar + kw * kvar,
        variance_kvar2=spread.variance_kvar2 + kvar**2,
        least_kw=spread.least_kw + _DRAWS[0] * np.abs(kw),
        most_kw=spread.most_kw + _DRAWS[-1] * np.abs(kw),
    )


def rise_kw(spread: Spread, slopes: Slopes, risk: float) -> Floats:
    """Per limit: the rise of its excess that is passed with the chance `risk`, and at least 0.

    `slopes` are (limit, point).
    """
    p, q = slopes
    mean = (p @ spread.mean_kw.T + q @ spread.mean_kvar.T) @ _TO_FINE
    variance = p**2 @ spread.variance_kw2.T + q**2 @ spread.variance_kvar2.T
    variance += 2 * (p * q) @ spread.covariance_kw_kvar.T
    deviation = np.sqrt(np.maximum(variance, 1e-24)) @ _TO_FINE

    chance, rise = _chances(_FINE), np.zeros(len(p))
    bound = np.maximum((mean + _DRAWS[-1] * deviation).max(axis=1), 0)
    for halving in range(1, _HALVINGS + 1):
        trial = rise + bound * 0.5**halving
        is_likelier = special.ndtr((mean - trial[:, None]) / deviation) @ chance > risk
        rise = np.where(is_likelier, trial, rise)
    # A few one-sided errors are far from normal, and their sum cannot pass its extreme.
    extreme = np.maximum(p * spread.least_kw, p * spread.most_kw).sum(axis=1)
    return np.minimum(rise, extreme + _DRAWS[-1] * np.abs(q) @ spread.typical()[1])


def _chances(deviations: Floats) -> Floats:
    density = np.exp(-(deviations**2) / 2)
    return density / density.sum(axis=-1, keepdims=True)
