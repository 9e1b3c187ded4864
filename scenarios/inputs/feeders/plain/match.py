"""Tell which column holds what: by the study's word, by its header, or else by a guess."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from market.errors import InputError
from scenarios.inputs.feeders.advice import Advice
from scenarios.inputs.feeders.plain import guess
from scenarios.inputs.feeders.plain.fields import (
    FIELDS,
    Field,
    field_of,
    key_of,
    quantity_hinted,
    quantity_named,
    squeezed,
)
from scenarios.inputs.tabular.table import Table, fold, header_key, listing, quote

_LABEL = re.compile(
    r"((line|branch|bus|s|sl|sr|serial)_?)?(name|id|no|number|index)?|comment|notes?|remark"
)
# Without these a feeder is read all the same, so a header with no unit gets only a note.
_MINOR = ("charging", "capacitor", "voltage")
# A header that merely hints at one of these is too weighty to be left out.
_WEIGHTY = ("load", "reactive load")


class Match(NamedTuple):
    column: int
    factor: float  # to the field's own unit


def match_named(
    table: Table, fields: dict[str, Field], columns: Mapping[str, str]
) -> dict[str, Match]:
    """The fields that the study's `columns` find in this table."""
    found = {}
    for key, header in columns.items():
        if header and (named := field_of(key, fields)):
            column = column_named(table, header)
            if column is not None:
                found[named[0]] = Match(column, named[1])
    return found


def column_named(table: Table, header: str) -> int | None:
    """By its header, or by its number from 1."""
    for spell in (str, fold, header_key):
        found = [i for i, own in enumerate(table.headers) if spell(own) == spell(header)]
        if found:
            return found[0]
    number = re.fullmatch(r"(?:column )?(\d{1,4})", fold(header))
    return int(number[1]) - 1 if number and 0 < int(number[1]) <= len(table.headers) else None


def quantities_shown(
    table: Table, fields: dict[str, Field], columns: Mapping[str, str]
) -> set[str]:
    """What a table seems to hold, units aside."""
    shown = {FIELDS[name].quantity for name in match_named(table, fields, columns)}
    for header in table.headers:
        named = field_of(header, fields)
        shown.add(FIELDS[named[0]].quantity if named else quantity_named(header, fields) or "")
    return shown


