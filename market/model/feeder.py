"""A feeder as arrays: what everybody may know of it, and its two forms for the network models."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from market.arrays import Bools, Floats, Ints, Labels
from market.model.circuit import Circuit, tapped
from market.model.controls import TapChanger


class Lines(NamedTuple):
    """Lines and transformers, in the order of every per-line result."""

    names: Labels  # unique, such as "9-53"
    from_bus: Ints  # index into bus_ids; on a tree, the end nearer the substation
    to_bus: Ints
    rating_kva: Floats  # of the weaker end, over all phases; inf for no limit
    is_transformer: Bools


class Buses(NamedTuple):
    v_min_pu: Floats  # 0 for no limit, as at a substation
    v_max_pu: Floats  # inf for no limit
    is_substation: Bools


@dataclass(frozen=True, eq=False, kw_only=True)
class Feeder(ABC):
    """What simulators, households and reports use, whichever model solves the feeder.

    A *bus* is what the user's file names. A *point* is a way to connect to a bus, and has one
    power and one price. The first points are the buses themselves, with all phases drawn on
    equally. A three-phase feeder has more: single phases, pairs of phases, and the file's own
    loads.
    """

    # Per bus
    bus_ids: Labels
    bus_node: Ints  # buses that a closed switch joins have the same number

    # Per point, at nominal voltage
    load_kw: Floats  # passive load at full scale
    load_kvar: Floats
    generation_kw: Floats  # generators that are not in the market; feeding in is positive
    generation_kvar: Floats

    tap_changers: tuple[TapChanger, ...] = ()

    @property
    @abstractmethod
    def buses(self) -> Buses: ...

    @property
    @abstractmethod
    def lines(self) -> Lines: ...

    @property
    def point_count(self) -> int:
        return len(self.load_kw)

    @property
    def point_bus(self) -> Ints:
        return np.arange(len(self.bus_ids))

    @property
    def point_phases(self) -> Labels:
        """Such as "2" or "1.2". Empty for all of the bus's phases."""
        return np.full(len(self.bus_ids), "")

    @property
    def has_phases(self) -> bool:
        return False

    @property
    def has_lines(self) -> bool:
        """A study without a grid has a single bus."""
        return len(self.lines.names) > 0

    def point(self, bus: int, phases: str = "") -> int | None:
        """Where a prosumer on these phases connects, if it can. A balanced bus takes any."""
        return bus

    def at(self, steps: Any) -> Self:
        """The feeder over some of its steps, where taps or capacitors differ between them."""
        return self

    @abstractmethod
    def with_taps(self, taps: Ints) -> Self:
        """This feeder, whose tap changers all stand at 0, with (step, changer) positions."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RadialFeeder(Feeder):
    """One balanced tree per substation, in per unit on 1 MVA and each bus's nominal voltage.

    A *node* is a point of the tree: buses joined by a closed switch share one, and the open end of
    a cable is a node with no bus. Parents come before their children, and *branch* i joins node
    `parent[i]` (up) to node i (down):

        parent --- ratio:1 ---+--- r + jx ---+--- node i
                           g_up, b_up    g_down, b_down

    A shunt draws `g * v` MW and `-b * v` Mvar at squared voltage v. At a substation the branch
    entries are unused: zero, with a ratio of 1 and no rating.
    """

    # Per node
    parent: Ints  # -1 at a substation
    v_set_pu: Floats  # the voltage of the substation that feeds the node
    v_min_pu: Floats  # 0 for no limit, as at a substation
    v_max_pu: Floats  # inf for no limit
    g_shunt_pu: Floats
    b_shunt_pu: Floats

    # Per branch
    branch_names: Labels  # unique, such as "9-53"; empty at a substation
    up_bus: Ints  # index into bus_ids of the branch's ends; -1 at a substation
    down_bus: Ints
    r_pu: Floats
    x_pu: Floats
    ratio: Floats
    g_up_pu: Floats
    b_up_pu: Floats
    g_down_pu: Floats
    b_down_pu: Floats
    rating_up_kva: Floats  # at the terminal, shunt included; inf for no limit
    rating_down_kva: Floats
    rating_is_current: Bools  # the rating holds at 1 p.u. and scales with its terminal's voltage
    is_transformer: Bools | None = None  # None: the file does not say

    ratio_of_step: Floats | None = None  # (step, branch), in place of `ratio` where taps move

    @property
    def node_count(self) -> int:
        return len(self.parent)

    @property
    def buses(self) -> Buses:
        nodes = self.bus_node
        return Buses(self.v_min_pu[nodes], self.v_max_pu[nodes], self.parent[nodes] < 0)

    @property
    def lines(self) -> Lines:
        rating_kva = np.minimum(self.rating_up_kva, self.rating_down_kva)
        is_transformer = self.ratio != 1 if self.is_transformer is None else self.is_transformer
        columns = (self.branch_names, self.up_bus, self.down_bus, rating_kva, is_transformer)
        return Lines._make(column[self.parent >= 0] for column in columns)

    def at(self, steps: Any) -> Self:
        if self.ratio_of_step is None:
            return self
        return replace(self, ratio_of_step=self.ratio_of_step[steps])

    def with_taps(self, taps: Ints) -> Self:
        ratio, branches = np.tile(self.ratio, (len(taps), 1)), np.flatnonzero(self.parent >= 0)
        for changer, positions in zip(self.tap_changers, taps.T, strict=True):
            ratio[:, branches[changer.line]] *= changer.ratio(positions)
        if (ratio == ratio[0]).all():
            return replace(self, ratio=ratio[0])
        return replace(self, ratio_of_step=ratio)

    def positions(self, steps: int) -> tuple[list[Self], Ints]:
        """A feeder with fixed ratios for each position that the taps take, and each step's."""
        if self.ratio_of_step is None:
            return [self], np.zeros(steps, np.int64)
        ratios, of_step = np.unique(self.ratio_of_step, axis=0, return_inverse=True)
        return [replace(self, ratio=ratio, ratio_of_step=None) for ratio in ratios], of_step.ravel()


