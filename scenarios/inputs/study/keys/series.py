"""The keys of `[series]`, and of the charging log."""

from scenarios.inputs.series.spec import MOST_FILL_HOURS
from scenarios.inputs.study.keys.key import Key

SERIES_KEYS = {
    "file": Key("paths", None, 'CSV, xlsx, Parquet, EPW or zip; a list; or a pattern, "day*.csv"'),
    "column": Key("text", None, "Start of the header, in any letter case"),
    "select": Key("texts", None, "Node or zone whose rows are kept; or a list, all to be met"),
    "full_scale": Key("number", None, "Load and PV: the values are divided by it", above=0),
    "unit": Key(
        "unit", None, 'The file\'s: "ct/kWh" for price, "F" for temperature, "Wh" for profiles'
    ),
    "sheet": Key("text", None, "Sheet of a workbook"),
    "time_column": Key(
        "texts", None, "Start of the time's header; or a list: year, month, day, time"
    ),
    "timezone": Key("any zone", None, 'Zone of times with no offset: a name, or "UTC+1"'),
    "date_order": Key("text", None, "How 07/08/2024 reads", choices=("day-first", "month-first")),
    "stamps": Key(
        "text", None, "The end of its interval that a time marks", choices=("start", "end")
    ),
    "decimal": Key("text", None, "Decimal mark", choices=(".", ",")),
    "typical_year": Key("boolean", None, "Ignore the file's years, so it serves any"),
    "cumulative": Key("boolean", None, "The values are meter readings that count energy up"),
    "fill_hours": Key(
        "number", None, "Gaps up to this long are bridged", least=0, most=MOST_FILL_HOURS
    ),
}


def _series(*without: str, unit: str | None = None) -> dict[str, Key]:
    keys = {name: key for name, key in SERIES_KEYS.items() if name not in without}
    return keys | ({"unit": Key(unit, None, "The file's unit")} if unit else {})


SERIES = {
    "price": _series("full_scale", "cumulative"),
    "load": _series("unit"),
    "pv": _series("unit"),
    "temperature": _series("full_scale", "cumulative", unit="temperature unit"),
    "profiles": _series("column", "full_scale", unit="power unit"),
}

SESSIONS = {
    "file": SERIES_KEYS["file"],
    "prosumer": Key("text", None, "Column that names the prosumer"),
    "device": Key("text", None, "Column that names its charge point"),
    "arrive": Key("text", None, "Column of the time of plugging in"),
    "depart": Key("text", None, "Column of the time of unplugging"),
    "kwh": Key("text", None, "Column of the energy drawn from the grid"),
    "kw": Key("number", 11.0, "Power of charge points that no device row names", above=0),
    "unit": Key("energy unit", None, 'Of the energy, if the file does not say: "kWh" or "Wh"'),
    **{name: SERIES_KEYS[name] for name in ("sheet", "timezone", "date_order", "decimal")},
}
