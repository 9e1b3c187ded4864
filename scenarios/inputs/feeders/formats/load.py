"""The feeder that a study names."""

import contextlib
from pathlib import Path
from typing import Any

from scenarios.inputs.feeders.advice import Unclear, try_out
from scenarios.inputs.feeders.convert import convert
from scenarios.inputs.feeders.formats.choose import read_network
from scenarios.inputs.feeders.formats.library import read_net
from scenarios.inputs.feeders.meshed.convert import convert_meshed
from scenarios.inputs.feeders.network import Network, NotRadial
from scenarios.inputs.feeders.opendss.read import read_opendss
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.prepare import prepare
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.feeders.upgrades import upgrade_tables


def load_feeder(source: Any, *, base: Path, **keys: Any) -> FeederSource:
    """Read a feeder by name, from a path relative to `base`, or from a pandapower net.

    `keys` are those of `FeederOptions`. A net is left as it was.
    """
    options = FeederOptions(**keys)
    try:
        return _load(source, base, options)
    except Unclear as error:
        try_out(error, options, lambda guessed: _load(source, base, guessed))
        raise


def _load(source: Any, base: Path, options: FeederOptions) -> FeederSource:
    if not isinstance(source, str):
        return from_network(read_net(source), options)
    if source.strip().lower().endswith(".dss"):
        return read_opendss(base / source.strip(), options)
    return from_network(read_network(source.strip(), base, options), options)


def from_network(network: Network, options: FeederOptions) -> FeederSource:
    """The radial model, unless the network needs the nodal one."""
    prepare(network, options)
    options = upgrade_tables(network, options)
    if network.is_radial:
        with contextlib.suppress(NotRadial):
            return convert(network, options)
    return convert_meshed(network, options)
