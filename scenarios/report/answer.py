"""The top of the report: what went wrong, if anything, then the answer in sentences and figures."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from market.outcome import LIMITS_RELAXED, NOT_CONVERGED
from scenarios.report import wording
from scenarios.report.steps import PARTS, Steps
from scenarios.report.stored import StoredRun
from scenarios.report.tallies import Tallies
from scenarios.report.wording import amount, count, listed, money, number

_CAUSES = {
    "dlmp_loss": "losses",
    "dlmp_congestion": "congestion",
    "dlmp_voltage": "voltage limits",
}
DECIMALS_BY_UNIT = {"p.u.": 4, "kVA": 1, "kWh": 2}


class Alert(NamedTuple):
    level: str  # "bad" or "warn"
    title: str
    text: str


class Figure(NamedTuple):
    label: str
    value: str
    unit: str
    detail: str
    level: str = ""


class Answer:
    def __init__(self, run: StoredRun, steps: Steps, tallies: Tallies) -> None:
        self._run, self._steps, self._tallies = run, steps, tallies
        self._days = tallies.days
        self._per_mwh = wording.price_unit(run.currency)
        on_schedule = tallies.violations["basis"] == "schedule"
        self._scheduled = tallies.violations[on_schedule]
        self._actual = tallies.violations[~on_schedule]
        self._diverged = int(self._days["diverged_flows"].sum())

    def headline(self) -> str:
        total = len(self._days)
        if failed := len(self._dates(NOT_CONVERGED)):
            return f"The market failed to converge on {wording.some_days(failed, total)}"
        if relaxed := len(self._dates(LIMITS_RELAXED)):
            return f"The schedule broke limits on {wording.some_days(relaxed, total)}"
        cleared = f"{wording.some_days(total, total).capitalize()} cleared"
        if self._diverged:
            return f"{cleared}, but the AC check is incomplete"
        if not self._actual.empty:
            return f"{cleared}, but forecast errors broke limits"
        return f"{cleared} within the limits"

    def alerts(self) -> list[Alert]:
        alerts = []
        if dates := self._dates(NOT_CONVERGED):
            text = "Prices and schedules of those days are not a solution, yet count in the totals."
            alerts.append(Alert("bad", f"Not converged: {listed(dates)}.", text))
        if dates := self._dates(LIMITS_RELAXED):
            text = "The table of violations names each line or bus, with its times and its excess."
            if self._run.study["market"]["method"] != "independent":
                text += " Prices and bills of those days include the penalty on the excess."
            alerts.append(Alert("warn", f"Limits broken: {listed(dates)}.", text))
        if self._diverged:
            title = f"{count(self._diverged, 'AC power flow')} found no solution."
            text = "Those steps are gaps in the charts, and their limits are unchecked."
            alerts.append(Alert("bad", title, text))
        planned = self._run.study["time"]["days"]
        if len(self._days) < planned:
            title = f"The run is unfinished: {len(self._days)} of {planned} days are stored."
            alerts.append(Alert("warn", title, "Continue it with twoloop run and --resume."))
        return alerts

    def sentences(self) -> list[str]:
        parts = (self._cost(), self._losses(), self._limits(), self._prices(), self._savings())
        return [part for part in parts if part]

    def figures(self) -> list[Figure]:
        curves, kwh = self._steps.curves, self._steps.totals_kwh
        cost, days = self._days["cost"].sum(skipna=False), len(self._days)
        a_day = f"{amount(cost / days)} a day" if days > 1 else "for the day"
        low, high = np.fmin.reduce(curves["dlmp_min"]), np.fmax.reduce(curves["dlmp_max"])
        prices = f"{number(low, 0)} to {number(high, 0)}"
        wholesale = f"wholesale {number(curves['price'].min())} to {number(curves['price'].max())}"
        broken = set(self._scheduled["kind"])
        loading = np.fmax.reduce(curves["loading_max"])
        return [
            Figure("Cost", amount(cost), self._run.currency, a_day),
            Figure("Losses", amount(kwh["loss"]), "kWh", self._loss_share()),
            Figure("Local prices", prices, self._per_mwh, wholesale),
            Figure(
                "Lowest voltage",
                number(np.fmin.reduce(curves["vm_min"]), 3),
                "p.u.",
                f"highest {number(np.fmax.reduce(curves['vm_max']), 3)}",
                "bad" if broken & {"voltage_low", "voltage_high"} else "",
            ),
            Figure("Peak import", amount(curves["import_kw"].max()), "kW", "as scheduled")
            if np.isnan(loading)
            else Figure(
                "Highest loading",
                number(loading, 1),
                "%",
                "of a line's rating",
                "bad" if "line_rating" in broken else "",
            ),
        ]

    def day_notes(self) -> list[tuple[str, str]]:
        """Each distinct note, after the days that carry it."""
        dates_by_note = defaultdict(list)
        for date, notes in zip(self._days["date"], self._days["notes"].fillna(""), strict=True):
            for note in filter(None, notes.splitlines()):
                dates_by_note[note].append(wording.day(date))
        return [(listed(dates, 3), note) for note, dates in dates_by_note.items()]

    def _dates(self, status: str) -> list[str]:
        return [wording.day(date) for date in self._days["date"][self._days["status"] == status]]

    def _money(self, value: float) -> str:
        return money(value, self._run.currency)

    def _cost(self) -> str:
        purposes = {
            "purchase_cost": "for wholesale energy",
            "fee_cost": "in import fees",
            "loss_cost": "as the DSO's cost of losses",
            "device_cost": "for running devices",
        }
        sums = self._days[["cost", *purposes]].sum(skipna=False)
        parts = [f"{number(sums[key], 2)} {why}" for key, why in purposes.items() if sums[key]]
        total = f"Supplying the feeder cost {self._money(sums['cost'])}"
        return f"{total}: {listed(parts)}." if parts else f"{total}."

    def _loss_share(self) -> str:
        kwh = self._steps.totals_kwh
        return f"{100 * kwh['loss'] / kwh['demand']:.1f} % of demand" if kwh["demand"] > 0 else ""

    def _losses(self) -> str:
        curves, kwh = self._steps.curves, self._steps.totals_kwh
        lost = ", ".join(filter(None, [f"{amount(kwh['loss'])} kWh", self._loss_share()]))
        error_kw = np.fmax.reduce(np.abs(curves["loss_kw"] - curves["ac_loss_kw"]))
        if np.isnan(error_kw):
            return f"The market counts losses of {lost}, which no AC power flow could check."
        bound_kw = number(max(np.ceil(error_kw * 100) / 100, 0.01), 2)
        return f"The lines lost {lost}. The AC power flow agrees to within {bound_kw} kW."

    def _limits(self) -> str:
        binding = self._tallies.binding
        if not self._scheduled.empty:
            text = f"The schedule broke {count(len(self._scheduled), 'limit')}. "
            text += _worst_of_each_kind(self._scheduled)
        else:
            text = "The schedule kept every limit" + " that could be checked" * bool(self._diverged)
            names = [_limit_name(row) for row in binding.itertuples()]
            text += f", and was held back by {listed(names, 3)}." if names else "."
        if not self._actual.empty:
            text += f" Under forecast errors, {count(len(self._actual), 'limit')} broke. "
            text += _worst_of_each_kind(self._actual)
        return text.strip()

    def _prices(self) -> str:
        snapshots = self._steps.snapshots
        if np.isnan(snapshots["spread"]).all():
            return "The run has no prices."
        row = int(np.nanargmax(snapshots["spread"]))
        if snapshots["spread"][row] < 0.005:
            return "Every bus paid the same price in every step."
        dlmp = snapshots["dlmp"][row].round(2)  # as shown, so that the difference adds up
        high, low = (int(pick(snapshots["dlmp"][row])) for pick in (np.nanargmax, np.nanargmin))
        shares = {part: snapshots[part][row, high] - snapshots[part][row, low] for part in PARTS}
        causes = [
            f"{number(shares[part], 2)} from {_CAUSES[part]}"
            for part in sorted(_CAUSES, key=lambda part: -shares[part])
            if abs(shares[part]) >= 0.005
        ]
        why = f"all of it {causes[0].split(' ', 1)[1]}" if len(causes) == 1 else listed(causes)
        buses, time = self._run.feeder["buses"], self._steps.times[int(snapshots["step"][row])]
        return (
            f"Prices were furthest apart on {wording.moment(time)}, when bus {buses[high]['id']} "
            f"paid {number(dlmp[high], 2)} {self._per_mwh} and bus {buses[low]['id']} paid "
            f"{number(dlmp[low], 2)}. The difference is {number(dlmp[high] - dlmp[low], 2)}"
            + (f": {why}." if why else ".")
        )

    def _savings(self) -> str:
        bills = self._tallies.bills
        if bills.empty:
            return "The study has no prosumers, so nobody answers the prices."
        saving = bills["saving"].sum(skipna=False)
        if np.isnan(saving):
            return "Some bills are unknown."
        change = f"saved {self._money(saving)}" if saving >= 0 else f"lost {self._money(-saving)}"
        return f"The {count(len(bills), 'prosumer')} {change} against leaving devices unmanaged."


def _limit_name(row: Any) -> str:
    return {
        "line_rating": f"the rating of line {row.element}",
        "voltage_low": f"the voltage floor at bus {row.element}",
        "voltage_high": f"the voltage ceiling at bus {row.element}",
    }[row.kind]


def _worst_of_each_kind(violations: pd.DataFrame) -> str:
    sentences = []
    for row in violations.drop_duplicates("kind").itertuples():
        value, limit, excess = (
            f"{number(each, DECIMALS_BY_UNIT[row.unit])} {row.unit}"
            for each in (row.value, row.limit, row.excess)
        )
        what = {
            "line_rating": f"Line {row.element} carried {value} against a rating of {limit}",
            "voltage_low": f"Bus {row.element} fell to {value} against a floor of {limit}",
            "voltage_high": f"Bus {row.element} rose to {value} against a ceiling of {limit}",
            "ev_shortfall": f"EV {row.element} left {excess} short of its trip",
        }[row.kind]
        sentences.append(f"{what} on {wording.moment(row.time)}.")
    return " ".join(sentences)
