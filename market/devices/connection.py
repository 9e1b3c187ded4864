"""A prosumer's connection: the limits and charges on its net power."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from market._compiled.jit import inner_kernel, kernel
from market.arrays import KW_PER_MW, Floats, Ints
from market.devices.forecasts import Forecasts, Tariff
from market.devices.form import Form, times
from market.devices.table import Devices
from market.model.horizon import Horizon
from market.model.outcome import Violation

# Net power keeps a limit if it is this close.
_TOLERANCE_KW, _TOLERANCE = 1e-3, 1e-4


@lru_cache(maxsize=2)
def stated_limits_kw(devices: Devices) -> Floats:
    """(2, prosumer): the device table's limits on export and on import; inf for none."""
    limits_kw = np.full((2, len(devices.prosumer_names)), np.inf)
    for least, column in zip(limits_kw, ("export_limit_kw", "import_limit_kw"), strict=True):
        stated = np.flatnonzero(np.isfinite(devices.values[column]))
        np.minimum.at(least, devices.prosumer[stated], devices.values[column][stated])
    return limits_kw


def month_peaks_kw(devices: Devices, tariff: Tariff, horizon: Horizon) -> Floats:
    """Per prosumer: the highest import in its schedules of the month's earlier days.

    A real peak is higher by a forecast's error. Planning up to that would raise it every day.
    """
    peaks_kw = np.zeros(len(devices.prosumer_names))
    if "month_peak_kw" in devices.values and tariff.month_of(horizon.date).past:
        peaks_kw[devices.prosumer] = devices.month_peak_kw
    return peaks_kw


def _month_per_kw(tariff: Tariff, horizon: Horizon) -> float:
    """A higher peak serves every day that is left of the month, so the horizon bears its part."""
    past, left, length = tariff.month_of(horizon.date)
    served = min(len(horizon) / horizon.committed / left, 1.0)
    return tariff.peak_per_kw_month * (past + left) / length * served


class Connections(NamedTuple):
    """Only of those prosumers that have a limit or pay a charge."""

    prosumers: Ints
    least_kw: Floats  # (connection, step); never above 0
    most_kw: Floats  # never below 0
    import_per_mwh: Floats  # per step
    day_edges: Ints  # the first step of each day of the horizon, and one past the last
    peak_per_mwh: Floats  # per day: the charge on its peak, as if that were drawn for one step
    month_per_mwh: float  # likewise, on what the horizon's peak adds to `paid_kw`
    paid_kw: Floats  # per connection: the month's peak so far

    @classmethod
    def of(cls, devices: Devices, forecasts: Forecasts) -> "Connections":
        horizon, tariff, steps = (
            forecasts.horizon,
            forecasts.tariff,
            np.ones(len(forecasts.horizon)),
        )
        limits_kw = stated_limits_kw(devices)[:, :, None]
        if forecasts.envelope_kw is not None:
            limits_kw = np.minimum(limits_kw, forecasts.envelope_kw)
        prosumers = np.flatnonzero(np.isfinite(limits_kw).any(axis=(0, 2)) | tariff.is_charged)
        edges = horizon.day_edges
        return cls(
            prosumers,
            -limits_kw[0, prosumers] * steps,
            limits_kw[1, prosumers] * steps,
            tariff.network_per_mwh * steps,
            edges,
            np.full(len(edges) - 1, tariff.peak_per_kw_day * KW_PER_MW / horizon.step_hours),
            _month_per_kw(tariff, horizon) * KW_PER_MW / horizon.step_hours,
            month_peaks_kw(devices, tariff, horizon)[prosumers],
        )

    def without_costs(self) -> "Connections":
        return self._replace(
            import_per_mwh=0 * self.import_per_mwh,
            peak_per_mwh=0 * self.peak_per_mwh,
            month_per_mwh=0.0,
        )

    def excess_kw(self, net_kw: Floats) -> Floats:
        """(connection, step): how far above the import limit, or below zero, the export limit."""
        steps = slice(net_kw.shape[1])
        return net_kw - np.clip(net_kw, self.least_kw[:, steps], self.most_kw[:, steps])

    def charges(self, net_kw: Floats, step_hours: float) -> tuple[Floats, Floats]:
        """Per connection: the network charge and the peak charges that a plan weighs."""
        drawn_kw, per_kw = np.maximum(net_kw, 0), step_hours / KW_PER_MW
        peaks_kw = np.maximum.reduceat(drawn_kw, self.day_edges[:-1], axis=1)
        raised_kw = np.maximum(peaks_kw.max(axis=1) - self.paid_kw, 0)
        on_peaks = (peaks_kw * self.peak_per_mwh).sum(axis=1) + raised_kw * self.month_per_mwh
        return (drawn_kw * self.import_per_mwh).sum(axis=1) * per_kw, on_peaks * per_kw

    def violations(self, devices: Devices, device_kw: Floats) -> list[Violation]:
        if not len(self.prosumers):
            return []
        net_kw = devices.sum_by_prosumer(device_kw)[self.prosumers]
        value, excess = np.abs(net_kw), np.abs(self.excess_kw(net_kw))
        names = devices.prosumer_names[self.prosumers]
        found = []
        for i, step in np.argwhere(excess > _TOLERANCE_KW + _TOLERANCE * value).tolist():
            kw, over_kw = float(value[i, step]), float(excess[i, step])
            amounts = (kw - over_kw, kw, over_kw)
            found.append(Violation(step, "connection_limit", str(names[i]), *amounts, "kW"))
        return found

    def form(self, size_kw: Floats) -> Form:
        """Their copies of the net power, each of the order of its `size_kw`."""
        import cvxpy as cp

        net, cost, constraints = cp.Variable(self.most_kw.shape), cp.Constant(0), []
        for sign, limit_kw in ((1, self.most_kw), (-1, -self.least_kw)):
            holds = np.isfinite(limit_kw)
            shares = np.where(holds, limit_kw, 0) / size_kw[:, None]
            constraints.append(cp.multiply(sign * holds, net) <= shares)
        if self.import_per_mwh.any():
            cost += cp.sum(cp.multiply(np.outer(size_kw, self.import_per_mwh), cp.pos(net)))
        for day in np.flatnonzero(self.peak_per_mwh):
            peak = cp.max(net[:, self.day_edges[day] : self.day_edges[day + 1]], axis=1)
            cost += self.peak_per_mwh[day] * size_kw @ cp.pos(peak)
        if self.month_per_mwh:
            raised = cp.pos(cp.max(net, axis=1) - self.paid_kw / size_kw)
            cost += self.month_per_mwh * size_kw @ raised
        return Form(times(size_kw, net), cost, constraints)


