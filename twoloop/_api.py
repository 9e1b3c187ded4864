"""The commands as functions. Bad input raises `InputError`, and a failed run `RunError`."""

import datetime as dt
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from market.devices.own import Device
from market.errors import InputError
from market.outcome import NOT_CONVERGED
from scenarios.runs.results import Results
from scenarios.study.check import Check, check_study
from scenarios.study.load import load_study
from scenarios.study.model import Study

PathLike = str | os.PathLike[str]


def run(
    study: PathLike | None = None,
    out: PathLike | None = None,
    *,
    days: int | None = None,
    method: str | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
    devices: Sequence[Device] = (),
) -> Results:
    """Run a study file, by default the built-in week, and give its tables.

    `out` defaults to a new folder under `results`. `days` and `method` replace the study's own.
    `resume` goes on with the run in `out`, and `scheduler` is the address of a Dask cluster for
    the agents. `devices` are your own, which join the study's. A day that does not converge is
    stored as such, with a `RuntimeWarning`.
    """
    from scenarios.runs.folder import fresh_folder
    from scenarios.runs.run import run_study

    if resume and out is None:
        raise InputError("resume needs out, the folder of the run to go on with.")
    loaded = open_study(study, days, method, devices)
    folder = fresh_folder(loaded) if out is None else Path(out)
    results = run_study(loaded, folder, resume=resume, scheduler=scheduler, progress=progress)
    _warn_if_not_converged(results.days)
    return results


def clear_day(
    study: PathLike | None = None,
    date: dt.date | str | None = None,
    *,
    method: str | None = None,
    devices: Sequence[Device] = (),
) -> dict[str, pd.DataFrame]:
    """Clear one day, by default the study's first, with every store at its initial charge.

    Gives the tables `days`, `system`, `buses`, `devices`, `rounds`, `binding` and `violations`,
    and `phases` on a three-phase feeder, with the columns that need no simulation. Nothing is
    written.
    """
    from market.clearing import clear
    from scenarios.world import setup_of
    from simulators.recorder.record import Plan
    from simulators.recorder.tables import Tables

    overrides = _overrides(1, method) | ({} if date is None else {"time.start": _date(date)})
    setup = setup_of(load_study(_path(study), overrides, devices))
    day = setup.days[0]
    clearing = clear(
        setup.problem(day, day.forecast).looking_ahead(setup.lookahead_hours), setup.settings
    )
    tables = Tables(setup).of_plan(Plan(setup, day, day.forecast, clearing))
    frames = {name: table.to_pandas() for name, table in tables.items()}
    _warn_if_not_converged(frames["days"])
    return frames


def check(study: PathLike | None = None, *, devices: Sequence[Device] = ()) -> Check:
    """Read a study without running it, and give what was understood."""
    return check_study(_path(study), devices)


def assess(
    study: PathLike | None,
    out: PathLike,
    *,
    policies: Sequence[str] | None = None,
    capacity: str | None = None,
    days: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a study under each policy, in `out/POLICY`, and give a row per policy.

    `capacity` is "ev", "pv" or "heat_pump", and adds how many times today's devices the feeder
    can host. The table's `attrs["summary"]` is the answer as the command prints it.
    """
    from scenarios.assessment.assess import assess as assess_policies
    from scenarios.assessment.page import describe

    findings = assess_policies(
        _path(study),
        Path(out),
        overrides=_overrides(days),
        policies=policies,
        capacity=capacity,
        scheduler=scheduler,
        progress=progress,
    )
    table = findings.rows()
    table.attrs = {"summary": describe(findings), "currency": findings.study.currency}
    return table


def compare(
    study: PathLike | None,
    out: PathLike,
    *,
    days: int | None = None,
    methods: Sequence[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run a study with each method, in `out/METHOD`, and give a row per method."""
    from scenarios.experiments.compare import compare as compare_methods

    return compare_methods(
        _path(study), Path(out), overrides=_overrides(days), methods=methods, progress=progress
    )


def sweep(
    study: PathLike | None,
    values: Mapping[str, Sequence[Any]],
    out: PathLike,
    *,
    days: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run every combination of `values`, such as {"prosumers.share": [0.3, 0.6]}; a row per run."""
    from scenarios.experiments.sweep import sweep as sweep_values

    return sweep_values(
        _path(study),
        values,
        Path(out),
        overrides=_overrides(days),
        scheduler=scheduler,
        workers=workers,
        progress=progress,
    )


def open_study(
    study: PathLike | None,
    days: int | None = None,
    method: str | None = None,
    devices: Sequence[Device] = (),
) -> Study:
    return load_study(_path(study), _overrides(days, method), devices)


def _path(study: PathLike | None) -> Path | None:
    return None if study is None else Path(study)


def _overrides(days: int | None, method: str | None = None) -> dict[str, Any]:
    given = {"time.days": days, "market.method": method}
    return {key: value for key, value in given.items() if value is not None}


def _date(date: dt.date | str) -> dt.date:
    try:
        return dt.date.fromisoformat(str(date)[:10])
    except ValueError:
        raise InputError(f"{date!r} is not a date. Write it like 2024-07-08.") from None


def _warn_if_not_converged(days: pd.DataFrame) -> None:
    if dates := [str(date) for date in days["date"][days["status"] == NOT_CONVERGED]]:
        warnings.warn(f"The market did not converge on {', '.join(dates)}.", RuntimeWarning, 3)
