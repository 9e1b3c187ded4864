"""Which of the study's `columns` hold for which table. `loads.bus` holds for the loads alone."""

from collections.abc import Mapping

from market.errors import InputError
from scenarios.inputs.feeders.plain.fields import BUS_FIELDS, FIELDS, field_of
from scenarios.inputs.feeders.plain.guess import counts_rows, guess_bus
from scenarios.inputs.feeders.plain.match import column_named
from scenarios.inputs.tabular.table import Table, fold, listing, quote


def columns_for(role: str, columns: Mapping[str, str]) -> dict[str, str]:
    own = {k.partition(".")[2]: h for k, h in columns.items() if k.startswith(f"{role}.")}
    replaced = set(map(_quantity, own))
    return {k: h for k, h in columns.items() if "." not in k and _quantity(k) not in replaced} | own


def columns_by_table(
    tables: Mapping[str, Table], columns: Mapping[str, str]
) -> dict[str, dict[str, str]]:
    """By role. A key that fits both the buses and the loads is for the one that needs it."""
    _check(tables, columns)
    found = {role: columns_for(role, columns) for role in tables}
    both = {role: tables[role] for role in ("buses", "loads") if role in tables}
    for key, header in columns.items():
        at = {
            role: column
            for role, table in both.items()
            if header and f"{role}.{key}" not in columns and key in found[role]
            if (column := column_named(table, header)) is not None
        }
        needy = [role for role in at if _needs(both[role], key, at[role])]
        if len(needy) == 2 and key == "bus" and counts_rows(loads := both["loads"], at["loads"]):
            free = [c for c, own in enumerate(loads.headers) if not field_of(own, BUS_FIELDS)]
            known = set(both["buses"].text(at["buses"]))
            if guess_bus(loads, [at["loads"], *free], known) not in (at["loads"], None):
                needy = ["buses"]  # and the error asks for the loads' own
        for role in at.keys() - needy if needy else ():
            del found[role][key]
    return found


def _quantity(key: str) -> str | None:
    named = field_of(key, FIELDS)
    return FIELDS[named[0]].quantity if named else None


def _needs(table: Table, key: str, column: int) -> bool:
    """Whether the table's own headers leave room for the key. An `id` may be any number."""
    own = [None if fold(h) == "id" else field_of(h, BUS_FIELDS) for h in table.headers]
    said = [FIELDS[named[0]].quantity if named else None for named in own]
    return said[column] == _quantity(key) or not (said[column] or _quantity(key) in said)


def _check(tables: Mapping[str, Table], columns: Mapping[str, str]) -> None:
    problems = []
    for key, header in columns.items():
        role, _, name = key.rpartition(".")
        if (named := field_of(name, FIELDS)) is None:
            problems.append(
                f"feeder.columns: {quote(key)} is not known. Use {', '.join(FIELDS)}, or one of "
                "them in another unit, such as load_mw."
            )
            continue
        of_buses = named[0] in BUS_FIELDS
        roles = [role] if role else [r for r in tables if (r != "lines") == of_buses] or ["lines"]
        if role and role not in tables:
            problems.append(f"feeder.columns.{key}: the feeder's tables are {', '.join(tables)}.")
        elif not header and named[0] in ("from_bus", "to_bus", "bus"):
            problems.append(f"feeder.columns.{key} is empty. Name its column.")
        elif header and all(column_named(tables[r], header) is None for r in roles):
            table, is_alone = tables[roles[-1]], of_buses and len(tables) == 1
            problems.append(
                f"feeder.columns.{key}: {table.name} has no column {quote(header)}. "
                f"It has {listing(map(quote, table.headers), 20)}."
                + " If the buses have a table, name it with feeder.buses."
                * is_alone
            )
    if problems:
        raise InputError(*problems)
