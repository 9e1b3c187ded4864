"""Seeded stress days on three-phase feeders."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.circuits import random_script
from benchmarks.random_days import Rng, random_day, random_devices, with_wild_prices
from benchmarks.random_homes import FEATURES, with_homes
from market.arrays import Floats
from market.day import Day, Settings
from market.model.feeder import NodalFeeder
from market.network.choice import network_of
from market.network.interface import RATING
from scenarios.inputs.feeders.opendss.read import read_opendss
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.source import FeederSource

_KVAR_PER_KW = np.tan(np.arccos(0.85))


class Case(NamedTuple):
    day: Day
    settings: Settings
    net: Any  # the circuit for OpenDSS
    taps: Any  # its setting in each step; None: as at the file's own loads


def read(script: Path) -> FeederSource:
    return read_opendss(script, FeederOptions(profiles=False))


def random_source(rng: Rng, buses: int) -> FeederSource:
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "random.dss")
        script.write_text(random_script(rng, buses), encoding="utf-8")
        return read(script)


def stress_case(seed: int, source: FeederSource | None = None) -> Case:
    """Random prosumers, PV, prices, fee, step and limits. Some days are impossible."""
    rng = np.random.default_rng(seed)
    source = source or random_source(rng, int(rng.integers(6, 60)))
    pv_size, step_minutes = (
        rng.choice([0.5, 1.2, 4, 8]),
        rng.choice([60, 30, 15], p=[0.8, 0.15, 0.05]),
    )
    sizes = (int(rng.integers(2, 70)), rng.uniform(0.1, 0.6), float(pv_size))
    case = populated(rng, source, *sizes, int(step_minutes), float(rng.choice([0, 0, 12])))
    day = replace(case.day, feeder=with_limits(rng, case.day, float(pv_size)))

    day = with_wild_prices(rng, day)
    if rng.random() < 0.5:
        day = with_homes(rng, day, tuple(name for name in FEATURES if rng.random() < 0.5))
    settings = Settings(
        loss_cost_per_mwh=float(rng.choice([0, 20, 50, 50, 100])),
        import_fee_per_mwh=float(rng.choice([0, rng.uniform(5, 100)])),
    )
    return case._replace(day=day, settings=settings)


def populated(
    rng: Rng,
    source: FeederSource,
    count: int,
    share: float,
    pv_size: float = 1.2,
    step_minutes: int = 60,
    lookahead_hours: float = 0,
) -> Case:
    """An ordinary day, on which prosumers on the loads' own phases take over about `share`."""
    feeder, net = source.feeder, source.net
    assert isinstance(feeder, NodalFeeder)
    loaded = np.flatnonzero(feeder.load_kw > 0)
    loads = rng.choice(loaded, count, replace=count > len(loaded))
    taken_kw = min(share * feeder.load_kw.sum() / feeder.load_kw[loads].sum(), 0.9) * feeder.load_kw
    size_kw = taken_kw[loads] * rng.uniform(0.3, 1.1, count) / np.bincount(loads)[loads]
    left = 1 - np.bincount(loads, size_kw / feeder.load_kw[loads], feeder.point_count)
    places = zip(feeder.point_bus[loads], feeder.point_phases[loads], strict=True)
    points = np.array([feeder.point(bus, phases) or bus for bus, phases in places])
    devices = random_devices(rng, points, size_kw, pv_size)
    feeder = replace(feeder, load_kw=feeder.load_kw * left, load_kvar=feeder.load_kvar * left)
    day = random_day(rng, feeder, devices, step_minutes, lookahead_hours)
    if not net.is_scheduled:
        return Case(day, Settings(), net, None)
    kw, kvar = _unmanaged(day, 0)
    controls = net.settle(feeder, kw + 1j * kvar, day.horizon.clock_minute / 60)
    return Case(replace(day, feeder=controls.feeder), Settings(), net, controls.settings)


def voltage_range_pu(day: Day, pv_size: float = 0) -> tuple[float, float]:
    """Over a day without a market."""
    network = network_of(day.feeder)
    readings = network.readings(network.flow(*_unmanaged(day, pv_size)))
    vm_pu = readings[:, network.limits.kind != RATING]
    return float(np.nanmin(vm_pu)), float(np.nanmax(vm_pu))


def with_band(feeder: Any, v_min_pu: float, v_max_pu: float) -> Any:
    fed = ~feeder.buses.is_substation
    band = {"v_min_pu": fed * v_min_pu, "v_max_pu": np.where(fed, v_max_pu, np.inf)}
    return replace(feeder, bus_limits=feeder.buses._replace(**band))


def with_limits(rng: Rng, day: Day, pv_size: float) -> NodalFeeder:
    """Limits near the flows of a day without a market, so that they bind or cannot be kept."""
    (low, high), (_, sunny) = voltage_range_pu(day), voltage_range_pu(day, pv_size)
    v_min_pu = low + (high - low) * rng.uniform(-0.1, 0.1) if rng.random() < 0.5 else low - 0.1
    v_max_pu = high + 0.002 + max(sunny - high, 0) * rng.uniform(0.1, 0.9)
    feeder: NodalFeeder = with_band(
        day.feeder, v_min_pu, v_max_pu if rng.random() < 0.5 else high + 0.1
    )

    network = network_of(feeder)
    is_rating, peak_kva = network.limits.kind == RATING, np.zeros(len(feeder.lines.names))
    readings = np.nanmax(network.readings(network.flow(*_unmanaged(day, 0))), axis=0)
    np.maximum.at(peak_kva, network.limits.element[is_rating], readings[is_rating])
    heavy = np.flatnonzero(peak_kva > 0.08 * peak_kva.max())
    rated = rng.choice(heavy, min(len(heavy), int(rng.choice([0, 1, 2, 5]))), replace=False)
    rating_kva, conductors = np.full(len(peak_kva), np.inf), feeder.circuit.conductors
    rating_kva[rated] = peak_kva[rated] * rng.uniform(0.9, 1.1, len(rated))
    conductors = conductors._replace(rating_kva=rating_kva[conductors.line])
    return replace(feeder, circuit=feeder.circuit._replace(conductors=conductors))


def _unmanaged(day: Day, pv_size: float) -> tuple[Floats, Floats]:
    """(step, point), for prosumers as `random_devices` makes them, with their stores at rest."""
    home_kw = np.bincount(day.devices.prosumer_bus, day.devices.kw[::4], day.feeder.point_count)
    load_kw, pv_kw = np.outer(day.load, home_kw), np.outer(day.pv, 0.8 * pv_size * home_kw)
    return day.passive.kw + load_kw - pv_kw, day.passive.kvar + _KVAR_PER_KW * load_kw
