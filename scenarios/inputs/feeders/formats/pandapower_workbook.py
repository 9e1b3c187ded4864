"""Read a workbook from `pandapower.to_excel` as plain data.

pandapower's own reader builds objects from the cells of some sheets. It is not called here.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.formats.pandapower_json import TABLES, from_pandapower
from scenarios.inputs.feeders.network import Network, check_size
from scenarios.inputs.tabular.cells import Workbook
from scenarios.inputs.tabular.read import sheet_names
from scenarios.inputs.tabular.table import header_key
from scenarios.inputs.tabular.text import read_bytes

_WORDS = {"": None, "null": None, "true": True, "false": False}


def is_pandapower_workbook(path: Path) -> bool:
    sheets = set(sheet_names(path)) if path.suffix.lower().startswith(".xls") else set()
    return "bus" in sheets and not sheets.isdisjoint(("dtypes", "ext_grid", "line_std_types"))


def read_workbook(path: Path) -> Network:
    label, book = str(path), Workbook(read_bytes(path), path)
    tables, settings = {}, dict[str, Any](profiles={})
    for name in book.sheet_names:
        if name in TABLES:
            tables[name] = _indexed(label, name, _sheet(book, name, header_key))
        elif name.endswith("_profiles"):
            settings["profiles"][name.removesuffix("_profiles")] = _sheet(book, name)
        elif name == "user_pf_options":
            settings[name] = _record(_sheet(book, name))
        elif name == "parameters":
            settings |= {k: v for k, v in _record(_sheet(book, name)).items() if k == "f_hz"}
    network = from_pandapower(label, tables, settings)
    network.files.append(path)
    return network


def _sheet(book: Workbook, name: str, spell: Callable[[str], str] = str) -> pd.DataFrame:
    rows = [cells for _, cells in book.rows(name) if any(cells)]
    header = list(map(spell, rows[0])) if rows else [""]
    header += [""] * (max(map(len, rows), default=0) - len(header))
    cells = [
        [*map(_value, row[: len(header)]), *[None] * (len(header) - len(row))] for row in rows[1:]
    ]
    frame = pd.DataFrame(cells, columns=header, dtype=object)
    return frame.loc[:, ~frame.columns.duplicated()]


def _value(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return _WORDS.get(text.strip().lower(), text)


def _indexed(label: str, name: str, frame: pd.DataFrame) -> pd.DataFrame:
    check_size(label, name, len(frame))
    is_moved = "" in frame and frame[""].notna().all()  # the index has no header
    index = pd.to_numeric(frame[""] if is_moved else frame.iloc[:, 0], errors="coerce").astype(
        float
    )
    if not ((index % 1 == 0) & (index.abs() < 2**53)).all():
        raise InputError(
            f"{label}, sheet {name}: the first column must number the rows, as pandapower.to_excel "
            "writes it."
        )
    return frame.set_axis(pd.Index(index.to_numpy(), dtype="int64"))


def _record(frame: pd.DataFrame) -> dict[str, Any]:
    """One row under a header, or as pandapower 2.0 wrote it, a row per name."""
    if list(frame.columns[1:]) == ["parameter"]:
        return dict(frame.itertuples(index=False))
    return dict(frame.iloc[0]) if len(frame) else {}
