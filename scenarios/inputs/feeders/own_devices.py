"""A feeder's own PV, storage, generators, heat pumps and chargers, as devices that trade."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.inputs.feeders.elements import nominal_powers, with_every_column
from scenarios.inputs.feeders.network import listed
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.series.steps import Steps, study_steps

# Matched against an element's profile, type and name. The capitals are SimBench's profiles.
_SOLAR = r"(?i)(?<![a-z])pv|solar|photovolt"
_GROUND_SOURCE = r"^Soil_"
_HEAT_PUMP = rf"^Air_|{_GROUND_SOURCE}|(?i:heat.?pump|w(?:ä|ae)rmepumpe)"
_CHARGER = r"^HLS_|^APLS_|\bEV\b|(?i:charg(?:er|ing)|wallbox)"

STORE_HOURS = 2  # where the file gives no capacity
STAY_HOURS = 8
_PAUSE_QUARTERS = 2  # a charger that rests for longer has finished a session
_COMMUTER = {"kwh": 60.0, "arrive": 18 * 60.0, "depart": 7 * 60.0, "trip_kwh": 8.0}

# A German single-family house of 2002-09 (TABULA), which is scaled to each pump.
_HOUSE = {"loss_kw_per_k": 0.20, "heat_kwh_per_k": 6.6, "gains_kw": 0.44}
# Assumed for a German year: what the house lacks beyond its free heat, and the pumps' mean COP.
_KELVIN_HOURS, _AIR_COP, _GROUND_COP = 75_000, 2.8, 3.8
_DESIGN_K, _AIR_DESIGN_COP = 33, 1.6  # 20 °C indoors at -13 °C


class OwnDevices(NamedTuple):
    source: FeederSource  # with the passive elements that are left
    rows: pd.DataFrame  # in the device table's columns; empty cells are NaN, times in minutes
    profiles: pd.DataFrame  # per step, the series that `rows.profile` names
    sessions: pd.DataFrame  # prosumer, device, arrive, depart and kwh
    notes: list[str]


def own_devices(source: FeederSource, steps: Steps, *, all_solar: bool = False) -> OwnDevices:
    """One prosumer per bus. With `all_solar`, a generator that is not told apart counts as PV."""
    feeder = source.feeder
    nothing = pd.DataFrame({"point": np.empty(0, int), "role": "load", "kw": 0.0, "kvar": 0.0})
    elements = with_every_column(nothing if source.elements is None else source.elements)
    kinds = device_kinds(elements, all_solar)
    taken = elements[kinds != ""].assign(kind=kinds[kinds != ""])

    buses, phases = feeder.bus_ids[feeder.point_bus[taken.point]], feeder.point_phases[taken.point]
    rows = pd.DataFrame({"bus": buses, "kind": taken.kind, "profile": None}, taken.index)
    places = zip(buses, phases, strict=True)
    rows["prosumer"] = [f"bus {bus}{f' phase {on}' if on else ''}" for bus, on in places]
    number = rows.groupby(["prosumer", "kind"]).cumcount() + 1
    rows["device"] = [f"{kind} {n}" for kind, n in zip(rows.kind, number, strict=True)]
    if feeder.has_phases:
        rows["phase"] = phases
    for kind, group in taken.groupby("kind"):
        for column, values in _COLUMNS[kind](group).items():
            rows.loc[group.index, column] = values

    names = rows.profile.dropna().unique()
    profiles = pd.DataFrame(index=steps.index())
    if source.profiles is not None and len(names):
        profiles = source.profiles(steps)[names].clip(lower=0)
    charging = taken[(taken.kind == "ev") & taken.p_profile.notna()]
    sessions = _sessions(source, charging.join(rows[["prosumer", "device"]]), steps)

    # A generator keeps the reactive power that the file sets.
    left = elements.assign(
        kw=elements.kw.where(kinds == "", 0.0),
        kvar=elements.kvar.where((kinds == "") | (elements.role != "load"), 0.0),
        controllable=elements.controllable & (kinds == ""),
    )
    if source.elements is not None:
        powers = nominal_powers(left, feeder.point_count)
        passive = replace(feeder, **powers)
        source = replace(source, feeder=passive, elements=left, before_trading=source)
    notes = _notes(taken, rows, len(sessions))
    return OwnDevices(source, rows.reset_index(drop=True), profiles, sessions, notes)


def device_kinds(elements: pd.DataFrame, all_solar: bool = False) -> Any:
    """The kind of device that each element would be, or "" for one that stays passive."""
    loads, makes = elements.role == "load", elements.role == "generation"
    dispatched = _is_dispatched(elements)
    solar = _matches(elements, _SOLAR) | (all_solar & ~dispatched & elements.p_profile.isna())
    rules = {
        "": elements.is_store & ~(_store_kw(elements) > 0),
        "battery": elements.is_store,
        "pv": makes & solar & (_generator_kw(elements) > 0),
        "generator": makes & (_generator_kw(elements) > 0),
        "heat_pump": loads & (elements.kw > 0) & _matches(elements, _HEAT_PUMP),
        "ev": loads & (elements.kw > 0) & _matches(elements, _CHARGER),
    }
    return np.select([rule.to_numpy(bool) for rule in rules.values()], list(rules), "")


def _matches(elements: pd.DataFrame, pattern: str) -> pd.Series:
    texts = elements[["p_profile", "type", "name"]].astype(object).fillna("")
    return pd.concat([texts[c].astype(object).str.contains(pattern) for c in texts], axis=1).any(
        axis=1
    )


def _is_dispatched(elements: pd.DataFrame) -> pd.Series:
    return elements.controllable | elements.cost_per_mwh.notna()


def _finite(values: pd.Series) -> pd.Series:
    """pandapower writes 1e9 MW for no limit."""
    return values.where(values.abs() < 1e8)


def _generator_kw(elements: pd.DataFrame) -> pd.Series:
    is_free = elements.p_profile.isna() & (_is_dispatched(elements) | (elements.kw == 0))
    return _finite(elements.max_kw).where(is_free).fillna(elements.kw)


def _store_kw(elements: pd.DataFrame) -> pd.Series:
    sizes = _finite(elements[["kw", "min_kw", "max_kw"]]).abs().max(axis=1)
    return sizes.where(sizes > 0, elements.kva)


def _generator(rows: pd.DataFrame) -> dict[str, Any]:
    return {"kw": _generator_kw(rows), "profile": rows.p_profile, "cost_per_mwh": rows.cost_per_mwh}


def _battery(rows: pd.DataFrame) -> dict[str, Any]:
    kw = _store_kw(rows)
    kwh = _finite(rows.kwh).where(rows.kwh > 0).fillna(STORE_HOURS * kw)
    min_kwh = rows.min_kwh.fillna(0).clip(0, kwh)
    percent = rows.efficiency_percent.where(rows.efficiency_percent > 0)
    return {
        "kw": _finite(-rows.min_kw).where(rows.min_kw < 0).fillna(kw),
        "discharge_kw": _finite(rows.max_kw).where(rows.max_kw > 0).fillna(kw),
        "kwh": kwh,
        "min_kwh": min_kwh,
        "initial_kwh": (rows.soc_percent / 100 * kwh).clip(min_kwh, kwh),
        # SimBench writes 0.95 for 95 %.
        "efficiency": percent.where(percent <= 1, percent / 100).clip(0.01, 1),
        # pandapower prices a store's power with its sign, which is no cost of wear.
        "cost_per_mwh": rows.cost_per_mwh.where(rows.cost_per_mwh > 0),
    }


def _heat_pump(rows: pd.DataFrame) -> dict[str, Any]:
    """A building that uses the profile's energy in a year, but no larger than the pump can heat."""
    ground = _matches(rows, _GROUND_SOURCE)
    heat_kwh = rows.kw * rows.mean_share * 8760 * np.where(ground, _GROUND_COP, _AIR_COP)
    most_kw_per_k = rows.kw * np.where(ground, _GROUND_COP, _AIR_DESIGN_COP) / _DESIGN_K
    loss_kw_per_k = np.fmin(heat_kwh.where(heat_kwh > 0) / _KELVIN_HOURS, most_kw_per_k)
    houses = loss_kw_per_k / _HOUSE["loss_kw_per_k"]
    building = {name: houses * value for name, value in _HOUSE.items()}
    return building | {"kw": rows.kw, "cop": np.where(ground, _GROUND_COP, np.nan)}


