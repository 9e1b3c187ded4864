"""What was understood of a study, without running it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from market.devices.kinds import LISTED, kind_names
from market.feeder import Feeder
from scenarios.feeders.load import base_case
from scenarios.series.spec import ROLES
from scenarios.study.load import load_study
from scenarios.study.model import Study


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Print it, or use its tables."""

    feeder: pd.DataFrame  # one row: size, load and the base case in AC
    series: pd.DataFrame  # a row per series: range, unit and source
    values: pd.DataFrame  # a row per step: the series as the market will see them
    devices: pd.DataFrame  # a row per kind: count, kw and kwh
    notes: list[str]
    text: str

    def __repr__(self) -> str:
        return self.text


def check_study(path: Path | None) -> Check:
    """Raises InputError with every problem. None stands for the built-in week."""
    study = load_study(path)
    own = _own_feeder(study)
    case = base_case(replace(study.source, feeder=own))
    feeder = pd.DataFrame([{"source": study.resolved["feeder"]["source"], **case._asdict()}])
    feeder.insert(4, "load_kvar", own.load_kvar.sum())
    feeder.insert(5, "generation_kw", own.generation_kw.sum())
    series, devices = _series_table(study), _device_table(study)
    title = "The built-in week" if path is None else str(study.path)

    settings = study.settings
    sections = {
        "Time": [
            f"{study.dates[0]} to {study.dates[-1]} in {study.timezone}: {len(study.series):,} "
            f"steps of {study.step_minutes} minutes, {study.lookahead_hours:g} hours of look-ahead"
        ],
        "Feeder": _feeder_lines(feeder.iloc[0], own),
        **{
            "PV" if role == "pv" else role.capitalize(): [
                "{min:,.{n}f} to {max:,.{n}f}, mean {mean:,.{n}f}; {unit}".format(
                    **row, n=2 if role == "price" else 3
                ),
                row["source"],
            ]
            for role, row in series.iterrows()
        },
        "Prosumers": _prosumer_lines(study, devices),
        "Market": [
            f"method {settings.method}, loss cost {settings.loss_cost_per_mwh:g} and import fee "
            f"{settings.import_fee_per_mwh:g} per MWh"
        ],
        "InfluxDB": ["{url}, bucket {bucket}".format(**study.influxdb)] if study.influxdb else [],
        "Notes": study.notes,
    }
    lines = [f"{title}: no problems found.", ""] + [
        f"{heading if i == 0 else '':<11}{line}"
        for heading, section in sections.items()
        for i, line in enumerate(section)
    ]
    values = study.series[list(ROLES)]
    return Check(feeder, series, values, devices, study.notes, "\n".join(lines))


def _own_feeder(study: Study) -> Feeder:
    """The feeder with all its own load, including what went to generated households."""
    feeder, devices = study.source.feeder, study.devices
    if study.resolved["prosumers"]["devices"] is not None:
        return feeder
    loads = devices.kind == LISTED["load"]
    bus, kw = devices.prosumer_bus[devices.prosumer[loads]], devices.kw[loads]
    kvar = kw * np.tan(np.arccos(devices.power_factor[loads]))
    return replace(
        feeder,
        load_kw=feeder.load_kw + np.bincount(bus, kw, len(feeder.bus_ids)),
        load_kvar=feeder.load_kvar + np.bincount(bus, kvar, len(feeder.bus_ids)),
    )


def _series_table(study: Study) -> pd.DataFrame:
    ranges = study.series[list(ROLES)].agg(["min", "mean", "max"]).T
    return ranges.join(pd.DataFrame(study.series_origins).T).rename_axis("series")


def _device_table(study: Study) -> pd.DataFrame:
    devices = study.devices
    rows = pd.DataFrame({"count": 1, "kw": devices.kw, "kwh": devices.kwh})
    totals = rows.groupby(kind_names(devices)).sum()
    return totals.reindex(list(dict.fromkeys([*LISTED, *totals.index])), fill_value=0).rename_axis(
        "kind"
    )


def _feeder_lines(row: pd.Series, feeder: Feeder) -> list[str]:
    rated = int(np.isfinite(np.minimum(feeder.rating_up_kva, feeder.rating_down_kva)).sum())
    generation = f"; generation {row.generation_kw:,.1f} kW" if row.generation_kw else ""
    floors, ceilings = (limit[feeder.parent >= 0] for limit in (feeder.v_min_pu, feeder.v_max_pu))
    lines = [
        f"{row.source}: {row.buses:,} buses, {row.branches:,} branches, {rated:,} of them rated",
        f"load {row.load_kw:,.1f} kW and {row.load_kvar:,.1f} kvar{generation}",
        f"voltage floor {_span(floors[floors > 0])}, ceiling {_span(ceilings[ceilings < np.inf])}",
    ]
    if not row.converged:
        return [
            *lines,
            "base case: the AC power flow has no solution at full load. Check the units of the "
            "loads and impedances, or lower feeder.load_scale.",
        ]
    lines.append(
        f"base case at full load: loss {row.loss_kw:,.2f} kW, lowest voltage "
        f"{row.min_vm_pu:.5f} p.u. at bus {row.min_vm_bus}"
    )
    node = feeder.bus_node[feeder.bus_ids.tolist().index(row.min_vm_bus)]
    if row.min_vm_pu < feeder.v_min_pu[node]:
        lines.append("that is below the floor, so days of high load may need relaxed limits")
    return lines


def _span(limits_pu: np.ndarray) -> str:
    if not limits_pu.size:
        return "none"
    ends = dict.fromkeys(f"{end:g}" for end in (limits_pu.min(), limits_pu.max()))
    return " to ".join(ends) + " p.u."


def _prosumer_lines(study: Study, devices: pd.DataFrame) -> list[str]:
    table = study.resolved["prosumers"]
    if not len(study.devices):
        return ["none"]
    origin = f"from {table['devices']}, on top of the feeder's load"
    if table["devices"] is None:
        origin = (
            f"trading for {devices['count']['load']:,} generated households, "
            f"{table['share'] * 100:g} % of the load, seed {table['seed']}"
        )
    return [f"{len(study.devices.prosumer_names):,} {origin}"] + [
        f"{kind}: {count:,} with {kw:,.1f} kW" + (f" and {kwh:,.1f} kWh" if kwh else "")
        for kind, count, kw, kwh in devices.itertuples()
        if count
    ]
