"""A prosumer's connection: the limits and charges on its net power."""

from typing import NamedTuple

import numpy as np

from market._compiled.jit import kernel
from market.arrays import KW_PER_MW, Floats, Ints
from market.devices.forecasts import Forecasts
from market.devices.form import Form, times
from market.devices.table import Devices
from market.model.horizon import MINUTES_PER_DAY
from market.model.outcome import Violation

# Net power keeps a limit if it is this close.
_TOLERANCE_KW, _TOLERANCE = 1e-3, 1e-4


def stated_limits_kw(devices: Devices) -> Floats:
    """(2, prosumer): the device table's limits on export and on import; inf for none."""
    limits_kw = np.full((2, len(devices.prosumer_names)), np.inf)
    for least, column in zip(limits_kw, ("export_limit_kw", "import_limit_kw"), strict=True):
        stated = np.flatnonzero(np.isfinite(devices.values[column]))
        np.minimum.at(least, devices.prosumer[stated], devices.values[column][stated])
    return limits_kw


class Connections(NamedTuple):
    """Only of those prosumers that have a limit or pay a charge."""

    prosumers: Ints
    least_kw: Floats  # (connection, step); never above 0
    most_kw: Floats  # never below 0
    import_per_mwh: Floats  # per step
    day_edges: Ints  # the first step of each day of the horizon, and one past the last
    peak_per_mwh: Floats  # per day: the charge on its peak, as if that were drawn for one step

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
        is_charged = np.any(tariff.network_per_mwh) or tariff.peak_per_kw_day > 0
        prosumers = np.flatnonzero(np.isfinite(limits_kw).any(axis=(0, 2)) | is_charged)
        starts = np.flatnonzero(np.diff(horizon.clock_minute // MINUTES_PER_DAY, prepend=-1))
        edges = np.append(starts, len(steps))
        # A day that the look-ahead covers in part bears that part of the charge.
        share = np.where(starts < horizon.committed, 1, np.diff(edges) * horizon.step_hours / 24)
        return cls(
            prosumers,
            -limits_kw[0, prosumers] * steps,
            limits_kw[1, prosumers] * steps,
            tariff.network_per_mwh * steps,
            edges,
            share * tariff.peak_per_kw_day * KW_PER_MW / horizon.step_hours,
        )

    def without_costs(self) -> "Connections":
        return self._replace(
            import_per_mwh=0 * self.import_per_mwh, peak_per_mwh=0 * self.peak_per_mwh
        )

    def excess_kw(self, net_kw: Floats) -> Floats:
        """(connection, step): how far above the import limit, or below zero, the export limit."""
        steps = slice(net_kw.shape[1])
        return net_kw - np.clip(net_kw, self.least_kw[:, steps], self.most_kw[:, steps])

    def charges(self, net_kw: Floats, step_hours: float) -> tuple[Floats, Floats]:
        """Per connection: the network charge and the peak charge, in money."""
        drawn_mwh = np.maximum(net_kw, 0) * step_hours / KW_PER_MW
        peaks = np.maximum.reduceat(drawn_mwh, self.day_edges[:-1], axis=1)
        return (drawn_mwh * self.import_per_mwh).sum(axis=1), (peaks * self.peak_per_mwh).sum(
            axis=1
        )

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
    """The exact step: a clip with a kink at zero, then each day's peaks cut to one height."""
    _, least, most, charge, edges, peak_price = connections
    order = np.empty(target.shape[1], np.int64)
    for i in range(first, last):
        for t in range(target.shape[1]):
            free = target[i, t] - min(max(target[i, t], 0.0), inverse_penalty[i, t] * charge[t])
            net[i, t] = min(max(free, least[i, t]), most[i, t])
        for day in range(len(peak_price)):
            if peak_price[day] == 0:
                continue
            count = 0
            for t in range(edges[day], edges[day + 1]):
                if net[i, t] > 0:
                    k = count
                    while k > 0 and net[i, order[k - 1]] < net[i, t]:
                        order[k] = order[k - 1]
                        k -= 1
                    order[k] = t
                    count += 1
            # Lower the peak until what the cut steps would pay for more power equals its price.
            pull, stiffness, peak = -peak_price[day], 0.0, 0.0
            for k in range(count):
                t = order[k]
                pull += target[i, t] / inverse_penalty[i, t] - charge[t]
                stiffness += 1 / inverse_penalty[i, t]
                peak = max(min(pull / stiffness, net[i, t]), 0.0)
                if k + 1 < count and peak >= net[i, order[k + 1]]:
                    break
            for k in range(count):
                net[i, order[k]] = min(net[i, order[k]], peak)
