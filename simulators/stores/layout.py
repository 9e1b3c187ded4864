"""Where things lie in a results folder, and what it says about its run."""

import contextlib
import functools
import json
import os
import re
import shlex
from collections.abc import Callable
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from market.errors import InputError
from simulators.stores import checksums
from simulators.stores.schema import SHARED_FILES_FORMAT

# format_version, run (the name in InfluxDB), twoloop_version, study (resolved, table by table),
# input_hashes, notes (about the inputs) and currency (empty if unknown).
MANIFEST = "run.json"
# buses: [{id, x, y, v_min_pu, v_max_pu, substation}] and lines: [{name, from_bus, to_bus,
# rating_kva}], with null for what is unknown or unlimited, and switches: [[bus, bus]].
FEEDER = "feeder.json"
SPARE = "manifest"  # the key in FEEDER that holds a copy of MANIFEST, to restore that from
DRAFTS = ".*.draft"  # pandas skips names that start with a dot
_ENTRIES = {"run", "twoloop_version", "study", "input_hashes", "notes", "currency"}
_DAY_FILE = re.compile(r"(\d{4}-\d\d-\d\d)(?:_(\d{4}-\d\d-\d\d))?\.parquet", re.ASCII)


class Span(NamedTuple):
    """The days in one file of each table."""

    first: date
    last: date

    @property
    def name(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}_{self.last}"

    @property
    def days(self) -> list[date]:
        return [self.first + timedelta(n) for n in range((self.last - self.first).days + 1)]

    def file(self, folder: Path, table: str) -> Path:
        return folder / f"{table}/{self.name}.parquet"


class Identity(NamedTuple):
    run: str
    has_checksums: bool
    shares_files: bool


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


def span_finder(folder: Path) -> Callable[[date], Span]:
    """Gives the span of any day. Two tables are asked, so that a lost file can still be named."""
    tables = ("system", "days") if identity(folder).shares_files else ()
    spans = [span for table in tables for span in spans_in(folder / table)][::-1]
    return lambda day: next((s for s in spans if s.first <= day <= s.last), Span(day, day))


def day_file(folder: Path, table: str, day: date) -> Path:
    return span_finder(folder)(day).file(folder, table)


def draft_of(file: Path) -> Path:
    return file.with_name(f".{file.stem}.draft")


def finished_days(folder: Path) -> list[date]:
    """The days that were stored whole: a day's file in `days` is put in place last."""
    return [day for span in spans_in(folder / "days") for day in span.days]


def checked_days(folder: Path) -> list[date]:
    """The finished days, for a reader. Raises if a day is lost, or a file that describes them."""
    manifest = read_manifest(folder)
    # In this order, a day that is being stored right now is never taken for a lost one.
    spans = spans_in(folder / "system") if has_checksums(manifest) else []
    begun = [day for s in spans if not draft_of(s.file(folder, "days")).exists() for day in s.days]
    days = finished_days(folder)
    if known := sorted({*begun, *days}):
        first = known[0]
        read_feeder(folder)
        if has_checksums(manifest):
            first = date.fromisoformat(manifest["study"]["time"]["start"])
        if lost := set(Span(first, known[-1]).days) - set(days):
            raise damaged(folder, day_file(folder, "days", min(lost)), min(lost))
    return days


def has_checksums(manifest: dict[str, Any]) -> bool:
    return bool(manifest["format_version"] != 1)


def read_manifest(folder: Path, *, or_spare: bool = False) -> dict[str, Any]:
    """The manifest of a run that this version can read."""
    file = folder / MANIFEST
    manifest = _read_json(file)
    version = manifest.get("format_version")
    if isinstance(version, int) and version > SHARED_FILES_FORMAT:
        raise InputError(
            f"{file} is in results format {version}, and this twoloop reads "
            f"formats up to {SHARED_FILES_FORMAT}. Upgrade twoloop to open it."
        )
    if version == 1 and checksums.KEY not in manifest:
        if set(manifest) >= _ENTRIES:
            return manifest
    elif checksums.json_matches(manifest, MANIFEST):
        return manifest
    spare = _read_json(folder / FEEDER).get(SPARE)
    if isinstance(spare, dict) and checksums.json_matches(spare, MANIFEST):
        if or_spare and spare["format_version"] <= SHARED_FILES_FORMAT:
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


def identity(folder: Path) -> Identity:
    """Cheap enough to ask for every file."""
    try:
        with open(os.path.join(folder, MANIFEST), "rb", buffering=0) as file:
            content = file.read()
    except OSError:
        return _identity.__wrapped__(folder, b"")
    return _identity(folder, content)


@functools.lru_cache(maxsize=8)
def _identity(folder: Path, content: bytes) -> Identity:
    manifest = read_manifest(folder)
    shares_files = manifest["format_version"] == SHARED_FILES_FORMAT
    return Identity(manifest["run"], has_checksums(manifest), shares_files)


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


def spans_in(table: Path) -> list[Span]:
    spans = []
    with contextlib.suppress(OSError):
        spans = [span for name in os.listdir(table) if (span := _span_named(name))]
    return sorted(spans)


@functools.lru_cache(maxsize=1024)
def _span_named(name: str) -> Span | None:
    """None for a file that is not ours, such as 2024-19-39.parquet."""
    with contextlib.suppress(ValueError):
        if found := _DAY_FILE.fullmatch(name):
            span = Span(date.fromisoformat(found[1]), date.fromisoformat(found[2] or found[1]))
            is_in_one_month = span.last.replace(day=1) <= span.first <= span.last
            if is_in_one_month and name == f"{span.name}.parquet":
                return span
    return None
