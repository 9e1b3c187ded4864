"""`feeder.upgrades`: a line that is n times as large has n times the admittance and the rating."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from market.arrays import KW_PER_MW
from market.errors import InputError
from scenarios.inputs.feeders.network import Network, near_lines
from scenarios.inputs.feeders.options import FeederOptions, Upgrade
from scenarios.inputs.feeders.sections import read_sections

Pair = frozenset[str]  # the two buses of all that runs between them
_GROWING = {  # the columns that grow with the size; a line's ohms shrink
    "line": ["c_nf_per_km", "g_us_per_km", "max_i_ka", "rating_kva"],
    "trafo": ["sn_mva", "pfe_kw", "rating_kva"],
    "impedance": ["sn_mva"],
}


def way_between(pairs: Iterable[Pair], a: str, b: str) -> list[Pair]:
    """The fewest lines that lead from one bus to the other; empty if none do."""
    neighbours = defaultdict[str, list[str]](list)
    for pair in pairs:
        for bus in pair:
            neighbours[bus] += pair - {bus}
    before, waiting = {a: a}, deque([a])
    while waiting and b not in before:
        here = waiting.popleft()
        for bus in neighbours[here]:
            if before.setdefault(bus, here) == here and bus != a:
                waiting.append(bus)
    way = []
    while b in before and b != a:
        way.append(Pair((b, b := before[b])))
    return way


def enlargements(
    options: FeederOptions, size_kva: Mapping[Pair, float], label: str, lower: bool = False
) -> tuple[dict[Pair, float], FeederOptions]:
    """The factor on each pair, and the options with the study's ratings grown by as much."""

    def ends(line: Upgrade | tuple) -> tuple[str, str]:
        a, b = (str(bus).strip().lower() if lower else str(bus).strip() for bus in line[:2])
        return a, b

    size_kva = {
        **size_kva,
        **{Pair(ends(r)): r.kva for r in options.ratings if Pair(ends(r)) in size_kva},
    }
    factors: dict[Pair, float] = {}
    for upgrade in options.upgrades:
        a, b = ends(upgrade)
        way = way_between(size_kva, a, b)
        if not way or (upgrade.kva and len(way) > 1):
            fix = " For every line on a way, give `parallel`." * bool(way)
            near = near_lines([(min(pair), max(pair)) for pair in size_kva], a, b)
            raise _fault(f"no line in service joins buses {a} and {b} in {label}. {near}{fix}")
        if upgrade.kva and not 0 < size_kva[way[0]] < np.inf:
            raise _fault(f"{a}-{b} has no rating to grow from. Give one in feeder.ratings.")
        for pair in way:
            if pair in factors:
                raise _fault(f"{min(pair)}-{max(pair)} is upgraded twice. Keep one entry.")
            factors[pair] = upgrade.parallel or (upgrade.kva or 0) / size_kva[pair]
    ratings = [r._replace(kva=r.kva * factors.get(Pair(ends(r)), 1)) for r in options.ratings]
    return factors, replace(options, ratings=ratings)


def upgrade_tables(network: Network, options: FeederOptions) -> FeederOptions:
    """Change a prepared network. A transformer's size is that on its nameplate."""
    if not options.upgrades:
        return options
    network.raise_problems()
    tables, size_kva, members = network.tables, defaultdict[Pair, float](float), defaultdict(list)

    def pair_of(a: int, b: int) -> Pair:
        return Pair(str(network.bus_id(bus)) for bus in (a, b))

    for section in read_sections(replace(network, notes=[], problems=[])):
        if not (section.open_a or section.open_b):
            pair, kva = pair_of(section.bus_a, section.bus_b), section.rating_b_kva
            if section.table == "trafo" and section.is_current:
                kva = (
                    tables["trafo"].loc[section.element, ["sn_mva", "parallel"]].prod() * KW_PER_MW
                )
            size_kva[pair] += kva
            members[pair].append(section)
    closed = tables["switch"].query("et == 'b' and closed")
    for pair in map(pair_of, closed.bus, closed.element):
        size_kva.setdefault(pair, np.inf)
    factors, options = enlargements(options, size_kva, network.label)
    for pair, factor in factors.items():
        for section in members[pair]:
            if section.table in _GROWING:
                tables[section.table].loc[section.element, _GROWING[section.table]] *= factor
            if section.table == "line":
                tables["line"].loc[section.element, ["r_ohm_per_km", "x_ohm_per_km"]] /= factor
    return options


def _fault(problem: str) -> InputError:
    return InputError(f"feeder.upgrades: {problem}")
