"""A sweep's table for the terminal, and as a page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from scenarios.present import wording
from scenarios.present.report.overview import write_reports
from scenarios.present.report.page import short_name, write_page
from scenarios.present.text import printable
from scenarios.studies.batch.variants import Variant, label
from scenarios.studies.measures import FINISHED, MEASURES, broken_limits
from scenarios.studies.output import aligned, charts_of, shown
from simulators.stores.layout import read_manifest

_REAL = ("actual_loss_kwh", "actual_peak_import_kw", "actual_min_vm_pu")
_PRINTED = ("total_cost", "violation_hours", *_REAL)
_CHARTED = (
    *("total_cost", "violation_hours", "mean_prosumer_cost", *_REAL),
    *("lmo_cost", "max_dlmp", "seconds"),
)


def describe(table: pd.DataFrame) -> str:
    """What `twoloop sweep` prints."""
    columns = [*table.attrs["keys"], "status", *_PRINTED]
    lines = [aligned([columns, *_cells(table, columns)], left=len(columns) - len(_PRINTED)), ""]
    lines += verdict(table)
    lines += _remarks(table)
    lines += [f"Note: {note}" for note in table.attrs["notes"]]
    if reused := table.attrs["reused"]:
        lines.append(f"{reused} of {wording.count(len(table), 'run')} had been stored before.")
    return printable("\n".join(lines))


def verdict(table: pd.DataFrame) -> list[str]:
    finished = table[table["status"].isin(FINISHED)]
    costs = finished["total_cost"]
    if costs.round(2).nunique() < 2:
        return []
    extremes = finished.loc[[costs.idxmin(), costs.idxmax()]]
    low, high = (
        f"{wording.money(row['total_cost'], table.attrs['currency'])} "
        f"({', which '.join(filter(None, [name, broken_limits(row)]))})"
        for name, (_, row) in zip(
            _labels(extremes, table.attrs["keys"]), extremes.iterrows(), strict=True
        )
    )
    return [f"The total cost runs from {low} to {high}."]


def write_sweep(path: Path, table: pd.DataFrame, runs: Sequence[Variant]) -> Path:
    keys, currency = table.attrs["keys"], table.attrs["currency"]
    finished = table[table["status"].isin(FINISHED)]
    charts = charts_of(finished, _CHARTED, currency)
    names = _labels(table, keys)
    folders = {n: path.parent / f for n, f in zip(names, table["folder"], strict=True) if f}
    feeders = (read_manifest(folder)["study"]["feeder"]["source"] for folder in folders.values())
    periods = (wording.period(run.dates[0], run.dates[-1]) for run in runs)
    return write_page(
        path,
        "sweep.html",
        ("sweep.js",),
        {"charts": charts, **_axes(finished, keys)},
        keys=keys,
        headings=[f"#{MEASURES[name].heading(currency)}" for name in _CHARTED],
        runs=zip(
            names,
            _cells(table, keys),
            _cells(table, _CHARTED),
            table.to_dict("records"),
            strict=True,
        ),
        total=len(table),
        remarks=[pair for pair in zip(names, table["message"], strict=True) if pair[1]],
        stored=len(folders),
        reports=write_reports(path, folders),
        feeders=wording.listed(list(dict.fromkeys(map(short_name, feeders))), 3),
        periods=wording.listed(list(dict.fromkeys(periods)), 3),
        currency=currency,
        unfinished=_remarks(table.drop(finished.index)),
        verdict=verdict(table),
        notes=table.attrs["notes"],
        charts=charts,
    )


def _axes(table: pd.DataFrame, keys: list[str]) -> dict[str, Any]:
    """One key runs along x, a seed only if nothing else varies. The others tell the lines apart."""
    varied = [key for key in keys if table[key].nunique(dropna=False) > 1] or keys
    along = min(varied, key=lambda key: key.endswith("seed"))
    is_number = table[along].dtype.kind in "if" and table[along].notna().all()
    is_scale = bool(is_number and not along.endswith("seed"))
    return {
        "along": along,
        "isScale": is_scale,
        "x": table[along].tolist() if is_scale else [shown(along, x) for x in table[along]],
        "lines": _labels(table, [key for key in varied if key != along]),
    }


def _remarks(table: pd.DataFrame) -> list[str]:
    messages = zip(_labels(table, table.attrs["keys"]), table["message"], strict=True)
    return [f"{name}: {message}" for name, message in messages if message]


def _cells(table: pd.DataFrame, columns: Sequence[str]) -> list[list[str]]:
    return [[shown(name, row[name]) for name in columns] for row in table.to_dict("records")]


def _labels(table: pd.DataFrame, keys: list[str]) -> list[str]:
    return [label(dict(zip(keys, row, strict=True))) for row in _cells(table, keys)]
