"""What every kind of device states. The rest of the code loops over kinds, and names none."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from market.arrays import KW_PER_MW, Bools, Floats, Ints
from market.devices.columns import Column, Fault, Values
from market.devices.forecasts import Forecasts
from market.devices.form import Form
from market.devices.table import Devices, Rows
from market.model.outcome import Violation


class Group(ABC):
    """The devices of one kind over one horizon. Arrays have a row for each of them.

    A device's *state* is the one number that it carries from step to step, or NaN if it has none.
    """

    name: ClassVar[str]  # in the tables
    plural: ClassVar[str]  # in sentences
    columns: ClassVar[tuple[Column, ...]]
    is_listed: ClassVar[bool] = True  # the device table's `kind` can name it
    follows: ClassVar[str | None] = None  # the study's series, and so whose forecast errors
    state_column: ClassVar[str | None] = None  # of the table `devices`
    totals: ClassVar[dict[str, str]] = {}  # further columns of `system`, with their meanings
    power_bounds: ClassVar[tuple[str, ...]] = ()  # those of `bounds` that an inverter caps
    has_kernel: ClassVar[bool] = True
    is_curtailable: ClassVar[bool] = True  # the DSO can cut its power towards zero
    is_last_resort: ClassVar[bool] = False  # cut only after all others, and what is cut is lost
    balances_home: ClassVar[bool] = False  # left alone, it offsets its prosumer's other devices

    def __init__(self, table: Rows, forecasts: Forecasts, state: Floats) -> None:
        self.table, self.forecasts, self.state = table, forecasts, state
        self.hours, self.shape = forecasts.horizon.step_hours, (len(table), len(forecasts.horizon))

    @classmethod
    def faults(cls, given: Values) -> Iterable[Fault]:
        """What is wrong between the columns. Empty cells are NaN."""
        return ()

    @classmethod
    def initial_state(cls, table: Rows) -> Floats:
        return np.full(len(table), np.nan)

    @property
    def rows(self) -> Ints:
        return self.table.index

    @cached_property
    def series(self) -> Floats:
        """(device, step): the forecast that it follows, as a share of its `kw`."""
        forecasts = self.forecasts
        return forecasts.series_of(self.table, getattr(forecasts, self.follows or "", 1.0))

    # Planning

    @cached_property
    def bounds(self) -> Any:
        """All that `step` and `form` read: a named tuple of arrays with a row per device."""
        return self.find_bounds()

    @abstractmethod
    def find_bounds(self) -> Any: ...

    @abstractmethod
    def step(
        self, target_kw: Floats, inverse_penalty: Floats, power_kw: Floats, broken: Bools
    ) -> None:
        """Minimise cost + sum (power - target)^2 / (2 inverse_penalty), with any binaries relaxed.

        These arrays have a row for every device of any kind. Fill `bounds.rows` of `power_kw`, and
        mark in `broken` each device that breaks its binaries.
        """

    @abstractmethod
    def form(self, exact: bool = False) -> Form:
        """The same cost and bounds in CVXPY; with its binaries if `exact`."""

    def size_kw(self) -> Floats:
        """How far each can move. Its penalty is inversely proportional to this."""
        return self.table.kw

    def power_bounds_kw(self) -> tuple[Floats, Floats]:
        """The most that each can draw, and the most that it can feed in."""
        return self.size_kw(), self.size_kw()

    def rest_kw(self) -> Floats:
        """(device, step): the power that costs it nothing."""
        return np.zeros(self.shape)

    def online(self) -> Floats:
        """(device, step): the share of the step in which its inverter is at the feeder."""
        return np.ones(self.shape)

    def shortfalls(self) -> list[Violation]:
        """What no schedule can give it. The bounds are cut by as much."""
        return []

    def cost(self, power_kw: Floats, unchanged_kw: Floats) -> Floats:
        """(device, step): money spent on running."""
        return np.zeros(power_kw.shape)

    def without_costs(self) -> Self:
        if "cost_per_mwh" not in self.bounds._fields:
            return self
        return self.with_bounds(cost_per_mwh=0 * self.bounds.cost_per_mwh)

    def with_bounds(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other.bounds = self.bounds._replace(**changes)
        return other

    def loosened(self, factor: float) -> Self:
        """Wider bounds wherever one is only its inverter's rating, which then holds by itself."""
        rating_kw, bounds = self.table.kva[:, None] * (1 - 1e-9), self.bounds._asdict()
        powers = {name: bounds[name] for name in self.power_bounds}
        return self.with_bounds(
            **{k: np.where(v >= rating_kw, factor * v, v) for k, v in powers.items()}
        )

    def only(self, position: int) -> Self:
        """One device's bounds alone, for its `form`."""
        return self.with_bounds(**{k: v[[position]] for k, v in self.bounds._asdict().items()})

    def stepping(self, rows: Ints) -> Self:
        """For its `step` alone, which may then leave out the devices that are not in `rows`."""
        if not self.has_kernel:
            return self
        is_kept = np.isin(self.bounds.rows, rows)
        return self.with_bounds(**{k: v[is_kept] for k, v in self.bounds._asdict().items()})

    def total_kw(self, power_kw: Floats) -> dict[str, Floats]:
        """Per step: each of `totals`, for a schedule."""
        return {}

    # Binaries. A choice is kept by setting a bound to zero.

    def relaxation_cost(self, power_kw: Floats) -> Floats:
        """Per device: the least that a relaxed schedule costs beyond what `cost` sees of it."""
        return np.zeros(len(power_kw))

    def fix_binaries(self, target_kw: Floats, inverse_penalty: Floats) -> Self:
        """Narrower bounds, within which the `step` to this target keeps the binaries."""
        return self

    def hold_binaries(self, power_kw: Floats) -> Self:
        """Narrower bounds around a schedule that keeps the binaries, so that no step breaks any."""
        return self

    def choose(self, chosen: Bools, choice: Bools) -> Self:
        """Narrower bounds for the `chosen` devices, from the values of `Form.choice`."""
        return self

    # What happens. `share` is the real value of `series`.

    def unchanged_kw(self, share: Floats) -> Floats:
        """What it draws when nothing steers it and it stores nothing. `share` is (device, step)."""
        return np.zeros(share.shape)

    def kvar_per_kw(self) -> Floats:
        """Reactive power that is not traded, for each kW of `unchanged_kw`."""
        return np.zeros(len(self.table))

    @abstractmethod
    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        """The power in one step: the schedule, as far as its physics allows."""

    def left_alone_kw(self, step: int, asked_kw: Floats, state: Floats, share: Floats) -> Floats:
        """The power in one step under its own controller, which knows no price.

        `asked_kw` would balance the home if it `balances_home`, and is else its schedule.
        """
        return self.unchanged_kw(share[:, None])[:, 0]

    def catch_up_kw(self, step: int, scheduled_kw: Floats, lag: Floats) -> Floats:
        """What it adds to its schedule when its state is `lag` below the planned one."""
        return np.zeros(len(lag))

    def advance(self, step: int, power_kw: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The state after the step, and the kWh of electricity that its owner went without."""
        return state, np.zeros(len(state))

    def went_without(self, short_kwh: Floats, state: Floats) -> list[Violation]:
        """Name what was lacking, from (device, step) results of `advance`."""
        return []

    def stored_kwh(self, state: Floats) -> Floats:
        """The electricity that a state stands for, from any fixed zero."""
        return np.zeros(len(state))

    def unmanaged_kw(self, unchanged_kw: Floats, scheduled_kw: Floats) -> Floats:
        """(device, step): a day on which it is left alone, and that starts as it ends."""
        return unchanged_kw

    def running_cost(self, power_kw: Floats, unchanged_kw: Floats, planned: Floats) -> Floats:
        """What a day that has happened cost each, given the cost in its plan."""
        return self.cost(power_kw, unchanged_kw).sum(axis=1)

    def carried_over(self, devices: Devices, power_kw: Floats) -> Devices:
        """The whole table for the next day, if this kind keeps more than its state."""
        return devices

    def _money(self, used_kw: Floats) -> Floats:
        return used_kw * (self.table.cost_per_mwh * self.hours / KW_PER_MW)[:, None]

    def _violations(self, kind: str, need: Floats, short: Floats, unit: str) -> list[Violation]:
        """From (device, step) arrays of what was needed, and of what it lacked."""
        return [
            Violation(
                step,
                kind,
                self.table.devices.label(self.rows[i]),
                float(need[i, step]),
                float(need[i, step] - short[i, step]),
                float(short[i, step]),
                unit,
            )
            for i, step in np.argwhere(short > _LEAST_SHORTFALL).tolist()
        ]


_LEAST_SHORTFALL = 1e-3  # kWh or K; less is a solver's rounding
