"""The days and steps of a party's `[time]`, and each day's problem as far as the party knows it."""

import datetime as dt
from dataclasses import MISSING, fields, replace
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from market.arrays import Ints
from market.day import Day, plan_day
from market.devices.forecasts import NO_EVENTS, NO_TARIFF, Events, Tariff
from market.devices.kinds import build_devices
from market.devices.table import Devices
from market.errors import InputError
from market.model.feeder import RadialFeeder
from market.model.horizon import MINUTES_PER_DAY, Horizon
from scenarios.parties.files import Keys, Table
from simulators.parties.protocol import Message

_MOST_DAYS, _MOST_LOOKAHEAD_HOURS = 3660, 48
_NONE = np.zeros(0, np.int64)
NO_DEVICES = build_devices(_NONE.astype(object), _NONE, _NONE, _NONE.astype(object), _NONE, {})


class Timetable:
    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        start, days = keys.get("time.start", dt.date), keys.get("time.days", int)
        self.step_minutes: int = keys.get("time.step_minutes", 60, 15, 30, 60)
        self.lookahead_hours: float = keys.get("time.lookahead_hours", 12.0)
        self._reads_ahead = keys.get("time.lookahead", "repeat", "repeat", "series") == "series"
        if not (1 <= days <= _MOST_DAYS and 1980 <= start.year <= 2150):
            raise keys.error("time.days", f"must be 1 to {_MOST_DAYS}, in the years 1980 to 2150")
        if self.lookahead_hours > _MOST_LOOKAHEAD_HOURS:
            raise keys.error("time.lookahead_hours", f"must be at most {_MOST_LOOKAHEAD_HOURS}")
        name = keys.get("time.timezone", "Europe/Berlin")
        try:
            self._zone = ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise keys.error("time.timezone", 'must be a zone such as "Europe/Berlin"') from None
        self.dates = [str(start + dt.timedelta(day)) for day in range(days)]
        self._start = self._midnight(start)

    def steps_of(self, date: str) -> range:
        """Counted from the first day's start."""
        day = dt.date.fromisoformat(date)
        return range(*(round(self.step_at(self._midnight(day + dt.timedelta(d)))) for d in (0, 1)))

    def step_at(self, time: dt.datetime) -> float:
        time = time if time.tzinfo else time.replace(tzinfo=self._zone)
        return (time.astimezone(dt.UTC) - self._start) / dt.timedelta(minutes=self.step_minutes)

    def time_at(self, step: float) -> dt.datetime:
        return (self._start + dt.timedelta(minutes=step * self.step_minutes)).astimezone(self._zone)

    def times(self, date: str) -> np.ndarray:
        return np.array([self.time_at(step).isoformat() for step in self.steps_of(date)], object)

    def steps_in(self, table: Table, name: str) -> np.ndarray:
        """A column of times, as steps with fractions."""
        steps = np.empty(len(table))
        for row, cell in enumerate(table.text(name)):
            try:
                steps[row] = self.step_at(dt.datetime.fromisoformat(cell))
            except (ValueError, OverflowError):
                raise table.error(row, name, "is not a time like 2025-01-13T17:30+01:00") from None
        return steps

    def rows_in(self, table: Table) -> Ints:
        """The row of each step from the first on, and past the last day as far as there are any."""
        steps = self.steps_in(table, "time").tolist()
        row_of = {step: row for row, step in enumerate(steps)}
        twice = [row_of[step] != row for row, step in enumerate(steps)]
        table.refuse(twice, "time", "stands in two rows. Remove one")
        count = next(step for step in range(len(steps) + 1) if step not in row_of)
        if count < self.steps_of(self.dates[-1]).stop:
            raise InputError(
                f"{table.path} has no row for {self.time_at(count).isoformat()}. "
                f"Add it, or correct [time] in {self._keys.path}."
            )
        return np.array([row_of[step] for step in range(count)], np.int64)

    def day(
        self,
        date: str,
        series: dict[str, np.ndarray],
        devices: Devices = NO_DEVICES,
        events: Events = NO_EVENTS,
        tariff: Tariff = NO_TARIFF,
    ) -> Day:
        """Without its look-ahead. `series` are fields of a `Day`; the others are 0."""
        today, points = dt.date.fromisoformat(date), np.arange(len(devices.prosumer_names))
        # Of the feeder it knows only that each of its prosumers has a point.
        unknown: Any = {f.name: 0 * points for f in fields(RadialFeeder) if f.default is MISSING}
        feeder = RadialFeeder(**unknown)
        ahead = self.lookahead_hours * 60 / self.step_minutes

        def over(first: int, last: int, **more: Any) -> Day:
            times = [self.time_at(step) for step in range(first, last)]
            clock = [
                (t.date() - today).days * MINUTES_PER_DAY + t.hour * 60 + t.minute for t in times
            ]
            more |= dict.fromkeys(
                ("price_per_mwh", "load", "pv", "generation"), np.zeros(len(times))
            )
            return plan_day(
                feeder,
                devices,
                clock_minute=np.array(clock, np.int64),
                step_minutes=self.step_minutes,
                lookahead_hours=0,
                date=today,
                events=events.during(first, last + ahead + 1),
                tariff=tariff.at(slice(first, last)),
                **more | {name: values[first:last] for name, values in series.items()},
            )

        steps, known = self.steps_of(date), len(next(iter(series.values())))
        day, last = over(steps.start, steps.stop), min(steps.stop + round(ahead), known)
        if not self._reads_ahead or last == steps.stop:
            return day
        return replace(day, following=over(steps.stop, last))

    def describe(self, date: str, horizon: Horizon) -> Message:
        """What the parties must agree on about a day."""
        return {
            "start": self.time_at(self.steps_of(date).start).isoformat(),
            "step_minutes": self.step_minutes,
            "steps": len(horizon),
            "committed_steps": horizon.committed,
        }

    def check(self, theirs: Message, horizon: Horizon) -> None:
        for name, own in self.describe(theirs["day"], horizon).items():
            if theirs[name] != own:
                fault = f"gives {name} = {own} on {theirs['day']}, and the market's {theirs[name]}"
                raise self._keys.error("[time]", f"{fault}. Give it the same values as the LMO has")

    def _midnight(self, date: dt.date) -> dt.datetime:
        return dt.datetime.combine(date, dt.time(), self._zone).astimezone(dt.UTC)
