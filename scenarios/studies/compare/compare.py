"""One study under each method, side by side."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from market.devices.own import Device
from market.errors import InputError, RunError
from market.methods.registry import METHODS, method_of
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.origin import StudySource
from scenarios.inputs.study.own_method import checked_method
from scenarios.results.folder import claim
from scenarios.run import run_study
from scenarios.studies.compare.page import write_comparison
from scenarios.studies.measures import failure, gather, measure
from scenarios.studies.output import folders_of, prepare_folder, write_csv
from simulators.own_method import Method

TABLE, PAGE = "comparison.csv", "comparison.html"


def compare(
    source: StudySource,
    out: Path,
    *,
    overrides: Mapping[str, Any] = {},
    methods: Sequence[str | Method] | None = None,
    devices: Sequence[Device] = (),
    progress: bool = False,
) -> pd.DataFrame:
    """Run each method in `out/METHOD`, going on from what is there, and give a row per method.

    The table's `attrs` hold the study's `currency` and the `notes` on its inputs.
    """
    studies = {
        name: load_study(source, {**overrides, "market.method": method}, devices)
        for name, method in _chosen(methods).items()
    }
    folders = {name: out / folder for name, folder in folders_of(list(studies)).items()}
    prepare_folder(out)
    for method, study in studies.items():
        if folders[method].exists():  # changed inputs are refused before anything runs
            with claim(study, folders[method], resume=True):
                pass
    rows, first = [], next(iter(studies.values()))
    for place, (method, study) in enumerate(studies.items(), 1):
        if progress:
            print(f"Running {method} ({place} of {len(studies)})", file=sys.stderr, flush=True)
        outcome = _run(study, folders[method], progress)
        privacy = "no" if method_of(study.settings).pools_data else "yes"
        rows.append({"method": method, "status": outcome["status"], "privacy": privacy} | outcome)
        write_csv(gather(rows), out / TABLE)  # after each method, for whoever gives up on the next
    table = gather(rows)
    table.attrs = {"currency": first.currency, "notes": first.notes}
    write_comparison(out / PAGE, table, first)
    return table


def _chosen(methods: Sequence[str | Method] | None) -> dict[str, str | Method]:
    if methods is None:
        return {name: name for name, method in METHODS.items() if method.is_compared}
    given = [methods] if isinstance(methods, str | Method) else list(methods)
    choices = f"Choose from {', '.join(METHODS)}."
    if unknown := [name for name in given if isinstance(name, str) and name not in METHODS]:
        raise InputError(*(f"{name!r} is not a method. {choices}" for name in unknown))
    if not given:
        raise InputError(f"No method is given. {choices}")
    chosen: dict[str, str | Method] = {}
    for method in given:
        name = method if isinstance(method, str) else checked_method(method).name
        if chosen.setdefault(name, method) != method:
            raise InputError(f"Two methods are called {name!r}. Rename one.")
    return chosen


def _run(study: Study, folder: Path, progress: bool) -> dict[str, Any]:
    try:
        run_study(study, folder, resume=True, progress=progress, report=False)
        return measure(folder)
    except Exception as error:  # whatever stops one method, the others still count
        expected = isinstance(error, InputError | RunError)
        return failure(str(error) if expected else f"{type(error).__name__}: {error}")
