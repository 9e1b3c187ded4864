"""Where things lie in a results folder, and how to read them back."""

import json
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

# format_version, run (the name in InfluxDB), twoloop_version, study (resolved, table by table),
# input_hashes, notes (about the inputs) and currency (empty if unknown).
MANIFEST = "run.json"
# buses: [{id, x, y, v_min_pu, v_max_pu, substation}] and lines: [{name, from_bus, to_bus,
# rating_kva}], with null for what is unknown or unlimited, and switches: [[bus, bus]].
FEEDER = "feeder.json"


def day_file(folder: Path, table: str, day: date) -> Path:
    return folder / table / f"{day.isoformat()}.parquet"


def finished_days(folder: Path) -> list[date]:
    """The days that are stored whole: a day's file in `days` is put in place last."""
    return sorted(date.fromisoformat(file.stem) for file in (folder / "days").glob("*.parquet"))


def read_day(folder: Path, table: str, day: date, columns: list[str] | None = None) -> pd.DataFrame:
    return pd.read_parquet(day_file(folder, table, day), columns=columns)


def read_manifest(folder: Path) -> dict[str, Any]:
    manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    return manifest