@kernel
def step_connections(
    first: int,
    last: int,
    connections: Connections,
    target: Floats,
    inverse_penalty: Floats,
    net: Floats,
) -> None:
    """The exact step: a clip with a kink at zero, then peaks cut to one height.

    That is done for each day, and then for the month over all days together.
    """
    _, least, most, charge, edges, day_price, month_price, paid = connections
    order, days = np.empty(target.shape[1], np.int64), len(day_price)
    is_cut = np.empty(days, np.bool_)
    for i in range(first, last):
        for t in range(target.shape[1]):
            free = target[i, t] - min(max(target[i, t], 0.0), inverse_penalty[i, t] * charge[t])
            net[i, t] = min(max(free, least[i, t]), most[i, t])
        for period in range(days + 1):
            if period < days:
                begin, end, pull, floor = edges[period], edges[period + 1], 0.0, 0.0
            else:
                begin, end, pull, floor = edges[0], edges[days], -month_price, paid[i]
            if (day_price[period] if period < days else month_price) == 0:
                continue
            count = _highest_first(net[i], begin, end, floor, order)
            for day in range(days):
                is_cut[day] = False
            # Lower the peak until what the cut steps would pay for more power equals its price,
            # which holds that of every day that it cuts.
            stiffness, peak = 0.0, 0.0
            for k in range(count):
                t, day = order[k], 0
                while t >= edges[day + 1]:
                    day += 1
                if not is_cut[day]:
                    is_cut[day] = True
                    pull -= day_price[day]
                pull += target[i, t] / inverse_penalty[i, t] - charge[t]
                stiffness += 1 / inverse_penalty[i, t]
                peak = max(min(pull / stiffness, net[i, t]), floor)
                if k + 1 < count and peak >= net[i, order[k + 1]]:
                    break
            for k in range(count):
                net[i, order[k]] = min(net[i, order[k]], peak)


@inner_kernel
def _highest_first(net: Floats, begin: int, end: int, floor: float, order: Ints) -> int:
    """Fill `order` with the steps that are above the floor, and count them."""
    count = 0
    for t in range(begin, end):
        if net[t] > floor:
            k = count
            while k > 0 and net[order[k - 1]] < net[t]:
                order[k] = order[k - 1]
                k -= 1
            order[k] = t
            count += 1
    return count
