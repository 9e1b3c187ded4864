"""All devices over one horizon. Every method optimises over these same bounds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from market.arrays import Bools, Floats
from market.devices.connection import Connections, month_peaks_kw
from market.devices.forecasts import Forecasts
from market.devices.group import Group
from market.devices.inverter import Inverters
from market.devices.kinds import by_kind
from market.devices.projection import project
from market.devices.table import Devices
from market.model.outcome import Plan, Violation

_LEAST_SIZE_KW = 1e-6
_ELBOW_ROOM = 1e-3  # of a prosumer's size; the very least excess can have any price
_LOOSER = 1.1


@dataclass(frozen=True, eq=False)
class Fleet:
    """Arrays are (device, step), and `kvar` is (inverter, step)."""

    devices: Devices
    forecasts: Forecasts
    groups: list[Group]
    inverters: Inverters
    connections: Connections

    @classmethod
    def of(cls, devices: Devices, forecasts: Forecasts, state: Floats) -> "Fleet":
        groups = [kind(table, forecasts, state[table.index]) for kind, table in by_kind(devices)]
        inverters = Inverters.of(devices, groups, len(forecasts.horizon))
        return cls(devices, forecasts, groups, inverters, Connections.of(devices, forecasts))

    @property
    def step_hours(self) -> float:
        return self.forecasts.horizon.step_hours

    @property
    def has_copies(self) -> bool:
        """Whether an inverter or a connection stands between some device and its bus."""
        return len(self.inverters.rows) + len(self.connections.prosumers) > 0

    def gather(self, of_group: Callable[[Group], Floats], *columns: int) -> Floats:
        """Each group's rows in one array. `columns` is the rest of its shape."""
        values = np.empty((len(self.devices), *columns))
        for group in self.groups:
            values[group.rows] = of_group(group)
        return values

    def per_step(self, of_group: Callable[[Group], Floats]) -> Floats:
        return self.gather(of_group, len(self.forecasts.horizon))

    @cached_property
    def size_kw(self) -> Floats:
        return np.maximum(self.gather(lambda group: group.size_kw()), _LEAST_SIZE_KW)

    @cached_property
    def loose_groups(self) -> list[Group]:
        """For the rounds, which are slow where a bound just touches an inverter's circle."""
        return [g.loosened(_LOOSER) if np.isfinite(g.table.kva).any() else g for g in self.groups]

    def rest_kw(self) -> Floats:
        """Loads as forecast, and every other device at rest."""
        return self.per_step(lambda group: group.rest_kw())

    def unchanged_kw(self) -> Floats:
        """The same, but with PV uncurtailed."""
        return self.per_step(lambda group: group.unchanged_kw(group.series))

    def fixed_kvar(self, unchanged_kw: Floats | None = None) -> Floats:
        """Reactive power that is not traded follows the unchanged loads."""
        unchanged_kw = self.unchanged_kw() if unchanged_kw is None else unchanged_kw
        return self._kvar_per_kw[:, None] * unchanged_kw

    @cached_property
    def _kvar_per_kw(self) -> Floats:
        return self.gather(lambda group: group.kvar_per_kw())

    def cost(self, power_kw: Floats, kvar: Floats) -> Floats:
        """Money spent on running the devices, tariffs aside."""
        cost = self.per_step(lambda group: group.cost(power_kw[group.rows], group.rest_kw()))
        cost[self.inverters.rows] += self.inverters.cost(kvar, self.step_hours)
        return cost

    def charges(self, net_kw: Floats) -> Floats:
        """(2, prosumer): the charges that a plan weighs, on (connection, step) powers."""
        charges = np.zeros((2, len(self.devices.prosumer_names)))
        charges[:, self.connections.prosumers] = self.connections.charges(net_kw, self.step_hours)
        return charges

    def per_device(self, kvar: Floats) -> Floats:
        """Traded reactive power with a row for every device."""
        traded_kvar = np.zeros((len(self.devices), kvar.shape[1]))
        traded_kvar[self.inverters.rows] = kvar
        return traded_kvar

    def demand(self, plan: Plan, other_kw: Floats, other_kvar: Floats) -> tuple[Floats, Floats]:
        """(step, point): the kW and kvar of a plan, on top of what else is drawn."""
        kw, kvar = other_kw.copy(), other_kvar.copy()
        # Flat, since `add.at` is many times quicker along one axis.
        cells = np.add.outer(self.devices.bus, np.arange(0, kw.size, kw.shape[1])).ravel()
        np.add.at(kw.ravel(), cells, plan.device_kw.ravel())
        np.add.at(kvar.ravel(), cells, (self.fixed_kvar() + plan.traded_kvar).ravel())
        return kw, kvar

    def net_kw(self, power_kw: Floats) -> Floats:
        """(connection, step)."""
        return self.devices.sum_by_prosumer(power_kw)[self.connections.prosumers]

    def shortfalls(self) -> list[Violation]:
        return [violation for group in self.groups for violation in group.shortfalls()]

    def carried_over(self, power_kw: Floats) -> Devices:
        """The devices for the next day, after these committed steps."""
        devices = self.devices
        for group in self.groups:
            devices = group.carried_over(devices, power_kw[group.rows])
        if (tariff := self.forecasts.tariff).peak_per_kw_month:
            before_kw = month_peaks_kw(devices, tariff, self.forecasts.horizon)
            peak_kw = np.maximum(before_kw, devices.sum_by_prosumer(power_kw).max(axis=1))
            devices = devices.with_values(month_peak_kw=peak_kw[devices.prosumer])
        return devices

    def step(self, target_kw: Floats, inverse_penalty: Floats) -> tuple[Floats, Bools]:
        """Each device's own step, and whether that breaks its binaries."""
        power_kw, broken = np.empty(target_kw.shape), np.zeros(len(target_kw), bool)
        for group in self.groups:
            group.step(target_kw, inverse_penalty, power_kw, broken)
        return power_kw, broken

    def without_costs(self) -> "Fleet":
        return replace(
            self,
            groups=[group.without_costs() for group in self.groups],
            inverters=self.inverters._replace(cost_per_mvarh=0 * self.inverters.cost_per_mvarh),
            connections=self.connections.without_costs(),
        )

    def fix_binaries(
        self, target_kw: Floats, inverse_penalty: Floats, final: bool = False
    ) -> "Fleet":
        """A narrower fleet, in which each device's step to this target keeps its binaries.

        Each device decides alone. With `final`, no other target can break them either.
        """
        fleet = replace(
            self, groups=[g.fix_binaries(target_kw, inverse_penalty) for g in self.groups]
        )
        if not final:
            return fleet
        power_kw = fleet.step(target_kw, inverse_penalty)[0]
        return replace(fleet, groups=[g.hold_binaries(power_kw[g.rows]) for g in fleet.groups])

    def exact_plan(self, power_kw: Floats, kvar: Floats) -> Plan:
        """Remove what a solver's tolerance left beyond connections' and inverters' limits."""
        if len(at := self.inverters.rows):
            power_kw = power_kw.copy()
            power_kw[at] = self._nearest(power_kw)[at]
        if len(self.connections.prosumers):
            power_kw = self.within_limits(power_kw)
        kvar = self.inverters.within(power_kw[self.inverters.rows], kvar)
        return Plan(power_kw, self.per_device(kvar))

    def admissible(self, near_kw: Floats | None = None) -> "Fleet":
        """The fleet with any connection limit that no schedule keeps widened, by least squares."""
        limits = self.connections
        if not (np.isfinite(limits.most_kw).any() or np.isfinite(limits.least_kw).any()):
            return self
        start_kw = self._nearest(self.unchanged_kw() if near_kw is None else near_kw)
        net_kw = self.net_kw(self.within_limits(start_kw))
        excess_kw, size_kw = limits.excess_kw(net_kw), self.net_kw(self.size_kw[:, None])
        excess_kw += np.clip(excess_kw, -_ELBOW_ROOM * size_kw, _ELBOW_ROOM * size_kw)
        least_kw = limits.least_kw + np.minimum(excess_kw, 0)
        most_kw = limits.most_kw + np.maximum(excess_kw, 0)
        return replace(self, connections=limits._replace(least_kw=least_kw, most_kw=most_kw))

    def within_limits(self, near_kw: Floats) -> Floats:
        """A schedule near this valid one that keeps the connections' limits, as far as any does."""
        groups = self.without_costs().groups
        return project(self.devices, groups, self.connections, self.size_kw, near_kw)

    def _nearest(self, power_kw: Floats) -> Floats:
        """The nearest schedule within each device's own bounds."""
        inverse_penalty = np.outer(self.size_kw, np.ones(power_kw.shape[1]))
        return self.without_costs().step(power_kw, inverse_penalty)[0]