def _ev(rows: pd.DataFrame) -> dict[str, Any]:
    commutes = rows.p_profile.isna()
    car = _COMMUTER | {"discharge_kw": 0.0}
    return {name: np.where(commutes, value, np.nan) for name, value in car.items()} | {
        "kw": rows.kw
    }


_COLUMNS: dict[str, Callable[[pd.DataFrame], dict[str, Any]]] = {
    "pv": _generator,
    "generator": _generator,
    "battery": _battery,
    "heat_pump": _heat_pump,
    "ev": _ev,
}


def _sessions(source: FeederSource, chargers: pd.DataFrame, steps: Steps) -> pd.DataFrame:
    """Each spell of charging is a car, which stays `STAY_HOURS` or until the next one comes."""
    found = []
    if source.profiles is not None and len(chargers):
        # Two days more, so that a longer study has the same sessions.
        quarters = study_steps(steps.dates[0], len(steps.dates) + 2, 15, steps.zone)
        shares = source.profiles(quarters).clip(0, 1)
        for charger in chargers.itertuples():
            share = shares[charger.p_profile].to_numpy()
            busy = np.flatnonzero(share > 0)
            spells = np.split(busy, np.flatnonzero(np.diff(busy) > _PAUSE_QUARTERS + 1) + 1)
            nexts = [*(spell[0] for spell in spells[1:]), len(share)]
            for spell, following in zip(spells, nexts, strict=True):
                if len(spell) and quarters.edges[spell[0]] < steps.edges[-1]:
                    depart = min(max(spell[0] + 4 * STAY_HOURS, spell[-1] + 1), following)
                    stay = quarters.edges[[spell[0], depart]]
                    kwh = charger.kw * share[spell].sum() / 4
                    found.append((charger.prosumer, charger.device, *stay, kwh))
    sessions = pd.DataFrame(found, columns=["prosumer", "device", "arrive", "depart", "kwh"])
    for end in ("arrive", "depart"):
        sessions[end] = pd.to_datetime(sessions[end], unit="s", utc=True).dt.tz_convert(steps.zone)
    return sessions


