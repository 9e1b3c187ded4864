"""Who bears a run's total cost, once the DSO has handed its net income back per kWh.

The customers' costs, less the retailer's margin, add up to the total cost. So their gains and the
retailer's add up to a policy's saving.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW, Floats
from market.control.rows import at_points
from market.devices.kinds import PLURALS
from market.settlement.terms import REDISPATCH
from scenarios.present import wording
from scenarios.present.report.drawing import draw_feeder
from scenarios.results.cost import stored_values
from scenarios.results.figures import Figures
from scenarios.results.stored import StoredRun, floats

PASSIVE, NEAR, FAR = "Passive customers", "Near the substation", "Far from the substation"
RETAILER = "The retailer"
PROSUMER = "prosumer "  # before its name, which a bus may have too
# The parts of a customer's cost, with their signs.
_PARTS = {"bill": 1, "device_cost": 1, "unserved_cost": 1, "stored_value": -1, "rebate": -1}
_MOST_HOUSEHOLD_KINDS = 8
_LEAST_LOSS = 0.005


def customer_costs(figures: Figures) -> pd.DataFrame:
    """A row per prosumer, and one for the passive customers of each bus."""
    customers = pd.concat([_prosumers(figures), _passive(figures.run, -figures.balance("passive"))])
    income = figures.balance("dso")
    if figures.run.study.get("community"):  # what its members pay the DSO is part of its total cost
        income -= figures.bills[["network_charge", "peak_charge"]].to_numpy().sum()
        income -= figures.accounts.loc["dso"].get("sharing", 0.0)
    customers["rebate"] = income * _shares(customers["imported_kwh"].to_numpy())
    customers["cost"] = sum(sign * customers[part] for part, sign in _PARTS.items())
    depths = draw_feeder(figures.run.feeder).depths
    customers["depth"] = np.take(depths, customers.pop("bus").astype(int))
    return customers


def customer_gains(costs: Mapping[str, pd.DataFrame], baseline: str) -> pd.DataFrame:
    """A row per policy and customer, for the policies that have the baseline's customers."""
    columns = ["policy", "customer", "devices", "distance", "imported_kwh", *_PARTS, "cost", "gain"]
    parts = [
        own.assign(
            policy=policy,
            customer=own.index,
            distance=_by_distance(own),
            gain=costs[baseline]["cost"] - own["cost"],
        )[columns]
        for policy, own in costs.items()
        if own.index.equals(costs[baseline].index)
    ]
    return pd.concat(parts) if parts else pd.DataFrame(columns=columns)


def gains(customers: pd.DataFrame, margins: pd.Series, baseline: str) -> pd.DataFrame:
    """A row per policy and group: what the group gains against the baseline.

    Every customer is in one group by its devices, and in one by its distance. `margins` are the
    retailer's, which joins both lists if it has any.
    """
    rows, before = [], customers[customers["policy"] == baseline]
    for policy, after in customers[customers["policy"] != baseline].groupby("policy", sort=False):
        both = before.assign(gain=after["gain"], loses=after["gain"] < -_LEAST_LOSS)
        for by, groups in (("devices", _by_devices(both)), ("distance", both["distance"])):
            for name in groups.value_counts().index if by == "devices" else (NEAR, FAR):
                if len(group := both[groups == name]):
                    rows.append((policy, by, name, *_sums(group)))
            if margins.any():
                rows.append(
                    (policy, by, RETAILER, 0, 0, margins[policy] - margins[baseline], np.nan)
                )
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
    if (depth := customers["depth"]).empty:
        return depth
    within = depth.value_counts(normalize=True).sort_index().cumsum()
    return (depth <= (within - 0.5).abs().idxmin()).map({True: NEAR, False: FAR})


