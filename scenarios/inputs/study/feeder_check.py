"""How a feeder fares before anybody trades, in AC."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from market.model.feeder import Feeder, NodalFeeder
from market.model.outcome import Violation
from market.model.passive import Passive, passive_demand
from market.network.choice import network_of
from market.network.interface import RATING
from market.network.limits import find_violations
from scenarios.inputs.feeders.describe import describe_feeder
from scenarios.inputs.feeders.elements import nominal_powers, own_shapes
from scenarios.inputs.feeders.opendss.base_case import opendss_base_case
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.series.steps import study_steps
from scenarios.inputs.study.limit_words import LimitWords
from scenarios.inputs.study.model import Study
from simulators.grid.opendss.engine import OpenDssEngine
from simulators.grid.opendss.network import DssNetwork

# The shares of the nominal load and generation.
_CASES = {"both": (1, 1), "load": (1, 0), "generation": (0, 1)}
_TITLES = {"both": "with both in full", "load": "at full load", "generation": "at full generation"}
_MOST_STEPS = 200  # of a longer study, those with the highest and the lowest net load
_CHUNK_STEPS = 500
_UNCHECKED = [
    "At full load or generation, OpenDSS finds no exact power flow, so a run may lack AC voltages.",
    "  Check for elements to earth on a delta winding, or lower feeder.load_scale.",
]


class _State(NamedTuple):
    """One power flow. NaN and None where it has no solution, or nothing is rated."""

    converged: bool
    loss_kw: float = np.nan
    min_vm_pu: float = np.nan
    min_vm_bus: Any = None
    max_vm_pu: float = np.nan
    max_vm_bus: Any = None
    max_loading_percent: float = np.nan
    max_loading_line: Any = None


class FeederCheck(NamedTuple):
    figures: dict[str, Any]
    lines: list[str]
    warnings: list[str]


def check_feeder(study: Study) -> FeederCheck:
    source = _as_read(study.source)
    feeder, words = source.feeder, LimitWords(describe_feeder(source), study.resolved["feeder"])
    load, generation = np.array(list(_CASES.values()), dtype=float).T
    nominal = passive_demand(feeder, load, generation)
    found, broken = _solve(source, nominal, np.full(3, 12.0))
    states = dict(zip(_CASES, found, strict=True))
    shown = list(_CASES) if feeder.generation_kw.any() else ["load"]

    times, demand = _hardest_steps(study, source)
    in_steps, broken_in_steps = _solve(source, demand, np.asarray(times.hour + times.minute / 60))
    moments = [f"Before anybody trades, on {time:%Y-%m-%d at %H:%M}" for time in times]
    warnings = list(_warnings(words, moments, in_steps, broken_in_steps))
    if not warnings:
        moments = [
            f"{_TITLES[case].capitalize()}, though not in this study's steps" for case in _CASES
        ]
        warnings = list(_warnings(words, moments, found, broken))

    figures = {
        "buses": len(feeder.bus_ids),
        "branches": len(feeder.lines.names),
        **{name: getattr(feeder, name).sum() for name in ("load_kw", "load_kvar", "generation_kw")},
        **{name: getattr(found[0], name) for name in ("loss_kw", "min_vm_pu", "min_vm_bus")},
        "converged": found[0].converged,
        **{
            name: np.fmax.reduce([getattr(state, name) for state in found])
            for name in ("max_vm_pu", "max_loading_percent")
        },
    }
    if not feeder.has_lines:
        return FeederCheck(figures, ["none: there is no grid, so no losses and no limits"], [])
    lines = _size_lines(study.resolved["feeder"]["source"], feeder)
    lines += [line for case in shown for line in _state_lines(_TITLES[case], states[case], words)]
    if isinstance(source.net, DssNetwork) and isinstance(feeder, NodalFeeder):
        written = opendss_base_case(feeder, source.net)
        flows = OpenDssEngine(feeder, source.net).solve(nominal.kw + 1j * nominal.kvar)
        if any(state.converged > flow.converged for state, flow in zip(found, flows, strict=True)):
            warnings += _UNCHECKED
        figures |= written._asdict()
        if written.converged:
            lines.append(
                f"as OpenDSS solves the file: loss {written.loss_kw:,.2f} kW, lowest voltage "
                f"{written.min_vm_pu:.5f} p.u. at bus {written.min_vm_bus}"
            )
    return FeederCheck(figures, lines, warnings)


def _as_read(source: FeederSource) -> FeederSource:
    """With all that went to generated households, or to the market."""
    source = source.before_trading or source
    if source.elements is None:
        return source
    powers = nominal_powers(source.elements, source.feeder.point_count)
    return replace(source, feeder=replace(source.feeder, **powers))


def _hardest_steps(study: Study, source: FeederSource) -> tuple[pd.DatetimeIndex, Passive]:
    series = study.series
    steps = study_steps(study.dates[0], len(study.dates), study.step_minutes, series.index.tz)
    shapes = own_shapes(source, steps)

    def demand(rows: Ints) -> Passive:
        load, generation = (series[name].to_numpy()[rows] for name in ("load", "generation"))
        return passive_demand(source.feeder, load, generation, shapes and shapes.at(rows))

    rows = np.arange(len(series))
    if len(rows) > _MOST_STEPS:
        chunks = np.array_split(rows, len(rows) // _CHUNK_STEPS + 1)
        order = np.concatenate([demand(chunk).kw.sum(axis=1) for chunk in chunks]).argsort()
        rows = np.sort(np.roll(order, _MOST_STEPS // 2)[:_MOST_STEPS])
    return series.index[rows], demand(rows)


def _solve(
    source: FeederSource, demand: Passive, hours: Floats
) -> tuple[list[_State], list[Violation]]:
    feeder = source.feeder
    if isinstance(source.net, DssNetwork) and source.net.is_scheduled:
        assert isinstance(feeder, NodalFeeder)
        feeder = source.net.settle(feeder, demand.kw + 1j * demand.kvar, hours).feeder
    network = network_of(feeder)
    flow = network.flow(demand.kw, demand.kvar)
    limits, readings = network.limits, network.readings(flow)
    voltages = np.flatnonzero((limits.kind != RATING) & (limits.element >= 0))
    ratings = np.flatnonzero((limits.kind == RATING) & limits.exists)
    ids, names = feeder.bus_ids.tolist(), feeder.lines.names

    def state(step: int) -> _State:
        vm_pu, kva = readings[step, voltages], readings[step, ratings]
        low, high = (ids[limits.element[voltages[i]]] for i in (vm_pu.argmin(), vm_pu.argmax()))
        found = _State(True, flow.loss_kw[step], vm_pu.min(), low, vm_pu.max(), high)
        if not len(ratings):
            return found
        allowed = kva - flow.excess_mw[step, ratings] / limits.mw_per_unit[ratings]
        worst = (kva / allowed).argmax()
        line = names[limits.element[ratings[worst]]]
        return found._replace(
            max_loading_percent=100 * (kva / allowed)[worst], max_loading_line=line
        )

    states = [state(step) if ok else _State(False) for step, ok in enumerate(flow.converged)]
    return states, find_violations(network, flow)


def _warnings(
    words: LimitWords, moments: list[str], states: list[_State], broken: list[Violation]
) -> Iterator[str]:
    """The worst breach of each kind."""
    if failed := [when for when, state in zip(moments, states, strict=True) if not state.converged]:
        yield f"{failed[0]}, the AC power flow has no solution."
        yield "  Check the units of the loads and impedances, or lower feeder.load_scale."
    for kind in dict.fromkeys(violation.kind for violation in broken):
        found = [violation for violation in broken if violation.kind == kind]
        worst = max(found, key=lambda violation: violation.excess / violation.limit)
        name, others = str(worst.element), len({violation.element for violation in found}) - 1
        does = f"is at {worst.value:.4f} p.u., {'below' if 'low' in kind else 'above'}"
        if kind == "line_rating":
            does = f"is overloaded, at {100 * worst.value / worst.limit:,.0f} % of"
        limit = words.limit(kind, name, worst.limit)
        more = f", and {others:,} more beyond theirs" * (others > 0)
        yield f"{moments[worst.step]}, {words.element(kind, name)} {does} its {limit}{more}."
        yield f"  {words.next_step(kind, worst.limit)}"


def _size_lines(name: str, feeder: Feeder) -> list[str]:
    lines, (floors, ceilings, _) = feeder.lines, feeder.buses
    generation_kw = feeder.generation_kw.sum()
    return [
        f"{name}: {len(feeder.bus_ids):,} buses, {len(lines.names):,} branches, "
        f"{np.isfinite(lines.rating_kva).sum():,} of them rated",
        f"load {feeder.load_kw.sum():z,.1f} kW and {feeder.load_kvar.sum():z,.1f} kvar"
        + (f"; generation {generation_kw:z,.1f} kW" if generation_kw else ""),
        f"voltage floor {_span(floors[floors > 0])}, ceiling {_span(ceilings[ceilings < np.inf])}",
    ]


def _span(limits_pu: Floats) -> str:
    if not limits_pu.size:
        return "none"
    ends = dict.fromkeys(f"{end:g}" for end in (limits_pu.min(), limits_pu.max()))
    return " to ".join(ends) + " p.u."


def _state_lines(title: str, state: _State, words: LimitWords) -> Iterator[str]:
    if not state.converged:
        yield f"{title}: the AC power flow has no solution"
        return
    loading = ""
    if state.max_loading_line is not None:
        line = words.element("line_rating", state.max_loading_line)
        loading = f", highest loading {state.max_loading_percent:,.0f} % on {line}"
    yield f"{title}: loss {state.loss_kw:,.2f} kW{loading}"
    yield (
        f"  lowest voltage {state.min_vm_pu:.5f} p.u. at bus {state.min_vm_bus}, "
        f"highest {state.max_vm_pu:.5f} at bus {state.max_vm_bus}"
    )