def _notes(taken: pd.DataFrame, rows: pd.DataFrame, sessions: int) -> list[str]:
    if taken.empty:
        return [
            "prosumers.from_feeder found no PV, storage, generator, heat pump or charger in the "
            "feeder, so none of its own trades."
        ]
    counts = ", ".join(f"{count:,} {kind}" for kind, count in Counter(taken.kind).items())
    notes = [f"These of the feeder's own devices trade: {counts}."]
    kind, bare = taken.kind, taken.p_profile.isna()
    assumptions = {
        "Each heat pump heats a building sized for it, and keeps it warm in place of following a "
        "profile": kind == "heat_pump",
        f"The chargers' profiles are cut into {sessions:,} sessions, in which a car stays "
        f"{STAY_HOURS} hours or until the next comes": (kind == "ev") & ~bare,
        "Without a profile, so given a car that is away from 07:00 to 18:00 and uses "
        f"{_COMMUTER['trip_kwh']:g} kWh": (kind == "ev") & bare,
        f"Without a capacity, so given {STORE_HOURS} hours of its power": (kind == "battery")
        & ~(taken.kwh > 0),
        "Without a cost or a profile, so free and available day and night": (kind == "generator")
        & bare
        & taken.cost_per_mwh.isna(),
        "May turn down to zero, below the file's least power": (kind == "generator")
        & (taken.min_kw > 0),
    }
    for words, found in assumptions.items():
        names = rows.device[found] + " of " + rows.prosumer[found]
        if found.any():
            notes.append(f"{words}: {listed(names, len(names), 3)}.")
    return notes
