"""The policies that add one of today's controls to `wholesale`, and where each can act."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from market.control.grid_code import panel_rows
from market.devices.kinds import KINDS
from market.errors import InputError
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.feeders.tap_changers import with_tap_changers
from scenarios.inputs.study.keys.controls import TAP_CHANGER
from scenarios.inputs.study.model import Study

TAP_CHANGER_POLICY = "tap-changer"
_EXPORT_SHARE, _DIMMED_KW = 0.6, 4.2  # Germany's, for new PV and under § 14a EnWG
_DIMMED = [index for index, kind in enumerate(KINDS) if kind.name in ("ev", "heat_pump")]


class Control(NamedTuple):
    summary: str
    keys: dict[str, Any]
    why_idle: str  # empty where it can act


def controls_for(study: Study) -> dict[str, Control]:
    feeder, devices, code = study.source.feeder, study.devices, study.grid_code

    def unless(can_act: Any, otherwise: str, is_set: Any) -> str:
        if not feeder.has_lines:
            return "there is no grid"
        return "the study has it under every policy" if is_set else "" if can_act else otherwise

    has_pv, no_pv = len(panel_rows(devices)), "no prosumer has PV"
    changers = possible_tap_changers(study.source)
    can_dim = (np.isin(devices.kind, _DIMMED) & (devices.kw > _DIMMED_KW)).any()
    return {
        "volt-var": Control(
            "PV inverters follow the Q(U) curve of VDE-AR-N 4105",
            {"grid_code.volt_var": "vde-4105"},
            unless(has_pv, no_pv, code.volt_var),
        ),
        TAP_CHANGER_POLICY: Control(
            "the transformer changes its taps under load",
            {"feeder.tap_changers": [*study.resolved["feeder"]["tap_changers"], *changers]},
            unless(changers, "no transformer at a substation can take one", feeder.tap_changers),
        ),
        "export-cap": Control(
            f"export is capped at {100 * _EXPORT_SHARE:g} % of the PV's power",
            {"grid_code.export_share": _EXPORT_SHARE},
            unless(has_pv, no_pv, code.export_share is not None),
        ),
        "dimming": Control(
            f"the DSO leaves each charger and heat pump {_DIMMED_KW:g} kW when it cuts",
            {"operation.floor_kw": _DIMMED_KW},
            unless(
                can_dim,
                f"no charger or heat pump draws over {_DIMMED_KW:g} kW",
                study.operation.floor_kw,
            ),
        ),
    }


def possible_tap_changers(source: FeederSource) -> list[dict[str, Any]]:
    """An entry for each transformer that no other one feeds, and that has none yet."""
    feeder, lines = source.feeder, source.feeder.lines
    ends = feeder.bus_node[[lines.from_bus, lines.to_bus]][:, ~lines.is_transformer]
    nodes = int(feeder.bus_node.max()) + 1
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), (nodes, nodes))
    level = connected_components(graph, directed=False)[1][feeder.bus_node]
    is_first = lines.is_transformer & np.isin(
        level[lines.from_bus], level[feeder.buses.is_substation]
    )
    is_first[[changer.line for changer in feeder.tap_changers]] = False
    found, ids = [], feeder.bus_ids.tolist()
    for line in np.flatnonzero(is_first):
        entry = {"from_bus": ids[lines.from_bus[line]], "to_bus": ids[lines.to_bus[line]]}
        entry |= {name: key.default for name, key in TAP_CHANGER.items()}
        try:
            with_tap_changers(source, [entry])
        except InputError:  # such as one that has a regulator
            continue
        found.append(entry)
    return found
