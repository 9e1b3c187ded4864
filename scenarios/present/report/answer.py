"""The top of the report: what went wrong, if anything, then the answer in sentences."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from market.model.outcome import LIMITS_RELAXED, NOT_CONVERGED
from market.settlement.terms import NODAL, REDISPATCH
from scenarios.present import wording
from scenarios.present.report.limits import names_of, worst_of_each_kind
from scenarios.present.report.steps import PARTS, Steps
from scenarios.present.report.tallies import Tallies
from scenarios.present.wording import amount, count, listed, money, number
from scenarios.results.stored import StoredRun

_CAUSES = {
    "dlmp_loss": "losses",
    "dlmp_congestion": "congestion",
    "dlmp_voltage": "voltage limits",
}


class Alert(NamedTuple):
    level: str  # "bad" or "warn"
    title: str
    text: str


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
            broke = f"The schedule broke limits on {wording.some_days(relaxed, total)}"
            is_saved = (
                self._days["curtailed_steps"].any() and not self._tallies.strain.violation_hours
            )
            return f"{broke}, and curtailment kept the feeder within them" if is_saved else broke
        cleared = f"{wording.some_days(total, total).capitalize()} cleared"
        if self._diverged:
            return f"{cleared}, but the AC check is incomplete"
        if self._tallies.strain.violation_hours:
            return f"{cleared}, but forecast errors broke limits"
        if not self._actual.empty:
            return f"{cleared}, but some prosumers' own needs or limits were not met"
        return f"{cleared} within the limits"

    def alerts(self) -> list[Alert]:
        alerts = []
        if dates := self._dates(NOT_CONVERGED):
            text = "Prices and schedules of those days are not a solution, yet count in the totals."
            alerts.append(Alert("bad", f"Not converged: {listed(dates)}.", text))
        if dates := self._dates(LIMITS_RELAXED):
            text = "The table of violations names each limit, with its times and its excess."
            relaxed = self._days[self._days["status"] == LIMITS_RELAXED]
            if self._scheduled["unit"].isin(["kVA", "p.u."]).any() and not self._is_one_price():
                billed = "and bills" if (relaxed["settlement"] == NODAL).any() else "but no bills"
                text += f" Prices {billed} of those days include the penalty on the excess."
            alerts.append(Alert("warn", f"Limits broken by the schedule: {listed(dates)}.", text))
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
        parts = (
            self._cost,
            self._losses,
            self._limits,
            self._guard,
            self._prices,
            self._settlement,
        )
        return [sentence for part in parts if (sentence := part())]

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
        cost, scheduled = self._tallies.cost, self._days["cost"].sum(skipna=False)
        text = f"Supplying the feeder cost {self._money(cost.actual_cost)} in wholesale energy, "
        text += "fees, losses and device costs"
        if round(scheduled - cost.actual_cost, 2):
            text += f", against {number(scheduled, 2)} as scheduled"
        changes = []
        if round(cost.unserved_cost, 2):
            unserved = f"{amount(cost.unserved_kwh)} kWh that went unserved"
            changes.append(f"adds {number(cost.unserved_cost, 2)} for {unserved}")
        if value := round(cost.stored_value, 2):
            verb, more = ("takes off", "more") if value > 0 else ("adds", "less")
            left = f"{amount(abs(cost.stored_gain_kwh))} kWh {more} in store than it began with"
            changes.append(f"{verb} {number(abs(value), 2)} because the run ends with {left}")
        return f"{text}. The total cost {listed(changes)}." if changes else f"{text}."

    def _losses(self) -> str:
        curves, kwh = self._steps.curves, self._steps.totals_kwh
        lost = ", ".join(
            filter(None, [f"{amount(kwh['actual_loss'])} kWh", self._steps.loss_share])
        )
        error_kw = np.fmax.reduce(np.abs(curves["loss_kw"] - curves["ac_loss_kw"]))
        if np.isnan(error_kw):
            counted = f"The market counts losses of {amount(kwh['loss'])} kWh"
            return f"{counted}, which no AC power flow could check."
        bound_kw = number(max(np.ceil(error_kw * 100) / 100, 0.01), 2)
        agreement = f"On the schedule, the market and the AC flow agree to within {bound_kw} kW."
        return f"The feeder lost {lost}. {agreement}" if kwh["actual_loss"] >= 0 else agreement

    def _limits(self) -> str:
        binding = self._tallies.binding
        if not self._scheduled.empty:
            text = f"The schedule broke {count(len(self._scheduled), 'limit')}. "
            text += worst_of_each_kind(self._scheduled)
        else:
            text = "The schedule kept every limit" + " that could be checked" * bool(self._diverged)
            names = names_of(binding)
            text += f", and was held back by {listed(names, 3)}." if names else "."
        if not self._actual.empty:
            text += f" In operation, {count(len(self._actual), 'limit')} broke unforeseen. "
            text += worst_of_each_kind(self._actual)
        return text.strip()

    def _guard(self) -> str:
        days, acts = self._days, []
        if steps := days["recleared_steps"].sum():
            acts.append(f"the market was cleared again in {count(steps, 'step')}")
        if steps := days["curtailed_steps"].sum():
            cut_kwh = amount(days["curtailed_kwh"].sum())
            acts.append(f"the DSO curtailed {cut_kwh} kWh in {count(steps, 'step')}")
        sentences = [f"To keep the limits, {listed(acts)}."] if acts else []
        if cost := round(days["margin_cost"].sum(), 2):
            sentences.append(f"The margins against forecast errors cost {self._money(cost)}.")
        return " ".join(sentences)

    def _prices(self) -> str:
        snapshots = self._steps.snapshots
        if np.isnan(snapshots["spread"]).all():
            return "The run has no prices."
        row = int(np.nanargmax(snapshots["spread"]))
        if self._is_one_price():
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
            + self._across_phases()
        )

    def _across_phases(self) -> str:
        if "phase_dlmp" not in self._steps.snapshots:
            return ""
        curves = self._steps.curves
        widest = np.fmax.reduce(curves["dlmp_max"] - curves["dlmp_min"])
        return (
            " Those are means over a bus's phases. Prices of single phases were up to "
            f"{number(widest, 2)} apart."
        )

    def _settlement(self) -> str:
        if self._tallies.bills.empty:
            return "The study has no prosumers, so nobody answers the prices."
        dates = list(map(wording.day, self._days["date"][self._days["settlement"] == REDISPATCH]))
        if dates:
            paid = self._money(self._tallies.bills["compensation"].sum(skipna=False))
            return (
                f"{listed(dates)} {'was' if len(dates) == 1 else 'were'} settled by redispatch: "
                "bills hold only the energy and loss parts of the prices, and the DSO paid "
                f"prosumers {paid} for following the schedule."
            )
        balance = self._tallies.accounts.sum(axis=1).get("dso", 0.0)
        if self._is_one_price() and balance < 0:
            return (
                "That price pays for neither the losses nor the import fee. The DSO bears them, "
                f"and is left {self._money(-balance)} short."
            )
        return ""

    def _is_one_price(self) -> bool:
        return bool(np.fmax.reduce(self._steps.curves["spread"]) < 0.005)
