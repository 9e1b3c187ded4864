"""A feeder as plain data, to be stored with a run's results."""

from typing import Any

import numpy as np

from scenarios.feeders.source import FeederSource


def describe_feeder(source: FeederSource) -> dict[str, Any]:
    feeder = source.feeder
    ids = [bus.item() if isinstance(bus, np.generic) else bus for bus in feeder.bus_ids]
    if not all(isinstance(bus, int) for bus in ids):
        ids = [str(bus) for bus in ids]
    buses, switches = [], []
    first_bus: dict[int, Any] = {}
    for bus, node, (x, y) in zip(ids, feeder.bus_node, source.coordinates, strict=True):
        buses.append(
            {
                "id": bus,
                "x": _known(x),
                "y": _known(y),
                "v_min_pu": _known(feeder.v_min_pu[node]) or None,
                "v_max_pu": _known(feeder.v_max_pu[node]),
                "substation": bool(feeder.parent[node] < 0),
            }
        )
        if first_bus.setdefault(node, bus) != bus:
            switches.append([first_bus[node], bus])
    transformers = {end.branch for end in source.terminals if end.table.startswith("trafo")}
    lines = [
        {
            "name": str(feeder.branch_names[branch]),
            "from_bus": ids[feeder.up_bus[branch]],
            "to_bus": ids[feeder.down_bus[branch]],
            "rating_kva": _known(min(feeder.rating_up_kva[branch], feeder.rating_down_kva[branch])),
            "transformer": branch in transformers,
        }
        for branch in np.flatnonzero(feeder.parent >= 0)
    ]
    return {"buses": buses, "lines": lines, "switches": switches, "own_limits": source.own_limits}


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
