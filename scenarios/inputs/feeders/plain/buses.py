"""A row per bus, from the lines that carry the loads or from tables of buses and loads."""

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from scenarios.inputs.feeders.advice import Advice
from scenarios.inputs.feeders.network import Network, listed
from scenarios.inputs.feeders.plain.cells import WHOLE_NUMBER
from scenarios.inputs.feeders.plain.fields import BUS_FIELDS
from scenarios.inputs.feeders.plain.substation import (
    head_of_lines,
    implied_substation,
    marked_substations,
    note_held_voltages,
)

POWERS = {
    "load_kw": "load_pu",
    "load_kvar": "load_q_pu",
    "generation_kw": "generation_pu",
    "generation_kvar": "generation_q_pu",
    "capacitor_kvar": "capacitor_pu",
}


def with_powers(
    network: Network, rows: pd.DataFrame, base_mva: float, power_factor: float | None
) -> pd.DataFrame:
    """Every bus field, with the powers in kW and kvar however they were given."""
    given = set(rows)
    rows = rows.reindex(columns=rows.columns.union(list(BUS_FIELDS), sort=False))
    for name, per_unit in POWERS.items():
        rows[name] = rows[name].fillna(rows[per_unit] * base_mva * KW_PER_MW)
    factor = rows.power_factor.where(rows.power_factor != 0)
    rows["load_kw"] = rows.load_kw.fillna(rows.load_kva * factor.abs().fillna(power_factor or 1))
    # A power factor below zero leads.
    from_factor = rows.load_kw * np.tan(np.arccos(factor))
    from_kva = np.sqrt((rows.load_kva**2 - rows.load_kw**2).clip(lower=0))
    rows["load_kvar"] = rows.load_kvar.fillna(from_factor).fillna(from_kva)
    if "load_kva" in given and given & {"load_kvar", "load_q_pu"}:
        network.notes.append("The loads' apparent power is not used beside their reactive power.")
    rows[list(POWERS)] = rows[list(POWERS)].fillna(0.0)
    return rows


def buses_from_lines(
    network: Network, rows: pd.DataFrame, substation: str | None, advice: Advice
) -> pd.DataFrame:
    """A row describes its to_bus. One without a from_bus describes a substation."""
    declared = rows.to_bus[rows.from_bus == ""].tolist()
    roots = declared or [substation or head_of_lines(network, rows, advice)]
    if not declared and rows.from_bus.is_unique and set(rows.to_bus) - {*rows.from_bus} == {*roots}:
        network.notes.append("Every line runs towards the substation, so its load is at from_bus.")
        rows = rows.assign(from_bus=rows.to_bus, to_bus=rows.from_bus)
    names = [name for name in pd.unique(rows[["from_bus", "to_bus"]].values.ravel()) if name]
    if all(map(WHOLE_NUMBER.fullmatch, names)):
        names.sort(key=int)
    buses = _merged(network, rows.assign(bus=rows.to_bus)).reindex(names)
    # A bus that is never a to_bus has no row, and goes by the first line that leaves it.
    unlisted, by_start = buses.place.isna(), rows.groupby("from_bus")
    for column in ("place", "base_kv", "v_set_pu"):
        buses.loc[unlisted, column] = by_start[column].first()
    buses[list(POWERS)] = buses[list(POWERS)].fillna(0.0)
    return buses.assign(substation=buses.index.isin(roots)).rename_axis("bus").reset_index()


def buses_from_tables(
    network: Network,
    frames: list[pd.DataFrame],
    lines: pd.DataFrame,
    substation: str | None,
    advice: Advice,
) -> pd.DataFrame:
    """`frames` are the table of buses, the table of loads, or both."""
    first = frames[0]
    describes_buses = first[["base_kv", "substation"]].notna().any(axis=None)
    if describes_buses and len(twice := first.bus[first.bus.duplicated()]):
        network.refuse(f"bus {listed(twice, len(twice))}: listed twice. Keep one row for each.")
    rows = {
        name: np.concatenate([frame[name] for frame in frames]) for name in ("place", *BUS_FIELDS)
    }
    buses = _merged(network, pd.DataFrame(rows))

    # A table of loads leaves out the buses that have none. One with a bus to spare is misspelled.
    ends = pd.Index(pd.unique(lines[["from_bus", "to_bus"]].values.ravel()))
    unlisted = ends.difference(buses.index, sort=False)
    if len(unlisted) and buses.index.isin(ends).all() and buses.base_kv.nunique() < 2:
        network.notes.append(f"Not listed, so without load: bus {listed(unlisted, len(unlisted))}.")
        buses = buses.reindex(unlisted.append(buses.index))
        buses[list(POWERS)] = buses[list(POWERS)].fillna(0.0)
    for end in ("from_bus", "to_bus"):
        if len(lost := lines[~lines[end].isin(buses.index)]):
            names = (f"{bus} ({place})" for bus, place in zip(lost[end], lost.place, strict=True))
            network.refuse(f"{end} {listed(names, len(lost))}: not in the table of buses. Add it.")
    network.raise_problems()

    buses = buses.rename_axis("bus").reset_index()
    note_held_voltages(network, buses)
    roots = [substation] if substation else marked_substations(network, buses, advice)
    roots = roots or [implied_substation(network, buses, lines, advice)]
    return buses.assign(substation=buses.bus.isin(roots))


def _merged(network: Network, rows: pd.DataFrame) -> pd.DataFrame:
    by_bus = rows.groupby("bus", sort=False)
    buses = by_bus[["place", *(name for name in BUS_FIELDS if name != "bus")]].first()
    buses[list(POWERS)] = by_bus[list(POWERS)].sum()
    loaded = rows.bus[rows.load_kw != 0]
    if len(twice := loaded[loaded.duplicated()].unique()):
        network.notes.append(
            f"The loads of several rows add up at bus {listed(twice, len(twice))}."
        )
    if len(mixed := by_bus.base_kv.nunique().loc[lambda count: count > 1].index):
        network.refuse(f"bus {listed(mixed, len(mixed))}: its rows differ in base_kv. Give it one.")
    return buses
