"""The commands as functions. Bad input raises `InputError`, and a failed run `RunError`."""

import datetime as dt
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from market.devices.own import Device
from market.errors import InputError
from market.model.outcome import NOT_CONVERGED
from scenarios.inputs.study.check import Check, check_study
from scenarios.inputs.study.in_memory import staged
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.origin import StudySource
from scenarios.present.frames import Results
from simulators.own_method import Method

PathLike = str | os.PathLike[str]
StudyLike = PathLike | Mapping[str, Any] | None


def run(
    study: StudyLike = None,
    out: PathLike | None = None,
    *,
    days: int | None = None,
    method: str | Method | None = None,
    resume: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
    devices: Sequence[Device] = (),
) -> Results:
    """Clear and simulate each day of a study, and store the tables and the report.

    Args:
        study: The path of a study file, or None for the built-in week. Or a dict with a study
            file's tables and keys, in which a pandapower net may stand for `feeder.source`, and a
            DataFrame or Series for any other file.
        out: A new or empty folder. Default: a new one under `results`.
        days: Replaces `time.days`.
        method: Replaces `market.method`. It may be a `Method` of your own.
        resume: Go on with the run in `out`.
        scheduler: The address of a Dask cluster, on which the agents then run.
        progress: Show a progress bar.
        devices: Devices of your own, which join the study's.

    Returns:
        The stored run, with each table as an attribute.

    Raises:
        InputError: With every problem of the input.
        RunError: If the run cannot go on. Finished days are kept.

    Warns:
        RuntimeWarning: If a day does not converge. It is stored with that status.
    """
    from market.warm_up import begin_compiling
    from scenarios.results.folder import fresh_folder
    from scenarios.run import run_study

    if resume and out is None:
        raise InputError("resume needs out, the folder of the run to go on with.")
    begin_compiling()
    with _opened(study) as source:
        loaded = load_study(source, _overrides(days, method), devices)
        folder = fresh_folder(loaded) if out is None else Path(out)
        results = run_study(loaded, folder, resume=resume, scheduler=scheduler, progress=progress)
    _warn_if_not_converged(results.days)
    return results


def clear_day(
    study: StudyLike = None,
    date: dt.date | str | None = None,
    *,
    method: str | Method | None = None,
    devices: Sequence[Device] = (),
) -> dict[str, pd.DataFrame]:
    """Clear one day, with every device in its initial state. Nothing is simulated or stored.

    Args:
        study: As for `run`.
        date: The local day, such as "2024-07-08". Default: the study's first.
        method: Replaces `market.method`. It may be a `Method` of your own.
        devices: Devices of your own, which join the study's.

    Returns:
        The tables `days`, `system`, `buses`, `devices`, `rounds`, `binding` and `violations`, and
            `phases` on a three-phase feeder. They lack the columns that come from the AC check or
            from what really happened. Prices are per MWh, and powers in kW, positive when drawn.
    """
    from market.clearing import clear
    from scenarios.world import setup_of
    from simulators.recorder.record import Plan
    from simulators.recorder.tables import Tables

    overrides = _overrides(1, method) | ({} if date is None else {"time.start": _date(date)})
    with _opened(study) as source:
        setup = setup_of(load_study(source, overrides, devices))
    day = setup.days[0]
    clearing = clear(
        setup.problem(day, day.forecast).looking_ahead(setup.lookahead_hours), setup.settings
    )
    tables = Tables(setup).of_plan(Plan(setup, day, day.forecast, clearing))
    frames = {name: table.to_pandas() for name, table in tables.items()}
    _warn_if_not_converged(frames["days"])
    return frames


def check(study: StudyLike = None, *, devices: Sequence[Device] = ()) -> Check:
    """Read a study without running it.

    Args:
        study: As for `run`.
        devices: Devices of your own, which join the study's.

    Returns:
        What was understood. Print it, or use its tables `feeder` (one row), `series` (a row per
            series), `values` (a row per step) and `devices` (a row per kind), and its lists
            `notes` and `warnings`.

    Raises:
        InputError: With every problem of the input.
    """
    with _opened(study) as source:
        return check_study(source, devices)


def assess(
    study: StudyLike,
    out: PathLike,
    *,
    policies: Sequence[str] | None = None,
    capacity: str | None = None,
    days: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    methods: Sequence[Method] = (),
    devices: Sequence[Device] = (),
) -> pd.DataFrame:
    """Set the market against tariffs, envelopes and doing nothing, by running each policy.

    Args:
        study: As for `run`.
        out: The folder for the page and the tables. Each policy's run is in `out/POLICY`, and
            one that is there already is not run again.
        policies: Names of built-in policies or the study's own. Default: all.
        capacity: "ev", "pv" or "heat_pump". Adds how many times today's devices the feeder hosts.
        days: Replaces `time.days`.
        scheduler: The address of a Dask cluster. Default: a process for each core.
        progress: Show a progress bar.
        methods: Methods of your own. Each is one more policy.
        devices: Devices of your own, which join the study's.

    Returns:
        A row per policy, with `total_cost` in the price's currency, `violation_hours`,
            `peak_loading_percent`, `curtailed_kwh` and `unserved_kwh`. Its `attrs["summary"]` is
            the answer as the command prints it.
    """
    from scenarios.studies.assess.assess import assess as assess_policies
    from scenarios.studies.assess.page import describe

    with _opened(study) as source:
        findings = assess_policies(
            source,
            Path(out),
            overrides=_overrides(days),
            policies=policies,
            methods=[methods] if isinstance(methods, Method) else list(methods),
            devices=devices,
            capacity=capacity,
            scheduler=scheduler,
            progress=progress,
        )
    table = findings.rows()
    table.attrs = {"summary": describe(findings), "currency": findings.study.currency}
    return table


