"""The device table as arrays."""

from dataclasses import dataclass, fields

import numpy as np

from market.arrays import Bools, Floats, Ints, Labels

KINDS = ("load", "pv", "battery", "ev")
LOAD, PV, BATTERY, EV = range(4)


@dataclass(frozen=True, eq=False)
class Devices:
    """Validated devices with every default filled in. A prosumer's devices are adjacent.

    A column that does not apply to a device's kind holds some finite number, and is not read.
    """

    # Per prosumer
    prosumer_names: Labels
    prosumer_bus: Ints  # index into the feeder's bus_ids

    # Per device
    prosumer: Ints  # index into prosumer_names, ascending
    name: Labels
    kind: Ints  # index into KINDS
    kw: Floats
    cost_per_mwh: Floats  # not negative, except for PV
    power_factor: Floats
    flex_share: Floats
    flex_hours: Floats  # inf for no limit
    min_energy_share: Floats
    inverter_kw: Floats
    kwh: Floats
    min_kwh: Floats
    initial_kwh: Floats
    discharge_kw: Floats
    efficiency: Floats
    discharge_efficiency: Floats
    arrive_minute: Floats  # after local midnight; equal to depart_minute if it never leaves
    depart_minute: Floats
    trip_kwh: Floats

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def is_store(self) -> Bools:
        return self.kind >= BATTERY

    def label(self, row: int) -> str:
        """How results name a device."""
        return f"{self.prosumer_names[self.prosumer[row]]}/{self.name[row]}"

    def rows_of(self, prosumers: slice) -> slice:
        """The device rows of a range of prosumers."""
        first, last = np.searchsorted(self.prosumer, [prosumers.start, prosumers.stop])
        return slice(int(first), int(last))

    def subset(self, prosumers: slice) -> "Devices":
        """A copy that holds a range of prosumers and nothing of the others."""
        rows = self.rows_of(prosumers)
        columns = {}
        for field in fields(self):
            part = prosumers if field.name.startswith("prosumer_") else rows
            columns[field.name] = getattr(self, field.name)[part].copy()
        columns["prosumer"] -= prosumers.start
        return Devices(**columns)

    def sum_by_prosumer(self, values: Floats) -> Floats:
        """Add up the rows of each prosumer."""
        starts = np.searchsorted(self.prosumer, np.arange(len(self.prosumer_names)))
        return np.add.reduceat(values, starts, axis=0)

    def operating_cost(self, device_kw: Floats, unchanged_kw: Floats, step_hours: float) -> Floats:
        """Each device's cost of running. Only a load's row of `unchanged_kw` is read."""
        is_load = (self.kind == LOAD)[:, None]
        used_kw = np.where(is_load, np.abs(device_kw - unchanged_kw), np.maximum(-device_kw, 0))
        return used_kw.sum(axis=1) * step_hours * self.cost_per_mwh / 1000
