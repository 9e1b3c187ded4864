"""The numeric columns of the device table, and how they become `Devices`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints, Labels
from market.devices import BATTERY, EV, LOAD, PV, Devices

MAX_DEVICES = 2_000_000

_ALL = (LOAD, PV, BATTERY, EV)
_STORES = (BATTERY, EV)
_MOST = 1e8


class Column(NamedTuple):
    kinds: tuple[int, ...]
    unit: str
    least: float
    most: float
    default: float | str | None  # a number, the column that it copies, or None if required


COLUMNS = {
    "kw": Column(_ALL, "kW", 0, _MOST, None),
    "cost_per_mwh": Column(_ALL, "per MWh", -_MOST, _MOST, 0.0),
    "power_factor": Column((LOAD,), "", 0.01, 1, 0.85),
    "flex_share": Column((LOAD,), "", 0, 1, 0.0),
    "flex_hours": Column((LOAD,), "h", 0, _MOST, np.inf),
    "min_energy_share": Column((LOAD,), "", 0, 1, 1.0),
    "inverter_kw": Column((PV,), "kW", 0, _MOST, "kw"),
    "kwh": Column(_STORES, "kWh", 0, _MOST, None),
    "min_kwh": Column(_STORES, "kWh", 0, _MOST, 0.0),
    "initial_kwh": Column(_STORES, "kWh", 0, _MOST, "kwh"),  # half of it
    "discharge_kw": Column(_STORES, "kW", 0, _MOST, "kw"),
    "efficiency": Column(_STORES, "", 0.01, 1, 0.95),
    "discharge_efficiency": Column(_STORES, "", 0.01, 1, "efficiency"),
    "arrive": Column((EV,), "time", 0, 1440, 0.0),  # minutes after midnight
    "depart": Column((EV,), "time", 0, 1440, 0.0),
    "trip_kwh": Column((EV,), "kWh", 0, _MOST, 0.0),
}


def build_devices(
    prosumer_names: Labels,
    prosumer_bus: Ints,
    prosumer: Ints,
    name: Labels,
    kind: Ints,
    given: Mapping[str, Floats],
) -> Devices:
    """Fill in the defaults where a column is absent or NaN, and group the rows by prosumer."""
    order = np.argsort(prosumer, kind="stable")
    values: dict[str, Floats] = {}
    for title, column in COLUMNS.items():
        default = values[column.default] if isinstance(column.default, str) else column.default
        if title == "initial_kwh":
            default = np.maximum(values["kwh"] / 2, values["min_kwh"])
        cells = given[title][order] if title in given else np.full(len(kind), np.nan)
        values[title] = np.where(np.isnan(cells), 0.0 if default is None else default, cells)
    values["arrive_minute"], values["depart_minute"] = values.pop("arrive"), values.pop("depart")
    return Devices(
        prosumer_names, prosumer_bus, prosumer[order], name[order], kind[order], **values
    )
