"""The kinds of device, and a table built from their columns."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from market.arrays import Floats, Ints, Labels
from market.devices.battery import Batteries
from market.devices.charge_point import ChargePoints
from market.devices.columns import CONNECTION
from market.devices.ev import Cars
from market.devices.generator import Generators
from market.devices.group import Group
from market.devices.heat_pump import HeatPumps
from market.devices.load import Loads
from market.devices.own import OwnDevices
from market.devices.pv import Panels
from market.devices.table import Devices, Rows

KINDS: tuple[type[Group], ...] = (
    Loads,
    Panels,
    Batteries,
    Cars,
    ChargePoints,
    HeatPumps,
    Generators,
    OwnDevices,
)

# By the name that the device table gives them.
LISTED = {kind.name: index for index, kind in enumerate(KINDS) if kind.is_listed}
PLURALS = {kind.name: kind.plural for kind in KINDS}
COLUMN_NAMES = tuple(dict.fromkeys(c.name for kind in KINDS for c in (*kind.columns, *CONNECTION)))
STATE_COLUMNS = tuple(dict.fromkeys(kind.state_column for kind in KINDS if kind.state_column))


def build_devices(
    prosumer_names: Labels,
    prosumer_bus: Ints,
    prosumer: Ints,
    name: Labels,
    kind: Ints,
    given: Mapping[str, Any],
) -> Devices:
    """Fill in the defaults where a column is absent or NaN, and group the rows by prosumer.

    `profile` is an index into the profiles. Three more entries are no columns of the user's:
    `profile_scale` multiplies a device's profile, `is_shared` marks a battery that serves all
    prosumers when it is left alone, and `model` holds a `Device`.
    """
    order = np.argsort(prosumer, kind="stable")
    kind = np.asarray(kind, np.int64)[order]
    values: dict[str, Any] = {}
    for index in np.unique(kind).tolist():
        rows, own = np.flatnonzero(kind == index), dict[str, Floats]()
        for column in (*KINDS[index].columns, *CONNECTION):
            default = column.default(own) if callable(column.default) else column.default
            cells = given[column.name][order[rows]] if column.name in given else np.nan
            filled = np.where(np.isnan(cells), 0.0 if default is None else default, cells)
            own[column.name] = np.broadcast_to(filled, len(rows))
            values.setdefault(column.name, np.full(len(kind), np.nan))[rows] = filled
    for title in COLUMN_NAMES:
        values.setdefault(title, np.broadcast_to(np.nan, len(kind)))
    if "profile" in given:  # a kind without that column may have one too
        values["profile"] = np.asarray(given["profile"], float)[order]
    scale = given["profile_scale"][order] if "profile_scale" in given else 1.0
    values["profile_scale"] = np.broadcast_to(np.nan_to_num(scale, nan=1.0), len(kind))
    shared = given["is_shared"][order] if "is_shared" in given else False
    values["is_shared"] = np.broadcast_to(shared, len(kind))
    if "model" in given:
        values["model"] = given["model"][order]
    return Devices(prosumer_names, prosumer_bus, prosumer[order], name[order], kind, values)


@lru_cache(maxsize=2)  # every simulator asks each day, and the rows keep their columns
def by_kind(devices: Devices) -> tuple[tuple[type[Group], Rows], ...]:
    """Each kind that the table holds, with its rows."""
    held = np.flatnonzero(np.bincount(devices.kind)).tolist()
    return tuple((KINDS[at], Rows(devices, np.flatnonzero(devices.kind == at))) for at in held)


def kind_names(devices: Devices) -> Labels:
    return np.array([kind.name for kind in KINDS], dtype=object)[devices.kind]


def initial_state(devices: Devices) -> Floats:
    state = np.full(len(devices), np.nan)
    for kind, table in by_kind(devices):
        state[table.index] = kind.initial_state(table)
    return state


def state_columns(devices: Devices, state: Floats) -> dict[str, Floats]:
    """A state, whose last axis is the device, as its columns of the table `devices`."""
    return {name: np.where(_holds(devices, name), state, np.nan) for name in STATE_COLUMNS}


def state_from(devices: Devices, columns: Mapping[str, Floats], otherwise: Floats) -> Floats:
    """The inverse of `state_columns`, for as many columns as there are."""
    for name, values in columns.items():
        otherwise = np.where(_holds(devices, name), values, otherwise)
    return otherwise


@lru_cache(maxsize=len(STATE_COLUMNS))
def _holds(devices: Devices, column: str) -> np.ndarray:
    return np.array([kind.state_column == column for kind in KINDS])[devices.kind]
