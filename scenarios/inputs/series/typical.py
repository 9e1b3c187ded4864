"""Typical years: a file whose days serve any year."""

import calendar
import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from market.arrays import Ints
from scenarios.inputs.series.clock import ClockTimes
from scenarios.inputs.series.layouts import Layout
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import Steps


def is_typical_year(times: ClockTimes, spec: SeriesSpec, layout: Layout) -> bool:
    """A typical year has no year, or takes each of its twelve months from some year."""
    if not times.has_year or spec.typical_year is not None:
        return not times.has_year or bool(spec.typical_year)
    months = np.unique(times.day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64))
    each_once = len(months) == len(set(months % 12)) == 12
    return layout.typical_year or (each_once and int(np.ptp(months)) > 11)


def in_study_years(times: ClockTimes, steps: Steps, notes: list[str]) -> tuple[ClockTimes, Ints]:
    dates = pd.DatetimeIndex(times.day.astype("datetime64[D]"))
    month, day = dates.month.to_numpy(), dates.day.to_numpy()
    leap_day = (month == 2) & (day == 29)
    margin = dt.timedelta(days=2)  # the file's zone may be a date ahead or behind
    rows, days = [], []
    for year in range((steps.dates[0] - margin).year, (steps.dates[-1] + margin).year + 1):
        month_start = (np.datetime64(f"{year}-01") + (month - 1)).astype("datetime64[D]")
        moved = month_start.astype(np.int64) + day - 1
        rows.append(np.flatnonzero(~leap_day | calendar.isleap(year)))
        days.append(moved[rows[-1]])
        if calendar.isleap(year) and not leap_day.any():
            rows.append(np.flatnonzero((month == 2) & (day == 28)))
            days.append(moved[rows[-1]] + 1)
            if dt.date(year, 2, 29) in steps.dates:
                notes.append(f"the typical year has no 29 February, so {year} repeats the 28th.")
    row = np.concatenate(rows)
    moved_times = replace(times.take(row), day=np.concatenate(days))
    order = np.argsort(moved_times.clock, kind="stable")
    return moved_times.take(order), row[order]
