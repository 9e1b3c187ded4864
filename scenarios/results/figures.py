"""A run's headline figures. The summary, the tables and the pages all take them from here."""

import datetime as dt
from functools import cached_property, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from market.devices.kinds import PLURALS
from market.model.outcome import CLEARED, LIMITS_RELAXED, NOT_CONVERGED
from market.settlement.terms import REDISPATCH
from scenarios.results import tallies
from scenarios.results.cost import TotalCost, total_cost
from scenarios.results.stored import StoredRun, floats
from scenarios.results.strain import Extreme, Strain, read_strain

_MOST_KEPT = 12  # runs; enough for the policies of an assessment


class Side(NamedTuple):
    """The feeder by the AC flow, either on the schedule or on what happened."""

    loss_kwh: float
    peak_import_kw: float
    lowest_voltage: Extreme
    highest_voltage: Extreme
    highest_loading: Extreme
    pv_curtailed_kwh: float


class Figures:
    """Each is worked out when it is first asked for. A sum with an unknown term is unknown."""

    def __init__(self, run: StoredRun) -> None:
        self.run = run
        self.days, self.system = run.whole("days"), run.whole("system")
        self.totals = self.days.sum(numeric_only=True, skipna=False)  # of each column of `days`
        found = set(self.days["status"])
        self.status = next(s for s in (NOT_CONVERGED, LIMITS_RELAXED, CLEARED) if s in found)
        self.redispatch_days = int((self.days["settlement"] == REDISPATCH).sum())

    @cached_property
    def notes(self) -> dict[str, list[dt.date]]:
        """Each distinct note, with the days that carry it."""
        found: dict[str, list[dt.date]] = {}
        for date, notes in zip(self.days["date"], self.days["notes"].fillna(""), strict=True):
            for note in filter(None, notes.splitlines()):
                found.setdefault(note, []).append(date)
        return found

    def kwh(self, power_kw: pd.Series) -> float:
        return float(power_kw.sum(skipna=False)) * self.run.step_hours

    @cached_property
    def cost(self) -> TotalCost:
        return total_cost(self.run)

    @cached_property
    def strain(self) -> Strain:
        return read_strain(self.run)

    @cached_property
    def planned(self) -> Side:
        return self._side("", "ac_loss_kw")

    @cached_property
    def actual(self) -> Side:
        return self._side("actual_", "actual_loss_kw")

    def _side(self, prefix: str, loss: str) -> Side:
        lowest, highest = self.strain.lowest, self.strain.highest
        return Side(
            loss_kwh=self.kwh(self.system[loss]),
            peak_import_kw=self.system[f"{prefix}import_kw"].max(),
            lowest_voltage=lowest[f"{prefix}vm_pu"],
            highest_voltage=highest[f"{prefix}vm_pu"],
            highest_loading=highest[f"{prefix}loading_percent"],
            pv_curtailed_kwh=self.kwh(self.system[f"{prefix}pv_curtailed_kw"]),
        )

    @property
    def prices(self) -> tuple[Extreme, Extreme]:
        """The lowest and the highest, of any bus and phase."""
        return self.strain.lowest["dlmp"], self.strain.highest["dlmp"]

    @property
    def loss_error_kw(self) -> float:
        """The most by which the market's loss and the AC flow's differ."""
        return float((self.system["loss_kw"] - self.system["ac_loss_kw"]).abs().max())

    @property
    def demand_kwh(self) -> float:
        drawn_kw = self.system[[f"{name}_kw" for name in ("passive", *PLURALS)]].clip(lower=0)
        return self.kwh(drawn_kw.sum(axis=1))

    @property
    def inexact_steps(self) -> int:
        """Those in which the SOCP would burn power. A feeder without an SOCP has none."""
        system = self.system
        return int((~system["socp_exact"] & system["audited"] & system["ac_converged"]).sum())

    @property
    def relaxation_gap_kw(self) -> float:
        """The largest where the SOCP is exact. Elsewhere it measures nothing real."""
        return float(self.system["relaxation_gap_kw"][self.system["socp_exact"]].max())

    @cached_property
    def final_stored_kwh(self) -> float:
        devices = self.run.day("devices", self.run.dates[-1], ["time", "stored_kwh"])
        times = devices["time"].to_numpy()
        return float(np.nansum(floats(devices, "stored_kwh")[times == times[-1:]]))

    @cached_property
    def bills(self) -> pd.DataFrame:
        return tallies.read_bills(self.run)

    @property
    def compensation(self) -> float:
        return float(self.bills["compensation"].sum(skipna=False))

    @cached_property
    def accounts(self) -> pd.DataFrame:
        return tallies.read_accounts(self.run)

    def balance(self, account: str) -> float:
        return float(self.accounts.sum(axis=1, skipna=False).get(account, 0.0))

    @cached_property
    def broken_spells(self) -> pd.DataFrame:
        return tallies.read_spells(self.run, "violations", ["basis", "kind", "element"], "excess")

    @cached_property
    def violations(self) -> pd.DataFrame:
        """A row per basis, kind and element: its worst step."""
        return tallies.worst_of(self.broken_spells, ["basis", "kind", "element"], "excess")

    @cached_property
    def binding(self) -> pd.DataFrame:
        """A row per kind, element and phase: its dearest step."""
        keys = ["kind", "element", "phase"]
        spells = tallies.read_spells(self.run, "binding", keys, "shadow_price")
        return tallies.worst_of(spells, keys, "shadow_price")


figures_of = lru_cache(maxsize=1)(Figures)  # a run's report and its summary both ask


def figures_in(folder: Path) -> Figures:
    """A table of runs, its page and their reports all ask, so the last few are kept."""
    days = folder / "days"  # storing a day changes it
    stamp = (days.stat().st_ino, days.stat().st_mtime_ns) if days.exists() else None
    return _kept(folder.absolute(), stamp)


@lru_cache(maxsize=_MOST_KEPT)
def _kept(folder: Path, _stamp: object) -> Figures:
    return Figures(StoredRun(folder))
