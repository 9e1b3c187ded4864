"""Which model solves a feeder."""

from market.feeder import AnyFeeder, NodalFeeder, RadialFeeder
from market.network.interface import Network
from market.network.nodal.model import NodalNetwork
from market.network.radial.model import RadialNetwork


def network_of(feeder: AnyFeeder) -> Network:
    if isinstance(feeder, NodalFeeder):
        return NodalNetwork(feeder)
    assert isinstance(feeder, RadialFeeder)
    return RadialNetwork(feeder)


def has_socp(feeder: AnyFeeder) -> bool:
    """The branch-flow SOCP exists only for a balanced tree."""
    return isinstance(feeder, RadialFeeder)
