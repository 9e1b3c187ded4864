"""The pandapower network that checks a schedule in AC."""

import copy
import functools
from typing import Any

import numpy as np
import pandas as pd

from scenarios.inputs.feeders.network import Network
from scenarios.inputs.feeders.tree import Tree, substations

_READERS_COLUMNS = ["id", "place", "rating_kva", "x", "y", "tap_dependent_impedance"]


def build_net(network: Network, tree: Tree) -> Any:
    """The live part of the network with the file's parameters, less its loads and generators."""
    net = copy.deepcopy(empty_net())
    net.f_hz = network.f_hz
    for name, frame in _live_tables(network, tree).items():
        if len(frame):
            net[name] = with_columns(frame, net[name])
    return net


@functools.cache
def empty_net() -> Any:
    """Creating one takes longer than reading a feeder, and copying one does not."""
    import pandapower as pp

    return pp.create_empty_network(sn_mva=1.0, add_stdtypes=False)


def _live_tables(network: Network, tree: Tree) -> dict[str, pd.DataFrame]:
    given, fed = network.tables, list(tree.node_of_bus)
    tables = {name: given[name][given[name].bus.isin(fed)] for name in ("shunt", "ward", "switch")}
    tables["bus"] = given["bus"].assign(in_service=given["bus"].index.isin(fed))
    for name in ("line", "trafo", "impedance"):
        live = [s.element for sections in tree.sections for s in sections if s.table == name]
        tables[name] = given[name][given[name].index.isin(live)]

    switch = given["switch"]
    needed = (switch.et == "b") & switch.closed & switch.bus.isin(fed) & switch.element.isin(fed)
    for kind, name in (("l", "line"), ("t", "trafo")):
        needed |= (switch.et == kind) & ~switch.closed & switch.element.isin(tables[name].index)
    tables["switch"] = switch[needed].drop(columns="in_service")

    roots = substations(network)
    roots = roots[~roots.bus.map(tree.node_of_bus).duplicated()].reset_index(drop=True)
    tables["ext_grid"] = roots.assign(va_degree=0.0, slack_weight=1.0, in_service=True)
    tables["ward"] = tables["ward"].assign(ps_mw=0.0, qs_mvar=0.0)
    tables["shunt"] = tables["shunt"].drop(columns="id_characteristic_table")
    # pandapower divides by these for the loading, and the ratings are in the feeder.
    for name, column in (("line", "max_i_ka"), ("line", "df"), ("trafo", "df")):
        tables[name] = tables[name].assign(**{column: tables[name][column].where(lambda v: v > 0)})
    trafo = tables["trafo"].drop(columns="id_characteristic_table")
    for tap in ("tap", "tap2"):
        idle = trafo[[f"{tap}_pos", f"{tap}_neutral"]].isna().any(axis=1)
        idle |= trafo[[f"{tap}_step_percent", f"{tap}_step_degree"]].isna().all(axis=1)
        trafo.loc[idle, f"{tap}_changer_type"] = None
        trafo[f"{tap}_step_percent"] = trafo[f"{tap}_step_percent"].fillna(0.0)
    if trafo.tap2_changer_type.isna().all():
        trafo = trafo.drop(columns=trafo.filter(like="tap2").columns)
    tables["trafo"] = trafo
    return tables


def with_columns(frame: pd.DataFrame, empty: pd.DataFrame) -> pd.DataFrame:
    """The table with every column that pandapower expects of it."""
    frame = frame.drop(columns=_READERS_COLUMNS, errors="ignore")
    for name, dtype in empty.dtypes.items():
        if name not in frame:
            blank = {"b": False, "u": 1, "f": np.nan}.get(dtype.kind)
            frame[name] = pd.Series([blank] * len(frame), index=frame.index, dtype=dtype)
    return frame