def plan(
    study: StudyLike,
    out: PathLike,
    *,
    policies: Sequence[str] | None = None,
    values: Mapping[str, Sequence[Any]] | None = None,
    days: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    methods: Sequence[Method] = (),
    devices: Sequence[Device] = (),
) -> pd.DataFrame:
    """For each policy, find the acceptable set of measures that costs least a year.

    Args:
        study: As for `run`.
        out: The folder for the page, the tables and the runs. What it holds is not run again.
        policies: As for `assess`.
        values: As for `sweep`. Each combination gets a plan.
        days: Replaces `time.days`.
        scheduler: The address of a Dask cluster. Default: processes on this machine.
        workers: How many such processes. Default: one for each core.
        progress: Show a progress bar.
        methods: Methods of your own. Each is one more policy.
        devices: Devices of your own, which join the study's.

    Returns:
        The rows of `plan.csv`: one per combination and policy. Its `attrs["summary"]` is the
            answer as the command prints it, and `attrs["failed_runs"]` counts those.
    """
    from scenarios.studies.plan.page import describe
    from scenarios.studies.plan.plan import plan as plan_measures

    with _opened(study) as source:
        findings = plan_measures(
            source,
            Path(out),
            values=values or {},
            overrides=_overrides(days),
            policies=policies,
            methods=[methods] if isinstance(methods, Method) else list(methods),
            devices=devices,
            scheduler=scheduler,
            workers=workers,
            progress=progress,
        )
    table = findings.rows()
    table.attrs = {
        "summary": describe(findings),
        "currency": findings.currency,
        "failed_runs": findings.failed,
    }
    return table


def compare(
    study: StudyLike,
    out: PathLike,
    *,
    days: int | None = None,
    methods: Sequence[str | Method] | None = None,
    progress: bool = False,
    devices: Sequence[Device] = (),
) -> pd.DataFrame:
    """Run a study with each clearing method.

    Args:
        study: As for `run`.
        out: The folder for the page and the table. Each method's run is in `out/METHOD`.
        days: Replaces `time.days`.
        methods: Values of `market.method`, and methods of your own. Default: all built-in ones but
            "unmanaged" and "envelopes".
        progress: Show a progress bar.
        devices: Devices of your own, which join the study's.

    Returns:
        A row per method.
    """
    from scenarios.studies.compare.compare import compare as compare_methods

    with _opened(study) as source:
        return compare_methods(
            source,
            Path(out),
            overrides=_overrides(days),
            methods=methods,
            devices=devices,
            progress=progress,
        )


def sweep(
    study: StudyLike,
    values: Mapping[str, Sequence[Any]],
    out: PathLike,
    *,
    days: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    devices: Sequence[Device] = (),
) -> pd.DataFrame:
    """Run a study with every combination of some keys' values.

    Args:
        study: As for `run`.
        values: By dotted key, such as `{"prosumers.share": [0.3, 0.6]}`.
        out: The folder for the runs, the page and the table.
        days: Replaces `time.days`.
        scheduler: The address of a Dask cluster. Default: processes on this machine.
        workers: How many such processes. Default: one for each core.
        progress: Show a progress bar.
        devices: Devices of your own, which join the study's.

    Returns:
        A row per run.
    """
    from scenarios.studies.sweep.sweep import sweep as sweep_values

    with _opened(study) as source:
        return sweep_values(
            source,
            values,
            Path(out),
            overrides=_overrides(days),
            scheduler=scheduler,
            workers=workers,
            devices=devices,
            progress=progress,
        )


def open_study(
    study: StudyLike,
    days: int | None = None,
    method: str | Method | None = None,
    devices: Sequence[Device] = (),
) -> Study:
    with _opened(study) as source:
        return load_study(source, _overrides(days, method), devices)


def _opened(study: StudyLike) -> AbstractContextManager[StudySource]:
    if isinstance(study, Mapping):
        return staged(study)
    if not isinstance(study, str | os.PathLike | None):
        raise InputError(f"A study is a path or a dict, and this is a {type(study).__name__}.")
    return nullcontext(None if study is None else Path(study))


def _overrides(days: int | None, method: str | Method | None = None) -> dict[str, Any]:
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
