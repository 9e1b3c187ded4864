"""Devices that a study lists itself, in `prosumers.extra_devices`, on top of all others."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from market.devices.table import Devices
from market.model.feeder import Feeder
from scenarios.inputs.prosumers.population import Population, joined, owners
from scenarios.inputs.prosumers.sheet import NAMES, NUMBERS
from scenarios.inputs.tabular.table import Table

EXAMPLE = {"prosumer": "school", "bus": 3, "kind": "battery", "kw": 10, "kwh": 20}
_FORM = '[{ prosumer = "school", bus = 3, kind = "battery", kw = 10, kwh = 20 }]'


def checked_rows(value: Any) -> list[dict[str, Any]]:
    """Only their form. A `ValueError` says what that must be."""
    rows = [value] if isinstance(value, Mapping) else value
    if not isinstance(rows, list | tuple) or not all(isinstance(row, Mapping) for row in rows):
        raise ValueError(f"must be a list such as {_FORM}.")
    return [
        {name: _plain(number, name, cell) for name, cell in row.items()}
        for number, row in enumerate(rows, 1)
    ]


def _plain(number: int, name: Any, cell: Any) -> str | float:
    if name not in NAMES:
        raise ValueError(
            f"has the unknown key {name!r} in entry {number}. The keys are {', '.join(NAMES)}."
        )
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, str | dt.time):
        return str(cell).strip()
    if type(cell) in (int, float) and abs(cell) < math.inf:
        return cell
    raise ValueError(f"needs a text or a finite number for {name} in entry {number}.")


def as_table(rows: Sequence[Mapping[str, Any]], known: Devices, feeder: Feeder) -> Table:
    """A device table, as if its rows stood below those of the `known` devices."""
    point_of = dict(zip(known.prosumer_names, known.prosumer_bus.tolist(), strict=True))
    cells = [{name: _text(name, cell) for name, cell in row.items()} for row in rows]
    taken = set(zip(owners(known), known.name, strict=True))
    taken |= {(row.get("prosumer"), row.get("device")) for row in cells}
    for row in cells:
        if (point := point_of.get(owner := row.get("prosumer"))) is None:
            continue
        row.setdefault("bus", str(feeder.bus_ids[feeder.point_bus[point]]))
        row.setdefault("phase", str(feeder.point_phases[point]))
        names = (f"{row.get('kind', '').lower()} {n}".removesuffix(" 1") for n in count(1))
        row.setdefault("device", next(name for name in names if (owner, name) not in taken))
        taken.add((owner, row["device"]))
    headers = [name for name in NAMES if any(name in row for row in cells)]
    columns = [pa.array([row.get(name, "") for row in cells], pa.string()) for name in headers]
    numbers = np.arange(1, len(cells) + 1)
    return Table(Path("prosumers.extra_devices"), None, None, headers, columns, numbers, [], [])


def _text(name: str, cell: str | float) -> str:
    """In a file, 1.234 may be a number in thousands. A fourth decimal says that it is not."""
    text = cell if isinstance(cell, str) else f"{Decimal(str(cell)):f}"
    is_doubtful = isinstance(cell, float) and name in NUMBERS and text[-4:-3] == "."
    return text + "0" * is_doubtful


def with_extra(population: Population, extra: Population) -> Population:
    """Profiles of one name stay one, so that what was measured holds for the extra devices too."""
    both = joined(population, extra)
    named = {**population.profile_to_kw, **extra.profile_to_kw}
    offset, own = population.profiles.shape[1], len(population.profile_to_kw)
    columns = [*population.profile_to_kw, *range(own, offset), *extra.profile_to_kw]
    kept = [*named, *range(own, offset)]
    place = {name: at for at, name in enumerate(kept)}
    new_place = np.array([*(place[name] for name in columns), np.nan])  # the last: no profile
    profile = new_place[np.nan_to_num(both.devices.profile, nan=-1).astype(np.int64)]
    return both._replace(
        devices=both.devices.with_values(profile=profile),
        profiles=both.profiles[:, np.unique(new_place[:-1], return_index=True)[1]],
        profile_to_kw=named,
    )
