"""SimBench's low-voltage grids in a summer and a winter week, with their own devices trading.

    python -m benchmarks.simbench_weeks [CODE ...]

It also compares the import without prosumers with pandapower's on SimBench's own series.
"""

import argparse
import datetime as dt
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import simbench

import twoloop
from market.model.passive import passive_demand
from market.network.choice import network_of
from scenarios.inputs.study.load import load_study

GRIDS = ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")
CODES = [f"1-LV-{grid}--{scenario}-sw" for grid in GRIDS for scenario in (0, 2)]
WEEKS = (dt.date(2016, 7, 18), dt.date(2016, 1, 11))
_COMPARED_STEPS = (12, 50, 76)  # quarter hours of the winter week's first day


def import_error_kw(net: Any, study_file: Path) -> float:
    keys = {"prosumers.from_feeder": False, "prosumers.share": 0, "time.step_minutes": 15}
    study = load_study(study_file, keys)
    feeder, series = study.source.feeder, study.series
    own = passive_demand(feeder, series.load.to_numpy(), series.generation.to_numpy(), study.shapes)
    import_kw = network_of(feeder).flow(own.kw, own.kvar).import_kw
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    first = 96 * (study.dates[0] - dt.date(2016, 1, 1)).days
    errors = []
    for step in _COMPARED_STEPS:
        for (table, column), values in absolute.items():
            if len(net[table]):
                net[table][column] = values.iloc[first + step]
        pp.runpp(net, numba=False)
        errors.append(abs(net.res_ext_grid.p_mw.sum() * 1e3 - import_kw[step]))
    return float(max(errors))


def run_grid(code: str, folder: Path) -> None:
    net = simbench.get_simbench_net(code)
    pp.to_json(net, folder / "grid.json")  # building a grid takes longer than reading it
    study_file = folder / "study.toml"
    for start in WEEKS:
        study_file.write_text(
            f'[time]\nstart = {start}\n[feeder]\nsource = "grid.json"\n'
            "[prosumers]\nfrom_feeder = true\n"
        )
        results = twoloop.run(study_file, out=folder / str(start))
        days, prices = results.days, results.buses.dlmp
        statuses = ", ".join(f"{n} {status}" for status, n in days.status.value_counts().items())
        broken = ", ".join(results.violations.kind.unique()) or "none"
        low, median, high = np.percentile(prices, [0, 50, 100])
        print(
            f"{code:<20} {start}  {statuses}; at most {days.outer_rounds.max():,} rounds; prices "
            f"{low:,.0f} to {high:,.0f}, median {median:,.0f}; broken: {broken}",
            flush=True,
        )
    print(f"{code:<20} import differs by {import_error_kw(net, study_file):.1e} kW", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("codes", nargs="*", default=CODES, metavar="CODE")
    warnings.simplefilter("ignore", FutureWarning)  # SimBench's and pandapower's own
    for code in parser.parse_args().codes:
        with tempfile.TemporaryDirectory() as folder:
            run_grid(code, Path(folder))


if __name__ == "__main__":
    main()
