"""Run a study under each policy, and gather what really happened."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from market.devices.kinds import kind_names
from market.devices.own import Device
from market.devices.table import Devices
from market.errors import InputError
from market.model.outcome import NOT_CONVERGED
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.origin import StudySource, origin_of
from scenarios.present.report.overview import write_reports
from scenarios.present.wording import listed
from scenarios.results.cost import refill_prices_per_mwh
from scenarios.results.figures import figures_in
from scenarios.results.folder import claim
from scenarios.results.stored import StoredRun
from scenarios.results.strain import has_schedules, read_strain
from scenarios.studies.assess.capacity import Search, check_kind, search_capacities
from scenarios.studies.assess.findings import Findings
from scenarios.studies.assess.page import write_assessment
from scenarios.studies.assess.policies import BASELINE, MARKET, Policy, choose, read_policies
from scenarios.studies.assess.winners import customer_costs, customer_gains, gains
from scenarios.studies.batch.batches import Batches
from scenarios.studies.batch.variants import variant_of
from scenarios.studies.measures import FINISHED, failure, gather, measure
from scenarios.studies.output import SAME_COST, folders_of, prepare_folder, write_csv
from simulators.own_method import Method

TABLE, PAGE = "assessment.csv", "assessment.html"
WINNERS, CUSTOMERS = "winners.csv", "customers.csv"
_COLUMNS = (
    *("total_cost", "violation_hours", "peak_loading_percent", "curtailed_kwh", "unserved_kwh"),
    *("spilled_kwh", "actual_cost", "unserved_cost", "stored_value", "dso_income", "compensation"),
    *("redispatch_days", "status", "message"),
)
_RULES = (
    *("market.", "operation.", "tariff.", "community.", "grid_code.", "plan."),
    *("time.lookahead", "influxdb."),
)


def assess(
    source: StudySource,
    out: Path,
    *,
    overrides: Mapping[str, Any] = {},
    policies: Sequence[str] | None = None,
    methods: Sequence[Method] = (),
    devices: Sequence[Device] = (),
    capacity: str | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Findings:
    """Run each policy that `out` does not hold yet, and write the tables and the page."""
    origin = origin_of(source)
    known = read_policies(load_study(origin, overrides, devices), methods)
    (chosen, left_out), places = choose(known, policies, methods), folders_of(list(known))
    folders = {name: out / places[name] for name in chosen}

    def load(name: str, more: Mapping[str, Any] = {}) -> Study:
        return load_study(origin, {**chosen[name].keys, **overrides, **more}, devices)

    studies = load_policies(chosen, load, origin.path)
    if capacity is not None:
        check_kind(capacity, studies)
    prepare_folder(out)
    _refuse_other_runs(studies, folders)

    contents: dict[bytes, bytes] = {}
    slowest_first = sorted(chosen, key=lambda name: (name != MARKET, name == BASELINE))
    runs = {folders[name]: variant_of(studies[name], [], contents) for name in slowest_first}
    costs_in = cache(lambda folder: customer_costs(figures_in(folder)))

    def read_early(folder: Path) -> None:
        """While other runs go on. What is read is kept."""
        if measure(folder)["status"] in FINISHED:
            costs_in(folder)
        write_reports(out / PAGE, {name: at for name, at in folders.items() if at == folder})

    with Batches(scheduler, None, progress) as batches:
        failures = batches.run(runs, "Policies", read_early)
        table = _table(studies, folders, failures)
        searches: dict[str, Search] = {}
        if capacity is not None:
            ran = {n: (studies[n], folders[n]) for n in table.index[table["is_ranked"]]}
            searches = search_capacities(capacity, ran, load, batches, out)
            table = _with_capacity(table, searches)

    ranked = table.index[table["is_ranked"]]
    baseline = BASELINE if BASELINE in ranked else next(iter(ranked), "")
    households = {name: studies[name].resolved["prosumers"] for name in ranked}
    alike = [name for name in ranked if households[name] == households[baseline]]
    figures = {name: figures_in(folders[name]) for name in ranked}
    customers = customer_gains({name: costs_in(folders[name]) for name in alike}, baseline)
    table = table.assign(
        share_of_saving=_shares_of_saving(table, baseline),
        stored_gain_kwh=pd.Series(
            {n: f.cost.stored_gain_kwh for n, f in figures.items()}, dtype=float
        ),
        retailer_margin=pd.Series(
            {n: f.balance("retailer") for n, f in figures.items()}, dtype=float
        ),
    )
    study = next(iter(studies.values()))
    # A community's total cost holds the margin, so the retailer bears no part of it.
    winners = gains(customers, table["retailer_margin"].dropna() * (not study.community), baseline)
    if not study.source.feeder.has_lines:
        winners = winners[winners["by"] != "distance"]
    findings = Findings(
        table=table,
        winners=winners.drop_duplicates(["policy", "group"]),  # the retailer is in both lists
        baseline=baseline,
        policies=chosen,
        study=study,
        customers=customers,
        capacity=capacity,
        notes=_run_down_notes(searches) + _notes(chosen, studies) + left_out,
        reused=len(batches.reused & set(runs)),
        refill_per_mwh=refill_prices_per_mwh(figures[baseline].run) if figures else np.zeros(1),
    )
    write_csv(findings.rows(), out / TABLE)
    write_csv(winners, out / WINNERS)
    write_csv(customers, out / CUSTOMERS)
    write_assessment(out / PAGE, findings)
    return findings


def load_policies(
    policies: Mapping[str, Policy],
    load: Callable[[str], Study],
    path: Path,
) -> dict[str, Study]:
    studies = {}
    problems: list[str] = []
    for name in policies:
        try:
            studies[name] = load(name)
        except InputError as error:
            faults = (problem.removeprefix(f"{path}: ") for problem in error.problems)
            problems += [f"{path}, policy {name!r}: {fault}" for fault in faults]
    if problems:
        raise InputError(*problems)
    return studies


def _refuse_other_runs(studies: Mapping[str, Study], folders: Mapping[str, Path]) -> None:
    """Before anything runs, since a finished run replaces its folder."""
    for name, folder in folders.items():
        if folder.exists():
            try:
                with claim(studies[name], folder, resume=True):
                    pass
            except InputError as error:
                advice = f"To run the policy {name!r} anew, move or delete {folder}."
                raise InputError(*error.problems, advice) from None


def _table(
    studies: Mapping[str, Study], folders: Mapping[str, Path], failures: Mapping[Path, str]
) -> pd.DataFrame:
    rows = [failure(failures[f]) if f in failures else measure(f) for f in folders.values()]
    table = gather(rows)[list(_COLUMNS)].set_axis(list(folders))
    table["folder"] = ["" if folder in failures else folder.name for folder in folders.values()]
    dates = studies.get(BASELINE, next(iter(studies.values()))).dates
    other_days = pd.Series({name: study.dates != dates for name, study in studies.items()})
    table.loc[other_days, "message"] = "It covers other days than the rest."
    is_finished = table["status"].isin(FINISHED)
    for name in table.index[table["status"] == NOT_CONVERGED]:
        run = StoredRun(folders[name])
        is_finished[name] = has_schedules(run) and not read_strain(run).unchecked_hours
    table["is_ranked"] = is_finished & table["total_cost"].notna() & ~other_days
    return table


def _with_capacity(table: pd.DataFrame, searches: Mapping[str, Search]) -> pd.DataFrame:
    def column(field: str, absent: Any) -> list[Any]:
        return [getattr(searches[n], field) if n in searches else absent for n in table.index]

    return table.assign(
        hosting_capacity=column("capacity", np.nan),
        capacity_is_lower_bound=column("is_lower_bound", False),
        capacity_limit=column("limit", "Not searched"),
    )


def _run_down_notes(searches: Mapping[str, Search]) -> list[str]:
    return [
        f"The hosting capacity of {name} may be too high. At {search.capacity:g} times, "
        f"{100 * search.run_down_share:.0f} % of the devices' energy came from running their "
        "stores down, which cannot go on. Assess more days."
        for name, search in searches.items()
        if search.is_run_down
    ]


def _shares_of_saving(table: pd.DataFrame, baseline: str) -> pd.Series:
    costs = table["total_cost"].where(table["is_ranked"])
    savings = costs.get(baseline, np.nan) - costs
    return savings / (savings.max() if savings.max() > SAME_COST else np.nan)


def _notes(policies: Mapping[str, Policy], studies: Mapping[str, Study]) -> list[str]:
    notes = [note for study in studies.values() for note in study.notes]
    for name, policy in policies.items():
        if inputs := [key for key in policy.keys if not key.startswith(_RULES)]:
            notes.append(
                f"{name} changes {', '.join(inputs)}, so its inputs differ from the others'. "
                "The total cost holds no investment."
            )
        if policy.is_in_euros and studies[name].currency not in ("", "EUR"):
            notes.append(
                f"The charges of {name} are figures in EUR, read here as {studies[name].currency}. "
                f'Set your own under [policies."{name}"].'
            )
    if BASELINE in studies:
        notes += _battery_notes(studies[BASELINE].devices)
    return list(dict.fromkeys(notes))


def _battery_notes(devices: Devices) -> Iterator[str]:
    """What would make a saving out of batteries that it is not."""
    kinds = kind_names(devices)
    is_battery, generates = kinds == "battery", np.isin(kinds, ["pv", "generator"])
    draws = ~(is_battery | generates) | (is_battery & (devices.profile >= 0))
    has_both = devices.sum_by_prosumer(np.column_stack([draws, generates]) * 1).min(axis=1) > 0
    remarks = {
        f"Under {BASELINE}, a battery is idle without both load and generation behind its meter. "
        "So all that these earn counts as a saving": ~has_both[devices.prosumer]
        & (devices.is_shared == 0),
        "These batteries have no cost_per_mwh, so they wear for free, which overstates what "
        "trading with them saves": devices.cost_per_mwh == 0,
    }
    for remark, applies in remarks.items():
        if names := [devices.label(row) for row in np.flatnonzero(is_battery & applies).tolist()]:
            yield f"{remark}: {listed(names, 3)}."
