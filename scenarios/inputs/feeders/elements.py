"""The loads, generators and stores of a feeder's file, a row each.

    point                 where it connects: an index into the feeder's powers
    role                  "load", or "generation", for which feeding in is positive
    kw, kvar              nominal power
    p_profile, q_profile  the feeder's own series that each power follows, if any

Readers add what they know of these:

    is_store, name, type  `type` is the file's own word, such as "PV"
    mean_share            the mean of `p_profile` over all its time
    controllable          the file lets an optimiser set its power
    min_kw, max_kw, kva   in the sign of its role
    kwh, min_kwh, soc_percent, efficiency_percent, cost_per_mwh
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from market.arrays import KW_PER_MW, Floats
from market.model.passive import Shapes
from scenarios.inputs.feeders.injections import injections
from scenarios.inputs.feeders.network import Network
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.series.steps import Steps

_IN_KILO = {
    "min_kw": "min_p_mw", "max_kw": "max_p_mw", "kva": "sn_mva", "kwh": "max_e_mwh",
    "min_kwh": "min_e_mwh",
}  # fmt: skip
_TEXTS = ["name", "type", "p_profile", "q_profile"]
_NUMBERS = ["soc_percent", "efficiency_percent", "cost_per_mwh"]
_POWERS = [
    (f"{role}_{unit}", role, unit, profile)
    for role in ("load", "generation")
    for unit, profile in (("kw", "p_profile"), ("kvar", "q_profile"))
]
_TRACE = 1e-7


def read_elements(network: Network, buses: pd.Index, options: FeederOptions) -> pd.DataFrame:
    """The elements at these buses, with the study's settings applied."""
    parts = [
        _elements(network.tables[table], table, role, mva, buses)
        for table, role, mva in injections(network)
        if role != "shunt"
    ]
    found = pd.DataFrame({c: np.concatenate([part[c] for part in parts]) for c in parts[0]})
    found = found[found.point >= 0].reset_index(drop=True)
    means = pd.Series(dtype=float) if network.profiles is None else network.profiles.mean()
    found["mean_share"] = means.reindex(found.p_profile).to_numpy()
    if not options.profiles:
        found["type"] = found.type.where(found.type.notna(), found.p_profile)  # tells the kind
        found[["p_profile", "q_profile"]] = None

    loads = found.role == "load"
    if options.power_factor is not None:
        found.loc[loads, "kvar"] = found.kw * np.tan(np.arccos(options.power_factor))
        found.loc[loads, "q_profile"] = found.p_profile
    found.loc[loads, ["kw", "kvar"]] *= options.load_scale
    if options.generation == "pv":  # a store does not follow the sun
        resting = found.is_store & found.p_profile.isna()
        found.loc[resting, "max_kw"] = np.fmax(found.max_kw, found.kw.abs())
        found.loc[resting, ["kw", "kvar"]] = 0.0
    return found


def _elements(
    frame: pd.DataFrame, table: str, role: str, mva: Any, buses: pd.Index
) -> dict[str, Any]:
    def column(name: str, empty: Any = np.nan) -> Any:
        return frame[name].to_numpy() if name in frame else np.full(len(frame), empty)

    kva = np.asarray(mva, dtype=complex) * KW_PER_MW
    found = {name: column(given) * KW_PER_MW for name, given in _IN_KILO.items()}
    if table == "storage":  # pandapower counts its power as a load's
        found["min_kw"], found["max_kw"] = -found["max_kw"], -found["min_kw"]
    return found | {
        "point": np.where(column("slack", False), -1, buses.get_indexer(frame.bus)),
        "role": np.full(len(frame), role, dtype=object),
        "kw": kva.real,
        "kvar": kva.imag,
        "is_store": np.full(len(frame), table == "storage"),
        "controllable": column("controllable") == 1,
        **{name: column(name, None) for name in _TEXTS},
        **{name: column(name) for name in _NUMBERS},
    }


def with_every_column(elements: pd.DataFrame) -> pd.DataFrame:
    """Blanks for what a reader did not know."""
    blanks: dict[str, Any] = dict.fromkeys([*_IN_KILO, *_NUMBERS, "mean_share"], np.nan)
    blanks |= dict.fromkeys(_TEXTS) | {"is_store": False, "controllable": False}
    return elements.assign(**{name: v for name, v in blanks.items() if name not in elements})


def nominal_powers(elements: pd.DataFrame, points: int) -> dict[str, Any]:
    """The four powers of a `Feeder`."""
    powers = {}
    for name, role, unit, profile in _POWERS:
        rows = elements[elements.role == role]
        total = np.bincount(rows.point, rows[unit], points).astype(float)
        # Shapes are factors on the total, so powers that cancel must leave a trace of it. It is
        # negative, so that no household is generated for it.
        trace = _TRACE * np.bincount(rows.point, rows[unit].abs() * rows[profile].notna(), points)
        powers[name] = np.where(np.abs(total) < trace, -trace, total)
    return powers


def own_shapes(source: FeederSource, steps: Steps) -> Shapes | None:
    """The feeder's own series at every step, if any of its elements follows one."""
    if source.profiles is None or source.elements is None:
        return None
    elements, points = source.elements, source.feeder.point_count
    names = pd.Index(pd.concat([elements.p_profile, elements.q_profile]).dropna().unique())
    if names.empty:
        return None
    nominal = nominal_powers(elements, points)
    shares = {}
    for name, role, unit, profile in _POWERS:
        rows = elements[(elements.role == role) & elements[profile].notna()]
        rows = rows[nominal[name][rows.point] != 0]
        share = rows[unit].to_numpy() / nominal[name][rows.point]
        places = names.get_indexer(rows[profile]), rows.point.to_numpy()
        shares[name] = csr_array((share, places), shape=(len(names), points))
    return Shapes(source.profiles(steps)[names].to_numpy(), **shares)


def load_factors(shapes: Shapes, load: Floats) -> Floats:
    """(step, point): what a load at each point follows, given the study's load series."""
    rest = 1 - shapes.load_kw.sum(axis=0)
    return np.asarray(shapes.values @ shapes.load_kw + np.outer(load, rest))
