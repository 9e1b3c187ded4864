"""The values of a plain table's columns, in their fields' units."""

import re
from typing import Any

import numpy as np
import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.plain.fields import FIELDS, squeezed
from scenarios.inputs.feeders.plain.match import Match
from scenarios.inputs.tabular.table import Table, fold, quote

WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,14})([.,]0+)?")
YES = {"1", "true", "yes", "y", "x", "on", "ja", "wahr"}
NO = {"0", "false", "no", "n", "off", "nein", "falsch"}
_NEEDED = ("resistance", "reactance", "length", "load")


def read_cells(table: Table, matches: dict[str, Match]) -> pd.DataFrame:
    """A column per field, and each row's `place`."""
    if not len(table):
        raise InputError(f"{table.name}: there are no rows below the header. Add them.")
    values, problems = {}, []
    for name, (column, factor) in matches.items():
        values[name], wrong, wanted = _read_column(table, column, name, factor)
        if wrong.any():
            first, more = int(wrong.argmax()), int(wrong.sum()) - 1
            fixes = ["Correct it"]
            if first == 0 and not table.cell(0, 0)[:1].isdigit():
                fixes.append("delete the row if it only explains the columns")
            if FIELDS[name].quantity not in _NEEDED:
                fixes.append(f'leave the column out with feeder.columns.{name} = ""')
            problems.append(
                f"{table.place(first, column)}: {quote(table.cell(first, column))} is not "
                f"{wanted}{f' (nor are {more:,} cells below)' if more else ''}. "
                f"{', or '.join(fixes)}."
            )
    if problems:
        raise InputError(*problems)
    return pd.DataFrame(values | {"place": [f"row {row}" for row in table.row_numbers]})


def plain_text(text: str) -> str:
    """Spell 7.0 and a spreadsheet's 7E+00 as 7."""
    if re.fullmatch(r"\d(\.\d+)?E\+0\d", text):
        text = repr(float(text))
    return found[1] if (found := WHOLE_NUMBER.fullmatch(fold(text))) else text


def _read_column(table: Table, column: int, name: str, factor: float) -> tuple[Any, Any, str]:
    """The values, which of them are wrong, and what was wanted."""
    if (units := FIELDS[name].units) is not None:
        values, bad, _ = table.numbers(
            column, allows_unit=lambda u: units.get(squeezed(u)) == factor
        )
        if name == "power_factor":
            values = values / 100 if (np.abs(values) > 20).any() else values
            return values, bad | (np.abs(values) > 1), "a power factor"
        return values * factor, bad, "a number"
    texts = pd.Series(table.text(column), dtype=object).map(plain_text)
    if name == "in_service":
        words = texts.map(fold)
        closed = words.isin(YES | {"closed", ""})
        return closed.to_numpy(), ~(closed | words.isin(NO | {"open"})).to_numpy(), "yes or no"
    return texts.to_numpy(), np.zeros(len(texts), dtype=bool), ""
