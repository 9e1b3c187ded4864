"""What a method finds, and what is published for the day."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.model.controls import NO_ACTION, Action

CLEARED, LIMITS_RELAXED, NOT_CONVERGED = "cleared", "limits_relaxed", "not_converged"
# The kinds of limit that are the network's, in the order of `RATING`, `FLOOR` and `CEILING`.
NETWORK_KINDS = ("line_rating", "voltage_low", "voltage_high")


class Round(NamedTuple):
    """One outer round."""

    stage: str  # why it was run: "relaxation", "binaries", "feasibility" or "sketch"
    inner_rounds: int
    primal_residual_kw: float
    dual_residual_per_mwh: float


class Traffic(NamedTuple):
    """What went wrong between the LMO and the prosumers, as in the table `days`."""

    lost_messages: int = 0
    late_messages: int = 0
    silent_prosumers: int = 0


NO_TROUBLE = Traffic()


@dataclass(frozen=True, eq=False)
class Plan:
    """(device, step)."""

    device_kw: Floats
    traded_kvar: Floats  # by inverters; zero for any other device


@dataclass(eq=False)
class Solution:
    """A method's schedule and multipliers over the whole horizon."""

    plan: Plan
    energy_price_per_mwh: Floats  # at the substation, with the fee as far as it applies
    limit_price_per_mwh: Floats | None  # (step, limit); None if the network is ignored
    # (step, node), from a method with duals of its own. Otherwise the multipliers give the DLMPs.
    dlmp_per_mwh: Floats | None = None
    converged: bool = True
    soft_limits: bool = False
    binary_gap: float = 0.0  # what fixing the binaries cost over the horizon
    rounds: list[Round] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # fallbacks, for the results and the terminal
    envelope_kw: Floats | None = None  # as in `Forecasts`, if the method publishes any
    prosumer_gaps: Floats | None = None  # as in `Gap`, if the method's own agents stated them
    margin_mw: Floats | None = None  # (step, limit), kept against forecast errors
    most_margin_mw: Floats | None = None  # likewise: what can be kept, where that has been found
    margin_cost: float = 0.0
    offer_markup_per_mwh: Floats | None = None  # (step, prosumer), on the wholesale price
    traffic: Traffic = NO_TROUBLE

    @property
    def device_kw(self) -> Floats:
        return self.plan.device_kw

    @property
    def ignores_network(self) -> bool:
        """Then everybody pays the energy price."""
        return self.limit_price_per_mwh is None


class Prices(NamedTuple):
    """(step, bus), per MWh; `reactive` per Mvarh."""

    dlmp: Floats
    energy: Floats
    loss: Floats
    congestion: Floats
    voltage: Floats
    reactive: Floats


class Violation(NamedTuple):
    """A limit that the schedule breaks in one step."""

    step: int
    kind: str  # as in the table `violations`
    element: str  # the branch's name, the bus's id, the prosumer, or "prosumer/device"
    limit: float
    value: float
    excess: float
    unit: str


class Binding(NamedTuple):
    """A limit with a shadow price in one step."""

    step: int
    kind: str  # "line_rating", "voltage_low" or "voltage_high"
    element: str
    shadow_price: float  # what easing the limit by one unit for one hour saves
    unit: str  # "per MVAh" or "per p.u. and hour"
    phase: str = ""


class Gap(NamedTuple):
    """What each side would gain over the horizon by its best answer to the final prices."""

    prosumers: Floats  # per prosumer
    lmo: float
    dso: float
    is_local: bool  # the SOCP is inexact in some step, so the DSO's number holds only nearby

    @property
    def total(self) -> float:
        return float(self.prosumers.sum()) + self.lmo + self.dso


class Terms(NamedTuple):
    """How a day is settled. Prices are (step, point)."""

    rule: str  # "nodal" or "redispatch"
    per_mwh: Floats
    per_mvarh: Floats
    import_markup: Floats  # per step: what retail prices add for prosumers
    export_markup: Floats
    compensation: Floats  # per prosumer, from the DSO
    # What clearing again during the day added to the prices of deviations from the schedule.
    deviation_markup_per_mwh: Floats | float = 0.0
    deviation_markup_per_mvarh: Floats | float = 0.0
    offer_markup_per_mwh: Floats | float = 0.0  # (step, prosumer), of a user's own method

    @property
    def deviation_per_mwh(self) -> Floats:
        return self.per_mwh + self.deviation_markup_per_mwh

    def retail_markup_per_mwh(self, net_kw: Floats) -> Floats:
        """For (prosumer, step) powers."""
        return np.where(net_kw > 0, self.import_markup, self.export_markup)


class WholeHorizon(NamedTuple):
    """The day with its look-ahead, from which some of its hours can be cleared again."""

    device_kw: Floats  # (device, step)
    traded_kvar: Floats
    dlmp: Floats  # (step, point)
    reactive: Floats
    dearest_limit_per_mwh: Floats  # per step
    margin_mw: Floats  # (step, limit); empty if there are none


@dataclass(frozen=True, eq=False)
class Clearing:
    """The committed steps of a cleared day, with their evidence."""

    status: str
    device_kw: Floats  # (device, step)
    traded_kvar: Floats
    prices: Prices
    terms: Terms
    import_kw: Floats
    loss_kw: Floats
    relaxation_gap_kw: Floats  # NaN where the audit failed
    socp_exact: Bools  # per step
    audited: Bools
    purchase_cost: float
    fee_cost: float
    loss_cost: float
    device_costs: Floats  # per device
    binary_gap: float
    gap: Gap
    rounds: list[Round]
    binding: list[Binding]
    violations: list[Violation]
    notes: list[str]
    clearing_seconds: float
    envelope_kw: Floats  # (2, prosumer, step): on export and import; empty if there are none
    margin_cost: float
    whole: WholeHorizon
    traffic: Traffic = NO_TROUBLE
    has_soft_limits: bool = False
    action: Action = NO_ACTION  # of curves and taps, over the whole horizon

    @property
    def taps(self) -> Ints:
        """(step, changer), as scheduled."""
        steps = len(self.import_kw)
        if not self.action.taps.size:
            return np.zeros((steps, 0), np.int64)
        return self.action.taps[:steps]

    @property
    def device_cost(self) -> float:
        return float(self.device_costs.sum())

    @property
    def cost(self) -> float:
        return self.purchase_cost + self.fee_cost + self.loss_cost + self.device_cost
