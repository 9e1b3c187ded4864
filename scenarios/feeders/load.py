"""The feeder that a study names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

from market.errors import InputError
from market.feeder import Feeder
from scenarios.feeders.source import FeederSource, Rating, Terminal


def load_feeder(
    source: str,
    *,
    base: Path,
    load_scale: float = 1.0,
    power_factor: float | None = None,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    ratings: Sequence[Rating] = (),
) -> FeederSource:
    if source != "ieee69":
        raise InputError(f"feeder.source: cannot read {source!r}. Use 'ieee69'.")
    t = pd.read_csv(Path(__file__).with_name("ieee69.csv"))
    n, kv = len(t) + 1, t.base_kv[0]
    net = pp.create_empty_network()
    pp.create_buses(net, n, kv, index=np.arange(1, n + 1))
    pp.create_ext_grid(net, 1)
    pp.create_lines_from_parameters(net, t.from_bus, t.to_bus, 1.0, t.r_ohm, t.x_ohm, 0.0, 99999.0)
    kw = np.r_[0, t.load_kw] * load_scale
    kvar = np.r_[0, t.load_kvar] * load_scale
    if power_factor is not None:
        kvar = kw * np.tan(np.arccos(power_factor))
    names = ["", *(f"{a}-{b}" for a, b in zip(t.from_bus, t.to_bus, strict=True))]
    kva = np.full(n, np.inf)
    for a, b, limit in ratings:
        name = f"{a}-{b}" if f"{a}-{b}" in names else f"{b}-{a}"
        if name not in names:
            raise InputError(f"feeder.ratings: no line joins buses {a} and {b}.")
        kva[names.index(name)] = limit
    parent = np.r_[-1, t.from_bus - 1]
    feeder = Feeder(
        bus_ids=np.arange(1, n + 1),
        bus_node=np.arange(n),
        load_kw=kw,
        load_kvar=kvar,
        generation_kw=np.zeros(n),
        generation_kvar=np.zeros(n),
        parent=parent,
        v_set_pu=np.ones(n),
        v_min_pu=np.where(parent < 0, 0, v_min_pu or 0.9),
        v_max_pu=np.where(parent < 0, np.inf, v_max_pu or 1.1),
        g_shunt_pu=np.zeros(n),
        b_shunt_pu=np.zeros(n),
        branch_names=np.array(names, dtype=object),
        up_bus=parent.copy(),
        down_bus=np.r_[-1, np.arange(1, n)],
        r_pu=np.r_[0, t.r_ohm] / kv**2,
        x_pu=np.r_[0, t.x_ohm] / kv**2,
        ratio=np.ones(n),
        g_up_pu=np.zeros(n),
        b_up_pu=np.zeros(n),
        g_down_pu=np.zeros(n),
        b_down_pu=np.zeros(n),
        rating_up_kva=kva,
        rating_down_kva=kva.copy(),
        rating_is_current=np.zeros(n, dtype=bool),
    )
    terminals = [Terminal(i + 1, "line", i, "from") for i in range(n - 1)]
    buses = list(range(1, n + 1))
    return FeederSource(feeder, net, buses, terminals, np.full((n, 2), np.nan), [], [])
