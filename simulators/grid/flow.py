"""The result of one AC power flow, whichever engine found it."""

from typing import NamedTuple, Protocol

import numpy as np

from market.arrays import Floats, Ints
from market.model.circuit import Complexes
from market.model.feeder import Feeder, NodalFeeder, RadialFeeder
from simulators.grid.phases import phase_points

_NONE = np.zeros(0)


class Flow(NamedTuple):
    """Line arrays have an entry per branch, substations left out. All NaN without a solution."""

    converged: bool
    import_kw: float
    loss_kw: float
    vm_pu: Floats  # per bus, of its lowest phase
    p_kw: Floats  # per line, entering at the end nearer the substation
    q_kvar: Floats
    loading_percent: Floats  # at the worse end; NaN without a rating
    rating_kva: Floats  # of that end, or of the worst conductor
    phase_vm_pu: Floats = _NONE  # per row of `phase_points`; empty for a balanced feeder
    unbalance_percent: Floats = _NONE  # per bus; likewise
    # Per point: what loads drew beyond their nominal power, by the voltage. Empty on a tree.
    voltage_effect_kw: Floats = _NONE
    fullest_node: Ints = np.zeros(0, int)  # per line: of its worst conductor, or -1; phases only


class Flows(NamedTuple):
    """Those of a day, step by step."""

    scheduled: list[Flow]  # empty if the grid was sent no schedule
    actual: list[Flow]
    bus_kw: Floats  # what the actual flows were given, from all sources


class Engine(Protocol):
    def solve(self, demand_kva: Complexes) -> list[Flow]:
        """One flow per row of (case, point) demands. It depends on nothing solved before."""


class NoGrid:
    """The engine of a single bus."""

    def solve(self, demand_kva: Complexes) -> list[Flow]:
        totals_kw = demand_kva.real.sum(axis=1).tolist()
        return [Flow(True, kw, 0.0, np.ones(1), _NONE, _NONE, _NONE, _NONE) for kw in totals_kw]


class End(NamedTuple):
    """One end of every line, as (case, line) arrays."""

    power_kva: Complexes  # into the line
    vm_pu: Floats


def solved(
    feeder: RadialFeeder,
    demand_kva: Complexes,
    import_kw: Floats,
    vm_pu: Floats,
    up: End,
    down: End,
) -> list[Flow]:
    """One flow for each case, which is the first axis of every array."""
    lines = feeder.parent >= 0
    ratings_kva = np.array([feeder.rating_up_kva[lines], feeder.rating_down_kva[lines]])
    is_rated = np.isfinite(ratings_kva) & (ratings_kva > 0)
    up_kva, down_kva = ratings_kva = np.where(is_rated, ratings_kva, np.nan)
    up_share, down_share = (
        np.abs(end.power_kva) / np.where(feeder.rating_is_current[lines], end.vm_pu, 1.0) / rating
        for end, rating in zip((up, down), ratings_kva, strict=True)
    )
    share = np.fmax(up_share, down_share)
    rating_kva = np.where(share == up_share, up_kva, down_kva)
    totals_kw = import_kw.tolist(), (import_kw - demand_kva.real.sum(axis=1)).tolist()
    per_line = up.power_kva.real, up.power_kva.imag, 100 * share, rating_kva
    return [Flow(True, *case) for case in zip(*totals_kw, vm_pu, *per_line, strict=True)]


def diverged(feeder: Feeder) -> Flow:
    per_bus = np.full(len(feeder.bus_ids), np.nan)
    per_line = np.full(len(feeder.lines.names), np.nan)
    flow = Flow(False, np.nan, np.nan, per_bus, per_line, per_line, per_line, per_line)
    if isinstance(feeder, NodalFeeder):
        flow = flow._replace(voltage_effect_kw=np.zeros(feeder.point_count))
    if feeder.has_phases:
        per_phase = np.full(len(phase_points(feeder)), np.nan)
        flow = flow._replace(phase_vm_pu=per_phase, unbalance_percent=per_bus)
        flow = flow._replace(fullest_node=np.full(len(per_line), -1))
    return flow
