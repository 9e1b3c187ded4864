"""Which row of a message each of the prosumers' powers belongs to."""

import numpy as np

from market._compiled.jit import kernel
from market.arrays import Bools, Floats, Ints
from market.devices.fleet import Fleet


class MessageRows:
    """A prosumer has a row for active power, then one for reactive power if it trades that.

    A *power* is a device's active power or, after all of those, an inverter's reactive power.
    """

    def __init__(self, fleet: Fleet) -> None:
        devices, inverters = fleet.devices, fleet.inverters
        count, traders = len(devices.prosumer_names), devices.prosumer[inverters.rows]
        trades = np.bincount(traders, minlength=count) > 0
        self.prosumer = np.repeat(np.arange(count), 1 + trades)
        self.active = np.searchsorted(self.prosumer, np.arange(count))
        self.is_reactive: Bools = np.diff(self.prosumer, prepend=-1) == 0
        self.of_power = np.concatenate([self.active[devices.prosumer], self.active[traders] + 1])
        self.of_connection = self.active[fleet.connections.prosumers]
        # The powers of one row are adjacent.
        self.first = np.unique(self.of_power, return_index=True)[1]
        self.last = self.first + np.bincount(self.of_power, minlength=len(self.prosumer))
        most_kvar = inverters.most_kvar.max(axis=1)
        self.size_kw = np.concatenate([fleet.size_kw, np.maximum(most_kvar, 1e-6)])
        self.row_size_kw = self.total(self.size_kw[:, None])[:, 0]

    def total(self, values: Floats) -> Floats:
        """Add up the powers of each row."""
        return sum_rows(self.of_power, values, len(self.prosumer))


@kernel
def sum_rows(row_of: Ints, values: Floats, count: int) -> Floats:
    """Add up the rows of `values` that belong to each of `count` rows."""
    total = np.zeros((count, values.shape[1]))
    for row in range(len(row_of)):
        for t in range(values.shape[1]):
            total[row_of[row], t] += values[row, t]
    return total
