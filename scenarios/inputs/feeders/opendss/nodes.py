"""What the engine's nodes are: fed or cut off, phase or neutral, with or without an earth."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from market.arrays import Bools, Floats, Ints
from market.model.circuit import EARTH, Complexes
from scenarios.inputs.feeders.network import listed
from simulators.grid.opendss.records import Part, Survey

ROOT_3 = 3**0.5
_OPEN_SIEMENS = 1e-11  # the engine leaves an open conductor a tenth of this
_LIVE_PU = 0.3
_PLAUSIBLE_PU = (0.7, 1.14)  # a base that is out by 2 / root 3 is the usual mistake
_HIGH_LEG = 1.5  # the highest voltage to earth over the lowest, in a delta earthed at one side
_ROTATION = {(1, 3): (3, 1)}


class Bus(NamedTuple):
    name: str
    phases: dict[int, int]  # the node of each phase number
    neutral: int  # a node, or EARTH
    has_earth: bool  # without, only connections between phases make sense

    @property
    def pairs(self) -> list[tuple[int, int]]:
        pairs = combinations(sorted(self.phases), 2)
        return sorted(_ROTATION.get(pair, pair) for pair in pairs)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Those that the source reaches. Arrays by the engine's node end with an entry for earth."""

    kept: Ints  # by the engine's node: its index here, or EARTH
    is_cut_off: Bools  # by the engine's node
    is_floating: Bools  # by the engine's node: no metal joins it to earth
    names: list[str]
    base_kv: Floats
    volts: Complexes  # at the file's own loads, and 0 at the end for earth
    bus: Ints  # -1 at a bus with no live phase
    buses: list[Bus]


def classify(survey: Survey, notes: list[str]) -> Nodes:
    names, parts = survey.solved.node_names, survey.parts + survey.sources
    count, sources = len(names), np.concatenate([s.nodes[0] for s in survey.sources])
    wires = [link for part in parts for link in _wires(part)]
    zone = _groups(wires, count)
    links = [link for link in wires if EARTH not in link]
    links += [link for part in parts if part.windings for link in _coupled(part)]
    is_fed = _reached(links, count, sources)
    # A dead conductor beside a live one still has a voltage, and carries a current if earthed.
    coupled = [link for part in parts for link in _coupled(part)]
    is_kept = _reached(coupled, count, sources)
    kept = np.append(np.where(is_kept, np.cumsum(is_kept) - 1, EARTH), EARTH)

    numbers: dict[str, dict[int, int]] = {}
    for node in np.flatnonzero(is_kept).tolist():
        name, _, number = names[node].rpartition(".")
        numbers.setdefault(name, {})[int(number)] = node
    # A sag says nothing of how a bus is built, so the voltages without load decide.
    volts, idle, usual_kv = survey.solved.volts, survey.idle_volts, _usual_kv(survey)
    base_kv, bus_of, buses = np.ones(count), np.full(count, -1), list[Bus]()
    guessed, is_cut_off = [], ~(is_fed & is_kept)
    for name, nodes in numbers.items():
        fed = {number: node for number, node in nodes.items() if is_fed[node]}
        bus = _bus(name, fed, idle, zone)
        base = survey.base_kv[name]
        found_kv = _phase_kv(bus, idle) if bus.phases else 0.0
        if found_kv > _LIVE_PU * usual_kv[0]:  # else a neutral or a star point stands alone
            nearest = usual_kv[np.abs(np.log(usual_kv / found_kv)).argmin()]
            fits = _is_plausible(found_kv, base) or _is_plausible(_phase_kv(bus, volts), base)
            if not fits and (not base or _is_plausible(found_kv, nearest)):
                base = nearest
                guessed.append(name)
            bus_of[list(nodes.values())] = len(buses)
            phases = {number: int(kept[node]) for number, node in bus.phases.items()}
            buses.append(bus._replace(phases=phases, neutral=int(kept[bus.neutral])))
        base_kv[list(nodes.values())] = base or 1.0
    if guessed:
        notes.append(
            "The file's voltage bases are missing or do not fit, so the transformers' rated "
            f"voltages stand in at these buses: {listed(guessed, len(guessed))}."
        )
    return Nodes(
        kept=kept,
        is_cut_off=np.append(is_cut_off, False),
        is_floating=zone != zone[EARTH],
        names=[name for name, keep in zip(names, is_kept, strict=True) if keep],
        base_kv=base_kv[is_kept],
        volts=np.append(volts[is_kept], 0),
        bus=bus_of[is_kept],
        buses=buses,
    )


