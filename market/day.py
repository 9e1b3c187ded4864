"""What one day's clearing starts from."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.devices.fleet import Fleet
from market.devices.forecasts import NO_EVENTS, NO_TARIFF, Events, Forecasts, Tariff
from market.devices.kinds import initial_state
from market.devices.table import Devices
from market.model.community import Community
from market.model.controls import NO_GRID_CODE, Action, GridCode
from market.model.feeder import Feeder
from market.model.horizon import MINUTES_PER_DAY, Horizon
from market.model.outcome import Plan
from market.model.passive import Passive, Shapes, passive_demand

if TYPE_CHECKING:
    from market.methods.base import ClearingMethod

SETTLEMENTS = ("auto", "nodal", "redispatch")
GUARDS = ("none", "curtail", "market")

# Clouds cover a whole feeder, so the errors of its panels do not cancel out.
_SHARED_SUN_VARIANCE = 0.5
_SERIES = ("price_per_mwh", "load", "pv", "generation", "temperature_c", "profiles")


class Messages(NamedTuple):
    """The `[messages]` table of a study: what goes wrong between the LMO and each prosumer."""

    loss: float = 0.0
    delay_rounds: int = 0
    dropout: float = 0.0
    seed: int = 1


@dataclass(frozen=True)
class Settings:
    """The `[market]` table of a study."""

    method: str = "admm"
    loss_cost_per_mwh: float = 50.0
    import_fee_per_mwh: float = 0.0
    limit_penalty_per_mwh: float = 10_000.0  # on a day when no schedule keeps the limits
    settlement: str = "auto"
    risk: float | None = None  # the accepted chance that errors break a given limit in a step
    dso: str = "sweep"  # or "socp"
    solver: str = "free"  # or "gurobi"
    audit: str = "sample"  # or "full"
    max_rounds: int = 20_000
    # Algorithm 1 as printed; the paper gives no values.
    paper_prosumer_penalty: float = 100.0  # per MWh and MW
    paper_loss_penalty: float = 100.0
    paper_outer_tolerance: float = 0.01  # per MWh
    paper_inner_tolerance: float = 0.01
    # Not keys of that table
    own_method: "ClearingMethod | None" = None  # a user's, in place of `method`
    messages: Messages = Messages()  # noqa: RUF009


class Operation(NamedTuple):
    """The `[operation]` table of a study."""

    guard: str = "none"
    floor_kw: float = 0.0


class Errors(NamedTuple):
    """Forecast errors, as relative standard deviations."""

    load: float = 0.0
    pv: float = 0.0
    persistence_hours: float = 0.0

    def of(self, series: str | None) -> tuple[float, float]:
        """A series' deviation, and the part of its variance that all its devices share."""
        known = {"load": (self.load, 0.0), "pv": (self.pv, _SHARED_SUN_VARIANCE)}
        return known.get(series or "", (0.0, 0.0))


