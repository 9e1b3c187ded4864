"""A feeder as it was read: the market's model, and the network that checks it in AC."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from market.arrays import Floats
from market.feeder import Feeder


class Rating(NamedTuple):
    from_bus: int | str
    to_bus: int | str
    kva: float


class Terminal(NamedTuple):
    """One pandapower element of a branch. Parallel elements share the branch."""

    branch: int
    table: str  # "line", "trafo", "impedance" or "switch"
    element: int
    up_side: str  # the side nearer the substation: "from", "to", "hv" or "lv"


@dataclass(frozen=True, eq=False)
class FeederSource:
    feeder: Feeder
    # The user's pandapower network with no loads or generators of its own: their power is in
    # `feeder`. Bus `feeder.bus_ids[i]` is `net.bus` index `net_buses[i]`.
    net: Any
    net_buses: list[int]
    terminals: list[Terminal]
    coordinates: Floats  # (bus, 2); NaN where the file has none
    files: list[Path]  # every file that was read
    notes: list[str]  # what was assumed or left out
