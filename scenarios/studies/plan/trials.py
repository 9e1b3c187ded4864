"""A plan's trials. Each runs once, on the cluster, and leaves a small file as soon as it ends."""

import datetime as dt
import hashlib
import json
import pickle
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from tqdm import tqdm

from scenarios.inputs.prosumers.fingerprint import fingerprints, method_fingerprint
from scenarios.inputs.study.load import Packed, pack
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.resolve import resolve
from scenarios.studies.batch.batches import Batches, cause_of
from scenarios.studies.batch.shipping import parcel, unpack_results
from scenarios.studies.plan.trial import Outcome, run_trial
from simulators.stores.parquet import write_together

TRIALS, RUNS = "trials", "runs"


@dataclass(frozen=True)
class Job:
    name: str  # any change to an input gives another
    days: int
    packed: Packed = field(compare=False)
    dates: list[dt.date] | None = field(compare=False)  # None: all


class Jobs:
    """Makes the jobs of one policy. `others` hold the files that measures name."""

    def __init__(self, study: Study, others: Sequence[Study]) -> None:
        self._study, self._packed = study, pack(study)
        self._hashes = dict(study.input_hashes)
        for other in others:
            if other.input_hashes.keys() - self._hashes.keys():
                self._packed.files.update(pack(other).files)
                self._hashes |= other.input_hashes
        self._own = [fingerprints(study.own_devices), method_fingerprint(study.own_method)]

    def of(self, keys: Mapping[str, Any], dates: list[dt.date] | None) -> Job:
        """No run depends on `[plan]`, so other costs or limits use the same runs again."""
        study = self._study
        tables = resolve(study.resolved, {**keys, "plan": {}, "influxdb": None}).tables
        inputs = [metadata.version("twoloop"), tables, self._hashes, self._own, dates]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True, default=str).encode())
        days = len(dates or study.dates)
        return Job(
            f"run-{digest.hexdigest()[:12]}", days, self._packed._replace(resolved=tables), dates
        )


class Trials:
    def __init__(self, out: Path, batches: Batches, expected_days: int, progress: bool) -> None:
        self._out, self._batches = out, batches
        self.outcomes: dict[Job, Outcome] = {}
        self.failures: dict[Job, str] = {}  # tried again when the command is repeated
        self.reused = 0
        self._fresh: set[Job] = set()
        self._bar = batches.enter_context(
            tqdm(
                desc="Planning",
                total=expected_days,
                unit="day",
                leave=False,
                disable=not progress,
                smoothing=0,
            )
        )
        for folder in (TRIALS, RUNS):
            (out / folder).mkdir(exist_ok=True)

    def folder(self, job: Job) -> Path:
        return self._out / RUNS / job.name

    def run(self, jobs: Iterable[Job], needs_folder: bool = False) -> None:
        missing = {}
        for job in dict.fromkeys(jobs):
            if job not in self.outcomes and (stored := self._stored(job)):
                self.outcomes[job], self.reused = stored, self.reused + 1
                self._bar.total -= job.days
            is_done = job in self.outcomes and (not needs_folder or self.folder(job).exists())
            if not (is_done or job in self.failures):
                missing[job.name] = job
        self._bar.total = max(
            self._bar.total, self._bar.n + sum(job.days for job in missing.values())
        )
        self._bar.refresh()
        payloads = (
            (job.name, pickle.dumps((parcel(job.packed), job.dates)))
            for job in sorted(missing.values(), key=lambda job: -job.days)
        )
        for name, result in self._batches.map(run_trial, payloads) if missing else ():
            job = missing[name]
            if isinstance(result, BaseException):
                self.failures[job] = cause_of(result)
            else:
                self._keep(job, *result)
            self._bar.update(job.days)

    def drop_runs(self, jobs: Iterable[Job], is_final: bool = False) -> None:
        """Their outcomes stay. An earlier plan's run stays to the end, as a case may choose it."""
        for job in jobs if is_final else self._fresh.intersection(jobs):
            shutil.rmtree(self.folder(job), ignore_errors=True)

    def _keep(self, job: Job, outcome: dict[str, Any], archive: bytes | None) -> None:
        if archive:
            unpack_results(archive, self.folder(job))
        content = json.dumps(outcome).encode()
        write_together({self._file(job): lambda stream: stream.write(content)})
        self.outcomes[job] = Outcome(**outcome)
        self._fresh.add(job)

    def _file(self, job: Job) -> Path:
        return self._out / TRIALS / f"{job.name}.json"

    def _stored(self, job: Job) -> Outcome | None:
        try:
            outcome = Outcome(**json.loads(self._file(job).read_bytes()))
            return outcome if len(outcome.cost) == job.days else None
        except (OSError, ValueError, TypeError):  # missing or damaged, so it runs again
            return None
