"""A meshed network's admittance matrix, its lines, and the ratings of their ends.

A *slot* is one end of one section: a line, transformer, impedance or switch.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import diags_array

from market.model.circuit import Complexes, Conductors, Position
from market.model.feeder import Lines
from scenarios.inputs.feeders.convert import branch_names
from scenarios.inputs.feeders.entries import columns_of, matrix_of
from scenarios.inputs.feeders.meshed.windings import Stars
from scenarios.inputs.feeders.sections import Section
from scenarios.inputs.feeders.tree import Tree
from simulators.grid.mesh_engine import Wiring


class Branches(NamedTuple):
    position: Position
    lines: Lines
    conductors: Conductors
    wiring: Wiring


class _End(NamedTuple):
    branch: int
    slot: int
    node: int
    rating_kva: float
    is_current: bool


Slot = tuple[str, int, str, int]
Ends = dict[int, tuple[list[_End], list[_End]]]  # by branch: up, then down


def close_loops(tree: Tree, sections: list[Section]) -> dict[int, int]:
    """Hang each section that the tree left out from one of its ends, as if cut open at the other.

    Returns the node that each such cut end really is.
    """
    used = {(s.table, s.element) for branch in tree.sections for s in branch}
    ties: dict[frozenset[int], list[Section]] = {}
    for s in sections:
        is_fed = s.bus_a in tree.node_of_bus and not (s.open_a or s.open_b)
        if is_fed and (s.table, s.element) not in used:
            beside = ties.setdefault(frozenset((s.bus_a, s.bus_b)), [])
            beside.append(s.reversed() if beside and beside[0].bus_a != s.bus_a else s)
    ends = {}
    for tie in ties.values():
        up = tree.node_of_bus[tie[0].bus_a]
        ends[tree.add(up, tree.v_set_pu[up], tie)] = tree.node_of_bus[tie[0].bus_b]
    return ends


def branches(
    tree: Tree,
    ties: dict[int, int],
    stars: Stars,
    shunt_pu: Complexes,
    buses: pd.Index,
    ids: dict[int, Any],
    rated: dict[int, float],
) -> Branches:
    """`shunt_pu` is per node. `rated` has the study's ratings, by the tree's branch."""
    slots, ends, currents = _stamp(tree, ties, stars, len(shunt_pu))
    nodes = [(end.node, end.slot, 1.0) for pair in ends.values() for side in pair for end in side]
    admittance = matrix_of(nodes, (len(shunt_pu), len(slots))) @ currents + diags_array(shunt_pu)

    shown, conductors, carried, entering, totals = list[Section](), list[Any](), [], [], []
    for line, (section, ups, downs, measured) in enumerate(_lines(tree, stars, ends)):
        shown.append(section)
        entering += [(line, slot, sign) for slot, sign in measured]
        sides = [_limits(ups, rated), _limits([] if section.open_b else downs, rated)]
        totals.append(min(sum(end.rating_kva for end, _ in side) or np.inf for side in sides))
        for end, summed in (*sides[0], *sides[1]):
            carried += [(len(conductors), slot, 1.0) for slot in summed]
            conductors.append((line, end.node, end.rating_kva, end.is_current))
    wiring = Wiring(
        slots,
        matrix_of(carried, (len(conductors), len(slots))),
        matrix_of(entering, (len(shown), len(slots))),
        np.array([node for node, *_ in sorted(nodes, key=lambda entry: entry[1])], np.int64),
        currents,
    )
    up, down = (buses.get_indexer([getattr(s, end) for s in shown]) for end in ("bus_a", "bus_b"))
    down = np.where(down < 0, up, down)  # an open end at a dead bus
    is_transformer = np.array([s.table == "trafo" for s in shown])
    return Branches(
        Position(admittance.tocsr(), wiring.carried @ currents),
        Lines(branch_names(shown, ids), up, down, np.array(totals), is_transformer),
        Conductors(*columns_of(conductors, (np.int64, np.int64, float, bool))),
        wiring,
    )


def _stamp(
    tree: Tree, ties: dict[int, int], stars: Stars, node_count: int
) -> tuple[list[Slot], Ends, Any]:
    """The slots, each branch's ends, and the (slot, node) matrix that gives their currents."""
    slots, entries = list[Slot](), []
    ends: Ends = {}
    for branch, sections in enumerate(tree.sections):
        pair = tree.parent[branch], ties.get(branch, branch)
        for s in sections:
            for at, (end, row) in enumerate(zip((s, s.reversed()), _two_port(s), strict=True)):
                slot = len(slots)
                slots.append(_slot(s, end.side_a, stars))
                entries += [(slot, node, y) for node, y in zip(pair, row, strict=True)]
                rated = _End(branch, slot, pair[at], end.rating_a_kva, s.is_current)
                ends.setdefault(branch, ([], []))[at].append(rated)
    return slots, ends, matrix_of(entries, (len(slots), node_count))


def _limits(side: list[_End], rated: dict[int, float]) -> list[tuple[_End, list[int]]]:
    """Parallel sections each keep their own rating, and share the study's."""
    limits = [(end, [end.slot]) for end in side]
    if side and side[0].branch in rated:
        shared = side[0]._replace(rating_kva=rated[side[0].branch], is_current=False)
        limits = [(shared, [end.slot for end in side])]
    return [(end, slots) for end, slots in limits if end.rating_kva < np.inf]


def _two_port(s: Section) -> list[tuple[complex, complex]]:
    """The current into each end, by the voltages at both."""
    turns, y = s.ratio * np.exp(1j * np.deg2rad(s.shift_degree)), 1 / s.z
    return [((y + s.y_a) / s.ratio**2, -y / turns.conjugate()), (-y / turns, y + s.y_b)]


def _slot(s: Section, side: str, stars: Stars) -> Slot:
    if s.table == "trafo" and s.element in stars.winding:
        element, winding = stars.winding[s.element]
        return "trafo3w", element, side, ("hv", "mv", "lv").index(winding)
    return s.table, s.element, side, 0


def _lines(tree: Tree, stars: Stars, ends: Ends) -> Iterator[Any]:
    """For each line: a section that names it, its two ends, and what measures its power.

    A three-winding transformer is a line from the winding that feeds it to each of the others.
    """
    feeding = {
        sections[0].bus_b: branch
        for branch, sections in reversed(list(enumerate(tree.sections)))
        if sections and sections[0].bus_b in stars.buses
    }
    is_rated = set()
    for branch, (ups, downs) in ends.items():
        section = tree.sections[branch][0]
        if branch in feeding.values():
            continue
        if section.bus_b in feeding:  # a loop closes through this winding
            section, ups, downs = section.reversed(), downs, ups
        if section.bus_a not in feeding:
            yield section, ups, downs, [(end.slot, 1.0) for end in ups]
            continue
        first = feeding[section.bus_a]
        ups = [] if first in is_rated else ends[first][0]
        is_rated.add(first)
        section = section._replace(bus_a=tree.sections[first][0].bus_a)
        yield section, ups, downs, [(end.slot, -1.0) for end in downs]
