"""Feeders for the nodal model: a tree restated as a circuit, and random three-phase networks."""

import numpy as np
from scipy import sparse

from market.circuit import EARTH, Circuit, Conductors, Legs, Position, Sources
from market.feeder import NodalFeeder, RadialFeeder


def as_nodal(tree: RadialFeeder) -> NodalFeeder:
    """The same feeder, for the other model to solve."""
    down, roots = np.flatnonzero(tree.parent >= 0), np.flatnonzero(tree.parent < 0)
    up, ratio, count = tree.parent[down], tree.ratio[down], len(down)
    series = 1 / (tree.r_pu + 1j * tree.x_pu)[down]
    at_up = (series + (tree.g_up_pu + 1j * tree.b_up_pu)[down]) / ratio**2
    at_down = series + (tree.g_down_pu + 1j * tree.b_down_pu)[down]
    ends, nodes, shape = (
        np.arange(2 * count),
        np.concatenate([up, down]),
        (2 * count, tree.node_count),
    )
    values = np.concatenate([at_up, at_down, -series / ratio, -series / ratio])
    currents = sparse.csr_array(
        (values, (np.tile(ends, 2), np.concatenate([nodes, down, up]))), shape
    )
    meets = sparse.csr_array((np.ones(2 * count), (ends, nodes)), shape)
    shunts = sparse.diags_array(tree.g_shunt_pu + 1j * tree.b_shunt_pu)

    buses = np.arange(len(tree.bus_ids))
    ones, zeros = np.ones(len(buses)), np.zeros(len(buses))
    first = np.isin(buses, np.unique(tree.bus_node, return_index=True)[1])
    rating_kva = np.concatenate([tree.rating_up_kva[down], tree.rating_down_kva[down]])
    circuit = Circuit(
        positions=(Position(meets.T @ currents + shunts, currents),),
        sources=Sources(roots, tree.v_set_pu[roots] + 0j, np.zeros((len(roots),) * 2, complex)),
        legs=Legs(buses, tree.bus_node, 0 * buses + EARTH, ones, ones, ones, zeros, zeros, first),
        conductors=Conductors(
            ends % count, nodes, rating_kva, np.tile(tree.rating_is_current[down], 2)
        ),
    )
    return NodalFeeder(
        bus_ids=tree.bus_ids,
        bus_node=tree.bus_node,
        load_kw=tree.load_kw,
        load_kvar=tree.load_kvar,
        generation_kw=tree.generation_kw,
        generation_kvar=tree.generation_kvar,
        bus_limits=tree.buses,
        branches=tree.lines,
        bus_of_point=buses,
        phases_of_point=tree.point_phases,
        circuit=circuit,
    )
