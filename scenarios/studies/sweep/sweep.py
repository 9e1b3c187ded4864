"""One study with some keys varied, run on a Dask cluster and gathered in one table."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from market.devices.own import Device
from scenarios.inputs.study.origin import StudySource
from scenarios.studies.batch.batches import Batches
from scenarios.studies.batch.variants import variants
from scenarios.studies.measures import failure, gather, measure
from scenarios.studies.output import prepare_folder, write_csv
from scenarios.studies.sweep.page import write_sweep

TABLE, PAGE = "sweep.csv", "sweep.html"


def sweep(
    source: StudySource,
    values: Mapping[str, Sequence[Any]],
    out: Path,
    *,
    overrides: Mapping[str, Any] = {},
    devices: Sequence[Device] = (),
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run each combination of `values` that `out` does not hold yet, and give a row per run.

    The table's `attrs` hold the swept `keys`, the `currency`, the `notes` on the inputs, and how
    many runs were `reused`.
    """
    batches = Batches(scheduler, workers, progress)
    runs = variants(source, values, overrides, devices)
    prepare_folder(out)
    with batches:
        failures = batches.run({out / run.name: run for run in runs})

    table = gather(
        [
            run.values | failure(failures[out / run.name]) | {"folder": ""}
            if out / run.name in failures
            else run.values | measure(out / run.name) | {"folder": run.name}
            for run in runs
        ]
    )
    currencies = {run.currency for run in runs}
    table.attrs = {
        "keys": list(values),
        "currency": currencies.pop() if len(currencies) == 1 else "",
        "notes": list(dict.fromkeys(note for run in runs for note in run.notes)),
        "reused": sum(out / run.name in batches.reused for run in runs),
    }
    write_csv(table, out / TABLE)
    write_sweep(out / PAGE, table, runs)
    return table
