"""What a run came to for an energy community and its members."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd

from scenarios.present.wording import amount, count, listed, money, number
from scenarios.results.figures import Figures

_LEAST_LOSS = 0.005
_MOST_LINES = 30


class CommunityAnswer:
    def __init__(self, figures: Figures) -> None:
        run, bills = figures.run, figures.bills.set_index("prosumer")
        self._currency, self._days = run.currency, len(run.dates)
        self._total_cost, self._is_pool = figures.cost.total, run.method.sets_local_prices
        days = run.whole("members").drop(columns="date").groupby("prosumer", sort=False)
        members = days.sum().assign(stored_value=days["stored_value"].last())
        members = members.join(bills[["actual_kwh", "bill", "total_cost"]])
        self.members: pd.DataFrame = members.assign(
            saving=members["alone_total_cost"] - members["total_cost"] + members["stored_value"]
        )
        self._all = total = self.members.sum()
        self._used_kwh = total["generated_kwh"] + total["actual_kwh"]
        sold_kwh = total["exported_kwh"] - total["given_kwh"]
        bought_kwh = total["imported_kwh"] - total["received_kwh"]
        self.saving: float = total["saving"]
        self.self_consumption = _percent_left(sold_kwh, total["generated_kwh"])
        self.self_sufficiency = _percent_left(bought_kwh, self._used_kwh)

    def headline(self) -> str:
        verb = "saves" if self.saving > -_LEAST_LOSS else "loses"
        saving = money(abs(self.saving), self._currency)
        return f"The community {verb} {saving} over {count(self._days, 'day')}"

    def sentences(self) -> list[str]:
        return [self._bills(), *self._energy(), self._losers()]

    def total_cost(self) -> str:
        return (
            f"The total cost is {money(self._total_cost, self._currency)}. It counts the bills, "
            "the devices' costs, and any energy that is unserved or left in store."
        )

    def tiles(self) -> list[tuple[str, str, str, str]]:
        """Label, value, unit and detail."""
        return [
            ("Saving", number(self.saving, 2), self._currency, "against going alone"),
            ("Self-consumption", number(self.self_consumption), "%", "of what it generates"),
            ("Self-sufficiency", number(self.self_sufficiency), "%", "of what it needs"),
        ]

    def lines(self) -> Iterator[str]:
        """For the terminal. Of many members, those who save least."""
        yield from self.sentences()
        least = self.members.nsmallest(_MOST_LINES, "saving").index
        shown = self.members[self.members.index.isin(least)]
        width = max(map(len, ["Member", *shown.index]))
        yield f"  {'Member':<{width}}{'Bill alone':>14}{'Together':>14}{'Saving':>14}"
        for name, *cells in shown[["alone_bill", "bill", "saving"]].itertuples():
            yield f"  {name:<{width}}" + "".join(f"{number(cell, 2):>14}" for cell in cells)
        if more := len(self.members) - len(shown):
            yield f"  and {count(more, 'more member')}, in the tables `members` and `bills`"

    def _bills(self) -> str:
        total = self._all
        text = (
            f"{self.headline()}. The bills of its {count(len(self.members), 'member')} come to "
            f"{number(total['bill'], 2)} together, against {number(total['alone_bill'], 2)} alone"
        )
        running = total["alone_bill"] - total["bill"] + total["stored_value"] - self.saving
        changes = {
            "Their devices cost {} to run.": running,
            "Their stores end with energy worth {}.": total["stored_value"],
        }
        rest = (
            words.format(f"{number(abs(more), 2)} {'more' if more > 0 else 'less'}")
            for words, more in changes.items()
            if round(more, 2)
        )
        pool = ["Alone, no device is steered, so the saving includes what steering earns."]
        return " ".join([f"{text}.", *rest, *pool * self._is_pool])

    def _energy(self) -> Iterator[str]:
        made, received = (amount(self._all[f"{way}_kwh"]) for way in ("generated", "received"))
        if np.isnan(self.self_consumption):
            yield "It generates nothing, so it has nothing of its own to share."
            return
        yield (
            f"It uses {number(self.self_consumption)} % of the {made} kWh that it generates "
            f"(self-consumption), and covers {number(self.self_sufficiency)} % of the "
            f"{amount(self._used_kwh)} kWh that it needs (self-sufficiency). Members received "
            f"{received} kWh from each other."
        )

    def _losers(self) -> str:
        savings = self.members["saving"].sort_values()
        losers = [
            f"{name} (by {money(-saving, self._currency)})"
            for name, saving in savings[savings < -_LEAST_LOSS].items()
        ]
        if not losers:
            return "No member is worse off than alone."
        return f"Worse off than alone: {listed(losers, _MOST_LINES)}."


@lru_cache(maxsize=1)  # a run's report and its summary both ask
def community_answer(figures: Figures) -> CommunityAnswer | None:
    return CommunityAnswer(figures) if figures.run.study.get("community") else None


def _percent_left(outside_kwh: float, whole_kwh: float) -> float:
    return float(np.clip(100 - 100 * outside_kwh / whole_kwh, 0, 100)) if whole_kwh > 0 else np.nan
