"""Which columns of a charging log say who charged, when, and how much."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from market.errors import InputError
from scenarios.inputs.series.columns import column_named
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.stamps import parse_stamp
from scenarios.inputs.series.time_columns import holds_clocks, holds_dates
from scenarios.inputs.series.units import is_energy_unit, quantity_unit
from scenarios.inputs.tabular.table import Table, header_key, listing, quote

_ID = r"(_?(id|name|no|nr|number))?"
_POINT = rf"((charg(e|ing)_?)?(point|station)|charger|charge_?box|evse|cp|wallbox|ladepunkt){_ID}"
# Patterns for whole names, best first. Plugging in and out outranks the start and end of charging.
_NAMES = {
    "prosumer": (
        "prosumer" + _ID,
        f"(household|house|home|haushalt){_ID}",
        _POINT,
        f"(user|customer|driver|participant|nutzer|kunde){_ID}",
        f"(vehicle|car|ev){_ID}",
    ),
    "device": ("device" + _ID, f"(connector|port|socket|outlet|plug){_ID}", _POINT),
    "arrive": (
        r".*(arriv|plug(ged)?_?in|(?<!dis)connect|ankunft).*",
        r".*(start|begin).*|from|von",
    ),
    "depart": (
        r".*(depart|plug(ged)?_?out|unplug|disconnect|abfahrt).*",
        r"(.*_)?(end|stop|finish).*|to|until|bis|(.*_)?ladeende",
    ),
    "kwh": (
        r"kwh|(energy|energie)(_k?wh)?",
        r"(.*_)?(k?wh|energy|energie)_(delivered|consumed|charged|total)(_k?wh)?",
        r"(.*_)?([km]?wh|energy|energie|consumption|verbrauch|lademenge)(_.*)?|.*kwh.*",
    ),
}
_NOT_DELIVERED = re.compile(
    r"request|price|cost|fee|per_k|capacity|batter|start|stop|(^|_)end|meter"
)


class Moment(NamedTuple):
    stamp: int  # a date, perhaps with its time
    clock: int | None


class SessionColumns(NamedTuple):
    prosumer: int
    device: int | None
    arrive: Moment
    depart: Moment
    kwh: int


def find_session_columns(
    table: Table, spec: SeriesSpec, named: Mapping[str, str | None]
) -> SessionColumns:
    """`named` has the study's word for each of the five, or None."""
    given = {key: column_named(table, h, spec.key(key)) for key, h in named.items() if h}
    free = [column for column in range(len(table.headers)) if column not in given.values()]
    dates = [c for c in free if holds_dates(table, c) or _holds_numbered_times(table, c)]
    clocks = [c for c in free if c not in dates and holds_clocks(table, c)]
    others = [column for column in free if column not in dates + clocks]

    def choose(key: str, among: list[int]) -> int:
        found = [given[key]] if key in given else _fitting(table, key, among)
        if len(found) == 1:
            return found[0]
        choices = listing((quote(table.headers[c]) for c in found or among or free), 25)
        raise InputError(
            f"{table.name}: it is not clear which column holds `{key}`. "
            f"Set {spec.key(key)} to one of {choices}, or add that column."
        )

    def moment(key: str) -> Moment:
        # Unfinished rows may outnumber the dates.
        blank = [
            c for c in others if all(parse_stamp(t) or not _has_digit(t) for t in table.sample(c))
        ]
        other = _fitting(table, "depart" if key == "arrive" else "arrive", dates)
        fitting = _fitting(table, key, dates)
        stamp = choose(key, fitting or [c for c in dates + blank if c not in other])
        if holds_clocks(table, stamp) and len(days := _fitting(table, key, dates)) == 1:
            return Moment(days[0], stamp)
        beside = _fitting(table, key, clocks)
        return Moment(stamp, beside[0] if len(beside) == 1 else None)

    # A charge point with no owner is a prosumer of its own.
    is_owned = "prosumer" in given or _fitting(table, "prosumer", others)
    has_devices = "device" in given or _fitting(table, "device", others)
    prosumer = choose("prosumer" if is_owned or not has_devices else "device", others)
    others = [column for column in others if column != prosumer]
    has_devices = "device" in given or _fitting(table, "device", others)
    energies = [c for c in others if not _NOT_DELIVERED.search(_key(table.headers[c]))]
    return SessionColumns(
        prosumer,
        choose("device", others) if has_devices else None,
        moment("arrive"),
        moment("depart"),
        choose("kwh", energies),
    )


def _fitting(table: Table, key: str, among: list[int]) -> list[int]:
    """The columns with the best name. Of a thing's name and its id, the first will do."""
    for pattern in (key, *_NAMES[key]):
        found = [c for c in among if re.fullmatch(pattern, _key(table.headers[c]))]
        if len({re.sub(f"{_ID}$", "", _key(table.headers[c])) for c in found}) == 1:
            return found if len({_key(table.headers[c]) for c in found}) < len(found) else found[:1]
        if found:
            return found
    units = {column: quantity_unit(table.headers[column]) for column in among}
    return [column for column in among if key == "kwh" and is_energy_unit(units[column])]


def _key(header: str) -> str:
    return header_key(re.sub(r"(?<=[a-z]{2})(?=[A-Z]|kWh)|(?<=Wh)(?=[A-Z])", " ", header))


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _holds_numbered_times(table: Table, column: int) -> bool:
    """A spreadsheet's day count or Unix time, under a name that fits."""
    key, cells = _key(table.headers[column]), table.sample(column)
    is_named = any(re.fullmatch(name, key) for name in _NAMES["arrive"] + _NAMES["depart"])
    is_named &= not re.search(r"meter|wh|(^|_)id", key)
    return is_named and sum(bool(parse_stamp(c, numbers=True)) for c in cells) * 2 > len(cells)