def _bus(name: str, nodes: dict[int, int], volts: Complexes, zone: Ints) -> Bus:
    level = {number: abs(volts[node]) for number, node in nodes.items()}
    highest = max(level.values(), default=0.0)
    if highest < 1.0:
        return Bus(name, {}, EARTH, True)
    has_earth = any(zone[node] == zone[EARTH] for node in nodes.values())
    live = {number for number in nodes if level[number] > _LIVE_PU * highest}
    numbered = {number for number in nodes if number <= 3}
    if numbered:
        live = live & numbered if has_earth else numbered
    spare = sorted(set(nodes) - live - numbered, key=level.__getitem__)
    neutral = nodes[spare[0]] if spare and level[spare[0]] <= _LIVE_PU * highest else EARTH
    if len(live) == 3 and neutral == EARTH:
        has_earth &= highest < _HIGH_LEG * min(level[number] for number in live)
    phases = {number: nodes[number] for number in sorted(live)}
    # A star point that is carried along serves as well as an earth.
    return Bus(name, phases, neutral, has_earth or neutral != EARTH or len(phases) < 2)


def _phase_kv(bus: Bus, volts: Complexes) -> float:
    """The voltage that is found, as from phase to neutral."""
    if bus.has_earth:
        neutral = 0 if bus.neutral == EARTH else volts[bus.neutral]
        return max(abs(volts[node] - neutral) for node in bus.phases.values()) / 1e3
    spans = (abs(volts[bus.phases[a]] - volts[bus.phases[b]]) for a, b in bus.pairs)
    return max(max(spans), 1.0) / ROOT_3 / 1e3


def _is_plausible(found_kv: float, base_kv: float) -> bool:
    return _PLAUSIBLE_PU[0] * base_kv < found_kv < _PLAUSIBLE_PU[1] * base_kv


def _usual_kv(survey: Survey) -> Floats:
    """The rated voltages of all windings and sources, from phase to neutral."""
    rated = set(survey.source_kv)
    for part in survey.parts:
        for nodes, winding in zip(part.nodes, part.windings, strict=False):
            if part.phases == 1:
                rated.add(winding.kv)
            if part.phases > 1 or EARTH not in nodes[:2]:  # it may lie between phases
                rated.add(winding.kv / ROOT_3)
    return np.array(sorted(kv for kv in rated if kv > 0))


def _is_closed(part: Part) -> Bools:
    """(terminal, conductor)."""
    return (np.abs(part.admittance.diagonal()) > _OPEN_SIEMENS).reshape(part.nodes.shape)


def _wires(part: Part) -> Iterator[tuple[int, int]]:
    """Pairs of nodes that metal joins."""
    is_closed = _is_closed(part)
    if part.windings:
        for nodes, closed, winding in zip(part.nodes, is_closed, part.windings, strict=True):
            used = part.phases if winding.is_delta and part.phases > 2 else part.phases + 1
            ends = nodes[:used][closed[:used]].tolist()
            yield from pairwise([*ends, EARTH] if winding.is_earthed else ends)
        if part.name.startswith("autotrans"):
            yield from zip(*part.nodes[:2, : part.phases].tolist(), strict=True)
    elif len(part.nodes) == 2:
        is_capacitor = part.name.startswith("capacitor")  # a bank may be switched off
        for a, b in part.nodes[:, is_closed.all(axis=0)].T.tolist():
            if not (is_capacitor and EARTH in (a, b)):
                yield a, b


def _coupled(part: Part) -> Iterable[tuple[int, int]]:
    return pairwise(part.nodes[_is_closed(part) & (part.nodes != EARTH)].tolist())


def _groups(links: list[tuple[int, int]], count: int) -> Ints:
    """A number per node, with earth last. Linked nodes share it."""
    ends = np.array(links, dtype=np.int64).reshape(-1, 2).T % (count + 1)
    graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(count + 1, count + 1))
    return connected_components(graph, directed=False)[1]


def _reached(links: list[tuple[int, int]], count: int, sources: Ints) -> Bools:
    groups = _groups(links, count)[:-1]
    return np.isin(groups, groups[sources])
