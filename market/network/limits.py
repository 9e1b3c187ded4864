"""Limits in the users' terms: which are broken, which bind, and by how much."""

from collections import defaultdict

import numpy as np

from market.arrays import Floats
from market.model.outcome import NETWORK_KINDS, Binding, Violation
from market.network.interface import RATING, Flow, Limits, Network

# A schedule keeps a limit if it is this close: a fifth of what the AC check allows.
VOLTAGE_TOLERANCE_PU = 2e-5
RATING_TOLERANCE = 2e-4
_LEAST_SHADOW_PRICE_PER_MWH = 1e-3  # interior-point solvers leave less than this on slack limits


def excess_tolerance_mw(limits: Limits) -> Floats:
    """Per limit: the tolerances above, as an excess."""
    of_rating = RATING_TOLERANCE * limits.bound
    return np.where(limits.kind == RATING, of_rating, VOLTAGE_TOLERANCE_PU) * limits.mw_per_unit


def find_violations(network: Network, flow: Flow) -> list[Violation]:
    """One for each line or bus, at its worst end and phase."""
    feeder, limits = network.feeder, network.limits
    over = (flow.excess_mw > excess_tolerance_mw(limits)) & (limits.element >= 0)
    if not over.any():
        return []
    readings, line_names = network.readings(flow), feeder.lines.names
    joined = defaultdict(list)
    for bus, node in enumerate(feeder.bus_node.tolist()):
        joined[node].append(bus)

    worst: dict[tuple[int, int, int], Violation] = {}
    for step, limit in np.argwhere(over).tolist():
        kind, element = int(limits.kind[limit]), int(limits.element[limit])
        value, bound = float(readings[step, limit]), float(limits.bound[limit])
        if kind == RATING:
            bound = value - float(flow.excess_mw[step, limit] / limits.mw_per_unit[limit])
            places, names, unit = [element], line_names, "kVA"
        else:
            places, names, unit = joined[feeder.bus_node[element]], feeder.bus_ids, "p.u."
        for place in places:
            values = (bound, value, abs(value - bound))
            found = Violation(step, NETWORK_KINDS[kind], str(names[place]), *values, unit)
            key = (step, kind, place)
            if key not in worst or found.excess > worst[key].excess:
                worst[key] = found
    return [worst[key] for key in sorted(worst)]


def find_binding(network: Network, limit_price: Floats) -> list[Binding]:
    """One for each phase of a line or bus. The two ends of a line count as one."""
    feeder, limits = network.feeder, network.limits
    summed: dict[tuple[int, int, int, str], float] = defaultdict(float)
    steps, chosen = np.nonzero((limit_price > 0) & (limits.element >= 0))
    columns = (steps, limits.kind[chosen], limits.element[chosen], limits.phases[chosen])
    scale = np.where(limits.kind == RATING, 1.0, limits.mw_per_unit)
    least, line_names, found = {}, feeder.lines.names, []
    for key, limit in zip(zip(*(c.tolist() for c in columns), strict=True), chosen, strict=True):
        summed[key] += float(limit_price[key[0], limit] * scale[limit])
        least[key] = _LEAST_SHADOW_PRICE_PER_MWH * scale[limit]
    for key, price in sorted(summed.items()):
        step, kind, element, phase = key
        if price > least[key]:
            name = (line_names if kind == RATING else feeder.bus_ids)[element]
            unit = "per MVAh" if kind == RATING else "per p.u. and hour"
            found.append(Binding(step, NETWORK_KINDS[kind], str(name), price, unit, phase))
    return found
