"""What the report shows of single households: their devices, prices and bills, day by day."""

import datetime as dt
import difflib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from market.arrays import Floats, Ints
from market.devices.kinds import PLURALS
from market.errors import InputError
from market.model.outcome import NOT_CONVERGED
from market.settlement.terms import NODAL
from scenarios.present import wording
from scenarios.present.report.packing import pack
from scenarios.results.figures import Figures
from scenarios.results.stored import floats, spread_out, to_frame
from scenarios.results.strain import on_phase

MOST_HOUSEHOLDS = 400
CELLS = 800_000  # steps times curves, of all households together
_MOST_DEVICES = 8  # of one household; more are summed by kind
_PANELS = {"actual_kw": "kw", "stored_kwh": "kwh", "temperature_c": "c"}
_CURVE_KEYS = ("name", "panel", "device", "look", "row")
_BILL = {  # parts are shown only where some household has them
    "actual_kwh": "Net energy",
    "energy_cost": "Cost of its schedule",
    "deviation_cost": "Cost of deviations",
    "reactive_cost": "Reactive power",
    "network_charge": "Network charge",
    "peak_charge": "Peak charge",
    "compensation": "Compensation received",
    "sharing_gain": "Gained by sharing",
    "bill": "The day's bill",
    "device_cost": "Device cost",
}


