"""The study's word on a network: its base voltage, its substation, generators and open lines."""

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from scenarios.inputs.feeders.network import BUS_COLUMNS, Network, listed, near_lines
from scenarios.inputs.feeders.options import FeederOptions


def fill_base_kv(network: Network, options: FeederOptions) -> None:
    """Before the tables are cleaned."""
    bus = network.tables.get("bus")
    if options.base_kv is None or bus is None:
        return
    given = pd.to_numeric(bus.get("vn_kv", pd.Series(np.nan, bus.index)), errors="coerce")
    bus["vn_kv"] = given.where(given > 0, options.base_kv)
    if not np.isclose(bus.vn_kv.astype(float), options.base_kv).any():
        network.notes.append(
            "feeder.base_kv has no effect, since the file gives every bus its own."
        )


def set_substation(network: Network, options: FeederOptions) -> None:
    """Make the named bus the only substation, at the voltage of the one that it replaces."""
    if options.substation is None:
        return
    ids, wanted = _ids(network), str(options.substation).strip()
    if wanted not in set(ids):
        network.problems.append(
            f"feeder.substation: {network.label} has no bus {wanted}. "
            f"Its buses are {listed(ids, len(ids))}."
        )
        network.raise_problems()
    bus, grids, gen = ids.index[ids == wanted][0], network.tables["ext_grid"], network.tables["gen"]
    if not (grids.bus == bus).any():
        vm_pu = [*gen.vm_pu[gen.bus == bus], *grids.vm_pu, *gen.vm_pu[gen.slack], 1.0][0]
        grids = grids.iloc[:0].reindex([0]).assign(bus=bus, vm_pu=vm_pu, va_degree=0.0, place=None)
    network.tables["ext_grid"] = grids[grids.bus == bus]
    network.tables["gen"] = gen[~gen.slack]


def fix_generators(network: Network, options: FeederOptions) -> None:
    """Make static generators of those that hold a voltage."""
    if options.generator_kvar is None:
        return
    gen, sgen = network.tables["gen"], network.tables["sgen"]
    holding = gen[~gen.slack]
    if holding.empty:
        network.notes.append("feeder.generator_kvar has no effect: no generator holds a voltage.")
        return
    fixed = holding.assign(
        p_mw=holding.p_mw * holding.scaling, q_mvar=-options.generator_kvar / KW_PER_MW, scaling=1.0
    )
    fixed.index = np.max(sgen.index.to_numpy(), initial=-1) + 1 + np.arange(len(fixed))
    network.tables["sgen"] = pd.concat([sgen, fixed]) if len(sgen) else fixed
    network.tables["gen"] = gen[gen.slack]


def _ids(network: Network) -> pd.Series:
    bus = network.tables["bus"]
    return pd.Series(bus.get("id", bus.index), bus.index).astype(str)


def open_lines(network: Network, options: FeederOptions) -> None:
    """Take out whatever joins each pair of buses: lines, transformers and switches."""
    if not options.open_lines:
        return
    ids = _ids(network)
    wanted = [(str(a).strip(), str(b).strip()) for a, b in options.open_lines]
    either_way = {*wanted, *(pair[::-1] for pair in wanted)}
    joined: list[tuple[str, str]] = []
    for table, ends in (BUS_COLUMNS | {"switch": ("bus", "element")}).items():
        frame = network.tables[table]
        links = frame[frame.et == "b"] if table == "switch" else frame
        pairs = list(zip(*(ids[links[end]] for end in ends), strict=True))
        network.tables[table] = frame.drop(links.index[[pair in either_way for pair in pairs]])
        joined += pairs
    for a, b in wanted:
        if (a, b) not in joined and (b, a) not in joined:
            network.problems.append(
                f"feeder.open_lines: no line in service joins buses {a} and {b} in "
                f"{network.label}. {near_lines(joined, a, b)}"
            )
