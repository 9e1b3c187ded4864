"""The keys of `[series]`."""

from scenarios.study.keys.key import Key

SERIES_KEYS = {
    "file": Key("path", None, "CSV, TSV or xlsx file"),
    "column": Key("text", None, "Start of the header, in any letter case"),
    "select": Key("text", None, "Node or zone whose rows are kept"),
    "full_scale": Key("number", None, "Load and PV: the values are divided by it", above=0),
    "unit": Key("unit", None, 'Price: the file\'s unit, such as "ct/kWh" or "EUR/MWh"'),
    "sheet": Key("text", None, "Sheet of a workbook"),
    "time_column": Key("text", None, "Start of the time column's header"),
    "timezone": Key("any zone", None, 'Zone of times with no offset: a name, or "UTC+1"'),
    "date_order": Key("text", None, "How 07/08/2024 reads", choices=("day-first", "month-first")),
    "stamps": Key(
        "text", None, "The end of its interval that a time marks", choices=("start", "end")
    ),
    "decimal": Key("text", None, "Decimal mark", choices=(".", ",")),
    "typical_year": Key("boolean", None, "Ignore the file's years, so it serves any"),
}


def _series(*without: str) -> dict[str, Key]:
    return {name: key for name, key in SERIES_KEYS.items() if name not in without}


SERIES = {
    "price": _series("full_scale"),
    "load": _series("unit"),
    "pv": _series("unit"),
}