class Households:
    """As many as the page has room for: the `named`, then by turns the largest and least savings.

    Every stored table has the same rows in each step, so they are found once.
    """

    def __init__(self, figures: Figures, named: Sequence[str] = ()) -> None:
        self._figures, self._run = figures, figures.run
        ranked = figures.bills["prosumer"].tolist()
        _check(named, ranked)
        half = MOST_HOUSEHOLDS // 2
        by_turns = (
            name for pair in zip(ranked[:half], ranked[::-1], strict=False) for name in pair
        )
        names = list(dict.fromkeys([*named, *by_turns]))
        devices = self._first_step("devices", ["prosumer", "device", "kind", "bus", "phase"])
        devices = devices[devices["prosumer"].isin(names)]
        counts = devices["prosumer"].value_counts()
        names = [name for name in names if name in counts]
        curves = 4 + 1.5 * counts[names].clip(upper=_MOST_DEVICES)  # every other device is a store
        room = int((curves.cumsum() * len(figures.system) <= CELLS).sum())
        self.names = names[: max(min(room, MOST_HOUSEHOLDS), len(set(named)), 1)]
        self._devices = devices[devices["prosumer"].isin(self.names)]

    def packed(self) -> tuple[dict[str, Any], dict[str, str]]:
        """The page's data, and the labels of the columns of a day's bill."""
        run = self._run
        devices, stored = self._read_devices()
        by_owner = devices.groupby("prosumer")
        owned = [by_owner.get_group(name) for name in self.names]
        prices = self._prices([own.iloc[0] for own in owned])
        series: list[Floats] = []
        kept = []
        for place, own in enumerate(owned):
            curves = []
            for *about, values in _curves(own, stored, prices[:, :, place]):
                curves.append(dict(zip(_CURVE_KEYS, [*about, len(series)], strict=True)))
                series.append(values)
            bus, phase = own.iloc[0][["bus", "phase"]]
            at = f" at bus {bus}" + on_phase(phase)
            kept.append({"name": self.names[place], "place": at * run.has_grid, "curves": curves})
        labels = {
            column: label
            for column, label in _BILL.items()
            if column == "bill" or self._figures.bills[column].round(2).any()
        }
        dearest = self._figures.prices[1].time
        return {
            "kept": kept,
            "values": pack(np.array(series), 2),
            "billRows": [1 if column.endswith("kwh") else 2 for column in labels],
            "bills": pack(self._bills(list(labels)), 2),
            "firstDay": run.dates.index(dearest.date()) if dearest else 0,
        }, labels

    def _read_devices(self) -> tuple[pd.DataFrame, dict[str, Floats]]:
        """A row per device that is shown, and each stored column as (step, row).

        Those of a large prosumer are summed by kind at once, or a year would not fit in memory.
        """
        devices, columns = self._devices, ["scheduled_kw", *_PANELS]
        is_few = devices.groupby("prosumer")["device"].transform("size") <= _MOST_DEVICES
        kinds = devices["kind"].map(PLURALS).map(wording.capital)
        devices = devices.assign(label=devices["device"].where(is_few, kinds))
        shown = devices.groupby(["prosumer", "label"], sort=False).ngroup().sort_values()
        rows, firsts = shown.index.to_numpy(), np.flatnonzero(np.diff(shown, prepend=-1))
        days = []
        for dates in self._run.stretches:
            day = self._by_step("devices", dates, columns, rows)
            known = np.add.reduceat(np.isfinite(day), firsts, axis=2, dtype=float)
            sums = np.where(known, np.add.reduceat(np.nan_to_num(day), firsts, axis=2), np.nan)
            sums[-1] /= known[-1]  # temperatures do not add up
            days.append(sums)
        stored = dict(zip(columns, np.concatenate(days, axis=1), strict=True))
        return devices.loc[rows[firsts]].reset_index(drop=True), stored

    def _first_step(self, table: str, columns: list[str]) -> pd.DataFrame:
        day = self._run.day(table, self._run.dates[0], columns)
        return to_frame([day.slice(0, len(day) // self._steps(self._run.dates[:1]))])

    def _steps(self, dates: list[dt.date]) -> int:
        return len(self._run.read("system", dates, ["time"]))

    def _by_step(self, table: str, dates: list[dt.date], columns: list[str], rows: Ints) -> Floats:
        """(column, step, row)"""
        day, steps = self._run.read(table, dates, columns), self._steps(dates)
        return np.array([floats(day, name).reshape(steps, -1)[:, rows] for name in columns])

    def _prices(self, owners: list[pd.Series]) -> Floats:
        """(import, export, deviation and sharing; step; household)."""
        run, system = self._run, self._figures.system
        points = self._first_step(run.voltage_table, ["bus"] + ["phase"] * run.has_phases)
        paid_at = [_points_of(owner, points) for owner in owners]
        rows = np.unique(np.concatenate(paid_at))
        columns = ["dlmp", "dlmp_energy", "dlmp_loss", "deviation_price"]
        parts = [self._by_step(run.voltage_table, dates, columns, rows) for dates in run.stretches]
        dlmp, energy, loss, deviation = np.concatenate(parts, axis=1)
        rule, status = (run.by_step(name, run.dates)[:, None] for name in ("settlement", "status"))
        # A day that failed is billed at wholesale, deviations and all.
        otherwise = np.where(status == NOT_CONVERGED, deviation, energy + loss)
        at_rows = np.array([np.where(rule == NODAL, dlmp, otherwise), deviation])
        means = [at_rows[:, :, np.searchsorted(rows, own)].mean(axis=2) for own in paid_at]
        billed, deviation = np.stack(means, axis=2)
        if "own_method" in run.manifest:
            billed = deviation = self._own_prices("offers")
        shared = self._own_prices("sharing") if run.study.get("community") else billed * np.nan
        buy, sell = (system[[f"{way}_markup"]].fillna(0).to_numpy() for way in ("import", "export"))
        return np.array([billed + buy, billed + sell, deviation + buy, shared])

    def _own_prices(self, table: str) -> Floats:
        run, names, days = self._run, pa.array(self.names), list[Floats]()
        for dates in run.stretches:
            utc = run.read("system", dates)["time"].to_numpy()
            rows = run.read(table, dates, ["time", "prosumer", "price_per_mwh"])
            days += spread_out(rows, utc, "prosumer", names, ["price_per_mwh"]).values()
        return np.concatenate(days)

    def _bills(self, columns: list[str]) -> Floats:
        """(household, day, column)"""
        is_kept = pc.field("prosumer").isin(self.names)
        batches = self._run.batches("bills", ["prosumer", "date", *columns])
        bills = to_frame([batch.filter(is_kept) for batch in batches])
        every = pd.MultiIndex.from_product([self.names, self._run.dates])
        return bills.set_index(["prosumer", "date"]).reindex(every).to_numpy()


def _curves(own: pd.DataFrame, stored: dict[str, Floats], prices: Floats) -> list[tuple]:
    """Each one's name, panel, device, look and values. One that repeats another is left out."""
    curves: list[tuple] = [
        (label, panel, device, "", stored[column][:, row])
        for device, (row, label) in enumerate(own["label"].items())
        for column, panel in _PANELS.items()
        if np.isfinite(stored[column][:, row]).any()
    ]
    net, planned = (
        stored[name][:, own.index].sum(axis=1) for name in ("actual_kw", "scheduled_kw")
    )
    buy, sell, deviation, shared = prices
    curves += [("Net power", "kw", None, "", net), ("Price", "price", None, "import", buy)]
    for name, panel, look, values, beside in (
        ("Net power as scheduled", "kw", "planned", planned, net),
        ("Price of export", "price", "export", sell, buy),
        ("Price of deviations", "price", "deviation", deviation, buy),
        ("Price among members", "price", "shared", shared, buy),
    ):
        if (differs := np.abs(values - beside) > 0.005).any():
            shown = np.where(differs, values, np.nan) if look == "deviation" else values
            curves.append((name, panel, None, look, shown))
    return curves


def _points_of(owner: pd.Series, points: pd.DataFrame) -> Ints:
    at_bus = points[points["bus"] == owner["bus"]]
    for phases in ([owner["phase"]], owner["phase"].split(".")) if "phase" in points else ():
        if len(own := at_bus[at_bus["phase"].isin(phases)]):
            return own.index.to_numpy()
    return at_bus.index.to_numpy()


def _check(named: Sequence[str], known: list[str]) -> None:
    problems = []
    for name in sorted(set(named) - set(known)):
        near = difflib.get_close_matches(name, known, 1)
        advice = f"Did you mean {near[0]!r}?" if near else "The table `bills` has the names."
        problems.append(f"--household: the run has no prosumer {name!r}. {advice}")
    if problems:
        raise InputError(*problems)
