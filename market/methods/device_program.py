"""The fleet as one linear programme, for general solvers."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import Floats, Ints
from market.conic import NONNEGATIVE, ZERO, Block, Matrix, scaled, variables
from market.fleet import Fleet


class Binaries(NamedTuple):
    """`on_x @ x + on_binaries @ b + offset >= 0` for a vector b of zeros and ones."""

    on_x: Matrix
    on_binaries: Matrix
    offset: Floats
    charging: Matrix  # (store, step) from b; an empty row where the store has no choice
    changing: Matrix  # (load, step) from b; likewise


class DeviceProgram:
    """Each entry of x is a share of its own bound, and the binaries are relaxed.

    `change_kw @ x` is each (device, step)'s power beyond `Fleet.unchanged_kw`. `cost @ x` is the
    devices' own cost, as kW times price per MWh, summed over the steps.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        loads, panels, stores = fleet.loads, fleet.panels, fleet.stores
        self.steps = loads.base_kw.shape[1]
        self._capacity_kwh = self._per_step(np.where(stores.max_kwh > 0, stores.max_kwh, 1.0))
        powers_kw = [
            loads.limit_kw,
            loads.limit_kw,
            panels.available_kw,
            stores.charge_kw,
            stores.discharge_kw,
        ]
        readers = variables([*powers_kw, self._capacity_kwh])
        up, down, output, charge, discharge, energy = readers
        self.width = up.shape[1]
        self._changed, self._charging, self._discharging = (
            _shares(reader) for reader in (up + down, charge, discharge)
        )
        self.change_kw = (
            self._place(loads.rows) @ (up - down)
            - self._place(panels.rows) @ output
            + self._place(stores.rows) @ (charge - discharge)
        )
        self.cost = (
            self._per_step(loads.cost_per_mwh) @ (up + down)
            + self._per_step(panels.cost_per_mwh) @ output
            + self._per_step(stores.cost_per_mwh) @ discharge
        )
        self._rationed = np.count_nonzero(loads.limit_kw, axis=1) > loads.max_steps
        powers = self.width - len(self._capacity_kwh)
        self.blocks = [
            Block(Matrix(sparse.eye(powers, self.width)), np.zeros(powers), NONNEGATIVE),
            _at_most_one(self._changed),
            _at_most_one(_shares(output)),
            _at_most_one(self._charging + self._discharging),
            *self._load_days(up - down),
            *self._stored_energy(charge, discharge, energy),
        ]

    def device_kw(self, x: Floats) -> Floats:
        return self.fleet.unchanged_kw() + (self.change_kw @ x).reshape(-1, self.steps)

    def binaries(self) -> Binaries:
        """No store charges and discharges at once, and no load changes in too many steps."""
        loads, stores = self.fleet.loads, self.fleet.stores
        two_way = ((stores.charge_kw > 0) & (stores.discharge_kw > 0)).ravel()
        counted = ((loads.limit_kw > 0) & self._rationed[:, None]).ravel()
        charging, changing = variables([two_way.astype(float), counted.astype(float)])
        days = self._day_sums(len(loads.rows))[self._rationed]
        nothing = Matrix((days.shape[0], self.width))
        rows = [
            (-self._charging[two_way], charging[two_way], np.zeros(two_way.sum())),
            (-self._discharging[two_way], -charging[two_way], np.ones(two_way.sum())),
            (-self._changed[counted], changing[counted], np.zeros(counted.sum())),
            (nothing, -days @ changing, loads.max_steps[self._rationed]),
        ]
        on_x, on_binaries, offsets = zip(*rows, strict=True)
        stacked = (Matrix(sparse.vstack(part)) for part in (on_x, on_binaries))
        return Binaries(next(stacked), next(stacked), np.concatenate(offsets), charging, changing)

    def _load_days(self, change_kw: Matrix) -> list[Block]:
        loads = self.fleet.loads
        days = self._day_sums(len(loads.rows))
        most_kw = loads.limit_kw.max(axis=1)
        per_kw = 1 / np.where(most_kw > 0, most_kw, np.inf)
        gained = scaled(per_kw, days @ change_kw)
        shifts, sheds = (most_kw > 0) & (loads.shed_kw == 0), (most_kw > 0) & (loads.shed_kw > 0)
        used_steps = days[self._rationed] @ self._changed
        return [
            Block(gained[shifts], np.zeros(shifts.sum()), ZERO),
            Block(-gained[sheds], np.zeros(sheds.sum()), NONNEGATIVE),
            Block(gained[sheds], (loads.shed_kw * per_kw)[sheds], NONNEGATIVE),
            Block(-used_steps, loads.max_steps[self._rationed].astype(float), NONNEGATIVE),
        ]

    def _stored_energy(self, charge_kw: Matrix, discharge_kw: Matrix, kwh: Matrix) -> list[Block]:
        stores, hours = self.fleet.stores, self.fleet.step_hours
        per_kwh = 1 / self._capacity_kwh
        gain = scaled(self._per_step(stores.efficiency * hours), charge_kw)
        drain = scaled(self._per_step(hours / stores.discharge_efficiency), discharge_kw)
        before = each(len(stores.rows), Matrix(sparse.eye(self.steps, k=-1))) @ kwh
        outside_kwh = -stores.trip_kwh
        outside_kwh[:, 0] += stores.start_kwh
        floor_kwh = np.outer(stores.min_kwh, np.ones(self.steps))
        floor_kwh[:, -1] = stores.end_kwh
        balance = scaled(per_kwh, before + gain - drain - kwh)
        return [
            Block(balance, per_kwh * outside_kwh.ravel(), ZERO),
            Block(scaled(per_kwh, kwh), -per_kwh * floor_kwh.ravel(), NONNEGATIVE),
            Block(scaled(-per_kwh, kwh), per_kwh * self._per_step(stores.max_kwh), NONNEGATIVE),
        ]

    def _per_step(self, values: Floats) -> Floats:
        return np.repeat(values, self.steps)

    def _day_sums(self, count: int) -> Matrix:
        return each(count, Matrix(np.ones((1, self.steps))))

    def _place(self, rows: Ints) -> Matrix:
        """From the (row, step) entries of one kind of device to those of all devices."""
        cells = (rows[:, None] * self.steps + np.arange(self.steps)).ravel()
        shape = (len(self.fleet.devices) * self.steps, len(cells))
        return Matrix((np.ones(len(cells)), (cells, np.arange(len(cells)))), shape)


def each(count: int, matrix: Matrix) -> Matrix:
    """The matrix, applied to each of `count` consecutive parts of a vector."""
    return Matrix(sparse.kron(sparse.eye(count), matrix, format="coo"))


def _shares(reader: Matrix) -> Matrix:
    return Matrix((np.ones(reader.nnz), reader.indices, reader.indptr), reader.shape)


def _at_most_one(shares: Matrix) -> Block:
    used = np.diff(shares.indptr) > 0
    return Block(-shares[used], np.ones(used.sum()), NONNEGATIVE)
