"""One study under each method, side by side."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from market.errors import InputError, RunError
from scenarios.experiments.compare_page import write_comparison
from scenarios.experiments.measures import failure, gather, measure
from scenarios.experiments.methods import METHODS
from scenarios.experiments.output import prepare_folder, write_csv
from scenarios.runs.folder import claim
from scenarios.runs.run import run_study
from scenarios.study.load import load_study
from scenarios.study.model import Study
from scenarios.study.origin import StudySource

TABLE, PAGE = "comparison.csv", "comparison.html"


def compare(
    source: StudySource,
    out: Path,
    *,
    overrides: Mapping[str, Any] = {},
    methods: Sequence[str] | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run each method in `out/METHOD`, going on from what is there, and give a row per method.

    The table's `attrs` hold the study's `currency` and the `notes` on its inputs.
    """
    studies = {
        method: load_study(source, {**overrides, "market.method": method})
        for method in _chosen(methods)
    }
    prepare_folder(out)
    for method, study in studies.items():
        if (out / method).exists():  # changed inputs are refused before anything runs
            with claim(study, out / method, resume=True):
                pass

    rows, first = [], next(iter(studies.values()))
    for place, (method, study) in enumerate(studies.items(), 1):
        if progress:
            print(f"Running {method} ({place} of {len(studies)})", file=sys.stderr, flush=True)
        outcome = _run(study, out / method, progress)
        privacy = "yes" if METHODS[method].is_private else "no"
        rows.append({"method": method, "status": outcome["status"], "privacy": privacy} | outcome)
        write_csv(gather(rows), out / TABLE)  # after each method, for whoever gives up on the next
    table = gather(rows)
    table.attrs = {"currency": first.currency, "notes": first.notes}
    write_comparison(out / PAGE, table, first)
    return table


def _chosen(methods: Sequence[str] | None) -> list[str]:
    if methods is None:
        return [name for name, method in METHODS.items() if method.is_compared]
    names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    choices = f"Choose from {', '.join(METHODS)}."
    if unknown := [name for name in names if name not in METHODS]:
        raise InputError(*(f"{name!r} is not a method. {choices}" for name in unknown))
    if not names:
        raise InputError(f"No method is given. {choices}")
    return names


def _run(study: Study, folder: Path, progress: bool) -> dict[str, Any]:
    try:
        run_study(study, folder, resume=True, progress=progress)
        return measure(folder)
    except Exception as error:  # whatever stops one method, the others still count
        expected = isinstance(error, InputError | RunError)
        return failure(str(error) if expected else f"{type(error).__name__}: {error}")
