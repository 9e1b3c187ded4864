"""Devices with the profiles and events that they refer to, and how such sets are combined."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints, Labels
from market.devices.columns import CONNECTION
from market.devices.forecasts import NO_EVENTS, Events
from market.devices.kinds import build_devices, by_kind, kind_names
from market.devices.table import Devices
from market.errors import InputError
from scenarios.inputs.tabular.table import quote

NO_PROFILES = np.zeros((0, 0))


class Population(NamedTuple):
    devices: Devices
    profiles: Floats = NO_PROFILES  # (step, profile)
    events: Events = NO_EVENTS  # in steps from the study's start
    # The first profiles, which `series.profiles` gave, by name. NaN if the unit is no power.
    profile_to_kw: Mapping[str, float] = {}


def populate(
    prosumer: Labels,
    point: Ints,
    name: Labels,
    kind: Ints,
    given: Mapping[str, Any],
    profiles: Floats = NO_PROFILES,
    events: Events = NO_EVENTS,
) -> Population:
    """From an entry per device, in any order. `events` count their rows in that order."""
    owner, names = pd.factorize(np.asarray(prosumer, object))
    points = np.asarray(point, np.int64)[np.unique(owner, return_index=True)[1]]
    for row in np.flatnonzero(points[owner] != point)[:1]:
        raise InputError(
            f"Two prosumers at different places are both called {quote(prosumer[row])}. Rename one."
        )
    devices = build_devices(names, points, owner, np.asarray(name, object), kind, given)
    new_row = np.argsort(np.argsort(owner, kind="stable"))
    return Population(devices, profiles, in_order(events._replace(row=new_row[events.row])))


def in_order(*parts: Events) -> Events:
    events = Events(*map(np.concatenate, zip(*parts, strict=True)))
    return events.where(np.lexsort((events.start, events.row)))


def owners(devices: Devices) -> Labels:
    """Each device's prosumer, by name."""
    return devices.prosumer_names[devices.prosumer]


def joined(first: Population, second: Population) -> Population:
    """Prosumers of the same name become one. The profiles of `first` keep their places."""
    if not len(second.devices):
        return first
    one = first.devices
    two = second.devices.with_values(profile=second.devices.profile + first.profiles.shape[1])
    taken = set(zip(owners(one), one.name, strict=True))
    for prosumer, name in sorted(taken.intersection(zip(owners(two), two.name, strict=True))):
        raise InputError(f"{quote(prosumer)} has two devices called {quote(name)}. Rename one.")

    given = {
        title: np.concatenate([d.values.get(title, np.full(len(d), None)) for d in (one, two)])
        for title in one.values | two.values
    }
    entries = ((owners(d), d.bus, d.name, d.kind) for d in (one, two))
    prosumer, point, name, kind = map(np.concatenate, zip(*entries, strict=True))
    tables = [part.profiles for part in (first, second) if part.profiles.shape[1]]
    profiles = np.hstack(tables) if tables else first.profiles
    events = in_order(first.events, second.events._replace(row=second.events.row + len(one)))
    both = populate(prosumer, point, name, kind, given, profiles, events)
    return both._replace(profile_to_kw=first.profile_to_kw)


def scaled(population: Population, factors: Mapping[str, float]) -> Population:
    """Multiply every size of the kinds named, and the energy of their events. 0 removes a kind."""
    if all(factor == 1 for factor in factors.values()):
        return population
    devices = population.devices
    factor = np.array([factors.get(name, 1.0) for name in kind_names(devices)], float)
    values = {title: column.copy() for title, column in devices.values.items()}
    for kind, table in by_kind(devices):
        for column in kind.columns:
            if column.is_size:
                values[column.name][table.index] *= factors.get(kind.name) or 1.0

    kept = factor > 0
    events = population.events.where(kept[population.events.row])
    events = events._replace(
        row=np.cumsum(kept)[events.row] - 1, kwh=events.kwh * factor[events.row]
    )
    for column in CONNECTION:  # these must outlive the row that gave them
        least = pd.Series(values[column.name]).groupby(devices.prosumer).transform("min")
        values[column.name] = least.to_numpy()
    given = {title: column[kept] for title, column in values.items()}
    prosumer, point, name, kinds = (
        entry[kept] for entry in (owners(devices), devices.bus, devices.name, devices.kind)
    )
    left = populate(prosumer, point, name, kinds, given, population.profiles, events)
    return left._replace(profile_to_kw=population.profile_to_kw)
