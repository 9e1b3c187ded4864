"""The feeder's own demand, in the form that the radial equations take."""

import numpy as np

from market.model.passive import passive_demand
from market.network.radial.grid import passive_at_nodes


def own_demand(feeder, load, generation=None):
    """(step, node): MW and Mvar at these shares of full scale."""
    own = passive_demand(feeder, load, np.zeros(len(load)) if generation is None else generation)
    return passive_at_nodes(feeder, own.kw, own.kvar)
