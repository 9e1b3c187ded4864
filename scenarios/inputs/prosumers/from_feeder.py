"""A feeder's own devices as prosumers."""

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.devices.charge_point import ChargePoints
from market.devices.kinds import LISTED
from market.model.passive import passive_demand
from scenarios.inputs.feeders.elements import own_shapes
from scenarios.inputs.feeders.own_devices import OwnDevices
from scenarios.inputs.prosumers.population import Population, populate
from scenarios.inputs.prosumers.sessions import CHARGE_POINT, stays_in_steps
from scenarios.inputs.prosumers.sheet import NUMBERS
from scenarios.inputs.series.steps import Steps

# An assumption: cells that cost 300 per kWh, and last 6,000 full cycles.
WEAR_PER_MWH = 50.0


def feeder_population(
    own: OwnDevices, steps: Steps, load: Floats, wear_per_mwh: float | None
) -> tuple[Population, list[str]]:
    """With notes on what is assumed of its storage. `load` is the study's series."""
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
    profiles, notes = own.profiles.to_numpy(float), []

    if (stores := kind == LISTED["battery"]).any():
        load_kw = passive_demand(feeder, load, 0 * load, own_shapes(own.source, steps)).load_kw
        generates = rows.kind.isin(["pv", "generator"]).to_numpy()
        has_load = np.isin(point, point[~(generates | stores)]) | (feeder.load_kw[point] > 0)
        given["is_shared"] = stores & ~(has_load & np.isin(point, point[generates]))
        # Beside the devices, each serves the load at its point or that of the feeder.
        load_kw = np.column_stack([load_kw, load_kw.sum(axis=1)])
        served, place = np.unique(
            np.where(given["is_shared"], -1, point)[stores], return_inverse=True
        )
        given["profile"][stores] = profiles.shape[1] + place
        profiles = np.hstack([profiles, load_kw[:, served]])
        notes.append(
            "Left alone, the feeder's storage takes the surplus and covers the load: that of its "
            "bus if that has both, and else that of the whole feeder."
        )
        wear = WEAR_PER_MWH if wear_per_mwh is None else wear_per_mwh
        if (is_free := stores & np.isnan(given["cost_per_mwh"])).any():
            given["cost_per_mwh"] = np.where(is_free, wear, given["cost_per_mwh"])
            notes.append(
                f"The feeder's storage wears at an assumed {wear:g} per MWh discharged, where the "
                "file gives no cost. Set your own in prosumers.wear_per_mwh."
            )
    return populate(prosumer, point, name, kind, given, profiles, stays), notes
