"""An assessment's answer, in sentences. One that calls a policy cheap names the limits it broke."""

from itertools import combinations

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from market.devices.kinds import PLURALS
from scenarios.present.wording import amount, count, listed, money, number
from scenarios.studies.assess.findings import Findings
from scenarios.studies.assess.policies import MARKET, WHOLESALE
from scenarios.studies.assess.winners import PASSIVE, PROSUMER
from scenarios.studies.output import SAME_COST

_LEAST_KWH = 0.05


class Verdict:
    def __init__(self, findings: Findings) -> None:
        self._findings, self._ranked = findings, findings.ranked
        self._costs = self._ranked["total_cost"]

    def headline(self) -> str:
        costs = self._costs
        if len(costs) < 2:
            return "There are no two finished policies to compare"
        if MARKET not in costs:
            best = costs.index[0]
            return f"The lowest total cost is that of {best}{self._but(best)}"
        rival = costs.drop(MARKET).index[0]
        lead = costs[rival] - costs[MARKET]
        if abs(lead) < SAME_COST:
            return f"The market does no better here than {rival}{self._but(rival, MARKET)}"
        by = f"{self._money(abs(lead))}{_percent(abs(lead), costs[rival])}"
        verb = "less" if lead > 0 else "more"
        text = f"The market costs {by} {verb} than {rival}, the best of the other policies"
        return text + self._but(MARKET, rival)

    def unranked(self) -> list[str]:
        table = self._findings.table
        return [
            f"{name} is not ranked. {row['message'] or 'Its total cost is unknown.'}"
            for name, row in table[~table["is_ranked"]].iterrows()
        ]

    def sentences(self) -> list[str]:
        if self._ranked.empty:
            return []
        parts = [self._saving(), self._sources(), self._shares(), self._stores(), self._limits()]
        who = (
            self._members()
            if self._findings.study.community
            else [self._winners(), self._retailer()]
        )
        return [part for part in [*parts, self._unserved(), *who, self._capacity()] if part]

    def _money(self, value: float) -> str:
        return money(value, self._findings.study.currency)

    def _but(self, *names: str) -> str:
        hours = self._ranked["violation_hours"]
        broken = [f"{n} broke limits for {count(hours[n], 'hour')}" for n in names if hours[n]]
        return f", but {listed(broken, len(broken))}" if broken else ""

    def _saving(self) -> str:
        costs, baseline = self._costs, self._findings.baseline
        best, saving = costs.index[0], costs[baseline] - costs.iloc[0]
        days = count(len(self._findings.study.dates), "day")
        text = f"Over {days}, the total cost under {baseline} is {self._money(costs[baseline])}"
        if len(costs) == 1:
            return f"{text}{self._but(baseline)}."
        if saving <= SAME_COST:
            return f"{text}, and no policy lowers it{self._but(baseline)}."
        by = f"{self._money(saving)}{_percent(saving, costs[baseline])}"
        return f"{text}. The largest saving is {by}, under {best}{self._but(best)}."

    def _sources(self) -> str:
        """The market's saving, split into what needs a local market and what does not."""
        costs, baseline = self._costs, self._findings.baseline
        if not {WHOLESALE, MARKET} <= set(costs.index) - {baseline}:
            return ""
        alone, local = costs[baseline] - costs[WHOLESALE], costs[WHOLESALE] - costs[MARKET]
        share = (
            f" ({100 * alone / (alone + local):.0f} % of the market's saving)"
            if min(alone, local) > 0
            else ""
        )
        first = (
            f"saves {self._money(alone)}{share}"
            if alone >= 0
            else f"costs {self._money(-alone)} more"
        )
        second = f"{'adds' if local > 0 else 'takes away'} {self._money(abs(local))}"
        second = second if abs(local) >= SAME_COST else "adds nothing"
        return (
            f"Answering wholesale prices, which needs no local market, {first}. The local signal "
            f"{second}{self._but(WHOLESALE, MARKET)}."
        )

    def _stores(self) -> str:
        """Whether another value of what is left in store would put two policies the other way."""
        ranked, prices = self._ranked, self._findings.refill_per_mwh
        rest = ranked["total_cost"] + ranked["stored_value"]
        for first, second in combinations(ranked.index, 2):
            for price in np.maximum([prices.min(), prices.max()], 0):
                costs = rest - ranked["stored_gain_kwh"] * price / KW_PER_MW
                if costs[first] - costs[second] > SAME_COST:
                    return (
                        "The ranking hangs on what is left in store at the end: if refilling cost "
                        f"{number(price)} per MWh, as in one of the last day's hours, {second} "
                        f"would come before {first}. Assess more days."
                    )
        return ""

    def _retailer(self) -> str:
        margins, baseline = self._ranked["retailer_margin"], self._findings.baseline
        policy = self._in_question()
        if abs(change := margins[policy] - margins[baseline]) < SAME_COST:
            return ""
        return (
            f"The retailer's margin {'rises' if change > 0 else 'falls'} by "
            f"{self._money(abs(change))}. That is in the customers' gains, but only moves money, "
            "so it is no part of the saving."
        )

    def _members(self) -> list[str]:
        customers, baseline = self._findings.customers, self._findings.baseline
        losers = customers[(customers["gain"] < -SAME_COST) & (customers["devices"] != PASSIVE)]
        sentences = []
        for policy, rows in losers.sort_values("gain").groupby("policy"):
            names = rows["customer"].str.removeprefix(PROSUMER)
            each = [f"{n} (by {self._money(-g)})" for n, g in zip(names, rows["gain"], strict=True)]
            sentences.append(f"Worse off under {policy} than under {baseline}: {listed(each, 9)}.")
        return sentences or [f"Under no policy is a member worse off than under {baseline}."]

    def _in_question(self) -> str:
        return MARKET if MARKET in self._costs else self._costs.index[0]

    def _shares(self) -> str:
        shares = self._ranked["share_of_saving"].iloc[1:]
        shares = shares.drop(self._findings.baseline, errors="ignore").dropna()
        saving, dearer = shares[shares >= 0], list(shares.index[shares < 0])
        sentences = []
        if len(saving):
            parts = [f"{name} gets {number(100 * share)} %" for name, share in saving.items()]
            sentences.append(
                f"Of the largest saving, {listed(parts, 9)}{self._but(*saving.index)}."
            )
        if dearer:
            baseline = self._findings.baseline
            sentences.append(
                f"The cost is higher than that of {baseline} under {listed(dearer, 9)}"
                f"{self._but(baseline)}."
            )
        return " ".join(sentences)

    def _limits(self) -> str:
        if not self._findings.study.source.feeder.has_lines:
            return ""
        hours, cut_kwh = self._ranked["violation_hours"], self._ranked["curtailed_kwh"]
        broken = [f"{name} ({number(h, 2)} h)" for name, h in hours.items() if h]
        text = f"Limits broke under {listed(broken, 9)}." if broken else "No limit broke."
        if cut_kwh.max() < _LEAST_KWH:
            return f"{text} The DSO never had to curtail."
        cuts = [f"{amount(cut_kwh[n])} kWh under {n}" for n in (cut_kwh.idxmin(), cut_kwh.idxmax())]
        span = cuts[0] if cuts[0] == cuts[1] else f"from {cuts[0]} to {cuts[1]}"
        return f"{text} To keep the limits, the DSO curtailed {span}."

    def _unserved(self) -> str:
        """Whether another price of unserved energy would put another policy first."""
        ranked, best = self._ranked, self._costs.index[0]
        if len(ranked) < 2 or ranked["unserved_kwh"].max() < _LEAST_KWH:
            return ""
        price = self._findings.study.resolved["costs"]["unserved_per_mwh"]
        text = f"Energy that people went without is priced at {number(price)} per MWh"
        avoided = ranked["unserved_cost"][self._findings.baseline] - ranked["unserved_cost"][best]
        is_part = avoided > SAME_COST
        text += (
            f", and {self._money(avoided)} of the largest saving comes from it." if is_part else "."
        )
        more_mwh = (ranked["unserved_kwh"] - ranked["unserved_kwh"][best]) / KW_PER_MW
        rest = ranked["total_cost"] - ranked["unserved_cost"]
        is_other = more_mwh.abs() * KW_PER_MW > _LEAST_KWH
        even_at = (rest[best] - rest) / more_mwh.where(is_other)
        sides = {
            "Below": even_at[(more_mwh > 0) & (even_at > 0)].nlargest(1),
            "Above": even_at[more_mwh < 0].nsmallest(1).dropna(),
        }
        turns = [
            f"{side} {number(at)}, {name} would cost least{self._but(name)}."
            for side, found in sides.items()
            for name, at in found.items()
        ]
        return " ".join(
            [text, *(turns or ["No other price would change which policy comes first."])]
        )

    def _winners(self) -> str:
        winners, baseline = self._findings.winners, self._findings.baseline
        policy = self._in_question()
        groups = winners[(winners["policy"] == policy) & (winners["by"] == "devices")]
        groups = groups[groups["customers"] > 0]
        if groups.empty:
            return ""
        changes = [
            f"{row.group[0].lower()}{row.group[1:]} {'gain' if row.gain >= 0 else 'lose'} "
            f"{self._money(abs(row.gain))}"
            for row in groups.sort_values("gain").itertuples()
        ]
        shown = changes if len(changes) <= 3 else [changes[0], changes[-1]]
        losers, everybody = groups["worse_off"].sum(), count(groups["customers"].sum(), "customer")
        outcome = ", while ".join(shown) if len(shown) == 2 else listed(shown)
        return (
            f"Under {policy} instead of {baseline}, with the DSO's net income handed back per kWh, "
            f"{outcome}{self._but(policy)}. "
            f"{number(losers) if losers else 'None'} of the {everybody} would be worse off."
        )

    def _capacity(self) -> str:
        if (kind := self._findings.capacity) is None:
            return ""
        known = self._ranked.dropna(subset="hosting_capacity")
        parts = [
            f"{hosted(row)} under {name}"
            for name, row in known.sort_values("hosting_capacity", ascending=False).iterrows()
        ]
        if not parts:
            return "No search for the hosting capacity finished."
        return f"The feeder can host this many times today's {PLURALS[kind]}: {listed(parts, 9)}."


def hosted(row: pd.Series) -> str:
    capacity = row["hosting_capacity"]
    if np.isnan(capacity):
        return number(capacity)
    return f"{'at least ' * bool(row['capacity_is_lower_bound'])}{capacity:g}"


def _percent(part: float, whole: float) -> str:
    """A feeder that exports has a cost near zero or below it, of which a share says nothing."""
    return f" ({100 * part / whole:.{1 if part >= whole / 1000 else 3}f} %)" if whole > part else ""
