"""Plans, against every set run on a feeder file that was edited by hand."""

import itertools

import numpy as np
import pandas as pd
import pytest

import twoloop
from scenarios.inputs.feeders.routes import routes_of
from scenarios.studies.plan import search
from scenarios.studies.plan.proposals import Proposals
from scenarios.studies.plan.sample import sample_of
from scenarios.studies.plan.trial import Outcome
from tests.operation.village import SCRIPT
from tests.plan.lane import MEASURES, lane, ran  # noqa: F401
from tests.prosumers.street import run
from twoloop._api import open_study

pytestmark = pytest.mark.usefixtures("ran")
POLICIES = {"unmanaged": "unmanaged", "market": "admm"}
OWN = "policies.market.plan.running_per_prosumer_year = 30\n" + MEASURES
# At 5 %, an annuity is 5.8278 % over 40 years and 6.5051 % over 30.
ANNUITIES = {
    "100 kVA": 8000 * 0.05827816,
    "160 kVA": 9000 * 0.05827816,
    "depot cable": 6000 * 0.06505144,
    "farm cable": 500 * 0.05827816,
}
WRITTEN_OFF = {"100 kVA": 200, "160 kVA": 225, "depot cable": 200, "farm cable": 12.5}


@pytest.fixture(scope="module")
def by_hand(tmp_path_factory):
    rows = []
    for kva, to_depot, to_farm in itertools.product((40, 100, 160), (1, 3), (1, 2)):
        path = lane(tmp_path_factory.mktemp("set"), kva=kva, to_depot=to_depot, to_farm=to_farm)
        names = [f"{kva} kVA"] * (kva > 40) + ["depot cable"] * (to_depot > 1)
        names += ["farm cable"] * (to_farm > 1)
        for policy, method in POLICIES.items():
            keys = {"market.method": method, "operation.guard": "curtail"}
            day = run(path, policy, keys).days.iloc[0]
            unserved = day["unserved_kwh"] * open_study(path).resolved["costs"]["unserved_per_mwh"]
            cost = 365 * (day["actual_cost"] + unserved / 1000 - day["stored_value"])
            cost += sum(ANNUITIES[name] for name in names) + 60 * (policy == "market")
            rows.append((policy, " + ".join(names), cost, 365 * day["curtailed_steps"]))
    table = pd.DataFrame(rows, columns=["policy", "measures", "annual_cost", "curtailed_hours"])
    return table.set_index(["policy", "measures"])


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    return twoloop.plan(lane(folder, OWN), folder / "out", policies=list(POLICIES)), folder


def assert_best_of_all(table, by_hand):
    for row in table.itertuples():
        own = by_hand.loc[row.policy]
        costs = own["annual_cost"][own["curtailed_hours"] <= 100]
        assert (row.measures, row.annual_cost) == (costs.idxmin(), pytest.approx(costs.min(), 1e-4))


def test_the_plan_is_the_best_of_all_sets(planned, by_hand):
    table, folder = planned
    assert_best_of_all(table, by_hand)
    options = pd.read_csv(folder / "out/options.csv").fillna({"measures": ""})
    options = options.set_index(["policy", "measures"])[by_hand.columns]
    pd.testing.assert_frame_equal(
        options.sort_index(), by_hand.sort_index(), rtol=1e-4, check_dtype=False
    )
    least = table["annual_cost"].min()
    assert table["behind_best"].tolist() == pytest.approx(table["annual_cost"] - least)
    assert "extrapolation from 1 day" in table.attrs["summary"]
    assert {path.name for path in (folder / "out/runs").iterdir()} == {
        name.removeprefix("runs/") for name in table["folder"]
    }


def test_bounds_find_measures_that_only_pay_together(planned, by_hand, monkeypatch):
    costs = by_hand.loc["market", "annual_cost"]
    assert costs[list(ANNUITIES)].min() > costs[""] > costs.min()
    monkeypatch.setattr(search, "_ALL_TRIED_SETS", 0)
    monkeypatch.setattr(search, "_ALL_TRIED_DAYS", 0)
    folder = planned[1]
    assert_best_of_all(twoloop.plan(folder, folder / "out", policies=list(POLICIES)), by_hand)
    assert len(pd.read_csv(folder / "out/options.csv")) < len(by_hand)


def test_only_what_is_missing_runs_again(planned, by_hand, ran):  # noqa: F811
    table, folder = planned
    lost, damaged, *_ = sorted((folder / "out/trials").iterdir())
    lost.unlink()
    damaged.write_text('{"cost": [')
    ran.clear()
    values = {"plan.interest": [0.05, 0]}
    again = twoloop.plan(folder, folder / "out", policies=list(POLICIES), values=values)
    chosen = {name.removeprefix("runs/") for name in again["folder"]}
    assert {lost.stem, damaged.stem} <= set(ran) <= {lost.stem, damaged.stem, *chosen}
    ran.clear()
    twoloop.plan(folder, folder / "out", policies=list(POLICIES), values=values)
    assert ran == []
    assert again["annual_cost"][:2].tolist() == pytest.approx(table["annual_cost"])

    def saved_without_interest(measures):
        return sum(ANNUITIES[name] - WRITTEN_OFF[name] for name in measures.split(" + ") if name)

    costs = by_hand["annual_cost"] - [saved_without_interest(m) for _, m in by_hand.index]
    assert_best_of_all(again[2:], by_hand.assign(annual_cost=costs))
    built = again["measures"][2].split(" + ")
    assert again["annuity"][2] == pytest.approx(sum(WRITTEN_OFF[name] for name in built))


