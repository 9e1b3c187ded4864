"""Everything that crosses between agents. Arrays end in the step axis.

A prosumer has one row in its messages, and a second one if it trades reactive power. Rows of a DSO
message are the sums of those per bus, in the order of `Connections`. A bid's *slope* is the kW by
which it falls for a price of 1 per MWh. It has the unit of an inverse ADMM penalty, 1/rho.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints

# Prosumers to LMO


@dataclass(frozen=True, eq=False)
class Registration:
    size_kw: Floats  # declared size of what the prosumer can move
    blocks: Ints  # how many it has
    is_reactive: Bools  # the row is the second of its prosumer


@dataclass(frozen=True, eq=False)
class Proposal:
    net_kw: Floats


@dataclass(frozen=True, eq=False)
class Bids:
    """At a price p, a prosumer would draw `free_kw - bid_slope * p`."""

    net_kw: Floats  # its schedule as it stands
    free_kw: Floats
    bid_slope: Floats
    keeps_binaries: Bools


@dataclass(frozen=True, eq=False)
class Progress:
    residuals: Floats  # four numbers each, see `blocks`


@dataclass(frozen=True, eq=False)
class Gains:
    gain: Floats  # one amount of money per prosumer


# Prosumers to DSO


@dataclass(frozen=True, eq=False)
class ReactiveDemand:
    """Reactive power that is not traded. The DSO gets it summed per bus, and the LMO never."""

    buses: Ints
    kvar: Floats

    def by_bus(self) -> "ReactiveDemand":
        buses, bus_index = np.unique(self.buses, return_inverse=True)
        kvar = np.zeros((len(buses), self.kvar.shape[1]))
        np.add.at(kvar, bus_index, self.kvar)
        return ReactiveDemand(buses, kvar)


# LMO to prosumers


class Tuning(NamedTuple):
    """How each block is to adjust its inverse penalty, which counts per kW of size here.

    It is the same for everybody.
    """

    pooled: float  # squared movements far below this say little
    forgetting: float  # this round's weight in the running means
    most_change: float  # as a factor
    bias: Floats  # per step: a further factor
    least: float
    most: float
    usual: Floats  # per step
    growth: Floats  # per step: the largest factor, on account of a concave loss term
    harmless: Floats  # per step: an inverse penalty that it may reach all the same


@dataclass(frozen=True, eq=False)
class Signal:
    price_per_mwh: Floats


@dataclass(frozen=True, eq=False)
class Opening:
    price_per_mwh: Floats
    penalty_per_mwh: float  # the price of straying from the schedule by one's whole size


@dataclass(frozen=True, eq=False)
class Quote:
    """Asks what each prosumer would gain by its best answer to these prices."""

    price_per_mwh: Floats
    with_costs: bool = True  # False asks what it could gain at most, whatever its devices cost


@dataclass(frozen=True, eq=False)
class Decide:
    """Asks each prosumer to fix its binaries."""

    price_per_mwh: Floats
    penalty_per_mwh: float
    afresh: bool  # forget earlier choices
    final: bool  # leave none open


# LMO to DSO


@dataclass(frozen=True, eq=False)
class Connections:
    """What each row of the later messages stands for.

    A reactive row is in kvar and per Mvarh. The LMO's multiplier is no part of its price.
    """

    buses: Ints
    is_reactive: Bools


@dataclass(frozen=True, eq=False)
class Request:
    power_kw: Floats  # what the prosumers at each bus offer
    target_kw: Floats  # what each bus would draw if the network cost nothing
    multiplier_per_mwh: Floats  # per step: what the LMO pays for losses
    bid_slope: Floats
    tolerance_per_mwh: Floats  # per step: how exactly to solve
    tolerance_kw: float  # how closely the offers must meet a binding limit
    steps: Ints  # those that are still open
    limit_cap_per_mwh: float  # the most that a limit may cost


@dataclass(frozen=True, eq=False)
class Schedule:
    power_kw: Floats
    multiplier_per_mwh: Floats


# DSO to LMO


@dataclass(frozen=True, eq=False)
class Reply:
    carried_kw: Floats
    network_price_per_mwh: Floats
    loss_kw: Floats  # per step
    passive_kw: Floats  # per step, in total
    concavity: Floats  # per step: the loss term's negative curvature, as a share of the penalty
    scaled_residual: Floats  # per step: how far the bids miss a binding limit, in tolerances
    solved: Bools


@dataclass(frozen=True, eq=False)
class Verdict:
    """The DSO's check of the prosumers' own schedule."""

    network_price_per_mwh: Floats
    limit_price_per_mwh: Floats  # the part of it that comes from limits
    loss_kw: Floats
    agrees: bool  # the schedule meets the limits as the DSO's own answer does
    limits_hold: bool  # none has given way at the cap on its price
    excess_value: float  # every limit's excess at its shadow price
