"""Where power is drawn: each bus, its phases and pairs, and the file's own loads and generators."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from market.model.circuit import EARTH, Legs
from scenarios.inputs.feeders.opendss.nodes import ROOT_3, Bus, Nodes
from simulators.grid.opendss.records import CONSTANT_POWER, Consumer

Ends = tuple[int, int]


class Points:
    def __init__(self, nodes: Nodes) -> None:
        self.bus: list[int] = []
        self.phases: list[str] = []
        self.changed: dict[str, list[str]] = {"dead": [], "partly": [], "floating": []}
        self._nodes = nodes
        self._legs: list[tuple[Any, ...]] = []
        for index, bus in enumerate(nodes.buses):
            if bus.has_earth:
                self._add(index, "", [(node, bus.neutral) for node in bus.phases.values()], 1.0)
            else:
                self._add(index, "", [_between(bus, pair) for pair in bus.pairs], ROOT_3)
        for index, bus in enumerate(nodes.buses):
            for number, node in bus.phases.items() if bus.has_earth else ():
                self._add(index, str(number), [(node, bus.neutral)], 1.0, is_monitored=True)
            for pair in bus.pairs:
                ends = [_between(bus, pair)]
                self._add(index, "{}.{}".format(*pair), ends, ROOT_3, not bus.has_earth)

    @property
    def legs(self) -> Legs:
        return Legs(*map(np.array, zip(*self._legs, strict=True)))

    def connect(self, consumer: Consumer) -> tuple[float, bool]:
        """Add a point for it, unless all of it is cut off.

        Returns the share of its power that is fed, and whether it is connected as in the file.
        """
        nodes, given = self._nodes, _ends(consumer)
        rated_kv = consumer.kv / (ROOT_3 if consumer.phases > 1 and not consumer.is_delta else 1)
        ends = [(a, b) for a, b in given if a != b and not nodes.is_cut_off[[a, b]].any()]
        if not ends and len(given) == 3 and not nodes.is_cut_off[consumer.nodes[:3]].any():
            ends, rated_kv = _ends(consumer._replace(is_delta=True)), rated_kv * ROOT_3
            self.changed["floating"].append(consumer.name)
        is_as_given = ends == given
        ends = [(int(nodes.kept[a]), int(nodes.kept[b])) for a, b in ends]
        ends = [(b, a) if a == EARTH else (a, b) for a, b in ends]
        index = int(nodes.bus[ends[0][0]]) if ends else -1
        live = set(nodes.buses[index].phases.values()) if index >= 0 else set()
        ends = [pair for pair in ends if live.intersection(pair)]
        if len(ends) < len(given):
            self.changed["partly" if ends else "dead"].append(consumer.name)
        if ends:
            rated_pu = rated_kv / nodes.base_kv[ends[0][0]]
            phases = _phases(nodes.buses[index], ends)
            self._add(index, phases, ends, rated_pu, terms=consumer.terms)
        return len(ends) / len(given), is_as_given and len(ends) == len(given)

    def _add(
        self,
        bus: int,
        phases: str,
        ends: Sequence[Ends],
        rated_pu: float,
        is_monitored: bool = False,
        terms: Sequence[tuple[float, float, float, float]] = CONSTANT_POWER,
    ) -> None:
        point, count = len(self.bus), len(ends)
        self.bus.append(bus)
        self.phases.append(phases)
        self._legs += [
            (point, a, b, rated_pu, kw / count, kvar / count, 1.0 * p, 1.0 * q, is_monitored)
            for a, b in ends
            for kw, kvar, p, q in terms
        ]


def is_adrift(consumer: Consumer, nodes: Nodes) -> bool:
    """An earthed star on an unearthed winding: at constant power, no voltage to earth is stable."""
    (phase, star), *others = _ends(consumer)
    is_constant = not any(kw_exponent for _, _, kw_exponent, _ in consumer.terms)
    is_fed = not nodes.is_cut_off[consumer.nodes].any()
    return (
        len(others) == 2 and star == EARTH and nodes.is_floating[phase] and is_constant and is_fed
    )


def _between(bus: Bus, pair: Ends) -> Ends:
    return bus.phases[pair[0]], bus.phases[pair[1]]


def _ends(consumer: Consumer) -> list[Ends]:
    """The two nodes of each of its phases."""
    nodes, phases = consumer.nodes.tolist(), range(consumer.phases)
    if consumer.is_delta:
        count = len(nodes) if consumer.phases < 3 else consumer.phases
        return [(nodes[phase], nodes[(phase + 1) % count]) for phase in phases]
    return [(nodes[phase], nodes[-1]) for phase in phases]


def _phases(bus: Bus, ends: Sequence[Ends]) -> str:
    """The connection that a household of this load gets."""
    used = {number for number, node in bus.phases.items() if any(node in pair for pair in ends)}
    if len(used) == 1 and bus.has_earth:
        return str(*used)
    if len(used) == 2 and (len(ends) == 1 or len(bus.phases) > 2):
        return next(f"{a}.{b}" for a, b in bus.pairs if {a, b} == used)
    return ""
