"""Where things lie in a results folder, and how to read them back."""

import json
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from market.errors import InputError
from simulators.stores.schema import FORMAT_VERSION

# format_version, run (the name in InfluxDB), twoloop_version, study (resolved, table by table),
# input_hashes, notes (about the inputs) and currency (empty if unknown).
MANIFEST = "run.json"
# buses: [{id, x, y, v_min_pu, v_max_pu, substation}] and lines: [{name, from_bus, to_bus,
# rating_kva}], with null for what is unknown or unlimited, and switches: [[bus, bus]].
FEEDER = "feeder.json"
DAY_FILES = "[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9].parquet"


def day_file(folder: Path, table: str, day: date) -> Path:
    return folder / table / f"{day.isoformat()}.parquet"


def finished_days(folder: Path) -> list[date]:
    """The days that are stored whole: a day's file in `days` is put in place last."""
    return sorted(date.fromisoformat(file.stem) for file in (folder / "days").glob(DAY_FILES))


def read_day(folder: Path, table: str, day: date, columns: list[str] | None = None) -> pd.DataFrame:
    file = day_file(folder, table, day)
    try:
        with pq.ParquetFile(file) as stored:
            return stored.read(columns, use_threads=False).to_pandas(use_threads=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{file} is missing or damaged. Run the study again with --resume to restore it."
        ) from error


def read_manifest(folder: Path) -> dict[str, Any]:
    """The manifest of a run that this version can read."""
    file = folder / MANIFEST
    try:
        manifest: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
        is_newer = manifest["format_version"] > FORMAT_VERSION
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} holds no run: it has no {MANIFEST}. Give the folder that a run wrote to."
        ) from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file} is damaged, or was not written by twoloop.") from error
    if is_newer:
        raise InputError(
            f"{folder} is in results format {manifest['format_version']}, and this twoloop reads "
            f"formats up to {FORMAT_VERSION}. Upgrade twoloop to open it."
        )
    return manifest
