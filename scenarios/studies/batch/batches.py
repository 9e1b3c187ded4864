"""Whole runs on a Dask cluster, which starts when the first of them is missing."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from market.errors import InputError, RunError
from scenarios.studies.batch.shipping import parcel, run_parcel, unpack_results
from scenarios.studies.batch.variants import Variant
from simulators.stores.layout import Damaged, NoRun, checked_days
from simulators.stores.reading import is_whole

if TYPE_CHECKING:
    from scenarios.studies.batch.cluster import Cluster


class Batches(ExitStack):
    def __init__(self, scheduler: str | None, workers: int | None, progress: bool) -> None:
        super().__init__()
        if workers is not None and (scheduler is not None or workers < 1):
            raise InputError("--workers takes 1 or more, and does not go with --scheduler.")
        self.reused: set[Path] = set()
        self._scheduler, self._workers, self._progress = scheduler, workers, progress
        self._cluster: Cluster | None = None

    def run(
        self,
        runs: Mapping[Path, Variant],
        title: str | None = None,
        on_arrival: Callable[[Path], object] = lambda folder: None,
    ) -> dict[Path, str]:
        """Fill each folder that lacks its run, in order. Gives the causes of those that failed.

        The folders' own names must differ. `on_arrival` can read a run while others still go on.
        """
        self.reused |= {folder for folder, run in runs.items() if _is_stored(run, folder)}
        missing = {folder.name: folder for folder in runs if folder not in self.reused}
        if not missing:
            return {}
        jobs = ((name, parcel(runs[folder].packed)) for name, folder in missing.items())
        failures = {}
        with tqdm(
            desc=title, total=len(missing), unit="run", leave=False, disable=not self._progress
        ) as bar:
            for name, outcome in self._started(len(missing)).map(run_parcel, jobs):
                if isinstance(outcome, bytes):
                    unpack_results(outcome, missing[name])
                    on_arrival(missing[name])
                else:
                    failures[missing[name]] = cause_of(outcome)
                bar.update()
        return failures

    def map(self, task: Callable[..., Any], jobs: Iterable[tuple[str, Any]]) -> Iterator[Any]:
        """As `Cluster.map`, with as many workers as allowed, since more jobs may follow."""
        return self._started(sys.maxsize).map(task, jobs)

    def _started(self, runs: int) -> "Cluster":
        from scenarios.studies.batch.cluster import CPU_COUNT, local_cluster, remote_cluster

        if self._cluster is None:
            if self._scheduler is None:
                connection = local_cluster(min(self._workers or CPU_COUNT, runs))
            else:
                connection = remote_cluster(self._scheduler)
            self._cluster = self.enter_context(connection)
        return self._cluster


def _is_stored(run: Variant, folder: Path) -> bool:
    try:
        stored = checked_days(folder)
    except (Damaged, NoRun):
        return False
    return set(run.dates) <= set(stored) and is_whole(folder, *run.dates)


def cause_of(error: BaseException) -> str:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return "Each worker that took this run died. It may need more memory."
    is_expected = isinstance(error, InputError | RunError)
    return str(error) if is_expected else f"{type(error).__name__}: {error}"