def _prosumers(figures: Figures) -> pd.DataFrame:
    run = figures.run
    last = run.day("bills", run.dates[-1], ["prosumer", "bus", "stored_gain_kwh", "stored_value"])
    names = pd.Index(last["prosumer"].to_pylist(), dtype=object)
    bills = figures.bills.set_index("prosumer").loc[names]
    devices = run.day("devices", run.dates[-1], ["prosumer", "kind"])
    count = len(devices) // len(run.day("system", run.dates[-1]))  # each step has the same rows
    owner = names.get_indexer(devices["prosumer"].slice(0, count).to_pylist())
    imported_kwh = np.zeros(len(names))
    for batch in run.batches("devices", ["actual_kw"]) if count else ():
        net_kw = at_points(owner, floats(batch, "actual_kw").reshape(-1, count), len(names))
        imported_kwh += np.fmax(net_kw, 0).sum(axis=0) * run.step_hours
    owned = devices.group_by("prosumer").aggregate([("kind", "distinct")]).to_pydict()
    kinds = dict(zip(owned["prosumer"], owned["kind_distinct"], strict=True))
    columns = {
        "bill": bills["bill"].to_numpy(),
        "device_cost": bills["device_cost"].to_numpy(),
        "unserved_cost": bills["unserved_kwh"].to_numpy()
        * figures.cost.unserved_per_mwh
        / KW_PER_MW,
        "stored_value": stored_values(
            run, floats(last, "stored_value"), floats(last, "stored_gain_kwh")
        ),
        "imported_kwh": imported_kwh,
        "bus": run.bus_positions(last),
        "devices": [_owners_of(kinds[name]) for name in names],
    }
    return pd.DataFrame(columns, PROSUMER + names)


def _owners_of(kinds: list[str]) -> str:
    owned = [plural for kind, plural in PLURALS.items() if kind in kinds]
    return f"Prosumers with {wording.listed(owned, len(owned))}"


def _passive(run: StoredRun, billed: float) -> pd.DataFrame:
    buses = run.feeder["buses"]
    bill, imported_kwh, moved_kwh = np.zeros((3, len(buses)))
    prices = ["dlmp", "dlmp_energy", "dlmp_loss", "deviation_price"]
    powers = ["passive_kw", "actual_passive_kw"]
    for dates in run.stretches:
        table = run.read("buses", dates, ["bus", *prices, *powers])
        dlmp, energy, loss, deviation = (floats(table, name) for name in prices)
        is_redispatched = np.repeat(run.by_step("settlement", dates) == REDISPATCH, len(buses))
        at, price = run.bus_positions(table), np.where(is_redispatched, energy + loss, dlmp)
        price = deviation if run.study.get("community") else price  # which is wholesale
        planned_kwh, kwh = (floats(table, power) * run.step_hours for power in powers)
        markup = np.nan_to_num(deviation - price)
        bill += np.bincount(
            at, (kwh * price + (kwh - planned_kwh) * markup) / KW_PER_MW, len(buses)
        )
        imported_kwh += np.bincount(at, np.maximum(kwh, 0), len(buses))
        moved_kwh += np.bincount(at, np.abs(kwh), len(buses))
        charges = run.read("passive_charges", dates, ["network_charge", "peak_charge"])
        charged = floats(charges, "network_charge") + floats(charges, "peak_charge")
        bill += charged.reshape(-1, len(buses)).sum(axis=0)
    bill += (billed - bill.sum()) * _shares(moved_kwh)  # the accounts also know each phase's price
    columns = {"bill": bill, "imported_kwh": imported_kwh, "bus": range(len(buses))}
    rows = dict.fromkeys(_PARTS, 0.0) | columns | {"devices": PASSIVE}
    return pd.DataFrame(rows, [f"bus {bus['id']}" for bus in buses])[moved_kwh > 0]


def _shares(energy_kwh: Floats) -> Floats:
    weights = energy_kwh if energy_kwh.any() else np.ones(len(energy_kwh))
    return weights / max(weights.sum(), np.finfo(float).tiny)
