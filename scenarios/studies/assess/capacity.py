"""Hosting capacity: how many times today's devices of one kind a policy lets the feeder take."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.compute as pc

from market.devices.kinds import PLURALS, kind_names
from market.errors import InputError
from scenarios.inputs.study.model import Study
from scenarios.results.stored import StoredRun, floats
from scenarios.results.strain import has_schedules, read_strain
from scenarios.studies.batch.batches import Batches
from scenarios.studies.batch.variants import variant_of

KINDS = ("ev", "pv", "heat_pump")
FOLDER = "capacity"
MOST_LOST_SHARE = 0.01
_MUCH_RUN_DOWN_SHARE = 0.1  # of their energy; less is charging put off past the last midnight
# Scales lie on a ladder of eight rungs to a doubling, 9 % apart, from a sixteenth to 16.
_RUNGS_PER_DOUBLING, _TOP_RUNG = 8, 32


@dataclass
class Search:
    """Doubles or halves until the answer is bracketed, then bisects."""

    held: int | None = None  # the highest rung that held
    broke: int | None = None  # the lowest that did not
    reason: str = ""
    is_unsure: bool = False  # the run on `broke` did not finish, so it proves nothing
    run_down_share: float = 0.0  # of the energy needed on `held`, which came out of the stores

    def next_rung(self) -> int | None:
        if self.held is not None and self.broke is not None:
            return (self.held + self.broke) // 2 if self.broke - self.held > 1 else None
        known, sign = (self.broke, -1) if self.held is None else (self.held, 1)
        if known is None:
            return 0
        return None if abs(known) >= _TOP_RUNG else 2 * known or sign * _RUNGS_PER_DOUBLING

    def note(self, rung: int, reason: str, is_unsure: bool = False) -> None:
        if reason:
            self.broke, self.reason, self.is_unsure = rung, reason, is_unsure
        else:
            self.held = rung

    @property
    def capacity(self) -> float:
        if self.held is None:
            return np.nan if self.is_unsure else 0.0
        return scale_of(self.held)

    @property
    def is_lower_bound(self) -> bool:
        return self.broke is None or self.is_unsure

    @property
    def is_run_down(self) -> bool:
        return self.run_down_share > _MUCH_RUN_DOWN_SHARE

    @property
    def limit(self) -> str:
        if self.broke is None:
            return f"None up to {scale_of(_TOP_RUNG):g} times, where the search ends"
        return f"At {scale_of(self.broke):g} times, {self.reason}"


def scale_of(rung: int) -> float:
    return float(f"{2 ** (rung / _RUNGS_PER_DOUBLING):.3g}")


def check_kind(kind: str, studies: Mapping[str, Study]) -> None:
    if kind not in KINDS:
        raise InputError(f"--capacity takes {', '.join(KINDS)}, and not {kind!r}.")
    if lacking := [n for n, study in studies.items() if not _needed_kwh(study, kind)]:
        under = "" if len(lacking) == len(studies) else f" under the policy {lacking[0]!r}"
        raise InputError(
            f"--capacity {kind} multiplies the study's {PLURALS[kind]}, but it has none that "
            f"draw or give energy in its days{under}. Set prosumers.{kind}_share, list some in "
            "the device table, or choose other days."
        )


def search_capacities(
    kind: str,
    runs: Mapping[str, tuple[Study, Path]],
    load: Callable[[str, dict[str, object]], Study],
    batches: Batches,
    out: Path,
) -> dict[str, Search]:
    """`runs` are the policies' own, at today's size. All searches go on side by side."""
    needed_kwh = {name: _needed_kwh(study, kind) for name, (study, _) in runs.items()}
    searches = {name: Search() for name in runs}
    for name, (_, folder) in runs.items():
        searches[name].note(0, *_fault(folder, kind, needed_kwh[name]))
    (out / FOLDER).mkdir(exist_ok=True)
    while rungs := {n: r for n, s in searches.items() if (r := s.next_rung()) is not None}:
        variants = {}
        for name, rung in rungs.items():
            scale = runs[name][0].resolved["prosumers"]["scale"][kind] * scale_of(rung)
            try:
                study = load(name, {f"prosumers.scale.{kind}": scale, "influxdb": None})
                variants[name] = variant_of(study, [], {})
            except InputError as error:
                searches[name].note(rung, f"the study is refused: {error.problems[0]}", True)
        folders = {name: out / FOLDER / variant.name for name, variant in variants.items()}
        failures = batches.run({folders[n]: variants[n] for n in variants}, "Hosting capacity")
        for name, folder in folders.items():
            search, rung = searches[name], rungs[name]
            if folder in failures:
                search.note(rung, f"the run failed: {failures[folder]}", True)
                continue
            scaled_kwh = needed_kwh[name] * scale_of(rung)
            search.note(rung, *_fault(folder, kind, scaled_kwh))
            if search.held == rung and kind != "pv":
                run_down_kwh = _gain_kwh(runs[name][1]) - _gain_kwh(folder)
                search.run_down_share = run_down_kwh / scaled_kwh
    return searches


def _needed_kwh(study: Study, kind: str) -> float:
    """What the devices would draw or give if left alone, so that no policy can change it."""
    if kind not in kind_names(study.devices):
        return 0.0
    total_kw = 0.0
    for date in study.dates:
        for group in study.day(date, lookahead_hours=0).fleet().groups:
            if group.name == kind:
                alone_kw = group.unmanaged_kw(group.unchanged_kw(group.series), group.rest_kw())
                total_kw += np.abs(alone_kw).sum()
    return total_kw * study.step_minutes / 60


def _gain_kwh(folder: Path) -> float:
    return float(StoredRun(folder).whole("days", ["stored_gain_kwh"])["stored_gain_kwh"].iloc[-1])


def _fault(folder: Path, kind: str, needed_kwh: float) -> tuple[str, bool]:
    """Why a run does not hold, or nothing; and whether that leaves the matter open."""
    run = StoredRun(folder)
    if not has_schedules(run):
        return "a day does not converge", True
    if hours := read_strain(run).violation_hours:
        return f"a limit breaks for {hours:g} h", False
    lost_kwh, columns = 0.0, ["unserved_kwh", "spilled_kwh"]
    for date in run.dates:
        devices = run.day("devices", date, ["kind", *columns]).filter(pc.field("kind") == kind)
        lost_kwh += sum(floats(devices, column).sum() for column in columns)
    if lost_kwh > MOST_LOST_SHARE * needed_kwh:
        return f"{100 * lost_kwh / needed_kwh:.1f} % of their energy is lost", False
    return "", False
