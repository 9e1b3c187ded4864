"""The paper's Table I, Table II and two result figures, for any study."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from market.methods.registry import METHODS
from scenarios.inputs.study.load import load_study
from scenarios.present import wording
from scenarios.present.report.drawing import draw_feeder
from scenarios.present.report.page import write_page
from scenarios.present.report.run_page import device_totals, pack_arrays
from scenarios.present.report.steps import read_steps
from scenarios.present.report.timeline import pack_timeline
from scenarios.present.text import printable
from scenarios.results.stored import StoredRun
from scenarios.studies.compare.compare import compare
from scenarios.studies.compare.page import table_rows
from scenarios.studies.measures import FAILED, FINISHED, MEASURES
from scenarios.studies.output import aligned, shown, write_csv
from scenarios.studies.paper.claims import check_claims
from scenarios.studies.sweep.sweep import sweep

PAGE = "paper.html"
SHARE_KEY, SHARES = "prosumers.share", (0.30, 0.45, 0.60, 0.75)
_METHODS = ("admm", "independent", "operator", "bilevel", "paper")
_TABLE_TWO = ("lmo_cost", "dso_cost", "mean_prosumer_cost", "prosumer_cost_per_mwh")
_NO_TABLE_TWO = (
    "Table II varies the generated prosumers, and this study has a device table instead."
)


@dataclass(frozen=True, eq=False)
class PaperStudy:
    methods: pd.DataFrame
    shares: pd.DataFrame | None
    claims: pd.DataFrame

    @property
    def is_finished(self) -> bool:
        """Whether the market itself cleared, in both tables."""
        statuses = [self.methods["status"].iloc[0]]
        statuses += [] if self.shares is None else list(self.shares["status"])
        return set(statuses) <= set(FINISHED)

    def table_one(self) -> list[list[str]]:
        names = self.methods["method"]
        return [
            ["", *(METHODS[name].paper_case or "Algorithm 1" for name in names)],
            ["Method", *names],
            ["Status", *self.methods["status"]],
            *table_rows(self.methods),
        ]

    def table_two(self) -> list[list[str]]:
        if self.shares is None:
            return []
        currency = self.methods.attrs["currency"]
        return [
            ["Prosumers", "Status", *(MEASURES[name].heading(currency) for name in _TABLE_TWO)]
        ] + [
            [
                f"{100 * run[SHARE_KEY]:.0f} %",
                run["status"],
                *(shown(n, run[n]) for n in _TABLE_TWO),
            ]
            for run in self.shares.to_dict("records")
        ]

    def remarks(self) -> list[str]:
        messages = dict(zip(self.methods["method"], self.methods["message"], strict=True))
        if self.shares is not None:
            names = (f"{100 * share:.0f} % prosumers" for share in self.shares[SHARE_KEY])
            messages.update(zip(names, self.shares["message"], strict=True))
        remarks = [f"{name}: {message}" for name, message in messages.items() if message]
        return remarks + [_NO_TABLE_TWO] * (self.shares is None) + self.methods.attrs["notes"]

    def describe(self) -> str:
        claims = [["Claim", "Paper", "Measured", "Holds"], *self.claims.to_numpy().tolist()]
        parts = [f"Table I\n{aligned(self.table_one())}"]
        parts += [] if self.shares is None else [f"Table II\n{aligned(self.table_two(), left=2)}"]
        return printable("\n\n".join([*parts, aligned(claims, left=4), "\n".join(self.remarks())]))


def run_paper_study(
    study_path: Path | None, out: Path, *, overrides: Mapping[str, Any] = {}, progress: bool = False
) -> PaperStudy:
    """Run what `out` does not hold yet, and write the tables as CSV and everything as a page."""
    overrides = {**overrides, "market.method": "admm"}
    study = load_study(study_path, overrides)
    methods = compare(
        study_path, out / "methods", overrides=overrides, methods=_METHODS, progress=progress
    )
    write_csv(methods, out / "table1.csv")
    shares = None
    if study.resolved["prosumers"]["devices"] is None:
        shares = sweep(
            study_path, {SHARE_KEY: SHARES}, out / "shares", overrides=overrides, progress=progress
        )
        write_csv(shares.drop(columns="folder"), out / "table2.csv")
    result = PaperStudy(methods, shares, check_claims(methods, shares))
    write_csv(result.claims, out / "claims.csv")
    has_figures = methods["status"].iloc[0] != FAILED
    write_page(
        out / PAGE,
        "paper.html",
        ("curves.js", "paper.js"),
        _figures(out) if has_figures else {},
        result=result,
        study=study,
        period=wording.period(study.dates[0], study.dates[-1]),
        has_figures=has_figures,
    )
    return result


def _figures(out: Path) -> dict[str, Any]:
    """The base case's data for both figures, for the page and as CSV for other plotting tools."""
    run = StoredRun(out / "methods" / "admm")
    drawing = draw_feeder(run.feeder)
    steps = read_steps(run, drawing)
    curves, snapshots = steps.curves, steps.snapshots
    buses = [str(bus["id"]) for bus in run.feeder["buses"]]
    times = {"time": steps.times[curves["step"].astype(int)]}
    powers = ("price", "import_kw", "pv_kw", "battery_kw", "ev_kw", "load_change_kw")
    write_csv(pd.DataFrame(times | {name: curves[name] for name in powers}), out / "figure1.csv")
    ends = {f"bus {buses[bus]}": curves[f"dlmp_end_{i}"] for i, bus in enumerate(drawing.ends)}
    write_csv(
        pd.DataFrame(times | {"substation": curves["energy_price"]} | ends), out / "figure2.csv"
    )

    energy = pd.Series(snapshots["dlmp_energy"][:, 0])
    rows = [energy.idxmin(), energy.idxmax()]
    return {
        "priceUnit": wording.price_unit(run.currency),
        "timeline": pack_timeline(steps.times, run.step_minutes),
        "curves": pack_arrays(curves),
        "deviceTotals": device_totals(steps),
        "extremes": pack_arrays({name: snapshots[name][rows] for name in ("step", "dlmp")}),
        "feeder": {"buses": buses, "ends": drawing.ends},
    }
