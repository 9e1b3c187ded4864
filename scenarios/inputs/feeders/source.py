"""A feeder as it was read: the market's model, and the network that checks it in AC."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from market.arrays import Floats
from market.model.feeder import Feeder
from scenarios.inputs.feeders.options import Rating
from scenarios.inputs.series.steps import Steps

__all__ = ["FeederSource", "Rating", "Terminal"]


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
    # A row per load, generator and store of the file: see `scenarios.inputs.feeders.elements`.
    elements: pd.DataFrame | None = None
    # The series that elements name, a column each. None if they are not followed.
    profiles: Callable[[Steps], pd.DataFrame] | None = None
    before_trading: "FeederSource | None" = None  # if its own devices went to the market
    own_limits: tuple[str, ...] = ()  # which of "v_min_pu" and "v_max_pu" the file gives
