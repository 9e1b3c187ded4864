"""The reader for a study's `feeder.source`."""

from dataclasses import replace
from pathlib import Path

from market.errors import InputError
from scenarios.inputs.feeders.formats.library import read_pandapower_builder, read_simbench
from scenarios.inputs.feeders.formats.matpower import read_matpower
from scenarios.inputs.feeders.formats.no_grid import NO_GRID, one_bus
from scenarios.inputs.feeders.formats.pandapower_json import read_json, read_pandapower_json
from scenarios.inputs.feeders.formats.pandapower_workbook import (
    is_pandapower_workbook,
    read_workbook,
)
from scenarios.inputs.feeders.formats.power_grid_model import (
    is_power_grid_model,
    read_power_grid_model,
)
from scenarios.inputs.feeders.formats.pypsa import is_pypsa, read_pypsa
from scenarios.inputs.feeders.network import Network
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.plain.find import lines_in
from scenarios.inputs.feeders.plain.read import read_plain
from scenarios.inputs.tabular.table import quote

# M. E. Baran and F. F. Wu, "Optimal capacitor placement on radial distribution systems",
# IEEE Transactions on Power Delivery 4(1), 1989, with the figures of MATPOWER's case69.
IEEE69_TABLE = Path(__file__).with_name("ieee69.csv")

_LIBRARIES = {"pandapower": read_pandapower_builder, "simbench": read_simbench}
_TABLES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet")


def read_network(source: str, base: Path, options: FeederOptions) -> Network:
    if source.lower() == NO_GRID:
        return one_bus()
    path = base / source
    if path.is_dir() and not is_pypsa(path):
        path = lines_in(path) or path
    is_table = path.suffix.lower() in _TABLES
    if is_table and not is_pypsa(path) and not is_pandapower_workbook(path):
        return read_plain(path, options)
    network = _read_model(source, path, options)
    if idle := [key for key in ("columns", "buses", "base_mva") if getattr(options, key)]:
        network.notes.append(f"These keys are only for plain tables: feeder.{', '.join(idle)}.")
    return network


def _read_model(source: str, path: Path, options: FeederOptions) -> Network:
    """A format that says for itself what its columns hold."""
    if source.lower() == "ieee69":
        return replace(read_plain(IEEE69_TABLE, FeederOptions()), label="ieee69", files=[])
    library, _, name = source.partition(":")
    if library.lower() in _LIBRARIES:
        return _LIBRARIES[library.lower()](name.strip())
    suffix = path.suffix.lower()
    if is_pypsa(path):
        return read_pypsa(path, options)
    if suffix == ".m":
        return read_matpower(path, options)
    if suffix == ".json":
        content = read_json(path)
        reader = read_power_grid_model if is_power_grid_model(content) else read_pandapower_json
        return reader(path, content)
    if suffix in _TABLES:
        return read_workbook(path)
    unsafe = " A pickle is never opened, since it can run code." * (suffix in (".p", ".pkl"))
    raise InputError(
        f"feeder.source: {quote(source)} is not a known kind of feeder.{unsafe} Use ieee69, "
        "pandapower:NAME, simbench:CODE, a folder of PyPSA's CSV files, or a file: OpenDSS .dss, "
        "pandapower .json or .xlsx, power-grid-model .json, MATPOWER .m, or a table in .csv or "
        ".xlsx."
    )
