"""From a prepared network's tables to a nodal feeder, and the network that checks it in AC."""

from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW, Ints
from market.model.circuit import EARTH, Circuit, HeldVoltages, Legs, Sources
from market.model.feeder import Buses, NodalFeeder
from scenarios.inputs.feeders.ac_net import build_net, with_columns
from scenarios.inputs.feeders.columns import VOLTAGE_DEPENDENCE
from scenarios.inputs.feeders.convert import bus_labels, check_unfed
from scenarios.inputs.feeders.elements import nominal_powers, read_elements
from scenarios.inputs.feeders.injections import bus_powers, check_injections
from scenarios.inputs.feeders.limits import own_limits, rated_branches, voltage_limits
from scenarios.inputs.feeders.meshed.branches import branches, close_loops
from scenarios.inputs.feeders.meshed.windings import Stars, split_three_windings
from scenarios.inputs.feeders.network import Network, listed
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.profiles import own_series
from scenarios.inputs.feeders.sections import read_sections
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.feeders.tree import Tree, grow_tree
from simulators.grid.mesh_engine import MeshNetwork

_PLAUSIBLE_PU = (0.5, 1.5)


def convert_meshed(network: Network, options: FeederOptions) -> FeederSource:
    stars = split_three_windings(network)
    sections = read_sections(network)
    tree = grow_tree(network, sections)
    node_count = len(tree.parent)
    ties = close_loops(tree, sections)

    table, powers = network.tables["bus"], bus_powers(network)
    is_fed = table.index.isin(list(tree.node_of_bus))
    is_shown = is_fed & ~table.index.isin(stars.buses)
    buses = table.index[is_shown]
    bus_node = np.array([tree.node_of_bus[bus] for bus in buses], dtype=np.int64)
    is_substation = np.array(tree.parent)[bus_node] < 0
    ids = dict(zip(table.index.tolist(), table.get("id", table.index).tolist(), strict=True))
    check_injections(network, buses, buses[is_substation])
    check_unfed(network, powers, is_fed | table.index.isin(stars.buses))
    held = _held_voltages(network, tree, buses[~is_substation])
    v_min_pu, v_max_pu = voltage_limits(network, tree, buses, bus_node, options)
    rated = rated_branches(network, _as_named(tree, stars), ids, options)
    if not any(tree.sections):
        network.refuse("no line or transformer is in service. Add one.")
    network.raise_problems()

    shunt_pu = np.zeros(node_count, complex)
    np.add.at(shunt_pu, bus_node, powers["shunt"].to_numpy()[is_shown].conj() / KW_PER_MW)
    found = branches(tree, ties, stars, shunt_pu, buses, ids, rated)
    elements = read_elements(network, buses, options)
    bus_of_point, legs = _points(network, elements, buses, bus_node)
    sources = _sources(network, tree)
    feeder = NodalFeeder(
        bus_ids=bus_labels([ids[bus] for bus in buses]),
        bus_node=bus_node,
        bus_limits=Buses(v_min_pu[bus_node], v_max_pu[bus_node], is_substation),
        branches=found.lines,
        bus_of_point=bus_of_point,
        phases_of_point=np.full(len(bus_of_point), "", dtype=object),
        circuit=Circuit((found.position,), sources, legs, found.conductors, held),
        **nominal_powers(elements, len(bus_of_point)),
    )
    causes = {
        f"loops or paths between substations ({len(ties):,})": ties,
        "generators that hold a voltage": len(held.node),
        "loads that depend on the voltage": len(bus_of_point) - len(buses),
        "three-winding transformers": stars.buses,
    }
    cause = " and ".join(text for text, has in causes.items() if has) or "parallel phase shifters"
    # Each of several parallel sections has its own rating here.
    notes = [note for note in network.notes if note not in network.radial_notes]
    if ties:
        closing = (network.name(s.table, s.element) for tie in ties for s in tree.sections[tie][:1])
        notes.append(f"Loops close at {listed(closing, len(ties))}. feeder.open_lines opens them.")
    return FeederSource(
        feeder=feeder,
        net=MeshNetwork(_ac_net(network, tree, stars, sources, held), found.wiring),
        net_buses=buses.tolist(),
        terminals=[],
        coordinates=table.loc[is_shown, ["x", "y"]].where(np.isfinite).to_numpy(),
        files=network.files,
        notes=[f"The feeder has {cause}, so the nodal model prices it.", *dict.fromkeys(notes)],
        elements=elements,
        profiles=own_series(network, options),
        own_limits=own_limits(network),
    )


def _as_named(tree: Tree, stars: Stars) -> Tree:
    """A study names a winding by its own bus and that of the high voltage."""
    high = dict(zip(stars.buses, stars.table.hv_bus, strict=True))
    sections = [
        [s._replace(bus_a=high.get(s.bus_a, s.bus_a)) for s in branch] for branch in tree.sections
    ]
    return Tree(tree.parent, tree.v_set_pu, sections, tree.node_of_bus)


