"""Time and memory for reading a year of quarter hours from 1,000 meters.

python -m benchmarks.read_meters
"""

import datetime as dt
import resource
import tempfile
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from pyarrow import csv

from scenarios.inputs.series.profiles import read_profiles
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import Steps, study_steps

NAMES = [f"meter {number}" for number in range(1000)]


def write_meters(path: Path, steps: Steps) -> None:
    """Local times, and kWh with three decimals. In parts, so that it adds nothing to the peak."""
    rng, stamps = np.random.default_rng(0), steps.index().strftime("%Y-%m-%d %H:%M").to_numpy()
    with path.open("wb") as file:
        for i, part in enumerate(np.array_split(stamps, 24)):
            kwh = {f"{name} [kWh]": rng.gamma(2, 0.5, len(part)).round(3) for name in NAMES}
            table = pa.table({"time": part, **kwh})
            csv.write_csv(table, file, csv.WriteOptions(include_header=i == 0))


def main() -> None:
    steps = study_steps(dt.date(2024, 1, 1), 366, 15, ZoneInfo("Europe/Berlin"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meters.csv")
        write_meters(path, steps)
        size_mb, start = path.stat().st_size / 1e6, time.process_time()
        profiles = read_profiles([path], SeriesSpec("profiles", path.name), steps, NAMES)
    seconds = time.process_time() - start
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"{profiles.values.size:,} values in {size_mb:,.0f} MB: "
        f"{seconds:.1f} s of CPU time, {peak_mb:,.0f} MB at the peak"
    )


if __name__ == "__main__":
    main()
