"""Kron's reduction: a smaller circuit that behaves the same at the nodes where power is drawn.

Files often cut a cable into many pieces. Their nodes' voltages follow linearly from the others'.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from market.arrays import Bools, Ints
from market.model.circuit import EARTH, Circuit, Position

_MOST_NEIGHBOURS = 11  # as along a cable of four wires; more would make the matrix dense


def reduce(circuit: Circuit, points: Ints, positions: Ints) -> tuple[Circuit, dict[int, Any]]:
    """The circuit for these points, and per position the (node, kept node) map of its voltages.

    Other positions, and the conductors, are left as they are and must not be used.
    """
    legs = circuit.legs.where(np.isin(circuit.legs.point, points))
    sources, held = circuit.sources, circuit.held
    matrices = {
        p: sparse.csr_array(circuit.positions[p].admittance) for p in {0, *positions.tolist()}
    }
    pattern: Any = sum(abs(matrix) for matrix in matrices.values())
    needed = np.concatenate([legs.node, legs.return_node, sources.node, held.node])
    kept = _kept(sparse.csr_array(pattern + pattern.T), needed[needed != EARTH])

    smaller, expansions = list(circuit.positions), {}
    for position, admittance in matrices.items():
        expansions[position] = expansion = _expansion(admittance, kept)
        smaller[position] = Position(admittance[kept] @ expansion, None)
    number = np.append(np.cumsum(kept) - 1, EARTH)
    return circuit._replace(
        positions=tuple(smaller),
        sources=sources._replace(node=number[sources.node]),
        legs=legs._replace(node=number[legs.node], return_node=number[legs.return_node]),
        held=held._replace(node=number[held.node]),
    ), expansions


def _kept(pattern: Any, needed: Ints) -> Bools:
    """Take nodes out, those with few neighbours first, and join each one's neighbours."""
    starts, columns = pattern.indptr.tolist(), pattern.indices.tolist()
    neighbours = [set(columns[a:b]) - {node} for node, (a, b) in enumerate(pairwise(starts))]
    kept = np.ones(len(neighbours), bool)
    spare = np.setdiff1d(np.arange(len(kept)), needed).tolist()
    for most in (2, 5, 8, _MOST_NEIGHBOURS):
        for node in spare:
            around = neighbours[node]
            if len(around) <= most:
                kept[node] = False
                for other in around:
                    neighbours[other] |= around
                    neighbours[other] -= {node, other}
        spare = [node for node in spare if kept[node]]
    return kept


def _expansion(admittance: Any, kept: Bools) -> Any:
    gone, stays = np.flatnonzero(~kept), np.flatnonzero(kept)
    rows, columns, values = [stays], [np.arange(len(stays))], [np.ones(len(stays), complex)]
    border = admittance[gone][:, stays].tocoo()
    if border.nnz:
        inner = admittance[gone][:, gone]
        count, island = connected_components(abs(inner), directed=False)
        # An island touches few kept nodes. One column serves the first of every island, and so on.
        pairs, pair = np.unique(
            island[border.row] * np.int64(len(stays)) + border.col, return_inverse=True
        )
        of_island, touched = np.divmod(pairs, len(stays))
        slot = np.arange(len(pairs)) - np.searchsorted(of_island, of_island)
        node_in = np.full((count, slot.max() + 1), -1)
        node_in[of_island, slot] = touched
        given = np.zeros((len(gone), node_in.shape[1]), complex)
        np.add.at(given, (border.row, slot[pair]), -border.data)
        found = splu(sparse.csc_array(inner, dtype=complex)).solve(given)
        row, used = np.nonzero((node_in[island] >= 0) & (found != 0))
        rows, columns = [*rows, gone[row]], [*columns, node_in[island[row], used]]
        values.append(found[row, used])
    places = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), places), (len(kept), len(stays)))
