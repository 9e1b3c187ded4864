"""The one cost by which runs are compared, by the same rules for every method and policy.

It counts what leaves the feeder's people as a whole. Bills, tariffs and compensation only move
money among them. A community counts all that its members pay, to the retailer and the DSO too.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW, Floats
from market.settlement.bills import OUTSIDE
from scenarios.inputs.study.keys.costs import UNSERVED_PER_MWH
from scenarios.results.stored import StoredRun, floats

_LEAST_CHARGING_KWH = 1e-3


class TotalCost(NamedTuple):
    actual_cost: float  # the real import with its fee, the loss cost and the devices' costs
    unserved_kwh: float
    unserved_per_mwh: float
    stored_gain_kwh: float  # in stores at the end, beyond what they held at the start
    stored_value: float

    @property
    def unserved_cost(self) -> float:
        return self.unserved_kwh * self.unserved_per_mwh / KW_PER_MW

    @property
    def total(self) -> float:
        return self.actual_cost + self.unserved_cost - self.stored_value


def total_cost(run: StoredRun) -> TotalCost:
    days = run.whole(
        "days", ["date", "actual_cost", "unserved_kwh", "stored_gain_kwh", "stored_value"]
    )
    for row in days.index[days["unserved_kwh"].isna()]:
        days.loc[row, ["actual_cost", "unserved_kwh"]] = _from_other_tables(run, row)
    gain_kwh, value = map(float, days[["stored_gain_kwh", "stored_value"]].iloc[-1])
    gain_kwh = _gain_from_charges_kwh(run) if np.isnan(gain_kwh) else gain_kwh
    return TotalCost(
        actual_cost=float(days["actual_cost"].sum(skipna=False)),
        unserved_kwh=float(days["unserved_kwh"].sum()),
        unserved_per_mwh=run.study.get("costs", {}).get("unserved_per_mwh", UNSERVED_PER_MWH),
        stored_gain_kwh=gain_kwh,
        stored_value=float(stored_values(run, np.array(value), np.array(gain_kwh))),
    )


def stored_values(run: StoredRun, stored_value: Floats, gain_kwh: Floats) -> Floats:
    """A last day that was stored without the value has its gain at its mean price."""
    mean_per_mwh = max(refill_prices_per_mwh(run).mean(), 0.0)
    return np.where(np.isnan(stored_value), gain_kwh * mean_per_mwh / KW_PER_MW, stored_value)


def refill_prices_per_mwh(run: StoredRun) -> Floats:
    """What refilling a store would cost in the hours of the last day."""
    if run.study.get("community"):
        tariff = run.study["tariff"]
        dearest = tariff["energy_per_mwh"] + tariff["network_per_mwh"]
        return np.array([tariff["feed_in_per_mwh"], dearest])
    price = floats(run.day("system", run.dates[-1], ["price"]), "price")
    return price + run.study["market"].get("import_fee_per_mwh", 0.0)


def _from_other_tables(run: StoredRun, day: int) -> tuple[float, float]:
    """The actual cost and the unserved energy of a day in format 1."""
    accounts, bills, broken = (
        run.day(table, run.dates[day]).to_pandas() for table in ("accounts", "bills", "violations")
    )
    outside = accounts["amount"][accounts["account"].isin(OUTSIDE)]
    cost = outside.sum(skipna=False) + bills["device_cost"].sum(skipna=False)
    return cost, broken["excess"][broken["kind"] == "ev_shortfall"].sum()


def _gain_from_charges_kwh(run: StoredRun) -> float:
    """Format 1 has no efficiencies and no initial charges, so they are read from the steps."""
    first, last = (
        run.day("devices", date, ["time", "actual_kw", "stored_kwh"]).to_pandas()
        for date in (run.dates[0], run.dates[-1])
    )
    if first.empty:
        return 0.0
    steps = pd.concat([first, last])
    shape = (-1, int((first["time"] == first["time"][0]).sum()))
    drawn_kwh = steps["actual_kw"].to_numpy().reshape(shape) * run.step_hours
    stored_kwh = steps["stored_kwh"].to_numpy().reshape(shape)

    def stored_per_drawn(sign: int) -> np.ndarray:
        moved_kwh = np.where(sign * drawn_kwh[1:] > _LEAST_CHARGING_KWH, drawn_kwh[1:], np.nan)
        return pd.DataFrame(np.diff(stored_kwh, axis=0) / moved_kwh).median().fillna(1).to_numpy()

    charging, discharging = stored_per_drawn(1), stored_per_drawn(-1)
    initial_kwh = stored_kwh[0] - drawn_kwh[0] * np.where(drawn_kwh[0] > 0, charging, discharging)
    return float(np.nansum((stored_kwh[-1] - initial_kwh) / np.where(charging > 0, charging, 1)))
