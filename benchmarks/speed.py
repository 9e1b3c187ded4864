"""Measure the table of docs/performance.md. Use a quiet machine; it takes about ten minutes."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.random_days import random_day, random_devices, random_feeder, unmanaged_flow
from market.clearing import clear
from market.day import Day, Settings
from market.outcome import CLEARED, Clearing
from scenarios.feeders.load import load_feeder
from scenarios.study.load import load_study

ROOT = Path(__file__).resolve().parents[1]
CASES = {"calm": 20, "congested": 5, "low-voltage": 5, "high-pv": 5}  # times as fast
SOLVERS = ("QOCO", "CLARABEL")
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None


class Process(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


def cleared(day: Day, settings: Settings, repeats: int) -> tuple[float, Clearing]:
    """The median `clearing_seconds`, and one result."""
    runs = [clear(day, settings) for _ in range(repeats)]
    if runs[0].status != CLEARED:
        raise SystemExit(f"A benchmark day is {runs[0].status}: {runs[0].notes}")
    return median(run.clearing_seconds for run in runs), runs[0]


def central_seconds(day: Day, settings: Settings, solver: str) -> float:
    from market.methods.central import solve_relaxation

    started = time.perf_counter()
    solve_relaxation(day, settings, solver)
    return time.perf_counter() - started


def baseline(day: Day, settings: Settings) -> tuple[float, str]:
    """The median of three solves by the quicker solver."""
    first, solver = min((central_seconds(day, settings, name), name) for name in SOLVERS)
    return median([first, *(central_seconds(day, settings, solver) for _ in range(2))]), solver


def against_baseline(work: str, day: Day, settings: Settings, target: int) -> Row:
    ours, result = cleared(day, settings, 7)
    theirs, solver = baseline(day, settings)
    measured = (
        f"{theirs / ours:.0f} times: {ours * 1000:.0f} ms in {len(result.rounds)} rounds, "
        f"{solver} {theirs:.2f} s"
    )
    return Row(work, measured, f"{target} times", theirs / ours >= target)


def fleet_day(prosumers: int) -> Day:
    """The 69-bus feeder with 30 % of its load shared among agents with four devices each."""
    rng = np.random.default_rng(0)
    feeder = load_feeder("ieee69", base=ROOT, load_scale=0.7).feeder
    seats = np.resize(np.flatnonzero(feeder.load_kw), prosumers)
    size_kw = feeder.load_kw[seats] * 3 / 7 / np.bincount(seats)[seats]
    return random_day(rng, feeder, random_devices(rng, seats, size_kw))


def feeder_day(buses: int) -> Day:
    """A random tree with a prosumer at every second bus, and a voltage floor that binds."""
    rng = np.random.default_rng(0)
    seats = np.arange(1, buses, 2)
    devices = random_devices(rng, seats, np.full(len(seats), 900 / len(seats)))
    feeder = random_feeder(rng, buses)
    day = random_day(rng, feeder, devices)
    drop_pu = 1 - np.sqrt(unmanaged_flow(day, with_pv=False).v.min())
    v_min_pu = (feeder.parent >= 0) * (1 - 0.92 * drop_pu)
    return replace(day, feeder=replace(feeder, v_min_pu=v_min_pu))


def process(*arguments: str, **environment: str) -> Process:
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )
    if done.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed:\n{done.stdout}")
    *output, seconds, peak = done.stdout.split()
    peak_mb = int(peak) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return Process(float(seconds), peak_mb, " ".join(output))


def whole_run(days: int) -> Process:
    with tempfile.TemporaryDirectory() as folder:
        return process("-m", "twoloop", "run", "--days", str(days), "--out", folder)


def cases(args: argparse.Namespace) -> Iterator[Row]:
    for name, target in CASES.items():
        path = args.cases / name / "study.toml"
        if path.is_file():
            study = load_study(path)
            yield against_baseline(f"`{name}`", study.day(study.dates[0]), study.settings, target)
        else:
            yield Row(f"`{name}`", f"skipped: no {path}")
    yield against_baseline("480 prosumers", fleet_day(480), Settings(), 30)


def households(args: argparse.Namespace) -> Iterator[Row]:
    code = "from benchmarks.speed import *; print(cleared(fleet_day({}), Settings(), 1)[0])"
    few, many = ([process("-c", code.format(n)) for _ in range(3)] for n in (10_000, 100_000))
    short, long = (median(float(run.output) for run in runs) for runs in (few, many))
    peak_gb = max(run.peak_mb for run in many) / 1000
    yield Row("100,000 households, memory", f"{peak_gb:.1f} GB", "4 GB", peak_gb <= 4)
    measured = f"{long / short:.1f} times: {long:.1f} s against {short:.2f} s"
    yield Row("100,000 against 10,000", measured, "12 times", long / short <= 12)


def buses(args: argparse.Namespace) -> Iterator[Row]:
    runs = [cleared(feeder_day(count), Settings(), 5) for count in (120, 1200)]
    small, large = (1000 * seconds / len(result.rounds) for seconds, result in runs)
    measured = f"{large / small:.1f} times: {large:.1f} ms against {small:.2f} ms"
    yield Row("1,200 against 120 buses, per round", measured, "15 times", large / small <= 15)


def runs(args: argparse.Namespace) -> Iterator[Row]:
    weeks = [whole_run(7) for _ in range(3)]
    seconds, peak_mb = median(run.seconds for run in weeks), median(run.peak_mb for run in weeks)
    study = load_study(None)
    days = [study.day(date) for date in study.dates]
    first, solver = min((central_seconds(days[0], study.settings, name), name) for name in SOLVERS)
    theirs = first + sum(central_seconds(day, study.settings, solver) for day in days[1:])
    measured = f"{seconds:.1f} s, {solver} {theirs:.0f} s"
    yield Row("The built-in week, whole process", measured, "below the baseline", seconds < theirs)
    year = whole_run(365)
    slower, larger = year.seconds / seconds, year.peak_mb / peak_mb
    yield Row(
        "365 days, time", f"{slower:.0f} weeks: {year.seconds:.0f} s", "55 weeks", slower <= 55
    )
    measured = f"{larger:.2f} times: {year.peak_mb:.0f} MB against {peak_mb:.0f} MB"
    yield Row("365 days, memory", measured, "1.5 times", larger <= 1.5)


def start_up(args: argparse.Namespace) -> Iterator[Row]:
    load = ("-c", "from market.warm_up import warm_up; warm_up()")
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (process(*load, NUMBA_CACHE_DIR=cache).seconds for _ in range(4))
    yield Row("Compiling the kernels, once", f"{cold:.0f} s")
    yield Row("Loading them, in each process", f"{median(warm):.1f} s")
    helps = [process("-m", "twoloop", "--help").seconds for _ in range(5)]
    yield Row("`twoloop --help`", f"{median(helps):.2f} s")


PARTS: dict[str, Callable[[argparse.Namespace], Iterator[Row]]] = {
    part.__name__: part for part in (cases, households, buses, runs, start_up)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=Path, default=ROOT.parent / "shared/cases")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args()
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Measured | Target | Met |\n|---|---|---|---|")
    for name in args.only:
        for row in PARTS[name](args):
            met = {True: "yes", False: "**no**", None: ""}[row.met]
            print(f"| {row.work} | {row.measured} | {row.target} | {met} |", flush=True)


if __name__ == "__main__":
    main()
