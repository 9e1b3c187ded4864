"""What publishers' exports leave unsaid. The general reader does the rest."""

import datetime as dt
import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from scenarios.series.zones import fixed_zone, zone_mentioned
from scenarios.tabular.numbers import spell
from scenarios.tabular.table import Table, fold, header_key


@dataclass(frozen=True)
class Layout:
    publisher: str = ""
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # per role, best first
    zone: dt.tzinfo | None = None
    date_order: str | None = None
    currency: str = ""
    system_watts: dict[str, float] = field(default_factory=dict)  # full scale, by column
    irradiance: tuple[str, ...] = ()  # columns in W/m² that do not say so
    centred: bool = False  # an hour's stamp may lie inside the hour
    typical_year: bool = False
    parts_column: str | None = None  # a selected zone is the sum over this column
    current_column: str | None = None  # false in superseded rows


def recognise(table: Table) -> Layout:
    keys = {header_key(header) for header in table.headers}
    headers = {fold(header) for header in table.headers}
    if keys & {"datetime_beginning_utc", "datetime_beginning_ept"}:
        return Layout(
            "PJM",
            {
                "price": ("total_lmp_da", "total_lmp_rt"),
                "load": ("mw",),
                "pv": ("solar_generation_mw",),
            },
            date_order="month-first",
            currency="USD",
            parts_column="load_area",
            current_column="row_is_current",
        )
    if {"time_stamp", "ptid"} <= keys:
        columns = {"price": ("lbmp",), "load": ("integrated load", "load")}
        return Layout("NYISO", dict(columns), ZoneInfo("America/New_York"), "month-first", "USD")
    if "mtu" in keys or any("total load" in header for header in headers):
        columns = {"price": ("day-ahead price",), "load": ("actual total load",)}
        return Layout("ENTSO-E", dict(columns), date_order="day-first")
    if any(re.search(r"auflösungen|(original|calculated) resolutions", h) for h in headers):
        columns = {"price": (), "load": ("netzlast", "gesamt", "grid load", "total")}
        return Layout("SMARD", dict(columns), ZoneInfo("Europe/Berlin"))
    if headers & {"g(h)", "g(i)", "gb(i)"}:
        return _pvgis(table, headers)
    if {"month", "day", "hour", "ac_system_output"} <= keys:
        return _pvwatts(table)
    if {"year", "month", "day", "hour", "ghi"} <= keys:
        return _nsrdb(table)
    return Layout(zone=_declared_zone(table))


def _pvgis(table: Table, headers: set[str]) -> Layout:
    kwp = _stated(table, r"nominal power.*\(kwp\)")
    return Layout(
        "PVGIS",
        {"pv": ("p", "g(i)", "g(h)")},
        dt.UTC,
        system_watts={"p": kwp * 1000} if kwp else {},
        irradiance=("g(h)", "g(i)", "gb(i)", "gd(i)", "gb(n)", "gd(h)"),
        centred=True,
        typical_year="g(h)" in headers,
    )


def _pvwatts(table: Table) -> Layout:
    kw = _stated(table, r"dc system size \(kw\)")
    outputs = ("ac system output (w)", "dc array output (w)")
    watts = dict.fromkeys(outputs, kw * 1000) if kw else {}
    return Layout("PVWatts", {"pv": ("ac system output",)}, system_watts=watts)


def _nsrdb(table: Table) -> Layout:
    zone = None
    for names, values in zip(table.preamble, table.preamble[1:], strict=False):
        stated = dict(zip(map(header_key, names), values, strict=False))
        hours = _number(stated.get("time_zone", ""))
        if hours is not None and abs(hours) <= 14:
            zone = fixed_zone(hours * 3600)
    irradiance = ("ghi", "dni", "dhi", "clearsky ghi", "clearsky dni", "clearsky dhi")
    return Layout("NSRDB", {"pv": ("ghi",)}, zone, irradiance=irradiance, centred=True)


def _declared_zone(table: Table) -> dt.tzinfo | None:
    for row in table.preamble:
        said = re.search(r"(time ?zone|zeitzone|times (are )?in)\b(.*)", " ".join(row), re.I)
        if said and (zone := zone_mentioned(said[3])):
            return zone
    return None


def _stated(table: Table, label: str) -> float | None:
    """The positive number after a label above the table."""
    for row in table.preamble:
        if match := re.match(rf"{label}[: ]*(\S+)", fold(" ".join(row))):
            number = _number(match[1])
            return number if number and number > 0 else None
    return None


def _number(text: str) -> float | None:
    return next(iter(spell(text).by_mark.values()), None)
