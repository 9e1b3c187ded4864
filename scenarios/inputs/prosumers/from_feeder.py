"""A feeder's own devices as prosumers."""

import numpy as np
import pandas as pd

from market.devices.charge_point import ChargePoints
from market.devices.kinds import LISTED
from scenarios.inputs.feeders.own_devices import OwnDevices
from scenarios.inputs.prosumers.population import Population, populate
from scenarios.inputs.prosumers.sessions import CHARGE_POINT, stays_in_steps
from scenarios.inputs.prosumers.sheet import NUMBERS
from scenarios.inputs.series.steps import Steps


def feeder_population(own: OwnDevices, steps: Steps) -> Population:
    rows, feeder, log = own.rows, own.source.feeder, own.sessions
    given = {name: rows[name].to_numpy(float) for name in NUMBERS if name in rows}
    profile = pd.Index(own.profiles.columns, dtype=object).get_indexer(
        rows.profile.to_numpy(object)
    )
    given["profile"] = np.where(profile >= 0, profile, np.nan)
    kind = np.array([LISTED[name] for name in rows.kind], np.int64)
    kind[(kind == LISTED[ChargePoints.name]) & np.isnan(given.get("kwh", np.nan))] = CHARGE_POINT

    index = {bus: i for i, bus in enumerate(feeder.bus_ids)}
    buses = [index[bus] for bus in rows.bus]
    found = map(feeder.point, buses, rows.get("phase", [""] * len(rows)))
    point = np.array([b if p is None else p for b, p in zip(buses, found, strict=True)], np.int64)

    row_of = {key: row for row, key in enumerate(zip(rows.prosumer, rows.device, strict=True))}
    at = np.array([row_of[key] for key in zip(log.prosumer, log.device, strict=True)], np.int64)
    arrive, depart = (pd.DatetimeIndex(log[end]).as_unit("s").asi8 for end in ("arrive", "depart"))
    stays = stays_in_steps(at, arrive, depart, log.kwh.to_numpy(float), steps)
    prosumer, name = rows.prosumer.to_numpy(object), rows.device.to_numpy(object)
    return populate(prosumer, point, name, kind, given, own.profiles.to_numpy(float), stays)