NO_ERRORS = Errors()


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
    state: Floats  # per device, at the day's start
    shapes: Shapes | None = None
    errors: Errors = NO_ERRORS  # as declared
    last_kw: Floats | None = None  # (device, step): the day before, for one that is never heard
    community: Community | None = None
    grid_code: GridCode = NO_GRID_CODE
    taps: Ints | None = None  # per tap changer, at the day's start; None: 0
    action: Action | None = None  # of curves and taps, where the day is planned with it
    # The rest are as in `Forecasts`.
    temperature_c: Floats | None = None
    profiles: Floats | None = None
    events: Events = NO_EVENTS
    tariff: Tariff = NO_TARIFF
    end_state: Floats | None = None
    envelope_kw: Floats | None = None
    planned_kw: Floats | None = None
    following: "Day | None" = None  # the steps past midnight, as far as a look-ahead may read them

    @property
    def passive(self) -> Passive:
        passive = passive_demand(self.feeder, self.load, self.generation, self.shapes)
        if self.action is not None:  # nobody trades the curves' reactive power
            np.subtract.at(passive.generation_kvar.T, self.devices.bus, self.action.kvar)
        return passive

    @property
    def has_controls(self) -> bool:
        return self.grid_code != NO_GRID_CODE or len(self.feeder.tap_changers) > 0

    @property
    def first_taps(self) -> Ints:
        return np.zeros(len(self.feeder.tap_changers), np.int64) if self.taps is None else self.taps

    def with_action(self, action: Action) -> "Day":
        """The day with the controls held so. `action` may cover more steps."""
        action = action.at(slice(len(self.horizon)))
        feeder = self.feeder.with_taps(action.taps) if action.taps.size else self.feeder
        return replace(self, feeder=feeder, action=action)

    @property
    def forecasts(self) -> Forecasts:
        steps = len(self.horizon)
        temperature_c = np.full(steps, np.nan) if self.temperature_c is None else self.temperature_c
        profiles = np.zeros((steps, 0)) if self.profiles is None else self.profiles
        series = (self.load, self.pv, temperature_c, profiles)
        most_kw = None if self.action is None else self.action.most_output_kw
        bounds = (self.end_state, self.envelope_kw, self.planned_kw, most_kw)
        return Forecasts(self.horizon, *series, self.events, self.tariff, *bounds)

    def fleet(self) -> Fleet:
        return Fleet.of(self.devices, self.forecasts, self.state)

    def demand(self, fleet: Fleet, plan: Plan) -> tuple[Floats, Floats]:
        """(step, point): the kW and kvar of a plan for `fleet`, with the passive forecast."""
        passive = self.passive
        return fleet.demand(plan, passive.kw, passive.kvar)

    def at(self, steps: Ints, horizon: Horizon) -> "Day":
        """The day with every series taken at these steps, which `horizon` then plans."""
        known = {name: getattr(self, name) for name in _SERIES}
        taken: dict[str, Any] = {
            n: values[steps] for n, values in known.items() if values is not None
        }
        return replace(
            self,
            feeder=self.feeder.at(steps),
            horizon=horizon,
            action=self.action and self.action.at(steps),
            shapes=self.shapes and self.shapes.at(steps),
            tariff=self.tariff.at(steps),
            envelope_kw=None if self.envelope_kw is None else self.envelope_kw[:, :, steps],
            following=None,
            **taken,
        )

    def looking_ahead(self, hours: float) -> "Day":
        """Extend a day over the look-ahead.

        That repeats the day's own values at the same clock time, but for the steps of `following`.
        """
        clock, step_minutes = self.horizon.clock_minute, round(self.horizon.step_hours * 60)
        ahead = np.arange(round(hours * 60 / step_minutes)) * step_minutes
        repeated = np.minimum(np.searchsorted(clock, ahead % MINUTES_PER_DAY), len(clock) - 1)
        longer = replace(
            self.horizon, clock_minute=np.concatenate([clock, MINUTES_PER_DAY + ahead])
        )
        day = self.at(np.concatenate([np.arange(len(clock)), repeated]), longer)
        if self.following is not None:
            count = min(len(ahead), len(self.following.horizon))
            for own, known in zip(day._by_step(), self.following._by_step(), strict=True):
                own[len(clock) : len(clock) + count] = known[:count]
            # Where the clocks change tomorrow, the steps after it must not go back.
            np.maximum.accumulate(longer.clock_minute, out=longer.clock_minute)
        return day

    def _by_step(self) -> list[np.ndarray]:
        """Every array that has a row per step."""
        own = (getattr(self, name) for name in _SERIES)
        others = (self.shapes and self.shapes.values, self.tariff.network_per_mwh)
        return [a for a in (*own, *others, self.horizon.clock_minute) if isinstance(a, np.ndarray)]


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
    state: Floats | None = None,
    date: dt.date | None = None,
    **more: Any,
) -> Day:
    """A `Day` from its series, given per step with its local clock time. `more` are its fields."""
    # The hour that repeats in autumn must not bring back a car that has left.
    clock = np.maximum.accumulate(np.asarray(clock_minute, dtype=np.int64))
    horizon = Horizon(step_minutes / 60, len(clock), clock, date)
    price, load, pv, generation = (
        np.asarray(s, float) for s in (price_per_mwh, load, pv, generation)
    )
    state = initial_state(devices) if state is None else np.asarray(state, float)
    day = Day(feeder, devices, horizon, price, load, pv, generation, state, **more)
    return day.looking_ahead(lookahead_hours)