@dataclass(frozen=True, eq=False, kw_only=True)
class NodalFeeder(Feeder):
    """Any circuit, by its admittance matrix: unbalanced, meshed, or with voltage-dependent load."""

    bus_limits: Buses
    branches: Lines  # `rating_kva` is for display; the circuit's conductors hold the limits
    bus_of_point: Ints
    phases_of_point: Labels  # a bus's plain points come before the file's own loads
    circuit: Circuit
    position_of_step: Ints | None = None  # index into the circuit's positions; None: the first

    @property
    def buses(self) -> Buses:
        return self.bus_limits

    @property
    def lines(self) -> Lines:
        return self.branches

    @property
    def point_bus(self) -> Ints:
        return self.bus_of_point

    @property
    def point_phases(self) -> Labels:
        return self.phases_of_point

    @cached_property
    def has_phases(self) -> bool:
        return any(self.phases_of_point)

    def point(self, bus: int, phases: str = "") -> int | None:
        if not self.has_phases:
            return bus
        return self._points.get((bus, frozenset(phases.split("."))))

    def at(self, steps: Any) -> Self:
        if self.position_of_step is None:
            return self
        return replace(self, position_of_step=self.position_of_step[steps])

    def with_taps(self, taps: Ints) -> Self:
        circuit, before = self.circuit, self.position_of_step
        states = np.column_stack([np.zeros(len(taps), int) if before is None else before, taps])
        distinct, of_step = np.unique(states, axis=0, return_inverse=True)
        positions = list(circuit.positions)  # they stay, since the limits' units go by the first
        for first, *stands in distinct.tolist():
            position = positions[first]
            for changer, stand in zip(self.tap_changers, stands, strict=True):
                position = tapped(position, circuit.conductors, changer, stand)
            positions.append(position)
        of_step = len(circuit.positions) + of_step.ravel()
        circuit = circuit._replace(positions=tuple(positions))
        return replace(self, circuit=circuit, position_of_step=of_step)

    @cached_property
    def _points(self) -> dict[tuple[int, frozenset[str]], int]:
        points: dict[tuple[int, frozenset[str]], int] = {}
        places = zip(self.bus_of_point.tolist(), self.phases_of_point, strict=True)
        for point, (bus, phases) in enumerate(places):
            points.setdefault((bus, frozenset(phases.split("."))), point)
        return points
