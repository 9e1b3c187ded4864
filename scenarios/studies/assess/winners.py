"""Who bears a run's total cost, once the DSO has handed its net income back per kWh.

The customers' costs add up to the total cost, so their gains add up to a policy's saving.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW, Floats
from market.devices.kinds import PLURALS
from market.settlement.terms import REDISPATCH
from scenarios.present import wording
from scenarios.present.report.drawing import draw_feeder
from scenarios.present.report.tallies import read_accounts, read_bills
from scenarios.results.cost import total_cost
from scenarios.results.stored import StoredRun, floats

PASSIVE, NEAR, FAR = "Passive customers", "Near the substation", "Far from the substation"
_MOST_HOUSEHOLD_KINDS = 8
_LEAST_LOSS = 0.005


def customer_costs(run: StoredRun) -> pd.DataFrame:
    """A row per prosumer, and one for the passive customers of each bus."""
    balances = read_accounts(run).sum(axis=1)
    customers = pd.concat([_prosumers(run), _passive(run, -balances.get("passive", 0.0))])
    customers["cost"] -= balances.get("dso", 0.0) * _shares(customers["imported_kwh"].to_numpy())
    customers["depth"] = np.take(draw_feeder(run.feeder).depths, customers.pop("bus").astype(int))
    return customers


def gains(costs: Mapping[str, pd.DataFrame], baseline: str) -> pd.DataFrame:
    """A row per policy and group: what the group gains against the baseline.

    Every customer is in one group by its devices, and in one by its distance.
    """
    rows = []
    for policy, after in costs.items():
        if policy == baseline or not after.index.equals(costs[baseline].index):
            continue
        gain = costs[baseline]["cost"] - after["cost"]
        both = costs[baseline].assign(gain=gain, loses=gain < -_LEAST_LOSS)
        for by, groups in (("devices", _by_devices(both)), ("distance", _by_distance(both))):
            for name in groups.value_counts().index if by == "devices" else (NEAR, FAR):
                if len(group := both[groups == name]):
                    rows.append((policy, by, name, *_sums(group)))
    columns = ["policy", "by", "group", "customers", "worse_off", "gain", "gain_per_mwh"]
    return pd.DataFrame(rows, columns=columns)


def _sums(group: pd.DataFrame) -> tuple[int, int, float, float]:
    gain, mwh = group["gain"].sum(), group["imported_kwh"].sum() / KW_PER_MW
    return len(group), int(group["loses"].sum()), gain, gain / mwh if mwh > 0 else np.nan


def _by_devices(customers: pd.DataFrame) -> pd.Series:
    groups = customers["devices"]
    common = [PASSIVE, *groups[groups != PASSIVE].value_counts().index[:_MOST_HOUSEHOLD_KINDS]]
    return groups.where(groups.isin(common), "Other prosumers")


def _by_distance(customers: pd.DataFrame) -> pd.Series:
    """Split at the count of branches from the substation that comes nearest to halving them."""
    depth = customers["depth"]
    within = depth.value_counts(normalize=True).sort_index().cumsum()
    return (depth <= (within - 0.5).abs().idxmin()).map({True: NEAR, False: FAR})


def _prosumers(run: StoredRun) -> pd.DataFrame:
    cost, bills = total_cost(run), read_bills(run).set_index("prosumer")
    last = run.day("bills", run.dates[-1], ["prosumer", "bus", "stored_gain_kwh"])
    names = pd.Index(last["prosumer"].to_pylist(), dtype=object)
    borne = (
        bills["total_cost"][names].to_numpy()
        + bills["unserved_kwh"][names].to_numpy() * cost.unserved_per_mwh / KW_PER_MW
        - floats(last, "stored_gain_kwh") * cost.stored_per_mwh / KW_PER_MW
    )
    imported_kwh = pd.Series(0.0, names)
    for date in run.dates:
        devices = run.day("devices", date, ["time", "prosumer", "kind", "actual_kw"])
        net = devices.group_by(["time", "prosumer"]).aggregate([("actual_kw", "sum")]).to_pandas()
        drawn_kw = net["actual_kw_sum"].clip(lower=0).groupby(net["prosumer"], observed=True).sum()
        imported_kwh += drawn_kw[names].to_numpy() * run.step_hours
    owned = devices.group_by("prosumer").aggregate([("kind", "distinct")]).to_pydict()
    kinds = dict(zip(owned["prosumer"], owned["kind_distinct"], strict=True))
    columns = {
        "cost": borne,
        "imported_kwh": imported_kwh.to_numpy(),
        "bus": run.bus_positions(last),
        "devices": [_owners_of(kinds[name]) for name in names],
    }
    return pd.DataFrame(columns, "prosumer " + names)


def _owners_of(kinds: list[str]) -> str:
    owned = [plural for kind, plural in PLURALS.items() if kind in kinds]
    return f"Prosumers with {wording.listed(owned, len(owned))}"


def _passive(run: StoredRun, billed: float) -> pd.DataFrame:
    buses = run.feeder["buses"]
    cost, imported_kwh, moved_kwh = np.zeros((3, len(buses)))
    for date, rule in zip(run.dates, run.whole("days", ["settlement"])["settlement"], strict=True):
        parts = ["dlmp_energy", "dlmp_loss"] if rule == REDISPATCH else ["dlmp"]
        table = run.day("buses", date, ["bus", "actual_passive_kw", *parts])
        at, kwh = run.bus_positions(table), floats(table, "actual_passive_kw") * run.step_hours
        price = sum(floats(table, part) for part in parts)
        cost += np.bincount(at, kwh * price / KW_PER_MW, len(buses))
        imported_kwh += np.bincount(at, np.maximum(kwh, 0), len(buses))
        moved_kwh += np.bincount(at, np.abs(kwh), len(buses))
    # The accounts also know each phase's price, and the prices of deviations.
    cost += (billed - cost.sum()) * _shares(moved_kwh)
    columns = {"cost": cost, "imported_kwh": imported_kwh, "bus": range(len(buses))}
    rows = pd.DataFrame(columns | {"devices": PASSIVE}, [f"bus {bus['id']}" for bus in buses])
    return rows[moved_kwh > 0]


def _shares(energy_kwh: Floats) -> Floats:
    weights = energy_kwh if energy_kwh.any() else np.ones(len(energy_kwh))
    return weights / max(weights.sum(), np.finfo(float).tiny)
