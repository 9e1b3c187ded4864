"""What was understood of a study, without running it."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from market.devices.kinds import LISTED, kind_names
from market.devices.own import Device
from market.methods.registry import method_of
from scenarios.inputs.series.spec import ROLES
from scenarios.inputs.study.feeder_check import check_feeder
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.origin import StudySource
from scenarios.inputs.study.series import COLUMNS

_DIGITS = {"price": 2, "temperature": 1}


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """Print it, or use its tables."""

    feeder: pd.DataFrame  # one row: size, load, the base case in AC, and the extremes
    series: pd.DataFrame  # a row per series: range, unit and source
    values: pd.DataFrame  # a row per step: the series as the market will see them
    devices: pd.DataFrame  # a row per kind: count, kw and kwh
    notes: list[str]
    text: str
    warnings: list[str]  # what will spoil the results, such as a limit that is broken already

    def __repr__(self) -> str:
        return self.text


def check_study(source: StudySource, own_devices: Sequence[Device] = ()) -> Check:
    """Raises InputError with every problem. None stands for the built-in week."""
    study = load_study(source, {}, own_devices)
    figures, feeder_lines, warnings = check_feeder(study)
    feeder = pd.DataFrame([{"source": study.resolved["feeder"]["source"], **figures}])
    devices = _device_table(study)
    series = _series_table(study, devices)
    if figures["load_kw"] <= 0 and not len(study.devices):
        warnings.append("The feeder has no load and no prosumers, so there is nothing to clear.")

    settings = study.settings
    sections = {
        "Warnings": warnings,
        "Time": [
            f"{study.dates[0]} to {study.dates[-1]} in {study.timezone}: {len(study.series):,} "
            f"steps of {study.step_minutes} minutes, {study.lookahead_hours:g} hours of look-ahead"
        ],
        "Feeder": feeder_lines,
        **{
            {"pv": "PV", "temperature": "Outdoors"}.get(role, role.capitalize()): [
                "{min:,.{n}f} to {max:,.{n}f}, mean {mean:,.{n}f}; {unit}".format(
                    **row, n=_DIGITS.get(role, 3)
                ),
                row["source"],
            ]
            for role, row in series.iterrows()
        },
        "Prosumers": _prosumer_lines(study, devices),
        "Community": _community_lines(study),
        "Market": [
            f"method {method_of(settings).name}, loss cost {settings.loss_cost_per_mwh:g} "
            "and import fee "
            f"{settings.import_fee_per_mwh:g} per MWh"
        ],
        "InfluxDB": ["{url}, bucket {bucket}".format(**study.influxdb)] if study.influxdb else [],
        "Notes": study.notes,
    }
    title = "The built-in week" if source is None else str(study.path)
    verdict = "it can be run, but see the warnings" if warnings else "no problems found"
    lines = [f"{title}: {verdict}.", ""] + [
        f"{heading if i == 0 else '':<11}{line}"
        for heading, section in sections.items()
        for i, line in enumerate(section)
    ]
    values = study.series[list(COLUMNS)]
    return Check(feeder, series, values, devices, study.notes, "\n".join(lines), warnings)


def _series_table(study: Study, devices: pd.DataFrame) -> pd.DataFrame:
    """Those that every study uses, and the temperature where it is named or needed."""
    has_weather = study.resolved["series"]["temperature"] or devices["count"].get("heat_pump")
    ranges = study.series[list(COLUMNS if has_weather else ROLES)].agg(["min", "mean", "max"]).T
    return ranges.join(pd.DataFrame(study.series_origins).T).rename_axis("series")


def _device_table(study: Study) -> pd.DataFrame:
    devices = study.devices
    # Where a profile is the power itself, its peak stands for `kw`.
    kw, metered = devices.kw.copy(), devices.profile_scale != 1
    peaks = abs(study.profiles).max(axis=0)[devices.profile[metered].astype(int)]
    kw[metered] *= devices.profile_scale[metered] * peaks
    rows = pd.DataFrame({"count": 1, "kw": kw, "kwh": devices.kwh})
    totals = rows.groupby(kind_names(devices)).sum()
    kinds = pd.Index(dict.fromkeys([*LISTED, *totals.index]), name="kind")
    return totals.reindex(kinds, fill_value=0)


def _community_lines(study: Study) -> list[str]:
    if (community := study.community) is None:
        return []
    keys, price = study.resolved["community"]["keys"], community.price
    keys = f"fixed for {len(keys)}" if isinstance(keys, dict) else keys
    shared = int(study.devices.is_shared.sum())
    return [
        f"keys {keys}; price {price if isinstance(price, str) else format(price, 'g')}, between "
        f"{community.feed_in_per_mwh:g} and {community.retail_per_mwh:g} per MWh"
        + f"; shared batteries: {shared}"
        * bool(shared)
    ]


def _prosumer_lines(study: Study, devices: pd.DataFrame) -> list[str]:
    table = study.resolved["prosumers"]
    if not len(study.devices):
        return ["none"]
    origins = ["with the feeder's own devices"] if table.get("from_feeder") else []
    if table["devices"] is not None:
        origins.append(f"from {table['devices']}, on top of the feeder's load")
    if not origins and devices["count"]["load"]:
        origins.append(
            f"trading for {devices['count']['load']:,} generated households, "
            f"{table['share'] * 100:g} % of the load, seed {table['seed']}"
        )
    origins += ["with the charging log's sessions"] if table["sessions"] else []
    origins += ["with devices from Python"] if study.own_devices else []
    return [f"{len(study.devices.prosumer_names):,} {' and '.join(origins)}"] + [
        f"{kind}: {count:,} with {kw:,.1f} kW" + (f" and {kwh:,.1f} kWh" if kwh else "")
        for kind, count, kw, kwh in devices.itertuples()
        if count
    ]
