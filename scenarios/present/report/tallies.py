"""Violations, shadow prices, bills and rounds, condensed over the whole run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from market.arrays import Floats
from scenarios.present.report.limits import located
from scenarios.results.cost import TotalCost, total_cost
from scenarios.results.stored import StoredRun, floats, to_frame
from scenarios.results.strain import Strain, branch_names, read_strain

BILL_SUMS = (
    *("actual_kwh", "reactive_cost", "network_charge", "peak_charge", "compensation", "bill"),
    *("device_cost", "total_cost", "unmanaged_cost", "saving", "unserved_kwh"),
)
_BATCH_ROWS = 100_000
_ROUND_POINTS = 40_000


@dataclass(frozen=True, eq=False)
class Tallies:
    days: pd.DataFrame
    cost: TotalCost
    strain: Strain
    violations: (
        pd.DataFrame
    )  # per basis, kind and element: its worst step, `steps`, `first`, `last`
    binding: pd.DataFrame  # per kind and element, likewise, the dearest first
    bills: pd.DataFrame  # per prosumer, the largest saving first
    accounts: pd.DataFrame  # account by item
    rounds: list[Floats]  # per day, a row per shown round: number, primal and dual residual


def read_tallies(run: StoredRun) -> Tallies:
    most_rounds = max(_ROUND_POINTS // len(run.dates), 20)
    return Tallies(
        days=run.whole("days"),
        cost=total_cost(run),
        strain=read_strain(run),
        violations=_worst_steps(run, "violations", ["basis", "kind", "element"], "excess"),
        binding=_worst_steps(run, "binding", ["kind", "element"], "shadow_price"),
        bills=read_bills(run),
        accounts=read_accounts(run),
        rounds=[_rounds(run.day("rounds", date), most_rounds) for date in run.dates],
    )


def read_accounts(run: StoredRun) -> pd.DataFrame:
    entries = run.whole("accounts")
    amounts = _sums(entries, ["account", "item"], ["amount"])["amount"].unstack(fill_value=0)
    return amounts.loc[entries["account"].unique(), entries["item"].unique()]


def read_bills(run: StoredRun) -> pd.DataFrame:
    def add_up(rows: pd.DataFrame) -> pd.DataFrame:
        return _sums(rows, ["prosumer", "bus"], list(BILL_SUMS)).reset_index()

    days = (run.day("bills", date, ["prosumer", "bus", *BILL_SUMS]) for date in run.dates)
    return _fold(days, add_up).sort_values("saving", ascending=False)


def _sums(rows: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """A sum with an unknown term is unknown, where pandas would count that term as zero."""
    groups = rows.groupby(keys, sort=False)[columns]
    return groups.sum().where(groups.count().eq(groups.size(), axis=0))


def _worst_steps(run: StoredRun, table: str, keys: list[str], measure: str) -> pd.DataFrame:
    def counted(day: pa.Table) -> pa.Table:
        day = day.append_column("steps", pa.array(np.ones(len(day), dtype=int)))
        return day.append_column("first", day["time"]).append_column("last", day["time"])

    def worst(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.sort_values(measure, ascending=False, kind="stable", ignore_index=True)
        groups = rows.groupby(keys, sort=False)
        over_group = {"steps": "sum", "first": "min", "last": "max"}
        spans = {name: groups[name].transform(how) for name, how in over_group.items()}
        return rows.assign(**spans).drop_duplicates(keys)

    found = _fold((counted(run.day(table, date)) for date in run.dates), worst)
    return located(found, branch_names(run))


def _fold(
    days: Iterable[pa.Table], condense: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    """Condense in batches, so that memory does not grow with the length of the run."""
    so_far: list[pd.DataFrame] = []
    batch: list[pa.Table] = []
    rows = 0
    for day in days:
        if rows >= _BATCH_ROWS:
            so_far, batch, rows = [condense(pd.concat([*so_far, to_frame(batch)]))], [], 0
        if len(day) or not batch:
            batch.append(day)
        rows += len(day)
    last = to_frame(batch)
    return so_far[0] if so_far and last.empty else condense(pd.concat([*so_far, last]))


def _rounds(day: pa.Table, most: int) -> Floats:
    """At most `most` rounds, evenly spaced, with the first and the last."""
    columns = ("round", "primal_residual_kw", "dual_residual_per_mwh")
    shown = np.linspace(0, len(day) - 1, min(len(day), most)).round().astype(int)
    return np.column_stack([floats(day, column) for column in columns])[shown]
