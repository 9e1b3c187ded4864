"""A circuit as sparse matrices.

A *node* is one conductor of one bus, neutrals included; a balanced feeder has one per bus. Voltages
are to earth, in per unit of the node's base. A voltage times a conjugate current is in MVA, so an
admittance is its siemens times the base kV of both nodes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from market.arrays import Bools, Floats, Ints
from market.model.controls import TapChanger

Complexes = NDArray[np.complex128]
EARTH = -1


class Position(NamedTuple):
    """The admittances at one position of all taps and capacitors, as scipy.sparse matrices."""

    admittance: Any  # (node, node): lines, transformers and shunts, without loads and sources
    conductor_admittance: Any  # (conductor, node): gives the current into each conductor


class Sources(NamedTuple):
    """Voltages behind an impedance, a row per phase. Import is measured at their nodes."""

    node: Ints
    voltage_pu: Complexes
    impedance_pu: Complexes  # (row, row), dense; zero for an ideal source


class Legs(NamedTuple):
    """How each point draws its power. A leg lies between two nodes, at the voltage u, and draws

        kw * kw_share * (|u| / rated_pu) ** kw_exponent

    of its point's kW, and likewise of its kvar. A point's shares add up to 1. A ZIP load has a leg
    for each of its terms. Points at which prosumers connect have the exponent 0.
    """

    point: Ints
    node: Ints
    return_node: Ints  # a neutral, another phase, or EARTH
    rated_pu: Floats  # 1 from a phase to its neutral, and the root of 3 between phases
    kw_share: Floats
    kvar_share: Floats
    kw_exponent: Floats
    kvar_exponent: Floats
    is_monitored: Bools  # the limits of its point's bus hold for |u| / rated_pu

    def where(self, chosen: Bools) -> "Legs":
        return Legs._make(column[chosen] for column in self)


class Conductors(NamedTuple):
    """Where a line or transformer meets a node."""

    line: Ints  # index into the feeder's lines
    node: Ints
    rating_kva: Floats  # of this conductor alone; inf for no limit
    rating_is_current: Bools  # the rating holds at 1 p.u. and scales with the node's voltage


class HeldVoltages(NamedTuple):
    """Generators that make whatever reactive power keeps a node's voltage."""

    node: Ints = np.zeros(0, np.int64)
    voltage_pu: Floats = np.zeros(0)


class Circuit(NamedTuple):
    positions: tuple[Position, ...]
    sources: Sources
    legs: Legs
    conductors: Conductors
    held: HeldVoltages = HeldVoltages()


def tapped(position: Position, conductors: Conductors, changer: TapChanger, stand: int) -> Position:
    """With an ideal transformer of the tap's ratio before the changer's winding."""
    by_node = np.ones(position.admittance.shape[0])
    by_node[changer.nodes] = 1 / changer.ratio(stand)
    scale, is_own = sparse.diags_array(by_node), conductors.line == changer.line
    admittance = position.admittance + (scale @ changer.admittance @ scale - changer.admittance)
    own = sparse.diags_array(is_own * by_node[conductors.node]) @ position.conductor_admittance
    others = sparse.diags_array(1.0 * ~is_own) @ position.conductor_admittance
    return Position(admittance.tocsr(), (others + own @ scale).tocsr())