def _held_voltages(network: Network, tree: Tree, buses: pd.Index) -> HeldVoltages:
    gen = network.tables["gen"]
    holds = gen.bus.isin(buses)
    by_node = gen.vm_pu.groupby(gen.bus.map(tree.node_of_bus).where(holds))
    network.refuse_rows(
        "gen",
        holds & (by_node.transform("max") - by_node.transform("min") > 1e-9),
        "they hold one bus at different voltages. Give them the same vm_pu.",
    )
    network.refuse_rows(
        "gen", holds & ~gen.vm_pu.between(*_PLAUSIBLE_PU), "vm_pu must be in per unit, near 1."
    )
    if holds.any():
        network.notes.append(
            "These hold their voltage with any reactive power that it takes, whatever their "
            f"limits: {network.name_rows('gen', holds)}. feeder.generator_kvar fixes it instead."
        )
    voltage_pu = by_node.first()
    return HeldVoltages(voltage_pu.index.to_numpy(np.int64), voltage_pu.to_numpy(float))


def _sources(network: Network, tree: Tree) -> Sources:
    nodes = np.flatnonzero(np.array(tree.parent) < 0)
    grids = network.tables["ext_grid"]
    degrees = grids.va_degree.groupby(grids.bus.map(tree.node_of_bus)).first()
    turn = np.exp(1j * np.deg2rad(degrees.reindex(nodes).fillna(0.0).to_numpy()))
    ideal = np.zeros((len(nodes), len(nodes)), complex)
    return Sources(nodes, np.array(tree.v_set_pu)[nodes] * turn, ideal)


def _points(
    network: Network, elements: pd.DataFrame, buses: pd.Index, bus_node: Ints
) -> tuple[Ints, Legs]:
    """The buses, then a point for each load that follows the voltage, which it is moved to."""
    load = network.tables["load"]
    shares = load.loc[load.bus.isin(buses), VOLTAGE_DEPENDENCE].to_numpy() / 100
    rows = np.flatnonzero(shares.any(axis=1) & network.options.get("voltage_depend_loads", True))
    bus_of_point = np.append(np.arange(len(buses)), elements.point.to_numpy()[rows])
    own_points = len(buses) + np.arange(len(rows))
    elements.loc[rows, "point"] = own_points  # its first rows are the loads
    impedance, current = shares[rows, :2], shares[rows, 2:]
    point = np.concatenate([np.arange(len(buses)), *[own_points] * 3])
    share = np.vstack([np.ones((len(buses), 2)), 1 - impedance - current, current, impedance])
    exponent = np.repeat([0.0, 1.0, 2.0], [len(bus_of_point), len(rows), len(rows)])
    company = np.bincount(bus_of_point[elements.point], minlength=len(buses))
    if names := [
        network.bus_id(buses[b]) for b in np.unique(bus_of_point[own_points]) if company[b] > 1
    ]:
        network.notes.append(
            "Each load follows the voltage by its own shares, where pandapower would apply their "
            f"mean to all that is at the bus: {listed(names, len(names))}."
        )
    return bus_of_point, Legs(
        point=point,
        node=bus_node[bus_of_point[point]],
        return_node=np.full(len(point), EARTH),
        rated_pu=np.ones(len(point)),
        kw_share=share[:, 0],
        kvar_share=share[:, 1],
        kw_exponent=exponent,
        kvar_exponent=exponent,
        is_monitored=point < len(buses),
    )


def _ac_net(
    network: Network, tree: Tree, stars: Stars, sources: Sources, held: HeldVoltages
) -> Any:
    """With the file's own three-winding transformers, and generators that make no active power."""
    net = build_net(network, tree)
    degrees = dict(zip(sources.node, np.angle(sources.voltage_pu, deg=True), strict=True))
    net.ext_grid["va_degree"] = net.ext_grid.bus.map(tree.node_of_bus).map(degrees)
    if len(held.node):
        bus_of = {node: bus for bus, node in tree.node_of_bus.items()}
        gen = pd.DataFrame({"bus": [bus_of[node] for node in held.node], "vm_pu": held.voltage_pu})
        gen = gen.assign(p_mw=0.0, scaling=1.0, in_service=True, slack_weight=0.0)
        net["gen"] = with_columns(gen, net.gen)
    fed = stars.table[[star in tree.node_of_bus for star in stars.buses]] if stars.buses else ()
    if len(fed):
        net["trafo3w"] = with_columns(fed, net.trafo3w)
        is_equivalent = (net.switch.et == "t") & net.switch.element.isin(stars.winding)
        opened = stars.switches[stars.switches.element.isin(fed.index)].drop(columns="in_service")
        net["switch"] = net.switch[~is_equivalent]
        if len(opened):
            net["switch"] = with_columns(pd.concat([net.switch, opened]), net.switch)
    net["bus"] = net.bus.drop(stars.buses)
    net["trafo"] = net.trafo.drop(list(stars.winding), errors="ignore")
    return net
