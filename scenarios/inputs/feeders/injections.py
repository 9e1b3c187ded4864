"""What each bus draws: loads, generators outside the market, and shunts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from market.arrays import KW_PER_MW
from scenarios.inputs.feeders.network import Network
from scenarios.inputs.feeders.prepare import nominal_kv


def _power(frame: pd.DataFrame) -> Any:
    return (frame.p_mw + 1j * frame.q_mvar) * frame.scaling


def _sum_of_phases(frame: pd.DataFrame) -> Any:
    return sum(frame[f"p_{x}_mw"] + 1j * frame[f"q_{x}_mvar"] for x in "abc") * frame.scaling


def injections(network: Network) -> Iterator[tuple[str, str, Any]]:
    """Each table, what it counts as, and its complex power in MVA."""
    tables = network.tables
    motor, ward, gen, shunt = tables["motor"], tables["ward"], tables["gen"], tables["shunt"]
    motor_mw = motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent * motor.scaling
    yield "load", "load", _power(tables["load"])
    yield "asymmetric_load", "load", _sum_of_phases(tables["asymmetric_load"])
    yield "motor", "load", motor_mw * (1 + 1j * np.tan(np.arccos(motor.cos_phi.clip(upper=1))))
    yield "ward", "load", ward.ps_mw + 1j * ward.qs_mvar
    yield "sgen", "generation", _power(tables["sgen"])
    yield "asymmetric_sgen", "generation", _sum_of_phases(tables["asymmetric_sgen"])
    yield "storage", "generation", -_power(tables["storage"])
    yield "gen", "generation", gen.p_mw * gen.scaling * ~gen.slack
    at_nominal = (nominal_kv(network, shunt.bus) / shunt.vn_kv) ** 2
    yield "shunt", "shunt", (shunt.p_mw + 1j * shunt.q_mvar) * shunt.step * at_nominal
    yield "ward", "shunt", ward.pz_mw + 1j * ward.qz_mvar


def bus_powers(network: Network) -> pd.DataFrame:
    """Per bus, in complex kVA: `load`, `generation`, and `shunt` at nominal voltage."""
    buses = network.tables["bus"].index
    totals = {kind: np.zeros(len(buses), dtype=complex) for kind in ("load", "generation", "shunt")}
    for table, kind, mva in injections(network):
        at = buses.get_indexer(network.tables[table].bus)
        np.add.at(totals[kind], at, np.asarray(mva, dtype=complex) * KW_PER_MW)
    return pd.DataFrame(totals, index=buses)


def check_injections(network: Network, fed: Any, at_substation: Any) -> None:
    """Mark or note what is not plain constant power, given the buses fed and their roots."""
    tables = network.tables
    gen = tables["gen"]
    if (gen.bus.isin(fed) & ~gen.bus.isin(at_substation)).any():  # it holds a voltage
        network.is_radial = False
    if len(tables["asymmetric_load"]) or len(tables["asymmetric_sgen"]):
        network.notes.append("Unbalanced loads and generators are spread over the three phases.")
