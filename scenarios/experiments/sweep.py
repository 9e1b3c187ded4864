"""One study with some keys varied, run on a Dask cluster and gathered in one table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from market.errors import InputError, RunError
from scenarios.experiments.grid import Variant, variants
from scenarios.experiments.measures import failure, gather, measure
from scenarios.experiments.output import prepare_folder, write_csv
from scenarios.experiments.shipping import parcel, run_parcel, unpack_results
from scenarios.experiments.sweep_page import write_sweep
from simulators.stores.layout import Damaged, NoRun, checked_days
from simulators.stores.reading import is_whole

TABLE, PAGE = "sweep.csv", "sweep.html"


def sweep(
    study_path: Path | None,
    values: Mapping[str, Sequence[Any]],
    out: Path,
    *,
    overrides: Mapping[str, Any] = {},
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run each combination of `values` that `out` does not hold yet, and give a row per run.

    The table's `attrs` hold the swept `keys`, the `currency`, the `notes` on the inputs, and how
    many runs were `reused`.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise InputError("--workers takes 1 or more, and does not go with --scheduler.")
    runs = variants(study_path, values, overrides)
    prepare_folder(out)
    missing = {run.name: run for run in runs if not _is_stored(run, out)}
    failures = _run_all(missing, out, scheduler, workers, progress) if missing else {}

    table = gather(
        [
            run.values | failure(failures[run.name]) | {"folder": ""}
            if run.name in failures
            else run.values | measure(out / run.name) | {"folder": run.name}
            for run in runs
        ]
    )
    currencies = {run.currency for run in runs}
    table.attrs = {
        "keys": list(values),
        "currency": currencies.pop() if len(currencies) == 1 else "",
        "notes": list(dict.fromkeys(note for run in runs for note in run.notes)),
        "reused": sum(run.name not in missing for run in runs),
    }
    write_csv(table, out / TABLE)
    write_sweep(out / PAGE, table)
    return table


def _is_stored(run: Variant, out: Path) -> bool:
    folder = out / run.name
    try:
        stored = checked_days(folder)
    except (Damaged, NoRun):
        return False
    return all(date in stored and is_whole(folder, date) for date in run.dates)


def _run_all(
    runs: dict[str, Variant], out: Path, scheduler: str | None, workers: int | None, progress: bool
) -> dict[str, str]:
    """Store each run as it comes back. Gives the causes of those that failed."""
    from distributed import KilledWorker

    from scenarios.experiments.cluster import CPU_COUNT, local_cluster, remote_cluster

    if scheduler is None:
        connection = local_cluster(min(workers or CPU_COUNT, len(runs)))
    else:
        connection = remote_cluster(scheduler)
    jobs = ((name, parcel(run.packed)) for name, run in runs.items())
    failures = {}
    bar = tqdm(total=len(runs), unit="run", leave=False, disable=not progress)
    with bar, connection as cluster:
        for name, outcome in cluster.map(run_parcel, jobs):
            if isinstance(outcome, bytes):
                unpack_results(outcome, out / name)
            elif isinstance(outcome, KilledWorker):
                failures[name] = "Each worker that took this run died. It may need more memory."
            elif isinstance(outcome, InputError | RunError):
                failures[name] = str(outcome)
            else:
                failures[name] = f"{type(outcome).__name__}: {outcome}"
            bar.update()
    return failures
