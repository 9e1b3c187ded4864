"""A charge point, at which each logged stay draws its energy before it leaves."""

from functools import cached_property

import numpy as np

from market.arrays import Floats, Ints
from market.devices.columns import INVERTER, KW, Fault, Values, inverter_faults
from market.devices.forecasts import Events
from market.devices.reservoir import Reservoirs
from market.devices.steps.reservoir import ReservoirBounds
from market.devices.table import Rows
from market.model.outcome import Violation


class ChargePoints(Reservoirs):
    """An `ev` that the forecasts' events describe. Its state is what the present stay has drawn."""

    name, plural, state_column, is_listed = "ev", "EVs", "stored_kwh", False
    columns = (KW._replace(meaning="Most charging power"), *INVERTER)

    @classmethod
    def faults(cls, given: Values) -> list[Fault]:
        return inverter_faults(given)

    @classmethod
    def initial_state(cls, table: Rows) -> Floats:
        return np.zeros(len(table))

    @cached_property
    def stays(self) -> Events:
        """A stay is known from the day on which it begins."""
        return self.forecasts.events.during(0, self.forecasts.horizon.committed).of(self.table)

    @cached_property
    def _room_kwh(self) -> Floats:
        """(stay, step): the most that it can draw."""
        return self.stays.covered(self.shape[1]) * self._step_kwh[:, None]

    @cached_property
    def _step_kwh(self) -> Floats:
        return self.size_kw()[self.stays.row] * self.hours

    @cached_property
    def _owed_kwh(self) -> Floats:
        stays = self.stays
        return np.maximum(stays.kwh - self.state[stays.row] * (stays.start < 0), 0)

    @cached_property
    def _last_step(self) -> Ints:
        return np.ceil(self.stays.end).astype(np.int64) - 1

    def find_bounds(self) -> ReservoirBounds:
        """The level is the energy drawn so far: between charging at once and at the last moment."""
        stays, steps, owed_kwh = self.stays, self.shape[1], self._owed_kwh
        so_far_kwh = np.cumsum(self._room_kwh, axis=1)
        earliest_kwh = np.minimum(so_far_kwh, owed_kwh[:, None])
        # A stay that outlasts the horizon has at least its even share by then.
        due_kwh = stays.kwh * np.minimum((steps - stays.start) / (stays.end - stays.start), 1)
        if self.forecasts.end_state is not None:
            due_kwh = np.where(
                stays.end > steps, self.forecasts.end_state[self.rows[stays.row]], due_kwh
            )
        due_kwh = np.clip(due_kwh - (stays.kwh - owed_kwh), 0, earliest_kwh[:, -1])
        latest_kwh = np.maximum((due_kwh - so_far_kwh[:, -1])[:, None] + so_far_kwh, 0)
        high = self._by_point(earliest_kwh)
        return ReservoirBounds(
            rows=self.rows,
            start=np.zeros(self.shape[0]),
            keep=np.ones(self.shape[0]),
            gain=np.full(self.shape, self.hours),
            drift=np.zeros(self.shape),
            most_kw=self._by_point(self._room_kwh) / self.hours,
            low=np.minimum(self._by_point(latest_kwh), high),
            high=high,
        )

    def size_kw(self) -> Floats:
        return np.minimum(self.table.kw, self.table.kva)

    def online(self) -> Floats:
        return self._by_point(self.stays.covered(self.shape[1]))

    def shortfalls(self) -> list[Violation]:
        short_kwh = np.maximum(self._owed_kwh - self._room_kwh.sum(axis=1), 0)
        return self.went_without(self._on_leaving(short_kwh), self.state)

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        return self._serve(step, np.maximum(scheduled_kw, 0), state)[0]

    def left_alone_kw(self, step: int, asked_kw: Floats, state: Floats, share: Floats) -> Floats:
        return self.respond(step, self.size_kw(), state, share)

    def catch_up_kw(self, step: int, scheduled_kw: Floats, lag: Floats) -> Floats:
        return lag / self.hours

    def advance(self, step: int, power_kw: Floats, state: Floats) -> tuple[Floats, Floats]:
        return self._serve(step, power_kw, state)[1:]

    def went_without(self, short_kwh: Floats, state: Floats) -> list[Violation]:
        return self._violations("ev_shortfall", self._on_leaving(self.stays.kwh), short_kwh, "kWh")

    def stored_kwh(self, state: Floats) -> Floats:
        return state

    def unmanaged_kw(self, unchanged_kw: Floats, scheduled_kw: Floats) -> Floats:
        """Each stay draws full power from its arrival."""
        stays = self.stays
        full_at = stays.start + stays.kwh / np.maximum(self._step_kwh, 1e-12)
        charging = stays._replace(end=np.minimum(stays.end, full_at)).covered(self.shape[1])
        return self._by_point(charging) * self.size_kw()[:, None]

    def _serve(self, step: int, offered_kw: Floats, state: Floats) -> tuple[Floats, Floats, Floats]:
        """Share a step's power among its stays, in their order: power, state and shortfall."""
        stays, left_kwh = self.stays, offered_kw * self.hours
        after, short_kwh = np.zeros(len(state)), np.zeros(len(state))
        waiting = np.flatnonzero((stays.start < step + 1) & (stays.end > step))
        while len(waiting):
            rows, first = np.unique(stays.row[waiting], return_index=True)
            now, waiting = waiting[first], np.delete(waiting, first)
            had_kwh = state[rows] * (stays.start[now] < step)
            wanted_kwh = np.clip(stays.kwh[now] - had_kwh, 0, self._room_kwh[now, step])
            drawn_kwh = np.minimum(left_kwh[rows], wanted_kwh)
            left_kwh[rows] -= drawn_kwh
            leaves = self._last_step[now] == step
            after[rows] = np.where(leaves, 0, had_kwh + drawn_kwh)
            short_kwh[rows] += leaves * np.maximum(stays.kwh[now] - had_kwh - drawn_kwh, 0)
        return np.maximum(offered_kw - left_kwh / self.hours, 0), after, short_kwh

    def _by_point(self, values: Floats) -> Floats:
        total = np.zeros(self.shape)
        np.add.at(total, self.stays.row, values)
        return total

    def _on_leaving(self, values: Floats) -> Floats:
        return self._by_point(values[:, None] * (self._last_step[:, None] == range(self.shape[1])))
