"""Where the study's model of a circuit is not what OpenDSS alone would solve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from market.model.circuit import Legs
from scenarios.inputs.feeders.network import listed
from scenarios.inputs.feeders.opendss.nodes import Nodes
from scenarios.inputs.feeders.opendss.points import Points
from scenarios.inputs.feeders.options import FeederOptions
from simulators.grid.opendss.records import Consumer, Survey

SCHEDULED = ("regcontrol", "capcontrol")
_PROTECTION = ("relay", "recloser", "fuse", "swtcontrol")
_CONSTANT_IMPEDANCE = 2


def differences(
    survey: Survey, nodes: Nodes, points: Points, fed: dict[int, Consumer], options: FeederOptions
) -> Iterator[str]:
    """`fed` has the file's loads and generators by their point."""
    yield "The feeder has phases, so the nodal model prices it and OpenDSS checks it."
    if not survey.solved.converged:
        yield "OpenDSS finds no power flow at the file's own loads, so taps may be far off."
    elif not survey.solved.is_settled:
        yield "At the file's own loads, regulators or capacitors keep switching to and fro."
    loads = {point: c for point, c in fed.items() if c.name.startswith("load")}
    if loads:
        outside = _outside_their_band(nodes, points.legs, loads)
        yield (
            "Loads keep their voltage dependence at every voltage, where OpenDSS would switch "
            f"models outside vminpu and vmaxpu. At the file's own loads it does so for {outside:,} "
            f"of {len(loads):,}."
        )
    if any(name.startswith(SCHEDULED) for name in survey.controls):
        yield "Regulators and switched capacitors " + (
            "are settled for each step on the forecast, and then held."
            if options.controls == "scheduled"
            else "keep the positions that they reach at the file's own loads."
        )
    live, others = {bus.name for bus in nodes.buses}, [c for p, c in fed.items() if p not in loads]
    is_shaped = options.profiles and bool(survey.shapes)
    found = {
        "Left out, as cut off from the source": [
            *(f"bus {name}" for name in survey.base_kv if name not in live),
            *points.changed["dead"],
        ],
        "Loads that lack some of their phases draw only on those that are fed": (
            points.changed["partly"]
        ),
        "No current returns through their star point, so these are taken as connected in delta": (
            points.changed["floating"]
        ),
        "Without an earth, so voltage limits and connections are between phases at these buses": [
            bus.name for bus in nodes.buses if not bus.has_earth
        ],
        "Switches stay as they are at the file's own loads, and are not moved by": [
            name for name in survey.controls if name.startswith(_PROTECTION)
        ],
        "These controls act only once, to set the powers at the file's own loads": [
            name for name in survey.controls if not name.startswith(SCHEDULED + _PROTECTION)
        ],
        "Fixed in the file, but scaled like the other loads": [
            c.name
            for c in loads.values()
            if (c.is_fixed or c.model in (6, 7)) and not (is_shaped and (c.is_fixed or c.mode))
        ],
        "Without a shape, so they follow the study's load series, where OpenDSS holds them": [
            c.name for c in loads.values() if is_shaped and not (c.mode or c.is_fixed)
        ],
        "Only daily and yearly shapes are followed, and not these": survey.unfollowed,
        "Their model's answer to the voltage is not followed, so they exchange constant power": [
            c.name for c in others if c.model != 1
        ],
        "These sources keep their voltage, and follow no shape": survey.shaped_sources,
    }
    yield from (f"{lead}: {listed(names, len(names))}." for lead, names in found.items() if names)


def _outside_their_band(nodes: Nodes, legs: Legs, loads: dict[int, Consumer]) -> int:
    band: Any = np.full((legs.point.max() + 1, 2), (0, np.inf))
    for point, load in loads.items():
        if load.model != _CONSTANT_IMPEDANCE:
            band[point] = load.band_pu
    volts = np.abs(nodes.volts[legs.node] - nodes.volts[legs.return_node])
    level, (low, high) = volts / 1e3 / nodes.base_kv[legs.node] / legs.rated_pu, band[legs.point].T
    return len(set(legs.point[(level < low) | (level > high)]))
