"""The feeder that a study names."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from market.errors import InputError
from scenarios.feeders.ac_net import BaseCase, base_case
from scenarios.feeders.convert import convert
from scenarios.feeders.library import read_pandapower_builder, read_simbench
from scenarios.feeders.matpower import read_matpower
from scenarios.feeders.network import Network
from scenarios.feeders.options import FeederOptions
from scenarios.feeders.pandapower_json import read_pandapower_json
from scenarios.feeders.plain import read_plain
from scenarios.feeders.prepare import prepare
from scenarios.feeders.source import FeederSource
from scenarios.tabular.table import quote

__all__ = ["BaseCase", "base_case", "load_feeder"]

# M. E. Baran and F. F. Wu, "Optimal capacitor placement on radial distribution systems",
# IEEE Transactions on Power Delivery 4(1), 1989, with the figures of MATPOWER's case69.
IEEE69_TABLE = Path(__file__).with_name("ieee69.csv")

_LIBRARIES = {"pandapower": read_pandapower_builder, "simbench": read_simbench}
_READERS = {
    ".json": read_pandapower_json,
    ".m": read_matpower,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls"), read_plain),
}


def load_feeder(source: str, *, base: Path, **keys: Any) -> FeederSource:
    """Read a feeder by name, or from a path relative to `base`. `keys` are `FeederOptions`."""
    options = FeederOptions(**keys)
    return from_network(_read(source.strip(), base), options)


def from_network(network: Network, options: FeederOptions) -> FeederSource:
    prepare(network, options)
    return convert(network, options)


def _read(source: str, base: Path) -> Network:
    if source.lower() == "ieee69":
        return replace(read_plain(IEEE69_TABLE), label="ieee69", files=[])
    library, _, name = source.partition(":")
    if library.lower() in _LIBRARIES:
        return _LIBRARIES[library.lower()](name.strip())
    path = base / source
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path)
    raise InputError(
        f"feeder.source: {quote(source)} is not a known kind of feeder. Use ieee69, "
        "pandapower:NAME, simbench:CODE, or a file: pandapower .json, MATPOWER .m, or a table in "
        ".csv or .xlsx."
    )
