"""Clear June and July 2024 from SMARD's exports, and seeded random stress days.

Days on which the SOCP is exact are compared with `central`. Exits 1 if any day fails.
"""

import argparse
import datetime as dt
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import numpy as np

from benchmarks.judge import Judgement, judge
from benchmarks.random_days import stress_day
from market.devices.physics import state_after
from market.model.feeder import RadialFeeder
from scenarios.inputs.feeders.formats.load import load_feeder
from scenarios.inputs.study.load import load_study

SMARD_STUDY = Path(__file__).resolve().parents[2] / "shared/cases/smard-week/study.toml"


def smard_days(study_path: Path) -> Iterator[tuple[str, Judgement]]:
    study = load_study(study_path, {"time.start": dt.date(2024, 6, 1), "time.days": 61})
    state = None
    for date in study.dates:
        day = study.day(date, state)
        judgement, solution = judge(day, study.settings)
        device_kw = solution.device_kw[:, : day.horizon.committed]
        state = state_after(day.fleet(), device_kw, day.state)
        yield str(date), judgement


def random_stress_day(seed: int, homes: bool, compares: bool) -> tuple[str, Judgement]:
    ieee69 = load_feeder("ieee69", base=Path()).feeder
    assert isinstance(ieee69, RadialFeeder)
    return f"seed {seed}", judge(*stress_day(seed, ieee69, homes), compares)[0]


def report(title: str, days: Iterator[tuple[str, Judgement]]) -> bool:
    done = []
    for name, judgement in days:
        done.append(judgement)
        if not judgement.passed:
            print(f"FAILED {name}: {judgement}", flush=True)
    exact = [day for day in done if day.is_compared]
    rounds = np.percentile([day.rounds for day in done], [0, 50, 90, 99, 100])
    price_error = max((day.price_error_per_mwh for day in exact), default=0)
    rows = {
        "days": len(done),
        "not converged": sum(not day.converged for day in done),
        "limits relaxed": sum(day.soft_limits for day in done),
        "binaries fixed": sum(day.binaries for day in done),
        "compared with central": len(exact),
        "of those, within tolerance": sum(day.passed for day in exact),
        "largest cost error / tolerance": f"{max((d.cost_error for d in exact), default=0):.2f}",
        "largest price error per MWh": f"{price_error:.3f}",
        "rounds: least, 50, 90, 99 %, most": ", ".join(f"{count:.0f}" for count in rounds),
        "median seconds": f"{np.median([day.seconds for day in done]):.2f}",
    }
    print(title, *(f"  {label:36}{value}" for label, value in rows.items()), sep="\n", flush=True)
    return all(day.passed for day in done)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--smard", type=Path, default=SMARD_STUDY, help="a study on SMARD files")
    parser.add_argument("--days", type=int, default=200, help="how many stress days")
    parser.add_argument("--compared", type=int, default=200, help="how many of them, at most")
    parser.add_argument("--homes", action="store_true", help="draw heat pumps, tariffs and more")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=2)
    args = parser.parse_args()
    passed = True
    seeds = range(args.first_seed, args.first_seed + args.days)
    with ProcessPoolExecutor(args.processes) as pool:
        if seeds:
            compares = (count < args.compared for count in range(args.days))
            days = pool.map(random_stress_day, seeds, repeat(args.homes), compares)
            passed &= report("Stress days", days)
    if args.smard.is_file():
        passed &= report("SMARD, June and July 2024", smard_days(args.smard))
    else:
        print(f"SMARD days skipped: no study at {args.smard}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