def test_a_policy_that_no_set_helps_says_why(tmp_path):
    path = lane(tmp_path, MEASURES[: MEASURES.index('[measures."160')])
    table = twoloop.plan(path, tmp_path / "out", policies=["unmanaged"])
    assert not table["acceptable"][0]
    assert np.isnan(table["behind_best"][0])
    assert "No set makes unmanaged acceptable" in table.attrs["summary"]
    assert "100 are allowed" in table["message"][0]


def test_a_lead_within_the_clearing_s_accuracy_is_a_tie(tmp_path):
    def summary(running_cost):
        keys = f"""
            [policies.twin]
            market.method = "unmanaged"
            plan.running_per_prosumer_year = {running_cost}
            [measures."=<b>more</b>"]
            cost = 1
            feeder.upgrades = [{{ from_bus = "Grid", to_bus = "Station", kva = 300 }}]"""
        path = lane(tmp_path, keys, days=2, kva=200, to_depot=4)
        return twoloop.plan(path, tmp_path / "out", policies=["unmanaged", "twin"]).attrs["summary"]

    # The year costs thousands, and the twin 0.10 or 10 more.
    assert "cannot be told apart from twin" in summary(0.05)
    assert "It leads the next, twin" in summary(5)
    assert "<b>more" not in (tmp_path / "out/plan.html").read_text()
    assert pd.read_csv(tmp_path / "out/plan.csv")["measures"][0] == "'=<b>more</b>"


def test_automatic_measures_as_the_depot_grows(tmp_path):
    values = {"prosumers.scale.ev": [0.25, 1]}
    table = twoloop.plan(lane(tmp_path), tmp_path / "out", policies=["unmanaged"], values=values)
    assert table["acceptable"].all()
    assert table["measures"][0] == ""
    assert table["measures"][1].endswith("at Station + cable from Station to Depot (120 m)")
    assert table["investment"][1] == 10_000 + 0.12 * 60_000
    assert "first needs to build: unmanaged at 1." in table.attrs["summary"]


def test_a_search_on_some_days_reports_all_days(tmp_path):
    days, measures = 18, MEASURES[: MEASURES.index('[measures."farm')]
    table = twoloop.plan(lane(tmp_path, measures, days), tmp_path / "out", policies=["unmanaged"])
    options = pd.read_csv(tmp_path / "out/options.csv")
    assert options["is_estimate"].tolist() == (options["days_run"] < days).tolist()
    assert options["is_estimate"].sum() >= 3
    path = lane(tmp_path / "built", "", days, kva=100, to_depot=3)
    built = run(path, overrides={"market.method": "unmanaged"}).days
    cost = built["actual_cost"].sum() - built["stored_value"].iloc[-1]
    assert table["measures"][0] == "100 kVA + depot cable"
    assert table["operating_cost"][0] == pytest.approx(cost * 365 / days, rel=1e-6)


def test_a_low_voltage_gets_a_second_cable_only_once_the_first_has_failed(tmp_path):
    proposals = Proposals(open_study(lane(tmp_path)))
    low = Outcome([], [], [], [], [], 0, "", {"voltage_low": {"Depot": [1, 5]}})
    proposals.take(low, [])
    cable, tap_changer = proposals.measures()
    assert (cable.cost, tap_changer.name) == (7200, "tap changer at Station")
    for _ in range(2):
        proposals.take(low, proposals.measures()[-2:-1])
        assert [measure.cost for measure in proposals.measures()] == [7200, 120 * 69, 25_000]


@pytest.mark.parametrize("seed", range(20))
def test_a_sample_stands_for_all_days_and_holds_the_hardest(seed):
    rng = np.random.default_rng(seed)
    days = int(rng.integers(17, 400))
    hardness = rng.exponential(size=days) * (rng.random(days) < rng.choice([0, 0.02, 0.5, 1]))
    sample = sample_of(Outcome([], [], [], list(hardness), list(rng.random(days)), 0, "", {}))
    assert sample.weights.sum() == days
    assert len(set(sample.days)) == len(sample.days) <= 12
    assert hardness[sample.days].max() == hardness.max()


def test_lengths_come_from_the_file_or_from_a_standard_cable(tmp_path):
    (tmp_path / "nayy.csv").write_text(
        "from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,base_kv\n1,2,0.0412,0.016,5,1,0.4"
    )
    (tmp_path / "village.dss").write_text(SCRIPT)
    found = [
        routes_of(open_study({"feeder.source": tmp_path / name, "prosumers.share": 0}).source)
        for name in ("nayy.csv", "village.dss")
    ]
    assert (found[0].length_km[0], found[0].is_estimated[0]) == (pytest.approx(0.2), True)
    assert found[1].kv[found[1].length_km > 0] == pytest.approx([0.4] * 2, rel=0.05)
    assert sorted(found[1].length_km)[0] == 0 < sorted(found[1].length_km)[1] < 1


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("prosumers.scale.ev = 2", "cost is missing"),
        ("cost = -1\nprosumers.scale.ev = 2", "cost"),
        ("cost = 1", "changes nothing"),
        ("cost = 1\ntime.days = 2", "cannot change time.days"),
        ("cost = 1\nfeeder.upgrade = []", "feeder.upgrades"),
        ("cost = 1\nfeeder.upgrades = [{ from_bus = 'Grid', to_bus = 'X', kva = 9 }]", "X"),
    ],
)
def test_a_bad_measure_is_named_before_anything_runs(measure, words, tmp_path):
    with pytest.raises(twoloop.InputError, match=f"study.toml, measure 'dig': .*{words}"):
        twoloop.plan(lane(tmp_path, f"[measures.dig]\n{measure}"), tmp_path / "out")
    assert not (tmp_path / "out").exists()
