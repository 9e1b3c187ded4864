"""What an assessment found."""

from dataclasses import dataclass

import pandas as pd

from market.arrays import Floats
from scenarios.inputs.study.model import Study
from scenarios.studies.assess.policies import Policy


@dataclass(frozen=True, eq=False)
class Findings:
    table: pd.DataFrame  # by policy; `is_ranked` is false for a run that compares with nothing
    winners: pd.DataFrame
    customers: pd.DataFrame  # a row per policy and customer
    baseline: str  # the policy that savings count from; empty if none finished
    policies: dict[str, Policy]
    study: Study  # of the first policy
    capacity: str | None  # the kind of device
    notes: list[str]
    reused: int
    refill_per_mwh: Floats  # per step of the last day

    @property
    def ranked(self) -> pd.DataFrame:
        """The cheapest first."""
        return self.table[self.table["is_ranked"]].sort_values("total_cost", kind="stable")

    def rows(self) -> pd.DataFrame:
        last = ["status", "folder", "message"]
        figures = self.table.columns.drop([*last, "is_ranked"])
        return self.table[[*figures, *last]].rename_axis("policy").reset_index()
