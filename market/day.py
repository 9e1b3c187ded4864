"""What one day's clearing starts from."""

from dataclasses import dataclass

import numpy as np

from market.arrays import Floats, Ints
from market.devices import Devices
from market.feeder import Feeder
from market.passive import Passive, Shapes, passive_demand

MINUTES_PER_DAY = 1440
METHODS = ("admm", "paper", "central", "independent", "operator", "bilevel")


@dataclass(frozen=True)
class Settings:
    """The `[market]` table of a study."""

    method: str = "admm"
    loss_cost_per_mwh: float = 50.0
    import_fee_per_mwh: float = 0.0
    limit_penalty_per_mwh: float = 10_000.0  # on a day when no schedule keeps the limits
    dso: str = "sweep"  # or "socp"
    solver: str = "free"  # or "gurobi"
    max_rounds: int = 20_000
    # Algorithm 1 as printed; the paper gives no values.
    paper_prosumer_penalty: float = 100.0  # per MWh and MW
    paper_loss_penalty: float = 100.0
    paper_outer_tolerance: float = 0.01  # per MWh
    paper_inner_tolerance: float = 0.01


@dataclass(frozen=True, eq=False)
class Horizon:
    """The steps that are planned: the committed day, then the look-ahead."""

    step_hours: float
    committed: int
    clock_minute: Ints  # local start of each step; never falls, and passes 1440 after midnight

    def __len__(self) -> int:
        return len(self.clock_minute)


@dataclass(frozen=True, eq=False)
class Day:
    """Inputs over the horizon. A method hands each agent only its own part."""

    feeder: Feeder
    devices: Devices
    horizon: Horizon
    price_per_mwh: Floats
    load: Floats  # share of full scale
    pv: Floats  # output per kW installed
    generation: Floats  # share of the feeder's own generators' power
    stored_kwh: Floats  # per device, at the day's start
    shapes: Shapes | None = None

    @property
    def passive(self) -> Passive:
        return passive_demand(self.feeder, self.load, self.generation, self.shapes)


def plan_day(
    feeder: Feeder,
    devices: Devices,
    *,
    clock_minute: Ints,
    step_minutes: int,
    lookahead_hours: float,
    price_per_mwh: Floats,
    load: Floats,
    pv: Floats,
    generation: Floats,
    stored_kwh: Floats,
    shapes: Shapes | None = None,
) -> Day:
    """Extend one day's series, given per step with its local clock time, over the look-ahead.

    The look-ahead repeats the day's own values at the same clock time, so no later day is read.
    """
    # The hour that repeats in autumn must not bring back a car that has left.
    clock = np.maximum.accumulate(np.asarray(clock_minute, dtype=np.int64))
    ahead = np.arange(round(lookahead_hours * 60 / step_minutes)) * step_minutes
    repeated = np.minimum(np.searchsorted(clock, ahead % MINUTES_PER_DAY), len(clock) - 1)
    steps = np.concatenate([np.arange(len(clock)), repeated])
    clock_ahead = np.concatenate([clock, MINUTES_PER_DAY + ahead])
    horizon = Horizon(step_minutes / 60, len(clock), clock_ahead)
    series = (np.asarray(s, dtype=float)[steps] for s in (price_per_mwh, load, pv, generation))
    price, load, pv, generation = series
    own = shapes and shapes.at(steps)
    return Day(feeder, devices, horizon, price, load, pv, generation, 1.0 * stored_kwh, own)
