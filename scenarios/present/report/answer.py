"""The top of the report: what went wrong, if anything, then the answer in sentences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from market.model.outcome import LIMITS_RELAXED, NOT_CONVERGED
from market.settlement.terms import NODAL, REDISPATCH
from scenarios.present import wording
from scenarios.present.community import community_answer
from scenarios.present.report.limits import located, names_of, worst_of_each_kind
from scenarios.present.report.steps import PARTS, Steps
from scenarios.present.report.tiles import loss_share
from scenarios.present.wording import amount, count, listed, money, number
from scenarios.results.figures import Figures
from scenarios.results.strain import branch_names

_LEAST_KWH = 0.05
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
    def __init__(self, figures: Figures, steps: Steps) -> None:
        self._run, self._steps, self._figures = figures.run, steps, figures
        self._days, self.community = figures.days, community_answer(figures)
        self._per_mwh = wording.price_unit(self._run.currency)
        self.violations, self.binding = (
            located(limits, branch_names(self._run))
            for limits in (figures.violations, figures.binding)
        )
        on_schedule = self.violations["basis"] == "schedule"
        self._scheduled, self._actual = self.violations[on_schedule], self.violations[~on_schedule]
        self._diverged = int(figures.totals["diverged_flows"])

    def headline(self) -> str:
        total = len(self._days)
        if failed := len(self._dates(NOT_CONVERGED)):
            return f"The market failed to converge on {wording.some_days(failed, total)}"
        if relaxed := len(self._dates(LIMITS_RELAXED)):
            broke = f"The schedule broke limits on {wording.some_days(relaxed, total)}"
            is_saved = (
                self._days["curtailed_steps"].any() and not self._figures.strain.violation_hours
            )
            return f"{broke}, and curtailment kept the feeder within them" if is_saved else broke
        cleared = f"{wording.some_days(total, total).capitalize()} cleared"
        if self._diverged:
            return f"{cleared}, but the AC check is incomplete"
        if self._figures.strain.violation_hours:
            return f"{cleared}, but forecast errors broke limits"
        if not self._actual.empty:
            return f"{cleared}, but some prosumers' own needs or limits were not met"
        if self.community:
            return self.community.headline()
        return f"{cleared} within the limits" if self._run.has_grid else cleared

    def alerts(self) -> list[Alert]:
        alerts = []
        if dates := self._dates(NOT_CONVERGED):
            text = "Prices and schedules of those days are not a solution, yet count in the totals."
            alerts.append(Alert("bad", f"Not converged: {listed(dates)}.", text))
        if dates := self._dates(LIMITS_RELAXED):
            text = "The table of violations names each limit, with its times and its excess."
            if len(soft := self._days[self._days["soft_limits"]]):
                billed = "and bills" if (soft["settlement"] == NODAL).any() else "but no bills"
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
        of_a_grid = (self._losses, self._relaxation, self._limits, self._guard, self._prices)
        middle = of_a_grid if self._run.has_grid else (self._needs, self._dearest)
        parts: tuple[Callable[[], str], ...] = (self._cost, *middle, self._pv, self._settlement)
        if not self.community:
            return [sentence for part in parts if (sentence := part())]
        parts = (self.community.total_cost, *(parts[1:] if self._run.has_grid else [self._needs]))
        return [*self.community.sentences(), *(sentence for part in parts if (sentence := part()))]

    def day_notes(self) -> list[tuple[str, str]]:
        """Each distinct note, after the days that carry it."""
        notes = self._figures.notes.items()
        return [(listed(list(map(wording.day, dates)), 3), note) for note, dates in notes]

    def _dates(self, status: str) -> list[str]:
        return [wording.day(date) for date in self._days["date"][self._days["status"] == status]]

    def _money(self, value: float) -> str:
        return money(value, self._run.currency)

    def _cost(self) -> str:
        cost, scheduled = self._figures.cost, self._figures.totals["cost"]
        who, losses = ("the feeder", ", losses") if self._run.has_grid else ("everybody", "")
        text = f"Supplying {who} cost {self._money(cost.actual_cost)} in wholesale energy, "
        text += f"fees{losses} and device costs"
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
        figures = self._figures
        lost_kwh, error_kw = figures.actual.loss_kwh, figures.loss_error_kw
        lost = ", ".join(filter(None, [f"{amount(lost_kwh)} kWh", loss_share(figures)]))
        if np.isnan(error_kw):
            counted = amount(figures.kwh(figures.system["loss_kw"]))
            return f"The market counts losses of {counted} kWh, which no AC power flow could check."
        bound_kw = number(max(np.ceil(error_kw * 100) / 100, 0.01), 2)
        agreement = f"On the schedule, the market and the AC flow agree to within {bound_kw} kW."
        return f"The feeder lost {lost}. {agreement}" if lost_kwh >= 0 else agreement

    def _relaxation(self) -> str:
        if not (steps := self._figures.inexact_steps):
            return ""
        return (
            f"The convex model of the grid (SOCP) is inexact in {count(steps, 'step')}, so the "
            "exact AC equations are used there."
        )

    def _needs(self) -> str:
        return worst_of_each_kind(self.violations)

    def _limits(self) -> str:
        if not self._scheduled.empty:
            text = f"The schedule broke {count(len(self._scheduled), 'limit')}. "
            text += worst_of_each_kind(self._scheduled)
        else:
            text = "The schedule kept every limit" + " that could be checked" * bool(self._diverged)
            names = names_of(self.binding)
            text += f", and was held back by {listed(names, 3)}." if names else "."
        if not self._actual.empty:
            text += f" In operation, {count(len(self._actual), 'limit')} broke unforeseen. "
            text += worst_of_each_kind(self._actual)
        return text.strip()

    def _guard(self) -> str:
        totals, acts = self._figures.totals, []
        if steps := totals["recleared_steps"]:
            acts.append(f"the market was cleared again in {count(steps, 'step')}")
        if steps := totals["curtailed_steps"]:
            cut_kwh = amount(totals["curtailed_kwh"])
            acts.append(f"the DSO curtailed {cut_kwh} kWh in {count(steps, 'step')}")
        sentences = [f"To keep the limits, {listed(acts)}."] if acts else []
        if cost := round(totals["margin_cost"], 2):
            sentences.append(f"The margins against forecast errors cost {self._money(cost)}.")
        return " ".join(sentences)

    def _prices(self) -> str:
        snapshots = self._steps.snapshots
        if np.isnan(snapshots["spread"]).all():
            return "The run has no prices."
        row = int(np.nanargmax(snapshots["spread"]))
        if self._is_one_price():
            return f"{self._dearest()} Every bus paid the same price in every step."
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
            f"{self._dearest()} "
            f"Prices were furthest apart on {wording.moment(time)}, when bus {buses[high]['id']} "
            f"paid {number(dlmp[high], 2)} {self._per_mwh} and bus {buses[low]['id']} paid "
            f"{number(dlmp[low], 2)}. The difference is {number(dlmp[high] - dlmp[low], 2)}"
            + (f": {why}." if why else ".")
            + self._across_phases()
        )

    def _dearest(self) -> str:
        top = self._figures.prices[1]
        if top.time is None:
            return ""
        where = "" if self._is_one_price() else f", at {top.where}"
        price = f"{number(top.value, 2)} {self._per_mwh}"
        return f"The price was highest on {wording.moment(top.time)}{where}: {price}."

    def _pv(self) -> str:
        figures = self._figures
        planned, actual = figures.planned.pv_curtailed_kwh, figures.actual.pv_curtailed_kwh
        forecast = planned - figures.kwh(figures.system["pv_kw"])
        if not forecast >= _LEAST_KWH:
            return ""
        if planned < _LEAST_KWH and actual < _LEAST_KWH:
            return "No PV was curtailed, in the schedule or really."
        text = f"The schedule curtailed {number(planned, 1)} kWh of PV, "
        text += f"{100 * planned / forecast:.1f} % of the forecast."
        return (
            text if np.isnan(actual) else f"{text} Really, {number(actual, 1)} kWh were curtailed."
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
        if self._figures.bills.empty:
            return "The study has no prosumers, so nobody answers the prices."
        dates = list(map(wording.day, self._days["date"][self._days["settlement"] == REDISPATCH]))
        if dates:
            paid = self._money(self._figures.compensation)
            return (
                f"{listed(dates)} {'was' if len(dates) == 1 else 'were'} settled by redispatch: "
                "bills hold no price of any limit, and the DSO paid "
                f"prosumers {paid} for following the schedule."
            )
        balance = self._figures.balance("dso")
        if self._run.has_grid and self._is_one_price() and balance < 0:
            return (
                "That price pays for neither the losses nor the import fee. The DSO bears them, "
                f"and is left {self._money(-balance)} short."
            )
        return ""

    def _is_one_price(self) -> bool:
        return bool(np.fmax.reduce(self._steps.curves["spread"]) < 0.005)
