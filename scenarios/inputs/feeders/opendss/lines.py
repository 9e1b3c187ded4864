"""Lines and transformers between buses, and the ratings of their conductors.

A *slot* is one conductor of one terminal of a part, counted through all parts in turn.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from market.arrays import Ints
from market.errors import InputError
from market.model.circuit import EARTH, Conductors
from market.model.feeder import Lines
from scenarios.inputs.feeders.entries import columns_of, matrix_of
from scenarios.inputs.feeders.network import near_lines
from scenarios.inputs.feeders.opendss.nodes import ROOT_3, Nodes
from scenarios.inputs.feeders.options import BusId, FeederOptions
from simulators.grid.opendss.records import Part


class Slot(NamedTuple):
    number: int
    node: int
    rating_kva: float  # at 1 p.u.
    is_shared: bool = False  # its winding feeds other buses too


@dataclass
class Line:
    """Every part between two buses: parallel lines, or a bank of single-phase transformers."""

    parts: list[str] = field(default_factory=list)
    ends: dict[int, list[Slot]] = field(default_factory=lambda: defaultdict(list))  # by bus
    is_transformer: bool = False


class Branches(NamedTuple):
    lines: Lines
    conductors: Conductors
    conductor_slots: Any  # (conductor, slot): sums the slots' currents
    entering_slots: Any  # (line, slot): sums the slots' powers to what enters at `from_bus`


def gather(parts: list[Part], nodes: Nodes) -> dict[frozenset[int], Line]:
    lines: dict[frozenset[int], Line] = defaultdict(Line)
    start = 0
    for part in parts:
        ends: dict[int, list[Slot]] = defaultdict(list)
        for terminal, kept in enumerate(nodes.kept[part.nodes].tolist()):
            amperes = _amperes(part, terminal)
            for conductor, node in enumerate(kept):
                if node != EARTH and nodes.bus[node] >= 0:
                    slot = Slot(start + conductor, node, amperes * nodes.base_kv[node])
                    ends[int(nodes.bus[node])].append(slot)
            start += len(kept)
        first, *others = list(ends) or [-1]
        for other in others:
            line = lines[frozenset((first, other))]
            line.parts.append(part.name)
            line.is_transformer |= bool(part.windings)
            line.ends[other] += ends[other]
            # A winding that feeds several buses is rated with the first of them.
            shared = [slot._replace(is_shared=True) for slot in ends[first]]
            line.ends[first] += ends[first] if len(others) == 1 else shared * (other == others[0])
    return lines


def find(
    lines: dict[frozenset[int], Line], nodes: Nodes, ends: Iterable[BusId], key: str, label: str
) -> frozenset[int]:
    """The line that a study names by its two buses."""
    a, b = (str(end).strip().lower() for end in ends)
    names = [bus.name for bus in nodes.buses]
    pair = frozenset(index for index, name in enumerate(names) if name in (a, b))
    if pair not in lines:
        known = [(names[min(pair)], names[max(pair)]) for pair in lines]
        raise InputError(
            f"feeder.{key}: no line in service joins buses {a} and {b} in {label}. "
            + near_lines(known, a, b)
        )
    return pair


def branches(
    parts: list[Part], nodes: Nodes, substations: Ints, options: FeederOptions, label: str
) -> Branches:
    lines = gather(parts, nodes)
    if not lines:
        raise InputError(f"{label}: no line or transformer is in service. Add one.")
    rated: dict[frozenset[int], float] = {}
    for *ends, kva in options.ratings:
        if rated.setdefault(find(lines, nodes, ends, "ratings", label), kva) != kva:
            raise InputError(f"feeder.ratings: line {ends[0]}-{ends[1]} has two ratings. Keep one.")
    depth = _depths(list(lines), len(nodes.buses), substations)
    rows, carried, entering, conductors = [], [], [], list[Any]()
    for index, (pair, line) in enumerate(lines.items()):
        up, down = sorted(pair, key=lambda bus: (depth[bus], bus))
        totals = []
        for bus, slots in line.ends.items():
            study_kva = None if any(slot.is_shared for slot in slots) else rated.get(pair)
            limits = list(_limits(nodes, bus, slots, study_kva, options.own_ratings))
            phases = set(nodes.buses[bus].phases.values())
            totals.append(sum(kva for node, kva, *_ in limits if node in phases) or np.inf)
            for node, kva, is_current, summed in limits:
                carried += [(len(conductors), slot, 1.0) for slot in summed]
                conductors.append((index, node, kva, is_current))
        is_own = line.ends[up] and not any(slot.is_shared for slot in line.ends[up])
        measured, sign = (line.ends[up], 1.0) if is_own else (line.ends[down], -1.0)
        entering += [(index, slot.number, sign) for slot in measured]
        name = f"{nodes.buses[up].name}-{nodes.buses[down].name}"
        rows.append((name, up, down, min(totals), line.is_transformer))
    slot_count = sum(part.nodes.size for part in parts)
    return Branches(
        Lines(*columns_of(rows, (object, np.int64, np.int64, float, bool))),
        Conductors(*columns_of(conductors, (np.int64, np.int64, float, bool))),
        matrix_of(carried, (len(conductors), slot_count)),
        matrix_of(entering, (len(rows), slot_count)),
    )


def _amperes(part: Part, terminal: int) -> float:
    if part.windings:
        winding = part.windings[terminal]
        return winding.kva / winding.kv * (ROOT_3 / part.phases if part.phases > 1 else 1.0)
    is_rated = part.name.startswith(("line", "reactor")) and part.amperes > 0
    return part.amperes if is_rated else np.inf


def _limits(
    nodes: Nodes, bus: int, slots: list[Slot], kva: float | None, own_ratings: bool
) -> Iterator[tuple[int, float, bool, list[int]]]:
    """Node, rating, whether that is a current's, and the slots that it holds for together."""
    if kva is not None:  # the study's rating is shared equally by the phases
        used = sorted({slot.node for slot in slots} & set(nodes.buses[bus].phases.values()))
        for node in used:
            summed = [slot.number for slot in slots if slot.node == node]
            yield node, kva / len(used), not nodes.buses[bus].has_earth, summed
    elif own_ratings:
        yield from (
            (s.node, s.rating_kva, True, [s.number]) for s in slots if s.rating_kva < np.inf
        )


def _depths(pairs: list[frozenset[int]], count: int, substations: Ints) -> Any:
    ends = np.array([sorted(pair) for pair in pairs]).T
    graph = coo_array((np.ones(len(pairs)), tuple(ends)), shape=(count, count))
    return dijkstra(graph.tocsr(), directed=False, indices=substations, min_only=True)
