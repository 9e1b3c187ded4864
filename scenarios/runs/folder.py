"""Taking a results folder for one run, without harm to anything that is in it."""

import contextlib
import errno
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from market.errors import InputError, RunError
from scenarios.runs.manifest import changed_inputs, describe_feeder, describe_run
from scenarios.study.model import Study
from simulators.stores import layout, parquet

_LOCK = ".lock"
_CLUTTER = (_LOCK, parquet.DRAFTS, ".DS_Store", ".gitkeep", "Thumbs.db")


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
        parquet.store_json(folder / layout.MANIFEST, describe_run(study, folder, earlier))
        parquet.store_json(folder / layout.FEEDER, describe_feeder(study.source))
        parquet.remove_leftovers(folder)
        whole = itertools.takewhile(lambda day: parquet.is_whole(folder, day), study.dates)
        yield len(list(whole))
    finally:
        lock.release()


def _refuse_foreign(folder: Path) -> None:
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a new or empty folder.")
    others = sorted(entry.name for entry in folder.iterdir() if not any(map(entry.match, _CLUTTER)))
    if layout.MANIFEST in others:
        layout.read_manifest(folder)
    elif others:
        raise InputError(
            f"{folder} holds files that are not a run, such as {others[0]}. "
            "Give --out a new or empty folder."
        )


def _earlier_run(study: Study, folder: Path, resume: bool) -> dict[str, Any] | None:
    """The manifest of the run to go on with, if there is one."""
    if not (folder / layout.MANIFEST).exists():
        return None
    finished = layout.finished_days(folder)
    if not resume:
        if finished or any(folder.glob(f"*/{layout.DAY_FILES}")):
            raise InputError(
                f"{folder} holds an earlier run. Add --resume to go on with it, "
                "or choose another --out."
            )
        return None  # it failed before its first day, so there is nothing to lose
    manifest = layout.read_manifest(folder)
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
