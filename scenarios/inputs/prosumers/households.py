"""Generate prosumers: households with a load and their share of devices, drawn one by one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from market.arrays import Bools, Floats, Ints
from market.devices.kinds import LISTED, build_devices
from market.devices.table import Devices, Rows
from market.errors import InputError
from market.model.feeder import Feeder
from market.model.passive import Shapes
from scenarios.inputs.feeders.elements import load_factors
from scenarios.inputs.prosumers import equipment
from scenarios.inputs.prosumers.device_table import MAX_DEVICES
from scenarios.inputs.prosumers.equipment import Draws
from scenarios.inputs.prosumers.places import beside, point_names
from scenarios.inputs.prosumers.population import NO_PROFILES, Population
from scenarios.inputs.prosumers.trips import daily_trips
from scenarios.inputs.series.steps import Steps

HOUSEHOLD_KW = 5.0  # at full scale; the sizes in `equipment` are for a household of this load
MAX_HOUSEHOLDS = MAX_DEVICES // 4
# The share of households that own each kind, unless the study says otherwise.
OWNER_SHARES = {"pv": 1.0, "battery": 1.0, "ev": 1.0, "heat_pump": 0.0}


class OwnLoads(NamedTuple):
    """What a feeder's loads follow, where it has series of its own."""

    shapes: Shapes
    load: Floats  # the study's series, for those without


def generate_households(
    feeder: Feeder,
    share: float,
    seed: int,
    *,
    aggregate: bool = True,
    owner_shares: Mapping[str, float] = OWNER_SHARES,
    reactive: bool = False,
    trips_over: Steps | None = None,
    own_loads: OwnLoads | None = None,
) -> tuple[Feeder, Population]:
    """Hand `share` of each of the feeder's loads to households. Returns it with what is left.

    With `trips_over`, cars make another trip on each of its days.
    """
    point_kw = share * np.maximum(feeder.load_kw, 0)
    counts = np.where(point_kw > 0, np.maximum(np.rint(point_kw / HOUSEHOLD_KW), 1), 0)
    if counts.sum() > MAX_HOUSEHOLDS:
        raise InputError(
            f"prosumers.share: {share:g} of the feeder's {feeder.load_kw.sum():,.0f} kW makes "
            f"{counts.sum():,.0f} households, and the limit is {MAX_HOUSEHOLDS:,}. "
            "Check the unit of the feeder's loads, lower the share, or give a device table."
        )
    counts = counts.astype(np.int64)
    point = np.repeat(np.arange(len(counts)), counts)
    draws = _draw(counts, seed)

    weight = equipment.between(draws["size"], 0.7, 1.3)
    load_kw = point_kw[point] * weight / np.bincount(point, weight, len(counts))[point]
    # A device's load lags, so a leading bus keeps its reactive power as passive load.
    angle = np.arctan2(np.maximum(feeder.load_kvar[point], 0), feeder.load_kw[point])
    power_factor = np.maximum(np.cos(angle), 0.01)
    taken_kvar = np.bincount(point, load_kw * np.tan(np.arccos(power_factor)), len(counts))
    passive = replace(
        feeder, load_kw=feeder.load_kw - point_kw, load_kvar=feeder.load_kvar - taken_kvar
    )

    size, profiles = load_kw / HOUSEHOLD_KW, NO_PROFILES
    by_kind = {
        "load": equipment.load(draws, load_kw, power_factor),
        "pv": equipment.pv(draws, size),
        "battery": equipment.battery(draws, size),
        "ev": equipment.ev(draws, size, repeats_trip=trips_over is None),
        "heat_pump": equipment.heat_pump(draws, size),
    }
    if reactive:
        for kind, feed_in in (("pv", "inverter_kw"), ("battery", "kw"), ("ev", "discharge_kw")):
            by_kind[kind] |= equipment.inverter(by_kind[kind][feed_in])
    if own_loads and len(point):
        profiles, by_kind["load"]["profile"] = _own_profiles(own_loads, point)
    owns = {"load": np.ones(len(point), bool)} | {
        kind: _lowest(draws[f"has {kind}"], owner_shares[kind]) for kind in OWNER_SHARES
    }
    devices, home = _assemble(by_kind, owns, feeder, beside(feeder, point), aggregate)
    population = Population(devices, profiles)
    cars = Rows(devices, np.flatnonzero(devices.kind == LISTED["ev"]))
    if trips_over and len(cars):
        home = home[cars.index]
        trips = daily_trips(cars, home, size[home], seed, trips_over)
        population = population._replace(events=trips)
    return passive, population


def _draw(counts: Ints, seed: int) -> Draws:
    """Streams per load, so a larger share adds households and keeps the earlier ones."""
    draws: Draws = {}
    for stream, names in enumerate(equipment.STREAMS):
        numbers = [np.empty((0, len(names)))] + [
            # A seed that ends in 0 gives the same numbers as one without it.
            np.random.default_rng([seed, point, stream]).random((counts[point], len(names)))
            for point in np.flatnonzero(counts).tolist()
        ]
        draws |= dict(zip(names, np.concatenate(numbers).T, strict=True))
    return draws


def _lowest(uniform: Floats, share: float) -> Bools:
    """That share of the households, to the nearest one. A larger share keeps these."""
    return np.argsort(np.argsort(uniform)) < np.floor(share * len(uniform) + 0.5)


def _own_profiles(own: OwnLoads, point: Ints) -> tuple[Floats, Floats]:
    """A profile for each different mix of shapes, and each household's index, NaN for none."""
    points, of_home = np.unique(point, return_inverse=True)
    mixes, mix = np.unique(own.shapes.load_kw[:, points].toarray(), axis=1, return_inverse=True)
    profiles = load_factors(own.shapes._replace(load_kw=csr_array(mixes)), own.load)
    return profiles, np.where(mixes[:, mix].any(axis=0), mix, np.nan)[of_home]


def _assemble(
    by_kind: dict[str, Draws],
    owns: dict[str, Bools],
    feeder: Feeder,
    point: Ints,
    aggregate: bool,
) -> tuple[Devices, Ints]:
    """A row for each device, household after household, and the household of each row."""
    by_point = np.argsort(point, kind="stable")
    position, which = np.nonzero(np.column_stack([owns[kind] for kind in by_kind])[by_point])
    home, unset = by_point[position], np.full(len(point), np.nan)
    given = {
        name: np.array([values.get(name, unset) for values in by_kind.values()])[which, home]
        for name in {name for values in by_kind.values() for name in values}
    }
    point = point[by_point]
    numbers = pd.Series(point).groupby(point).cumcount().to_numpy() + 1
    names = np.array(list(by_kind), object)[which]
    if aggregate:
        point, agent = np.unique(point, return_inverse=True)
        prosumers = point_names(feeder, point)
        names = (
            np.array([f"home {number} " for number in numbers.tolist()], object)[position] + names
        )
    else:
        homes = zip(point_names(feeder, point), numbers.tolist(), strict=True)
        agent, prosumers = np.arange(len(point)), [f"{at} home {number}" for at, number in homes]
    kind = np.array([LISTED[name] for name in by_kind])[which]
    devices = build_devices(np.array(prosumers, object), point, agent[position], names, kind, given)
    return devices, home
