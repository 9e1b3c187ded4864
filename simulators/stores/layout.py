"""Where things lie in a results folder, and what it says about its run."""

import functools
import json
import os
import shlex
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from market.errors import InputError
from simulators.stores import checksums
from simulators.stores.schema import FORMAT_VERSION

# format_version, run (the name in InfluxDB), twoloop_version, study (resolved, table by table),
# input_hashes, notes (about the inputs) and currency (empty if unknown).
MANIFEST = "run.json"
# buses: [{id, x, y, v_min_pu, v_max_pu, substation}] and lines: [{name, from_bus, to_bus,
# rating_kva}], with null for what is unknown or unlimited, and switches: [[bus, bus]].
FEEDER = "feeder.json"
SPARE = "manifest"  # the key in FEEDER that holds a copy of MANIFEST, to restore that from
DAY_FILES = "[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9].parquet"
DRAFTS = ".*.draft"  # pandas skips names that start with a dot
_ENTRIES = {"run", "twoloop_version", "study", "input_hashes", "notes", "currency"}


class NoRun(InputError):
    """The folder is not one of results."""


class Damaged(InputError):
    """A stored file is missing, or is not what was written."""


def damaged(folder: Path, file: Path, day: date | None = None) -> Damaged:
    outcome = f"redoes the days from {day}" if day else "restores the file and keeps every day"
    return Damaged(
        f"{file} is missing or damaged. Put back a copy, or run the study again with "
        f"--out {shlex.quote(str(folder))} --resume, which {outcome}."
    )


def day_file(folder: Path, table: str, day: date) -> Path:
    return folder / f"{table}/{day.isoformat()}.parquet"


def draft_of(file: Path) -> Path:
    return file.with_name(f".{file.stem}.draft")


def finished_days(folder: Path) -> list[date]:
    """The days that were stored whole: a day's file in `days` is put in place last."""
    return _days_in(folder / "days")


def checked_days(folder: Path) -> list[date]:
    """The finished days, for a reader. Raises if a day is lost, or a file that describes them."""
    manifest = read_manifest(folder)
    # In this order, a day that is being stored right now is never taken for a lost one.
    begun = _days_in(folder / "system") if has_checksums(manifest) else []
    begun = [day for day in begun if not draft_of(day_file(folder, "days", day)).exists()]
    days = finished_days(folder)
    if known := sorted({*begun, *days}):
        first = known[0]
        read_feeder(folder)
        if has_checksums(manifest):
            first = date.fromisoformat(manifest["study"]["time"]["start"])
        expected = {first + timedelta(n) for n in range((known[-1] - first).days + 1)}
        if lost := expected - set(days):
            raise damaged(folder, day_file(folder, "days", min(lost)), min(lost))
    return days


def has_checksums(manifest: dict[str, Any]) -> bool:
    return bool(manifest["format_version"] != 1)


def read_manifest(folder: Path, *, or_spare: bool = False) -> dict[str, Any]:
    """The manifest of a run that this version can read."""
    file = folder / MANIFEST
    manifest = _read_json(file)
    version = manifest.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{file} is in results format {version}, and this twoloop reads "
            f"formats up to {FORMAT_VERSION}. Upgrade twoloop to open it."
        )
    if version == 1 and checksums.KEY not in manifest:
        if set(manifest) >= _ENTRIES:
            return manifest
    elif checksums.json_matches(manifest, MANIFEST):
        return manifest
    spare = _read_json(folder / FEEDER).get(SPARE)
    if isinstance(spare, dict) and checksums.json_matches(spare, MANIFEST):
        if or_spare and spare["format_version"] <= FORMAT_VERSION:
            return spare
        raise damaged(folder, file)
    if not file.exists() and not finished_days(folder):
        raise NoRun(
            f"{folder} holds no run: it has no {MANIFEST}. Give the folder that a run wrote to."
        )
    raise Damaged(
        f"{file} is missing or damaged, or was not written by twoloop. "
        "Put back a copy, or start a new run with another --out."
    )


def identity(folder: Path) -> tuple[str, bool]:
    """The run's name, and whether its files have checksums. Cheap enough to ask for every file."""
    try:
        with open(os.path.join(folder, MANIFEST), "rb", buffering=0) as file:
            content = file.read()
    except OSError:
        return _identity.__wrapped__(folder, b"")
    return _identity(folder, content)


@functools.lru_cache(maxsize=8)
def _identity(folder: Path, content: bytes) -> tuple[str, bool]:
    manifest = read_manifest(folder)
    return manifest["run"], has_checksums(manifest)


def read_feeder(folder: Path) -> dict[str, Any]:
    manifest, feeder = read_manifest(folder), _read_json(folder / FEEDER)
    if has_checksums(manifest):
        is_sound = checksums.json_matches(feeder, manifest["run"])
    else:
        is_sound = {"buses", "lines", "switches"} <= set(feeder)
    if not is_sound:
        raise damaged(folder, folder / FEEDER)
    return {key: value for key, value in feeder.items() if key not in (SPARE, checksums.KEY)}


def _read_json(file: Path) -> dict[str, Any]:
    """Empty if the file is missing or holds no JSON object."""
    try:
        content = json.loads(file.read_text(encoding="utf-8"))
    except PermissionError as error:
        raise unreadable(file, error) from error
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def unreadable(file: Path, error: OSError) -> InputError:
    """The file may well be sound, so nothing is redone on its account."""
    return InputError(f"Cannot read {file}: {error.strerror}.")


def _days_in(table: Path) -> list[date]:
    days = []
    for file in table.glob(DAY_FILES):
        try:
            days.append(date.fromisoformat(file.stem))
        except ValueError:
            continue  # such as 2024-19-39: not a file of ours
    return sorted(days)
