"""A radial feeder as arrays."""

from dataclasses import dataclass

from market.arrays import Bools, Floats, Ints, Labels


@dataclass(frozen=True, eq=False)
class Feeder:
    """One tree per substation, in per unit on 1 MVA and each bus's nominal voltage.

    A *bus* is what the user's file names. A *node* is a point of the tree: buses joined by a closed
    switch share one, and the open end of a cable is a node with no bus. Parents come before their
    children, and *branch* i joins node `parent[i]` (up) to node i (down):

        parent --- ratio:1 ---+--- r + jx ---+--- node i
                           g_up, b_up    g_down, b_down

    A shunt draws `g * v` MW and `-b * v` Mvar at squared voltage v. At a substation the branch
    entries are unused: zero, with a ratio of 1 and no rating.
    """

    # Per bus
    bus_ids: Labels
    bus_node: Ints
    load_kw: Floats  # passive load at full scale
    load_kvar: Floats
    generation_kw: Floats  # generators that are not in the market; feeding in is positive
    generation_kvar: Floats

    # Per node
    parent: Ints  # -1 at a substation
    v_set_pu: Floats  # the voltage of the substation that feeds the node
    v_min_pu: Floats  # 0 for no limit, as at a substation
    v_max_pu: Floats  # inf for no limit
    g_shunt_pu: Floats
    b_shunt_pu: Floats

    # Per branch
    branch_names: Labels  # unique, such as "9-53"; empty at a substation
    up_bus: Ints  # index into bus_ids of the branch's ends; -1 at a substation
    down_bus: Ints
    r_pu: Floats
    x_pu: Floats
    ratio: Floats
    g_up_pu: Floats
    b_up_pu: Floats
    g_down_pu: Floats
    b_down_pu: Floats
    rating_up_kva: Floats  # at the terminal, shunt included; inf for no limit
    rating_down_kva: Floats
    rating_is_current: Bools  # the rating holds at 1 p.u. and scales with its terminal's voltage

    @property
    def node_count(self) -> int:
        return len(self.parent)
