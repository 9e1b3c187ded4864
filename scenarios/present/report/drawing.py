"""Where to draw each bus: at the file's coordinates, or in a single-line diagram."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from market.arrays import Floats

END_COUNT = 5


@dataclass(frozen=True, eq=False)
class Drawing:
    """Buses and lines go by their position in the stored feeder."""

    xy: Floats  # (bus, 2)
    is_map: bool
    line_ends: list[tuple[int, int] | None]  # None for a cable with an open end
    switches: list[tuple[int, int]]
    substations: list[int]
    ends: list[int]  # the last buses of the longest branches
    ties: list[int]  # the lines that close loops in a diagram
    depths: list[int]  # per bus: the branches between it and a substation


def draw_feeder(feeder: dict[str, Any]) -> Drawing:
    buses = feeder["buses"]
    position = {bus["id"]: index for index, bus in enumerate(buses)}

    def ends_of(a: Any, b: Any) -> tuple[int, int] | None:
        return (position[a], position[b]) if a != b and a in position and b in position else None

    line_ends = [ends_of(line["from_bus"], line["to_bus"]) for line in feeder["lines"]]
    switches = [pair for a, b in feeder.get("switches", []) if (pair := ends_of(a, b))]
    substations = [index for index, bus in enumerate(buses) if bus["substation"]]
    forest = _Forest(len(buses), [*filter(None, line_ends), *switches], substations)

    given = np.array([[bus["x"], bus["y"]] for bus in buses], dtype=float)
    is_map = len(np.unique(given[np.isfinite(given).all(axis=1)], axis=0)) > max(len(buses) / 4, 1)
    xy = _map(given, forest) if is_map else _diagram(forest)
    ties = [
        line
        for line, (a, b) in enumerate(ends or (0, 0) for ends in line_ends)
        if a != b and not is_map and a not in forest.children[b] and b not in forest.children[a]
    ]
    far_ends = forest.far_ends()[:END_COUNT]
    return Drawing(xy, is_map, line_ends, switches, substations, far_ends, ties, forest.depth)


class _Forest:
    """The feeder's trees. Each bus's children are sorted with the longest branch first."""

    def __init__(self, count: int, edges: list[tuple[int, int]], substations: list[int]) -> None:
        neighbours: list[list[int]] = [[] for _ in range(count)]
        for a, b in edges:
            neighbours[a].append(b)
            neighbours[b].append(a)
        self.children: list[list[int]] = [[] for _ in range(count)]
        self.depth = [-1] * count
        self.roots: list[int] = []
        self.order: list[int] = []  # parents first
        for root in [*substations, *range(count)]:
            if self.depth[root] < 0:
                self._grow(root, neighbours)
        self.reach = [1] * count  # buses on the longest way down
        for bus in reversed(self.order):
            self.children[bus].sort(key=lambda child: -self.reach[child])
            self.reach[bus] += self.reach[self.children[bus][0]] if self.children[bus] else 0

    def _grow(self, root: int, neighbours: list[list[int]]) -> None:
        self.roots.append(root)
        self.depth[root] = 0
        tree = [root]
        for bus in tree:
            for other in neighbours[bus]:
                if self.depth[other] < 0:
                    self.depth[other] = self.depth[bus] + 1
                    self.children[bus].append(other)
                    tree.append(other)
        self.order += tree

    def branch(self, first: int) -> list[int]:
        """The longest way down from a bus."""
        buses = [first]
        while self.children[buses[-1]]:
            buses.append(self.children[buses[-1]][0])
        return buses

    def laterals(self, branch: list[int]) -> list[int]:
        """The first buses of what leaves a branch, from the substation outwards."""
        return [child for bus in branch for child in self.children[bus][1:]]

    def far_ends(self) -> list[int]:
        starts = [root for root in self.roots if self.children[root]] + self.laterals(self.order)
        starts.sort(key=lambda bus: -self.reach[bus])
        return [self.branch(bus)[-1] for bus in starts]


def _map(given: Floats, forest: _Forest) -> Floats:
    """A bus without coordinates sits on its parent."""
    xy = given.copy()
    centre = np.nanmean(given, axis=0)
    for root in forest.roots:
        if not np.isfinite(xy[root]).all():
            xy[root] = centre
    for bus in forest.order:
        for child in forest.children[bus]:
            if not np.isfinite(xy[child]).all():
                xy[child] = xy[bus]
    span = np.ptp(xy, axis=0).max()
    if span < 2 and abs(centre[0]) <= 180 and 2 < abs(centre[1]) < 85:  # degrees, so a town's size
        xy[:, 0] *= math.cos(math.radians(centre[1]))
    return (xy - xy.min(axis=0)) / span


def _diagram(forest: _Forest) -> Floats:
    """Each tree's longest branch runs to the right, with laterals in rows above and below it."""
    row = np.zeros(len(forest.depth))
    column = np.array(forest.depth, float)
    top = 0
    for root in forest.roots:
        trunk = forest.branch(root)
        rows = dict.fromkeys(trunk, 0)
        taken = {side: np.zeros(len(trunk), dtype=int) for side in (1, -1)}  # rows used, by depth
        # Far laterals go first, so that the nearer ones pass over them without crossing.
        waiting = [(bus, 0) for bus in forest.laterals(trunk)]
        while waiting:
            first, side = waiting.pop()
            branch = forest.branch(first)
            # A stub stays beside its own bus, so that its neighbours need not pass over it.
            is_stub = len(branch) <= (2 if side else 1) and not forest.laterals(branch)
            start = forest.depth[first] - 1
            columns = slice(start, start + 1 + (0 if is_stub else len(branch)))
            side = side or min(taken, key=lambda each: taken[each][columns].max())
            height = int(taken[side][columns].max()) + 1
            heights = height + is_stub * np.arange(len(branch))
            taken[side][columns] = heights[-1]
            rows.update(zip(branch, side * heights, strict=True))
            if is_stub:
                column[branch] = start + 0.5
            waiting += [(bus, side) for bus in forest.laterals(branch)]
        row[list(rows)] = np.array(list(rows.values())) + top - taken[1].max()
        top -= taken[1].max() + taken[-1].max() + 2
    return np.column_stack([column, row])
