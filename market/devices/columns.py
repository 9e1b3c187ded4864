"""Columns of the device table. Each kind lists its own; these serve several."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats

LARGEST = 1e8
Values = Mapping[str, Floats]


class Column(NamedTuple):
    name: str
    unit: str  # "" for a share or a ratio, "time" for minutes after midnight, "name" for a profile
    meaning: str
    # A number, or a function of the columns before it. None: the column is required.
    default: float | Callable[[Values], Floats] | None = None
    least: float = 0.0
    most: float = LARGEST

    @property
    def is_size(self) -> bool:
        """Whether it doubles for a device of twice the size."""
        return self.unit.startswith(("kW", "kVA", "kvar"))


class Fault(NamedTuple):
    """Rows whose columns do not fit together."""

    rows: Bools
    column: str
    message: str  # follows the cell's text, and ends with the fix


KW = Column("kw", "kW", "Most power")
COST = Column("cost_per_mwh", "per MWh", "Cost of running", 0.0)
PROFILE = Column("profile", "name", "Column of `series.profiles` that it follows", np.nan)

INVERTER = (
    Column("kva", "kVA", "The inverter's rating; with it, it trades reactive power", np.inf, 1e-6),
    Column("max_kvar", "kvar", "Most reactive power, either way", lambda given: given["kva"]),
    Column("cost_per_mvarh", "per Mvarh", "Cost of reactive power, either way", 0.0),
)

# These belong to the prosumer, so they may stand in a row of any kind.
CONNECTION = (
    Column("import_limit_kw", "kW", "Most net power that the prosumer draws", np.inf),
    Column("export_limit_kw", "kW", "Most net power that the prosumer feeds in", np.inf),
)


def inverter_faults(given: Values) -> list[Fault]:
    unrated = ~np.isfinite(given["kva"])
    fault = "needs the inverter's rating. Fill in kva, or leave this cell empty."
    return [
        Fault(unrated & np.isfinite(given[name]) & (given[name] > 0), name, fault)
        for name in ("max_kvar", "cost_per_mvarh")
    ]
