"""Which model solves a feeder."""

from market.feeder import AnyFeeder, RadialFeeder
from market.network.interface import Network
from market.network.radial.model import RadialNetwork


def network_of(feeder: AnyFeeder) -> Network:
    assert isinstance(feeder, RadialFeeder)
    return RadialNetwork(feeder)


def has_socp(feeder: AnyFeeder) -> bool:
    """The branch-flow SOCP exists only for a balanced tree."""
    return isinstance(feeder, RadialFeeder)
