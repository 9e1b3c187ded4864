"""Standard transformers, cables and tap changers, proposed where the runs met a limit.

Sizes, costs and the rule of two thirds follow eDisGo. Unlike there, they are only proposals, and
runs decide between them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from market.model.outcome import NETWORK_KINDS
from scenarios.inputs.feeders.routes import STANDARD_AMPERES, Routes, routes_of
from scenarios.inputs.study.keys.plan import MEASURE
from scenarios.inputs.study.model import Study
from scenarios.studies.assess.controls import possible_tap_changers
from scenarios.studies.plan.measures import TAP_CHANGERS, UPGRADES, Measure, lines_of, touched
from scenarios.studies.plan.trial import Outcome

RATING, LOW, HIGH = NETWORK_KINDS
_LIFE_YEARS = MEASURE["life_years"].default
_SIZES_KVA = np.array([
    50, 100, 160, 250, 400, 630, 800, 1000, 1250, 1600, 2000, 2500, 4000, 6300, 10_000, 16_000,
    20_000, 25_000, 31_500, 40_000, 63_000, 80_000, 100_000,
])  # fmt: skip
_UNIT_KVA = 630  # a larger transformer costs in proportion
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 4.0
_MEDIUM_VOLTAGE, _SECOND_CABLE = 80 / 60, 9 / 60  # of the cost of a low-voltage cable and trench
_SPLIT = 2 / 3  # of the way to the worst bus
_RAISED_PU = 1.04  # for a tap changer where voltages are only ever too low
_ESTIMATED = "The feeder has no lengths, so they are estimated from resistances and ratings."
_MOST_ROUTES, _MOST_TRANSFORMERS, _MOST_TAP_CHANGERS = 4, 2, 2  # the rest are built as one


def tap_changer_of(entries: list[dict[str, Any]], study: Study) -> Measure:
    keys = {TAP_CHANGERS: entries}
    name = (
        f"tap changer at {entries[0]['to_bus']}"
        if len(entries) == 1
        else f"{len(entries)} tap changers"
    )
    cost = len(entries) * study.resolved["plan"]["costs"]["tap_changer"]
    return Measure(name, cost, _LIFE_YEARS, keys, touched(keys, study.source.feeder), "tap_changer")


class Proposals:
    def __init__(self, study: Study) -> None:
        self._study, self._feeder = study, study.source.feeder
        self._lines, self._costs = self._feeder.lines, study.resolved["plan"]["costs"]
        self._hours = {kind: defaultdict[int, float](float) for kind in NETWORK_KINDS}
        self._beyond = {kind: defaultdict[int, float](float) for kind in NETWORK_KINDS}
        own = study.resolved["feeder"]["upgrades"]
        self._upgraded = {line for entry in own for line in lines_of(entry, self._feeder)}
        self._too_weak: set[int] = set()  # lines to a voltage that one new cable did not mend
        self.notes: dict[str, None] = {}

    def take(self, outcome: Outcome, built: Iterable[Measure]) -> None:
        """Note what was at a limit. Overloads count against the lines as they are today."""
        growth = {line: size for measure in built for line, size in measure.growth.items()}
        for kind, strained in outcome.strained.items():
            names = self._lines.names if kind == RATING else self._feeder.bus_ids
            place_of = {str(name): place for place, name in enumerate(names)}
            for name, (hours, percent) in strained.items():
                if (place := place_of.get(name)) is not None:
                    size = growth.get(place, 1) if kind == RATING else 1
                    self._hours[kind][place] = max(self._hours[kind][place], hours)
                    beyond = (1 + percent / 100) * size
                    self._beyond[kind][place] = max(self._beyond[kind][place], beyond)
                    if kind != RATING and growth.keys() >= set(way := self._cables_to(place)):
                        self._too_weak.update(way)

    def measures(self) -> list[Measure]:
        full = dict(
            sorted(self._beyond[RATING].items(), key=lambda item: -self._hours[RATING][item[0]])
        )
        if self._upgraded & set(full):
            self.notes["No measure is proposed for a line that the study upgrades itself."] = None
        full = {line: need for line, need in full.items() if line not in self._upgraded}
        transformers = [
            self._transformers(line, full.pop(line))
            for line in list(full)
            if self._lines.is_transformer[line]
        ]
        return [
            *_bundled(transformers, _MOST_TRANSFORMERS, "transformers"),
            *_bundled(list(self._cables(full)), _MOST_ROUTES, "cables"),
            *_bundled(list(self._tap_changers()), _MOST_TAP_CHANGERS, "tap changers"),
        ]

    def _transformers(self, line: int, need: float) -> list[Measure]:
        """The next standard size, one that takes all that was wanted, and one above the next."""
        kva = self._lines.rating_kva[line]
        sizes = _SIZES_KVA[_LEAST_GROWTH * kva <= _SIZES_KVA].tolist()
        enough = [size for size in sizes if size >= min(need, _MOST_GROWTH) * kva][:1]
        return [
            self._upgrade(
                f"{size:,} kVA transformer at {self._ends(line)['to_bus']}",
                self._costs["transformer"] * max(size / _UNIT_KVA, 1),
                "transformer",
                {line: {"kva": size, "parallel": None}},
            )
            for size in sorted({*sizes[:2], *enough})
        ]

    def _cables(self, full: Mapping[int, float]) -> Iterator[list[Measure]]:
        """For each route: its full lines, with them the way to a bad voltage, and then more."""
        ways = list(self._ways_to_worst_buses())
        near = {line for way in ways for line in way[: self._split(way)]} - self._upgraded
        wanted = ({*full, *(line for way in ways for line in way)}) - self._upgraded
        routes = defaultdict[int, set[int]](set)
        for line in wanted:
            top = line
            while self._above[top] in wanted:
                top = self._above[top]
            routes[top].add(line)
        for route in sorted(
            routes.values(), key=lambda r: -max(self._hours[RATING].get(n, 0) for n in r)
        ):
            own = route & set(full)
            steps = [dict.fromkeys(lines, 1) for lines in (own, own | (route & near), route)]
            doubled = {n for n in route if full.get(n, 0) > self._growth(n, 1)}
            steps.append(steps[-1] | dict.fromkeys(doubled | (route & self._too_weak), 2))
            distinct = {frozenset(step.items()): step for step in steps if step}
            yield [self._cable(step) for step in distinct.values()]

    def _cable(self, added: Mapping[int, int]) -> Measure:
        """`added` is how many new cables each line gets: one or two, in one trench."""
        routes, lines = self._routes, sorted(added, key=self._depth.__getitem__)
        km = routes.length_km[lines]
        share = np.where(routes.kv[lines] > 1, _MEDIUM_VOLTAGE, 1) * [
            1 + _SECOND_CABLE * (added[n] - 1) for n in lines
        ]
        if routes.is_estimated[lines].any():
            self.notes[_ESTIMATED] = None
        sizes = {}
        for line in lines:
            growth = self._growth(line, added[line])
            is_twin, kva = (
                growth == 1 + added[line],
                round(growth * self._lines.rating_kva[line], 1),
            )
            sizes[line] = {
                "kva": None if is_twin else kva,
                "parallel": 1 + added[line] if is_twin else None,
            }
        ends = f"from {self._ends(lines[0])['from_bus']} to {self._ends(lines[-1])['to_bus']}"
        kind = "two cables" if max(added.values()) > 1 else "cable"
        name = f"{kind} {ends} ({1000 * km.sum():,.0f} m)"
        return self._upgrade(
            name, self._costs["cable_per_km"] * float(km @ share), "cable_per_km", sizes
        )

    def _growth(self, line: int, added: int) -> float:
        """A twin, or standard cable in place of a line that even with its twin is thinner."""
        standard = 3**0.5 * self._routes.kv[line] * STANDARD_AMPERES / self._lines.rating_kva[line]
        return max(1.0 + added, added * float(standard))

    def _tap_changers(self) -> Iterator[list[Measure]]:
        low, high = ({self._station_of(bus) for bus in self._beyond[kind]} for kind in (LOW, HIGH))
        for entry in self._possible_tap_changers if low or high else ():
            if (line := lines_of(entry, self._feeder)[0]) in low | high:
                raised = {} if line in high else {"v_set_pu": _RAISED_PU}
                yield [tap_changer_of([entry | raised], self._study)]

    def _upgrade(self, name: str, cost: float, cost_key: str, sizes: Mapping[int, dict]) -> Measure:
        rating_kva = self._lines.rating_kva
        growth = {
            line: size["parallel"] or size["kva"] / rating_kva[line] for line, size in sizes.items()
        }
        keys = {UPGRADES: [self._ends(line) | size for line, size in sizes.items()]}
        touches = frozenset(("line", line) for line in sizes)
        return Measure(name, round(cost), _LIFE_YEARS, keys, touches, cost_key, growth)

    def _ends(self, line: int) -> dict[str, Any]:
        ids = self._feeder.bus_ids[[self._lines.from_bus[line], self._lines.to_bus[line]]].tolist()
        return {"from_bus": ids[0], "to_bus": ids[1]}

    def _ways_to_worst_buses(self) -> Iterator[list[int]]:
        """On each line that leaves a station, to its lowest and to its highest voltage."""
        for kind in (LOW, HIGH):
            worst = {}
            for bus in sorted(
                self._beyond[kind], key=lambda b: (self._beyond[kind][b], len(self._way_to(b)))
            ):
                if way := self._cables_to(bus):
                    worst[way[0]] = way
            yield from worst.values()

    def _split(self, way: list[int]) -> int:
        along_km = np.cumsum(self._routes.length_km[way])
        return int(np.searchsorted(along_km, _SPLIT * along_km[-1] - 1e-9)) + 1

    def _way_to(self, bus: int) -> list[int]:
        """The lines from a substation."""
        way, line = [], self._feeding.get(int(self._feeder.bus_node[bus]), -1)
        while line >= 0:
            way.append(line)
            line = self._above[line]
        return way[::-1]

    def _cables_to(self, bus: int) -> list[int]:
        """The way from its last transformer."""
        way = self._way_to(bus)
        cuts = [at + 1 for at, line in enumerate(way) if self._lines.is_transformer[line]]
        return way[max(cuts, default=0) :]

    def _station_of(self, bus: int) -> int:
        return next((line for line in self._way_to(bus) if self._lines.is_transformer[line]), -1)

    @cached_property
    def _ordered_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Each line's two nodes, the one nearer a substation first, and the depth of that."""
        nodes, lines = self._feeder.bus_node, self._lines
        ends, count = nodes[[lines.from_bus, lines.to_bus]], int(nodes.max()) + 1
        graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (count, count)).tocsr()
        sources = np.unique(nodes[self._feeder.buses.is_substation])
        depth = dijkstra(graph, False, sources, unweighted=True, min_only=True)
        ends = np.where(depth[ends[0]] <= depth[ends[1]], ends, ends[::-1])
        return ends, depth[ends]

    @cached_property
    def _depth(self) -> np.ndarray:
        return self._ordered_ends[1][0]

    @cached_property
    def _feeding(self) -> dict[int, int]:
        """By node: a line that leads to it."""
        (_, down), depth = self._ordered_ends
        return {int(down[line]): line for line in np.flatnonzero(depth[0] < depth[1]).tolist()}

    @cached_property
    def _above(self) -> list[int]:
        return [self._feeding.get(node, -1) for node in self._ordered_ends[0][0].tolist()]

    @cached_property
    def _routes(self) -> Routes:
        return routes_of(self._study.source)

    @cached_property
    def _possible_tap_changers(self) -> list[dict[str, Any]]:
        return possible_tap_changers(self._study.source)


def _bundled(groups: list[list[Measure]], most: int, plural: str) -> list[Measure]:
    """Each group has the sizes for one place. Too many places would give too many sets."""
    groups = [group for group in groups if group]
    if len(groups) <= most:
        return [measure for group in groups for measure in group]
    rest = [group[-1] for group in groups[most - 1 :]]
    (key,) = rest[0].keys
    whole = replace(
        rest[0],
        name=f"{len(rest)} more {plural}",
        cost=sum(measure.cost for measure in rest),
        keys={key: [entry for measure in rest for entry in measure.keys[key]]},
        touches=frozenset().union(*(measure.touches for measure in rest)),
        growth={line: size for measure in rest for line, size in measure.growth.items()},
    )
    return [*(measure for group in groups[: most - 1] for measure in group), whole]
