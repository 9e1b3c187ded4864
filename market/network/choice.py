"""Which model solves a feeder."""

from functools import lru_cache

from market.model.feeder import Feeder, NodalFeeder, RadialFeeder
from market.network.interface import Network
from market.network.nodal.model import NodalNetwork
from market.network.radial.model import RadialNetwork
from market.network.stepped import SteppedNetwork

_tree = lru_cache(maxsize=2)(RadialNetwork)  # it holds no state, and each day asks many times


def network_of(feeder: Feeder) -> Network:
    if isinstance(feeder, NodalFeeder):
        return NodalNetwork(feeder)
    assert isinstance(feeder, RadialFeeder)
    return _tree(feeder) if feeder.ratio_of_step is None else SteppedNetwork(feeder)


def has_socp(feeder: Feeder) -> bool:
    """The branch-flow SOCP exists only for a balanced tree."""
    return isinstance(feeder, RadialFeeder)
