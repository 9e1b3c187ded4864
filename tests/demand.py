"""The feeder's own demand, in the form that the radial equations take."""

import numpy as np

from market.network.radial.grid import passive_at_nodes
from market.passive import passive_demand


def own_demand(feeder, load, generation=None):
    """(step, node): MW and Mvar at these shares of full scale."""
    own = passive_demand(feeder, load, np.zeros(len(load)) if generation is None else generation)
    return passive_at_nodes(feeder, own.kw, own.kvar)
