"""The `[prosumers]` table of a study, with its files read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from market.arrays import Floats
from market.devices.charge_point import ChargePoints
from market.devices.group import Group
from market.devices.kinds import LISTED, kind_names
from market.devices.own import Device
from market.model.feeder import Feeder
from scenarios.inputs.feeders.elements import own_shapes
from scenarios.inputs.feeders.own_devices import own_devices
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.prosumers.device_table import read_devices
from scenarios.inputs.prosumers.extra import as_table, with_extra
from scenarios.inputs.prosumers.from_feeder import feeder_population
from scenarios.inputs.prosumers.households import OWNER_SHARES, OwnLoads, generate_households
from scenarios.inputs.prosumers.own import with_own_devices
from scenarios.inputs.prosumers.population import Population, joined, scaled
from scenarios.inputs.prosumers.sessions import ChargerFinder, with_sessions
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.study.keys.prosumers import HOUSEHOLDS
from scenarios.inputs.study.reading import Reading
from scenarios.inputs.study.resolve import Resolution
from scenarios.inputs.study.series import (
    note_synthetic_temperature,
    read_study_profiles,
    read_study_sessions,
)
from scenarios.inputs.tabular.table import Table

_SHORTEST_DAY_MINUTES = 23 * 60


def read_prosumers(
    keys: Resolution,
    source: FeederSource | None,
    steps: Steps | None,
    load: Floats | None,
    own: Sequence[Device],
    reading: Reading,
) -> tuple[FeederSource, Population] | None:
    """The feeder without what went to prosumers, and those. `load` is the study's series.

    Where an argument is None for another fault, the files are only checked.
    """
    table, population = keys.tables["prosumers"], None
    with reading.gathering():
        population = _listed(keys, source, steps, reading)
    if source is None or steps is None or load is None or reading.problems:
        read_study_sessions(keys, steps, reading)
        return None

    whole = source.feeder
    if table["from_feeder"]:
        taken = own_devices(source, steps, all_solar=keys.tables["feeder"]["generation"] == "pv")
        found, notes = feeder_population(taken, steps, load, table["wear_per_mwh"])
        source = taken.source
        reading.notes += taken.notes + notes
        population = found if population is None else joined(population, found)
    if population is None:
        source, population = _generated(keys, source, steps, load)
    if table["sessions"]:
        log = read_study_sessions(keys, steps, reading, ChargerFinder(population.devices).kw_of)
        assert log is not None
        kw, seed = table["sessions"]["kw"], table["seed"]
        population, notes = with_sessions(population, log, whole, steps, kw, seed)
        reading.notes += notes

    unscaled, population = population.devices, scaled(population, table["scale"])
    if table["extra_devices"]:
        rows = as_table(table["extra_devices"], population.devices, whole)
        population = with_extra(population, _read(rows, keys, whole, steps, reading))
    reading.notes += _without_effect(keys, population._replace(devices=unscaled))
    population = with_own_devices(population, own, whole)
    if (population.devices.kind == LISTED["heat_pump"]).any():
        note_synthetic_temperature(keys, reading)
    if not population.profiles.shape[1]:
        population = population._replace(profiles=np.zeros((len(load), 0)))
    return source, population


def _listed(
    keys: Resolution, source: FeederSource | None, steps: Steps | None, reading: Reading
) -> Population | None:
    table = keys.tables["prosumers"]
    if table["devices"] is None:
        return None
    feeder, stand_in = (
        source.feeder if source else None,
        ChargePoints if table["sessions"] else None,
    )
    return _read(reading.file(table["devices"]), keys, feeder, steps, reading, stand_in)


def _read(
    rows: Path | Table,
    keys: Resolution,
    feeder: Feeder | None,
    steps: Steps | None,
    reading: Reading,
    stand_in: type[Group] | None = None,
) -> Population:
    has_profiles = keys.tables["series"]["profiles"] is not None
    population, notes = read_devices(
        rows,
        feeder,
        partial(read_study_profiles, keys, steps, reading) if has_profiles else None,
        stand_in,
        first_steps=_SHORTEST_DAY_MINUTES // keys.tables["time"]["step_minutes"],
    )
    reading.notes += notes
    return population


def _generated(
    keys: Resolution, source: FeederSource, steps: Steps, load: Floats
) -> tuple[FeederSource, Population]:
    table = keys.tables["prosumers"]
    shapes = own_shapes(source, steps) if table["share"] else None
    passive, population = generate_households(
        source.feeder,
        table["share"],
        table["seed"],
        aggregate=table["aggregate"],
        owner_shares={kind: table[f"{kind}_share"] for kind in OWNER_SHARES},
        reactive=table["reactive"],
        trips_over=steps if table["daily_trips"] else None,
        own_loads=shapes and OwnLoads(shapes, load),
    )
    return replace(source, feeder=passive), population


def _without_effect(keys: Resolution, population: Population) -> Iterator[str]:
    table = keys.tables["prosumers"]
    if table["devices"] is not None or table["from_feeder"]:
        reason = "a device table is given" if table["devices"] else "from_feeder is set"
        for name, key in HOUSEHOLDS.items():
            if table[name] not in (0, key.default):
                yield f"prosumers.{name} has no effect, since {reason}."
    if table["wear_per_mwh"] is not None and not table["from_feeder"]:
        yield "prosumers.wear_per_mwh has no effect without prosumers.from_feeder."
    for kind, factor in table["scale"].items():
        if factor != 1 and kind not in kind_names(population.devices):
            yield f"prosumers.scale.{kind} has no effect, since the study has no such device."
    if keys.tables["series"]["profiles"] and not population.profile_to_kw:
        yield "series.profiles has no effect, since no row of a device table names a profile."
