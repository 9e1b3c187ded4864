"""Taking a results folder for one run, without harm to anything that is in it."""

import contextlib
import dataclasses
import errno
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from market.errors import InputError, RunError
from scenarios.inputs.feeders.describe import describe_feeder
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.model import Study
from scenarios.results.manifest import changed_inputs, describe_run, keys_to_keep
from simulators.stores import layout, parquet, recovery

_LOCK = ".lock"
_CLUTTER = (_LOCK, layout.DRAFTS, ".DS_Store", ".gitkeep", "Thumbs.db")


def as_begun(study: Study, folder: Path) -> Study:
    """The study, with keys whose default has changed set as the run in `folder` had them."""
    manifest = _manifest(folder) if layout.finished_days(folder) else None
    if not manifest or not (kept := keys_to_keep(study, manifest)):
        return study
    own = {"market.method": study.own_method} if study.own_method else {}
    begun = load_study(study.origin, study.resolved | kept | own, study.own_devices)
    settings = " and ".join(f"{key} = {json.dumps(value)}" for key, value in kept.items())
    return dataclasses.replace(
        begun, notes=[*begun.notes, f"The run goes on as it was begun, with {settings}."]
    )


def fresh_folder(study: Study) -> Path:
    """A new, empty folder under `results`, named after the study."""
    path = study.path.resolve()
    name = (path.parent.name if path.stem == "study" else path.stem) or "run"
    number = 1
    while True:
        folder = Path("results", f"{name}-{number}")
        try:
            folder.parent.mkdir(exist_ok=True)
            with contextlib.suppress(FileExistsError):
                folder.mkdir()
                return folder
        except OSError as error:
            raise _unusable(folder, error) from error
        number += 1


@contextlib.contextmanager
def claim(study: Study, folder: Path, *, resume: bool = False) -> Iterator[int]:
    """Hold `folder` as its only writer. Gives the number of the study's days that it has already.

    The operating system holds the lock, so it ends with the process, however that ends.
    """
    lock = FileLock(folder / _LOCK, thread_local=False)
    try:
        _refuse_foreign(folder)
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it to end, or choose another --out."
        ) from None
    except OSError as error:
        raise _unusable(folder, error) from error
    try:
        earlier = _earlier_run(study, folder, resume)
        if earlier and not layout.has_checksums(earlier):
            recovery.keep_whole_days(folder, study.dates)  # before the manifest promises checksums
        manifest = describe_run(study, folder, earlier)
        parquet.store_description(folder, manifest, describe_feeder(study.source))
        yield recovery.keep_whole_days(folder, study.dates)
    finally:
        lock.release()


def _refuse_foreign(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a new or empty folder.")
    others = sorted(entry.name for entry in folder.iterdir() if not any(map(entry.match, _CLUTTER)))
    if others and not _manifest(folder):
        raise InputError(
            f"{folder} holds files that are not a run, such as {others[0]}. "
            "Give --out a new or empty folder."
        )


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        return layout.read_manifest(folder, or_spare=True)
    except layout.NoRun:
        return None


def _earlier_run(study: Study, folder: Path, resume: bool) -> dict[str, Any] | None:
    """The manifest of the run to go on with, if there is one."""
    if not (manifest := _manifest(folder)):
        return None
    finished = layout.finished_days(folder)
    if not resume:
        if finished or any(map(layout.spans_in, folder.iterdir())):
            raise InputError(
                f"{folder} holds an earlier run. Add --resume to go on with it, "
                "or choose another --out."
            )
        return None  # it failed before its first day, so there is nothing to lose
    if changes := changed_inputs(study, manifest):
        raise InputError(
            *(f"Cannot resume {folder}: {change}." for change in changes),
            "Undo the change, or start a new run with another --out.",
        )
    if finished and finished[-1] > study.dates[-1]:
        days = (finished[-1] - study.dates[0]).days + 1
        raise InputError(
            f"Cannot resume {folder}: it holds {days} days, and time.days is now "
            f"{len(study.dates)}. Give --days {days} or more."
        )
    return manifest


def _unusable(folder: Path, error: OSError) -> InputError | RunError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return parquet.write_failure(folder, error)
    return InputError(f"Cannot write to {folder}: {error.strerror or error}. Choose another --out.")
