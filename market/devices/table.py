"""The device table as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from market.arrays import Floats, Ints, Labels


@dataclass(frozen=True, eq=False)
class Devices:
    """Validated devices with every default filled in. A prosumer's devices are adjacent.

    Each column is also an attribute, such as `kw`. It is NaN where a kind has no such column.
    """

    # Per prosumer
    prosumer_names: Labels
    prosumer_bus: Ints  # index into the feeder's connection points

    # Per device
    prosumer: Ints  # index into prosumer_names, ascending
    name: Labels
    kind: Ints  # index into `kinds.KINDS`
    values: dict[str, Any]

    def __len__(self) -> int:
        return len(self.kind)

    def __getattr__(self, column: str) -> Floats:
        try:
            return vars(self)["values"][column]
        except KeyError:
            raise AttributeError(column) from None

    def with_values(self, **columns: Any) -> "Devices":
        return replace(self, values=self.values | columns)

    @cached_property
    def bus(self) -> Ints:
        return self.prosumer_bus[self.prosumer]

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
        return Devices(
            self.prosumer_names[prosumers].copy(),
            self.prosumer_bus[prosumers].copy(),
            self.prosumer[rows] - prosumers.start,
            self.name[rows].copy(),
            self.kind[rows].copy(),
            {name: column[rows].copy() for name, column in self.values.items()},
        )

    def sum_by_prosumer(self, values: Floats) -> Floats:
        """Add up the rows of each prosumer."""
        return np.add.reduceat(values, self._first_rows, axis=0)

    @cached_property
    def _first_rows(self) -> Ints:
        return np.searchsorted(self.prosumer, np.arange(len(self.prosumer_names)))


class Rows:
    """Some rows of the table, with its columns as attributes."""

    def __init__(self, devices: Devices, index: Ints) -> None:
        self.devices, self.index = devices, index

    def __len__(self) -> int:
        return len(self.index)

    def __getattr__(self, column: str) -> Floats:
        if column.startswith("_"):
            raise AttributeError(column)
        values = vars(self)[column] = getattr(self.devices, column)[self.index]
        return values
