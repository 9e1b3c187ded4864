"""What publishers' exports leave unsaid. The general reader does the rest."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from scenarios.inputs.tabular.table import Table, fold, header_key


@dataclass(frozen=True)
class Layout:
    """Patterns match whole headers, in lower case or as `header_key` spells them."""

    publisher: str = ""
    marks: tuple[str, ...] = ()  # each matches a header, or after "> " a row above the header
    columns: Mapping[str, str] = field(default_factory=dict)  # per role: names, best first, by |
    time_column: str | None = None
    zone: str | None = None
    # Where hours east of UTC stand above the header: their row's first cell, and their place in it.
    zone_cell: tuple[str, int] | None = None
    date_order: str | None = None
    # The columns whose times mark ends. The others' mark starts; None leaves both open.
    ends: str | None = None
    centred: bool = False  # an hour's stamp may lie inside the hour
    typical_year: bool = False
    currency: str = ""
    size_kw: tuple[str, str] | None = None  # its label above the table, and the columns in W
    irradiance: str | None = None  # columns in W/m² that do not say so
    missing: tuple[float, ...] = ()
    aside: tuple[str, ...] = ()  # labels of rows that are left out unless they are selected
    parts_column: str | None = None  # a selected zone is the sum over this column
    current_column: str | None = None  # false in superseded rows


_ALL, _NONE = ".*", "(?!)"


def _pvgis(mark: str, *, typical_year: bool) -> Layout:
    return Layout(
        "PVGIS",
        (mark,),
        {"pv": "p|g(i)|g(h)", "temperature": "t2m"},
        zone="UTC",
        centred=True,
        typical_year=typical_year,
        size_kw=(r"nominal power.*\(kwp\)", "p"),
        irradiance=r"g[bd]?\([hin]\)",
    )


LAYOUTS = (
    Layout(
        "PJM",
        ("datetime_beginning_(utc|ept)",),
        {"price": "total_lmp_da|total_lmp_rt", "load": "mw", "pv": "solar_generation_mw"},
        date_order="month-first",
        currency="USD",
        parts_column="load_area",
        current_column="row_is_current",
    ),
    Layout(
        "NYISO",
        ("time_stamp", "ptid"),
        {"price": "lbmp", "load": "integrated load|load"},
        zone="America/New_York",
        date_order="month-first",
        currency="USD",
    ),
    Layout(
        "CAISO",
        ("interval_?start_?(time_)?gmt", "opr_(dt|hr|date)|market_run_id|xml_data_item"),
        dict.fromkeys(("price", "load", "pv"), "mw|value|prc|lmp_prc"),  # prices stand under MW too
        currency="USD",
        aside=("mcc", "mce", "mcl", "mghg", "lmp_(cong|ene|loss|ghg)_prc", "wind"),
    ),
    Layout(
        "ISO-NE",
        ("h", "date", "hour_ending"),
        {"price": "locational marginal price|lmp", "load": "total load"},
        zone="America/New_York",
        date_order="month-first",
        currency="USD",
    ),
    Layout(
        "ERCOT",
        ("settlement_?point_?price", "delivery_?date"),
        {"price": "settlementpointprice|settlement point price"},
        zone="America/Chicago",
        date_order="month-first",
        currency="USD",
        ends=_ALL,
        aside=("lzew", "lz_dcew"),  # load zones come again, weighted by energy
    ),
    Layout(
        "ERCOT",
        ("hour_?end(ing)?", "coast", "ercot|total"),
        {"load": "ercot|total"},
        zone="America/Chicago",
        date_order="month-first",
    ),
    Layout(
        "MISO",
        ("node", "type", "value", "he_?0?1"),
        zone="UTC-05:00",
        date_order="month-first",
        currency="USD",
        aside=("mcc", "mlc"),
    ),
    Layout(
        "SPP",
        ("gmtintervalend",),
        {"price": "lmp"},
        time_column="gmtintervalend",
        date_order="month-first",
        currency="USD",
    ),
    Layout(
        "IESO",
        ("date|> created at .* for .*", "(delivery_)?hour", "hoep|ontario_demand|pricing_location"),
        {"price": "hoep|lmp", "load": "ontario demand"},
        zone="UTC-05:00",
        ends=_ALL,
        currency="CAD",
    ),
    Layout(
        "AEMO",
        ("settlement_?date", "rrp|total_?demand"),
        {"price": "rrp", "load": "totaldemand|total demand"},
        time_column="settlement_?date",
        zone="UTC+10:00",
        date_order="day-first",
        ends=_ALL,
        currency="AUD",
    ),
    Layout(
        "Elexon or NESO",
        ("settlement_?date", "settlement_?period"),
        zone="Europe/London",
        date_order="day-first",
    ),
    Layout("Nord Pool", ("> .*elspot.*|sys", "hours?"), zone="Europe/Oslo", date_order="day-first"),
    Layout(
        "ENTSO-E",
        ("mtu|.*(actual total load|total load forecast).*",),
        {"price": "day-ahead price", "load": "actual total load"},
        date_order="day-first",
    ),
    Layout(
        "SMARD",
        (".*(auflösungen|(original|calculated) resolutions).*",),
        {"load": "netzlast|gesamt|grid load|total"},
        zone="Europe/Berlin",
    ),
    _pvgis(r"g\(h\)", typical_year=True),
    _pvgis(r"gb?\(i\)", typical_year=False),
    Layout(
        "PVWatts",
        ("month", "day", "hour", "ac_system_output"),
        {"pv": "ac system output", "temperature": "ambient temperature"},
        size_kw=(r"dc system size \(kw\)", r"(ac system|dc array) output \(w\)"),
    ),
    Layout(
        "EPW",
        ("> location .*", "> data periods .*"),
        {"pv": "ghi", "temperature": "dry bulb"},
        zone_cell=("location", 8),
        typical_year=True,
        missing=(9999,),
    ),
    Layout(
        "TMY3",
        (r"date \(mm/dd/yyyy\)", r"time \(hh:mm\)", "etr|ghi|dry_bulb"),
        {"pv": "ghi", "temperature": "dry-bulb"},
        zone_cell=(r"\d.*", 3),
        date_order="month-first",
        ends=_ALL,
        typical_year=True,
        missing=(-9900,),
    ),
    Layout(
        "NSRDB",
        ("year", "month", "day", "hour", "ghi|> source location id .*"),
        {"pv": "ghi", "temperature": "temperature"},
        centred=True,
        irradiance="(clearsky )?(ghi|dni|dhi)",
    ),
    Layout(
        "Open-Meteo",
        (r"> .*utc.offset.seconds timezone.*|shortwave_radiation \(w/m2\)",),
        {
            "pv": "global_tilted_irradiance|global_tilted_irradiance_instant|"
            "shortwave_radiation|shortwave_radiation_instant",
            "temperature": "temperature_2m|temperature_2m_mean",
        },
        ends=".*_(radiation|irradiance)",  # means of the hour before; the rest are instants
    ),
    Layout(
        "DWD",
        ("stations_id", "mess_datum"),
        {"temperature": "tt_tu|tt_10|tt|tt_std|tmk"},
        zone="UTC",
        ends=_NONE,
        missing=(-999,),
    ),
    Layout(
        "Renewables.ninja",
        (r"> .*renewables\.ninja.*", "time"),
        {"pv": "electricity", "temperature": "temperature|t2m"},
        time_column="time",
        zone="UTC",
    ),
)


def recognise(table: Table) -> Layout:
    lines = {spelled for header in table.headers for spelled in (fold(header), header_key(header))}
    lines |= {"> " + fold(" ".join(row)) for row in table.preamble}

    def fits(layout: Layout) -> bool:
        return all(any(map(re.compile(mark).fullmatch, lines)) for mark in layout.marks)

    return next(filter(fits, LAYOUTS), Layout())


def is_listed(header: str, pattern: str | None) -> bool:
    """Whether one of a layout's patterns names this column."""
    return bool(pattern and any(re.fullmatch(pattern, f(header)) for f in (fold, header_key)))