@dataclass
class Matcher:
    table: Table
    fields: dict[str, Field]
    columns: Mapping[str, str]  # the study's
    advice: Advice
    role: str  # "lines", "buses" or "loads"
    others: list[Table]  # the feeder's other tables
    found: dict[str, Match] = field(default_factory=dict)

    def match(self, required: list[str], ends: Collection[str] = ()) -> dict[str, Match]:
        """`required` are quantities in their usual order. `ends` are the buses of the lines."""
        self.found = match_named(self.table, self.fields, self.columns)
        if len({match.column for match in self.found.values()}) < len(self.found):
            raise InputError(
                f"feeder.columns gives one column of {self.table.name} two meanings. If the buses "
                "have a table of their own, name it with feeder.buses."
            )
        keys = [(field_of(key, self.fields), header) for key, header in self.columns.items()]
        stated = {FIELDS[key[0]].quantity for key, header in keys if key and not header}
        settled = stated | self._quantities()
        self._match_headers(settled)
        self._guess_units(settled)
        self._guess_missing([q for q in required if q not in stated], ends)
        return self.found

    def _quantities(self) -> set[str]:
        # Apparent power may stand beside active power, or in place of it.
        return {FIELDS[name].quantity for name in self.found if name != "load_kva"}

    def _free(self) -> list[int]:
        taken = {match.column for match in self.found.values()}
        return [column for column in range(len(self.table.headers)) if column not in taken]

    def _match_headers(self, settled: set[str]) -> None:
        table = self.table
        for column in self._free():
            header = table.headers[column]
            named = field_of(header, self.fields)
            if self._is_voltage_pu(column):
                named = "vm_pu", 1.0
            if named is None or FIELDS[named[0]].quantity in settled:
                continue
            name, factor = named
            if name in self.found:
                self._choose(name, column)
            elif squeezed(header) in ("kva", "mva") and "load_kw" in self.fields:
                self._guess_apparent(column)
            else:
                self.found[name] = Match(column, factor)

    def _is_voltage_pu(self, column: int) -> bool:
        quantity = quantity_named(self.table.headers[column], self.fields)
        values = guess.numbers(self.table, column) if quantity and "voltage" in quantity else None
        is_bare = re.fullmatch("v|vm|voltage|vmag", squeezed(self.table.headers[column]))
        return bool(is_bare) and values is not None and bool((abs(values - 1) < 0.2).all())

    def _choose(self, name: str, second: int) -> None:
        first = self.found[name].column
        headers = [self.table.headers[column] for column in (first, second)]
        if fold(headers[0]) == "id":  # a running number beside the bus
            self.found[name] = Match(second, 1.0)
            return
        self._guess(
            f"the columns {' and '.join(map(quote, headers))} both give {name}.",
            key_of(name, self.found[name].factor),
            first,
            f"or {quote(headers[1])}",
        )

    def _guess_apparent(self, column: int) -> None:
        header = self.table.headers[column]
        self._guess(
            f"column {quote(header)} is ambiguous: it may be the load's apparent power or the "
            "line's rating.",
            f"load_{squeezed(header)}",
            column,
            f"or rating_{squeezed(header)}",
        )

    def _guess_units(self, settled: set[str]) -> None:
        table = self.table
        for detect in (quantity_named, quantity_hinted):
            for column in self._free():
                header = table.headers[column]
                quantity = detect(header, self.fields)
                if quantity is None or quantity in settled | self._quantities() | {*_MINOR}:
                    continue
                size = guess.largest(table, column)
                if detect is quantity_named and size == 0:  # zero in any unit
                    self.found[guess.keys_of(quantity)[0]] = Match(column, 1.0)
                elif detect is quantity_named:
                    self._guess_as(quantity, column, f"column {quote(header)} has no known unit.")
                elif quantity in _WEIGHTY and size > 0:
                    self._guess_as(
                        quantity, column, f"column {quote(header)} may be the {quantity}."
                    )

    def _guess_missing(self, required: list[str], ends: Collection[str]) -> None:
        table, last = self.table, -1
        is_by_place = table.headers[0].startswith("column ")  # or once the load is a guess
        for quantity in required:
            if (known := self._column_of(quantity)) is not None:
                last = known
                continue
            free = self._free()
            hinted = [c for c in free if quantity_hinted(table.headers[c], self.fields) == quantity]
            if quantity == "reactive load" and (load := self._column_of("load")) is not None:
                hinted += [c for c in free if guess.is_reactive_twin(table, c, load)]
            if hinted:
                column: int | None = hinted[0]
            elif quantity == "from_bus":
                column = (guess.guess_ends(table, free) or [None])[0]
            elif quantity == "to_bus":
                column = last + 1 if last + 1 in free else None
            elif quantity == "bus":
                column = guess.guess_bus(table, free, ends)
            elif quantity == "reactive load" and (not is_by_place or "power_factor" in self.found):
                continue
            else:
                column = guess.guess_next(table, free, last)
            key = guess.keys_of(quantity)[0]
            if column is not None:
                self._guess_as(quantity, column, f"there is no column {key}.")
                last, is_by_place = column, is_by_place or (quantity == "load" and not hinted)
            elif quantity != "reactive load":
                fixes = ["Add one"] + [f"name it in feeder.columns.{key}"] * bool(free)
                fixes += ["name its table in feeder.buses"] * (
                    quantity == "load" and not self.others
                )
                raise InputError(
                    f"{table.name}: there is no column {key} among "
                    f"{listing(map(quote, table.headers), 20)}. {', or '.join(fixes)}."
                )

    def _column_of(self, quantity: str) -> int | None:
        columns = (m.column for name, m in self.found.items() if FIELDS[name].quantity == quantity)
        return next(columns, None)

    def _guess_as(self, quantity: str, column: int, problem: str) -> None:
        # All powers of a table have one unit, and no load of a feeder is as small as this in kW.
        load = self._column_of("load")
        in_mega = guess.largest(self.table, column if load is None else load) < 3
        if "load_kw" in self.found:
            in_mega = self.found["load_kw"].factor > 1
        key, why = guess.guess_key(self.table, column, quantity, in_mega)
        self._guess(problem, key, column, why)

    def _guess(self, problem: str, key: str, column: int, why: str) -> None:
        header = self.table.headers[column]
        value = header if header and column_named(self.table, header) == column else column + 1
        # With three tables, or a column that another has too, the key must say which is meant.
        fits = (column_named(other, str(value)) is not None for other in self.others)
        is_shared = self.role != "lines" and (len(self.others) > 1 or (key != "bus" and any(fits)))
        dotted = f"columns.{self.role}.{key}" if is_shared else f"columns.{key}"
        self.advice.guess(f"{self.table.name}: {problem}", dotted, value, why)
        name, factor = field_of(key, self.fields) or (key, 1.0)
        self.found[name] = Match(column, factor)

    def unused(self, base_kv: float | None) -> list[str]:
        table = self.table
        unused = [
            quote(table.headers[column])
            for column in self._free()
            if not _LABEL.fullmatch(header_key(table.headers[column]))
            and guess.largest(table, column) != 0
            and guess.base_values(table, column, "kV").tolist() != [base_kv]
        ]
        return [
            f"{table.name}: these columns are not used: {listing(unused, 20)}. "
            "feeder.columns can say what they hold."
        ] * bool(unused)
