"""What a study makes of its feeder's own loads, generators and stores, in words."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from market.model.feeder import NodalFeeder
from scenarios.inputs.feeders.elements import with_every_column
from scenarios.inputs.feeders.network import listed
from scenarios.inputs.feeders.profiles import OwnSeries
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.study.keys.feeder import FEEDER

_TO_TRADE = "Set prosumers.from_feeder = true to let {} trade."
_NOT_FOR_OPENDSS = (
    "substation", "base_kv", "base_mva", "buses", "columns", "leave_out", "generator_kvar",
)  # fmt: skip


def feeder_notes(source: FeederSource, tables: Mapping[str, Any]) -> Iterator[str]:
    """`tables` is the resolved study."""
    yield from _series_notes(source, tables)
    if isinstance(source.feeder, NodalFeeder) and tables["feeder"]["ac_engine"] != "pandapower":
        yield "feeder.ac_engine has no effect, since the feeder is not balanced and radial."
    if _is_opendss(tables):
        for key in _NOT_FOR_OPENDSS:
            if tables["feeder"][key] != FEEDER[key].default:
                yield f"feeder.{key} has no effect on an OpenDSS feeder."
    if source.elements is None or not source.feeder.has_lines:
        return
    elements = with_every_column(source.elements)
    elements["bus"] = source.feeder.bus_ids[source.feeder.point_bus[elements.point]]
    loads = elements[elements.role == "load"]
    if not (loads.kw > 0).any():
        yield _no_load(loads, tables)
    if (free := loads.controllable).any():
        yield f"The controllable loads at bus {_buses(loads[free])} do not trade."
    if source.profiles is None and elements.mean_share.notna().any():
        yield "The feeder's own series are not followed. Set feeder.profiles = true for them."
    if not tables["prosumers"].get("from_feeder"):
        yield from _generation_notes(elements[elements.role == "generation"], tables)


def _is_opendss(tables: Mapping[str, Any]) -> bool:
    return bool(tables["feeder"]["source"].lower().endswith(".dss"))


def _series_notes(source: FeederSource, tables: Mapping[str, Any]) -> Iterator[str]:
    if isinstance(source.profiles, OwnSeries):
        start = dt.date.fromisoformat(tables["time"]["start"])
        taken = source.profiles.day_for(start)
        rule = f": each day takes the nearest of its weekday, as {start} takes {taken}"
        yield f"The feeder's loads and generators follow its own series{rule * (taken != start)}."
    elif source.profiles is None and tables["feeder"]["profiles"]:
        yield "feeder.profiles has no effect, since the feeder has no series of its own."


def _no_load(loads: pd.DataFrame, tables: Mapping[str, Any]) -> str:
    note = "The feeder has no load"
    prosumers = tables["prosumers"]
    if prosumers["devices"] is None and not prosumers.get("from_feeder"):
        note += ", so no households are generated and there are no prosumers"
    if tables["feeder"]["load_scale"] == 0:
        return f"{note}: feeder.load_scale is 0."
    if (peak_kw := loads.max_kw.clip(lower=0).sum()) > 0:
        note += f". Its loads are set to 0, and their max_p_mw ({peak_kw:,.1f} kW) is not used"
    return note + ("." if prosumers["devices"] else ". List loads in prosumers.devices.")


def _generation_notes(elements: pd.DataFrame, tables: Mapping[str, Any]) -> Iterator[str]:
    stores, generators = elements[elements.is_store], elements[~elements.is_store]
    is_constant = tables["feeder"]["generation"] != "pv"
    if is_constant and (kw := generators.kw[generators.p_profile.isna()].clip(lower=0).sum()):
        yield (
            f"The feeder's own generators feed in {kw:,.1f} kW day and night. "
            'If they are solar, set feeder.generation = "pv".'
        )
    if (free := generators.controllable | generators.cost_per_mwh.notna()).any():
        yield (
            f"The controllable generators at bus {_buses(generators[free])} do not trade: their "
            f"limits and costs are not used. {_TO_TRADE.format('them')}"
        )
    if len(stores):
        held = stores.kw[stores.p_profile.isna()]
        does = "follows its own series" if stores.p_profile.notna().any() else "rests"
        if held.any():
            powers = {"feeds in": held.clip(lower=0).sum(), "draws": -held.clip(upper=0).sum()}
            does = " and ".join(f"{verb} {kw:,.1f} kW" for verb, kw in powers.items() if kw)
            does += " day and night"
        if held.any() or (stores.kw.any() and not _is_opendss(tables)):
            does += ", whatever it holds"
        yield (
            f"The feeder's storage at bus {_buses(stores)} does not trade: it {does}. "
            f"{_TO_TRADE.format('it')}"
        )


def _buses(elements: pd.DataFrame) -> str:
    return listed(elements.bus.unique(), elements.bus.nunique(), 4)
