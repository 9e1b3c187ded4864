"""Bills, accounts and limits, condensed over a whole run."""

from collections.abc import Callable, Iterable

import pandas as pd

from scenarios.results.stored import StoredRun, to_frame
from simulators.stores.schema import TABLES

_RUNNING = ("stored_gain_kwh", "stored_value", "month_peak_kw", "unmanaged_month_peak_kw")
_BILL_SUMS = [c.name for c in TABLES["bills"] if c.type == "float" and c.name not in _RUNNING]


def read_accounts(run: StoredRun) -> pd.DataFrame:
    """Account by item."""
    entries = run.whole("accounts")
    amounts = _sums(entries, ["account", "item"], ["amount"])["amount"].unstack(fill_value=0)
    return amounts.loc[entries["account"].unique(), entries["item"].unique()]


def read_bills(run: StoredRun) -> pd.DataFrame:
    """A row per prosumer, the largest saving first."""
    keys = ["prosumer", "bus"]
    batches = (to_frame([batch]) for batch in run.batches("bills", [*keys, *_BILL_SUMS]))
    bills = _fold(batches, lambda rows: _sums(rows, keys, _BILL_SUMS).reset_index())
    return bills.sort_values("saving", ascending=False)


def read_spells(run: StoredRun, table: str, keys: list[str], measure: str) -> pd.DataFrame:
    """A row for each unbroken series of steps in which `table` lists the same `keys`.

    It is that of the step with the largest `measure`, with the count of `steps`, the `first` and
    the `last`.
    """
    step = pd.Timedelta(minutes=run.step_minutes)

    def joined(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.sort_values("first", kind="stable", ignore_index=True)
        groups = rows.groupby(keys, sort=False)
        is_new = ~(rows["first"] - groups["last"].shift() <= step)
        spell = is_new.groupby(groups.ngroup()).cumsum()
        return worst_of(rows.assign(spell=spell), [*keys, "spell"], measure)

    batches = (to_frame([batch]) for batch in run.batches(table))
    return _fold((b.assign(steps=1, first=b["time"], last=b["time"]) for b in batches), joined)


def worst_of(spells: pd.DataFrame, keys: list[str], measure: str) -> pd.DataFrame:
    """The spells with the same `keys` as one, the largest `measure` first."""
    rows = spells.sort_values(measure, ascending=False, kind="stable", ignore_index=True)
    groups = rows.groupby(keys, sort=False)
    over_group = {"steps": "sum", "first": "min", "last": "max"}
    spans = {name: groups[name].transform(how) for name, how in over_group.items()}
    return rows.assign(**spans).drop_duplicates(keys)


def _sums(rows: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    """A sum with an unknown term is unknown, where pandas would count that term as zero."""
    groups = rows.groupby(keys, sort=False)[columns]
    return groups.sum().where(groups.count().eq(groups.size(), axis=0))


def _fold(
    batches: Iterable[pd.DataFrame], condense: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    so_far: list[pd.DataFrame] = []
    for batch in batches:
        so_far = [condense(pd.concat([*so_far, batch], ignore_index=True))]
    return so_far[0]
