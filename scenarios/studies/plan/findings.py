"""What a plan found, as tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.studies.output import SAME_COST
from scenarios.studies.plan.case import Case
from scenarios.studies.plan.measures import JOINER
from scenarios.studies.plan.search import DAYS_A_YEAR, Option
from scenarios.studies.plan.trials import RUNS

_DRAWS, _SEED, _PERCENTILES = 2000, 1, (5, 95)
_LEAST_WEEKS = 4  # of a shorter study, single days are drawn
_ACCURACY = 1e-4  # of a clearing's cost


class Behind(NamedTuple):
    """A year's cost beyond the best choice's, with a 90 % interval."""

    mean: float = np.nan
    low: float = np.nan
    high: float = np.nan


class Answer:
    """Each policy's choice in one case."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.best = {name: search.best() for name, search in case.searches.items()}
        acceptable = (name for name, option in self.best.items() if option.is_acceptable)
        self.ranked = sorted(acceptable, key=lambda name: round(self.best[name].annual_cost, 6))
        self.behind = dict.fromkeys(self.best, Behind()) | {n: self._behind(n) for n in self.ranked}

    @property
    def same_cost(self) -> float:
        """A difference below this is no reason to choose."""
        return max(SAME_COST, _ACCURACY * abs(self.best[self.ranked[0]].operating_cost))

    @property
    def is_close(self) -> bool:
        """Whether there are a first and a second, which cannot be told apart."""
        if len(self.ranked) < 2:
            return False
        second = self.behind[self.ranked[1]]
        return not (second.low > 0 and second.mean >= self.same_cost)

    def _behind(self, name: str) -> Behind:
        """Whole weeks of the daily difference are drawn again, as other years might have them."""
        own, first = (self._daily_cost(each) for each in (name, self.ranked[0]))
        mean = self.best[name].annual_cost - self.best[self.ranked[0]].annual_cost
        if name == self.ranked[0]:
            return Behind(0.0, 0.0, 0.0)
        if len(own) != len(first) or len(own) < 2:
            return Behind(mean)
        starts = np.arange(0, len(own), 7 if len(own) >= 7 * _LEAST_WEEKS else 1)
        more, days = np.add.reduceat(own - first, starts), np.diff(starts, append=len(own))
        drawn = np.random.default_rng(_SEED).integers(len(starts), size=(_DRAWS, len(starts)))
        change = more[drawn].sum(axis=1) / days[drawn].sum(axis=1) - more.sum() / days.sum()
        return Behind(mean, *(mean + DAYS_A_YEAR * np.percentile(change, _PERCENTILES)))

    def _daily_cost(self, name: str) -> np.ndarray:
        outcome = self.case.searches[name].outcome(self.best[name].job)
        assert outcome
        return np.array(outcome.cost)

    def payback_years(self, name: str, option: Option) -> float:
        """Without interest: the investment over what it saves a year. NaN if that is nothing."""
        unbuilt = self.case.searches[name].unbuilt()
        saved, spent = (
            unbuilt.operating_cost - option.operating_cost,
            option.investment - unbuilt.investment,
        )
        return (
            spent / saved if saved > SAME_COST and option.measures != unbuilt.measures else np.nan
        )


@dataclass(frozen=True, eq=False)
class Findings:
    answers: Sequence[Answer]
    reused: int
    failed: int

    @property
    def keys(self) -> list[str]:
        return list(self.answers[0].case.values)

    @property
    def currency(self) -> str:
        currencies = {answer.case.study.currency for answer in self.answers}
        return currencies.pop() if len(currencies) == 1 else ""

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for each in self.answers for note in each.case.notes))

    def rows(self) -> pd.DataFrame:
        rows = []
        for answer in self.answers:
            for name, option in answer.best.items():
                behind = dict(zip(("", "_low", "_high"), answer.behind[name], strict=True))
                has_run = answer.case.searches[name].outcome(option.job)
                rows.append(
                    _row(answer, name, option)
                    | {f"behind_best{end}": value for end, value in behind.items()}
                    | {"folder": f"{RUNS}/{option.job.name}" if has_run else ""}
                    | {"message": option.objection()}
                )
        return pd.DataFrame(rows)

    def options(self) -> pd.DataFrame:
        return pd.DataFrame(
            _row(answer, name, option)
            | {"payback_years": answer.payback_years(name, option), "days_run": option.job.days}
            | {"is_estimate": not option.is_whole, "message": option.objection()}
            for answer in self.answers
            for name, search in answer.case.searches.items()
            for option in search.options()
        )


def _row(answer: Answer, policy: str, option: Option) -> dict[str, Any]:
    figures = ("investment", "annuity", "running_cost", "operating_cost", "annual_cost")
    values = {k: str(v) if isinstance(v, list | dict) else v for k, v in answer.case.values.items()}
    return values | {
        "policy": policy,
        "measures": JOINER.join(measure.name for measure in option.measures),
        "acceptable": option.is_acceptable,
        **{name: float(getattr(option, name)) for name in (*figures, "curtailed_hours")},
    }
