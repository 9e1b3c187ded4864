"""Tables of runs, as CSV, as charts and for the terminal."""

import hashlib
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from market.errors import InputError
from scenarios.present.report.packing import pack
from scenarios.present.report.thinning import Arrays, Thinner
from scenarios.present.report.timeline import pack_timeline
from scenarios.present.text import one_line
from scenarios.present.wording import number
from scenarios.results.export import as_text
from scenarios.studies.measures import MEASURES
from simulators.stores import layout
from simulators.stores.parquet import write_together

SAME_COST = 0.005  # costs are shown to a hundredth
_CURVE_STEPS = 36_000
_MOST_BYTES = 100
_TERMINAL_WIDTH, _LABEL_WIDTH = 100, 36
_PLAIN_NAME = re.compile(r"[^\W_]([\w +-]*\w)?")
_TAKEN = re.compile(r"capacity|con|prn|aux|nul|com\d|lpt\d", re.I)  # by us, or by Windows


def folders_of(names: Sequence[str]) -> dict[str, str]:
    """A run's own name where every file system takes that, and else a part of it with a hash."""
    folders = {}
    for name in names:
        fits = len(name.encode()) <= _MOST_BYTES
        is_plain = fits and _PLAIN_NAME.fullmatch(name) and not _TAKEN.fullmatch(name)
        has_twin = any(other != name and other.casefold() == name.casefold() for other in names)
        if is_plain and not (has_twin and name != name.casefold()):
            folders[name] = name
        else:
            part = "-".join(re.findall(r"[A-Za-z0-9]+", name))[:40] or "policy"
            folders[name] = f"{part}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
    return folders


def prepare_folder(out: Path) -> None:
    if (out / layout.MANIFEST).exists():
        raise InputError(f"{out} holds a single run. Give --out another folder.")
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {out}: {error.strerror}. Choose another --out."
        ) from error


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Safe to open in a spreadsheet, and put in place whole."""
    safe = table.rename(columns=as_text)
    for name in safe.select_dtypes(include="object"):
        safe[name] = safe[name].map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    text = safe.to_csv(index=False, lineterminator="\r\n")
    content = text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")
    write_together({path: lambda stream: stream.write(content)})


def shown(column: str, value: Any) -> str:
    """A cell as people read it."""
    if column in MEASURES:
        return number(None if pd.isna(value) else float(value), MEASURES[column].decimals)
    if isinstance(value, float):
        return "unset" if pd.isna(value) else f"{value:.12g}"
    return "unset" if value is None else str(value)


def curves_of(curves: Arrays, times: pd.DatetimeIndex, step_minutes: int) -> dict[str, Any]:
    """For a page: powers of several runs on one timeline, thinned to their highs and lows."""
    thinner = Thinner(len(times), _CURVE_STEPS, list(curves), list(curves))
    thinner.add(curves)
    return {
        "timeline": pack_timeline(times, step_minutes),
        "curves": {name: pack(values, 2) for name, values in thinner.result().items()},
    }


def charts_of(table: pd.DataFrame, names: Sequence[str], currency: str) -> list[dict[str, Any]]:
    """For a page: a chart for each of the named measures that some run has."""
    return [
        {
            "id": f"{name}-chart",
            "title": MEASURES[name].label,
            "axis": MEASURES[name].axis(currency),
            "decimals": MEASURES[name].decimals,
            "values": pack(table[name].astype(float), 4),
        }
        for name in names
        if table[name].notna().any()
    ]


def side_by_side(rows: Sequence[Sequence[str]]) -> str:
    """A label and a cell per run in each row. What is too wide goes on in a block below."""
    if len((text := aligned(rows)).partition("\n")[0]) <= _TERMINAL_WIDTH:
        return text
    lines = []
    for label, *cells in rows:
        *above, last = textwrap.wrap(label, _LABEL_WIDTH, subsequent_indent="  ") or [""]
        lines += [*([part, *[""] * len(cells)] for part in above), [last, *cells]]
    runs = len(rows[0]) - 1
    for count in range(1, runs + 1):
        size = math.ceil(runs / count)
        firsts = range(1, runs + 1, size)
        text = "\n\n".join(aligned([r[0], *r[at : at + size]] for r in lines) for at in firsts)
        if max(map(len, text.splitlines())) <= _TERMINAL_WIDTH:
            break
    return text


def aligned(rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """Columns of text, the first `left` of them flush left and the others flush right."""
    cells = [[one_line(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if place < left else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
