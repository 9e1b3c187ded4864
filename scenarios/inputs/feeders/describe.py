"""A feeder as plain data, to be stored with a run's results."""

from typing import Any

import numpy as np

from market.model.feeder import RadialFeeder
from scenarios.inputs.feeders.source import FeederSource


def describe_feeder(source: FeederSource) -> dict[str, Any]:
    feeder = source.feeder
    ids = [bus.item() if isinstance(bus, np.generic) else bus for bus in feeder.bus_ids]
    if not all(isinstance(bus, int) for bus in ids):
        ids = [str(bus) for bus in ids]
    buses, switches = [], []
    first_bus: dict[int, Any] = {}
    places = zip(ids, feeder.bus_node, source.coordinates, *feeder.buses, strict=True)
    for bus, node, (x, y), v_min_pu, v_max_pu, is_substation in places:
        buses.append(
            {
                "id": bus,
                "x": _known(x),
                "y": _known(y),
                "v_min_pu": _known(v_min_pu) or None,
                "v_max_pu": _known(v_max_pu),
                "substation": bool(is_substation),
            }
        )
        if is_substation and isinstance(feeder, RadialFeeder):
            buses[-1]["v_set_pu"] = float(feeder.v_set_pu[node])
        if first_bus.setdefault(node, bus) != bus:
            switches.append([first_bus[node], bus])
    lines = [
        {
            "name": str(name),
            "from_bus": ids[from_bus],
            "to_bus": ids[to_bus],
            "rating_kva": _known(rating_kva),
            "transformer": bool(is_transformer),
        }
        for name, from_bus, to_bus, rating_kva, is_transformer in zip(*feeder.lines, strict=True)
    ]
    return {
        "buses": buses,
        "lines": lines,
        "switches": switches,
        "own_limits": source.own_limits,
        "generation_kw": float(feeder.generation_kw.sum()),
    }


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
