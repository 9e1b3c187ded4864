"""What the paper reports, beside what a study measures. The rule for each verdict is stated."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from scenarios.present.wording import amount, listed, number
from scenarios.studies.measures import FINISHED

_COSTS = {"dso_cost": "DSO", "lmo_cost": "LMO", "mean_prosumer_cost": "prosumers"}
_CASES = {"admm": "Base", "independent": "I", "operator": "II"}
_CLOSE = 0.25  # a printed figure holds if ours is within this share of it
_EQUAL_PERCENT = 0.04  # the paper's own largest difference between Case III and the base case


class Claim(NamedTuple):
    claim: str
    paper: str
    measured: str
    holds: str


def check_claims(methods: pd.DataFrame, shares: pd.DataFrame | None) -> pd.DataFrame:
    """`methods` is a comparison's table, and `shares` a sweep's over rising `prosumers.share`."""
    runs = methods[methods["status"].isin(FINISHED)].set_index("method")
    swept = shares if shares is not None and shares["status"].isin(FINISHED).all() else None
    claims = []

    def add(
        claim: str, paper: str, needs: tuple[str, ...], test: Callable[[], tuple[str, str]]
    ) -> None:
        missing = [name for name in needs if name not in runs.index]
        if missing or (not needs and swept is None):
            why = f"{listed(missing)} did not finish" if missing else "Table II is incomplete"
            claims.append(Claim(claim, paper, why, "not measured"))
        else:
            claims.append(Claim(claim, paper, *test()))

    pair, three = ("admm", "independent"), tuple(_CASES)
    add("Less loss cost than Case I", "2.6 % less", pair, lambda: _saving(runs, "dso_cost", 2.6))
    add("Less LMO cost than Case I", "2.01 % less", pair, lambda: _saving(runs, "lmo_cost", 2.01))
    for column, who in _COSTS.items():
        printed = "I < Base < II" if who == "prosumers" else "II < Base < I"
        add(
            f"Order of the cost to the {who}",
            printed,
            three,
            partial(_order, runs, column, printed),
        )
    both = ("admm", "bilevel")
    add("Case III equals the base case", "within 0.04 %", both, lambda: _equal(runs))
    slow = ("admm", "operator", "bilevel")
    add("Cases II and III are slower", "395 and 1,970 times", slow, lambda: _slower(runs))
    for column, who, printed in (
        ("dso_cost", "DSO", "-11.4, -9.1, -5.7 %"),
        ("lmo_cost", "LMO", "-4.2, -3.4, -1.9 %"),
        ("prosumer_cost_per_mwh", "prosumers", "-10.0, -9.4, -3.9 %"),
    ):
        claim = f"The cost to the {who} falls with penetration, and saturates"
        add(claim, printed, (), partial(_saturation, swept, column))
    for method in ("paper", "admm"):
        add(
            f"Rounds a day, with {method}",
            "5 outer, 3 inner",
            (method,),
            partial(_rounds, runs, method),
        )
    return pd.DataFrame(claims)


def _yes(holds: bool) -> str:
    return "yes" if holds else "no"


def _saving(runs: pd.DataFrame, column: str, printed_percent: float) -> tuple[str, str]:
    base, alone = runs.loc["admm", column], runs.loc["independent", column]
    percent = 100 * (alone - base) / abs(alone)
    measured = f"{number(abs(percent), 2)} % {'less' if percent >= 0 else 'more'}"
    if abs(percent - printed_percent) <= _CLOSE * printed_percent:
        return measured, "yes"
    return measured, "in direction, not in size" if percent >= 0.005 else "no"


def _order(runs: pd.DataFrame, column: str, printed: str) -> tuple[str, str]:
    costs = runs.loc[list(_CASES), column].round(2).sort_values()
    signs = ["", *(" < " if rise > 0 else " = " for rise in np.diff(costs))]
    measured = "".join(sign + _CASES[name] for sign, name in zip(signs, costs.index, strict=True))
    return measured, _yes(measured == printed)


def _equal(runs: pd.DataFrame) -> tuple[str, str]:
    base, bilevel = (runs.loc[name, list(_COSTS)].astype(float) for name in ("admm", "bilevel"))
    percent = 100 * ((bilevel - base) / base).abs().max()
    return f"within {number(percent, 4)} %", _yes(percent <= _EQUAL_PERCENT)


def _slower(runs: pd.DataFrame) -> tuple[str, str]:
    ratios = runs.loc[["operator", "bilevel"], "seconds"] / runs.loc["admm", "seconds"]
    measured = f"{listed([amount(ratio) for ratio in ratios])} times"
    if (ratios >= (1 - _CLOSE) * np.array([395, 1970])).all():
        return measured, "yes"
    return measured, "in direction, not in size" if (ratios > 1).all() else "no"


def _saturation(shares: pd.DataFrame, column: str) -> tuple[str, str]:
    """Each step's change as a share of the first cost, so that a straight line shows as one."""
    costs = shares[column].to_numpy(dtype=float)
    changes = 100 * np.diff(costs) / abs(costs[0])
    measured = ", ".join(f"{change:+.1f}" for change in changes) + " %"
    if not (changes < 0).all():
        return measured, "no"
    saturates = (np.diff(changes) > 0).all() and changes[-1] > (1 - _CLOSE) * changes[0]
    return measured, "yes" if saturates else "falls, but does not saturate"


def _rounds(runs: pd.DataFrame, method: str) -> tuple[str, str]:
    run = runs.loc[method]
    outer, inner = run["outer_rounds"] / run["days"], run["inner_rounds"] / run["outer_rounds"]
    measured = f"{outer:.1f} outer, {inner:.1f} inner in each"
    ratios = np.array([outer / 5, inner / 3])
    if (ratios > 1 + _CLOSE).any():
        return measured, "no"
    return measured, "yes" if (ratios >= 1 - _CLOSE).all() else "fewer"
