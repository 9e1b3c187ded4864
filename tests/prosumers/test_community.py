"""Three members share, by hand. The retailer charges 300 and pays 80."""

import numpy as np
import pandas as pd
import pytest

import twoloop
from market.devices.forecasts import Forecasts, Tariff
from market.model.community import Community
from market.model.horizon import Horizon
from market.settlement.sharing import share
from scenarios.inputs.study.load import load_study
from tests.cosim.studies import assert_same_results
from tests.experiments.here import assess_here
from tests.inputs.files import refusal
from tests.prosumers.street import run, street
from tests.shared import ROOT
from twoloop.cli import main


def day_of(*kw):
    return [0] * 10 + [*kw] + [0] * (14 - len(kw))


# At 10:00 there is too little, at 11:00 too much, at 12:00 two give, and at 13:00 nobody does.
METERS = {"anna": day_of(1, 1, 0, 2), "ben": day_of(5, 2, 2, 1), "hall": day_of(1, 1, 1, 1)}
METERS |= {"hall roof": day_of(4, 7, 4, 0), "anna roof": day_of(0, 0, 1, 0)}
ROWS = [
    {
        "prosumer": name.split()[0],
        "bus": 4,
        "kind": "pv" if " " in name else "load",
        "profile": name,
    }
    for name in METERS
]
ALONE = np.array([4 * 0.3 - 0.08, 10 * 0.3, 0.3 - 12 * 0.08])
STORE = {"prosumer": "store", "bus": 4, "kind": "battery", "kw": 9, "kwh": 9, "initial_kwh": 0}
STORE |= {"efficiency": 1, "cost_per_mwh": 1}


def study(folder, rules="", *more, grid=False, keys="", **options):
    keys += "\ntariff.energy_per_mwh = 300\ntariff.feed_in_per_mwh = 80\ntime.lookahead_hours = 0"
    keys += f"\nmarket.method = 'unmanaged'\ncommunity = {{ {rules} }}"
    path = street(folder, *ROWS, *more, profiles=METERS, keys=keys, **options)
    if not grid:
        path.write_text(path.read_text().replace("feeder.csv", "none"))
    return path


def by_step(results, column):
    return results.sharing[column].to_numpy().reshape(24, -1)[10:14]


DYNAMIC = [[0.5, 2.5, 0], [1, 2, 0], [0, 2, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("rules", "received", "prices"),
    [
        ("", DYNAMIC, [190] * 4),
        ("price = 'supply-demand'", DYNAMIC, [24000 / 190, 80, 80, 300]),
        ("keys = 'equal', price = 100", [[1, 1, 0], [1, 2, 0], [0, 4 / 3, 0], [0] * 3], [100] * 4),
        (
            "keys = { anna = 0.7, ben = 0.25 }",
            [[1, 0.75, 0], [1, 1.5, 0], [0, 1, 0], [0] * 3],
            [190] * 4,
        ),
        ("keys = 'none'", [[0] * 3] * 4, [190] * 4),
    ],
)
def test_each_rule_by_hand(tmp_path, rules, received, prices):
    results = run(study(tmp_path, rules))
    received, prices = np.array(received), np.array(prices)[:, None]
    given = received.sum(axis=1)[:, None] * [[0, 0, 1], [0, 0, 1], [0.25, 0, 0.75], [0, 0, 0]]
    gain = (received * (300 - prices) + given * (prices - 80)) / 1000
    expected = {"received_kwh": received, "given_kwh": given, "price_per_mwh": prices, "gain": gain}
    for column, values in expected.items():
        np.testing.assert_allclose(by_step(results, column) - values, 0, atol=1e-9, err_msg=column)
    np.testing.assert_allclose(results.members.alone_bill, ALONE)
    np.testing.assert_allclose(results.bills.bill, ALONE - gain.sum(axis=0))
    np.testing.assert_allclose(results.bills.saving, 0, atol=1e-9)
    assert results.days.actual_cost.item() == pytest.approx(results.bills.bill.sum())
    balances = results.accounts.groupby("account").amount.sum()
    assert balances["prosumers"] == pytest.approx(-results.bills.bill.sum())
    np.testing.assert_allclose([balances.sum(), balances["lmo"], balances["dso"]], 0, atol=1e-9)


def test_the_discount_and_the_answer(tmp_path):
    """8 of the 15 kWh imported are shared. Each saves 0.22, and 0.025 of network charge."""
    path = study(tmp_path, "network_discount = 0.25", keys="tariff.network_per_mwh = 100")
    results = twoloop.run(path, tmp_path / "out")
    assert by_step(results, "gain")[:, 1].sum() == pytest.approx(6.5 * 0.135)
    assert results.accounts.query("account == 'dso'").amount.sum() == pytest.approx(1.5 - 0.2)
    assert results.days.actual_cost.item() == pytest.approx(3.46 + 1.5 - 1.96)
    page = (results.folder / "report.html").read_text("utf-8")
    for text in (results.summary(), page):
        assert "saves 1.96 over 1 day" in text and "3.00 together, against 4.96 alone" in text
        assert "uses 69 % of the 16.00 kWh" in text and "covers 61 % of the 18.00 kWh" in text
        assert "No member is worse off" in text


@pytest.mark.parametrize("seed", range(5))
def test_sharing_makes_no_energy_and_harms_nobody(seed):
    rng = np.random.default_rng(seed)
    net_kw = rng.normal(0, 3, (5, 40)) * (rng.random((5, 40)) < 0.5)
    keys = rng.dirichlet(np.ones(6))[:5] if seed % 2 else None
    community = Community(300.0, 40.0 * (seed % 3), keys, "supply-demand")
    forecasts = Forecasts(Horizon(0.25, 40, np.arange(40)), *[None] * 4, tariff=Tariff())
    received, given, price, gain, _ = share(community, forecasts, net_kw)
    np.testing.assert_allclose(received.sum(axis=0), given.sum(axis=0))
    assert (received <= net_kw.clip(0) / 4 + 1e-12).all() and (gain >= -1e-12).all()
    assert (given <= (-net_kw).clip(0) / 4 + 1e-12).all() and np.isfinite(price).all()
    assert gain.sum() == pytest.approx(received.sum() * (0.3 - 0.04 * (seed % 3)))


@pytest.mark.parametrize(
    ("method", "grid"), [("unmanaged", False), ("admm", False), ("admm", True)]
)
def test_a_battery_serves_the_community(tmp_path, method, grid):
    """Of the surplus of 5 kWh, 4 are needed at 13:00. The feeder's own loads are no members."""
    results = run(study(tmp_path, "", STORE, grid=grid), overrides={"market.method": method})
    store_kw = results.devices.query("kind == 'battery'").actual_kw.to_numpy()
    stored_kwh = 5 if method == "unmanaged" else 4
    assert store_kw[11:13].sum() == pytest.approx(stored_kwh, abs=0.01)
    assert store_kw[13] == pytest.approx(-4, abs=0.01)
    assert results.bills.bill.sum() == pytest.approx(3 * 0.3 - (5 - stored_kwh) * 0.08, abs=0.005)
    np.testing.assert_allclose(results.members.alone_bill, [*ALONE, 0], atol=1e-6)
    assert results.members.stored_value.sum() == pytest.approx((stored_kwh - 4) * 0.08, abs=1e-3)
    assert ("than alone: store (by 0.11)" in results.summary()) == (method == "unmanaged")
    assert results.days.optimality_gap.item() < 0.005 or method == "unmanaged"


def test_against_a_pool_a_home_s_battery_would_have_served_its_home(tmp_path):
    path = study(tmp_path, "", STORE | {"prosumer": "hall", "kwh": 1})
    results = run(path, overrides={"market.method": "admm"})
    np.testing.assert_allclose(results.members.alone_bill, ALONE - [0, 0, 0.22], atol=1e-6)


def test_a_limit_that_binds_is_kept_and_paid_for(tmp_path):
    """The battery's cable carries 3 of the 4 kWh that it would give at 13:00."""
    keys = "feeder.ratings = [{ from_bus = 3, to_bus = 4, kva = 3 }]\noperation.guard = 'market'"
    path = study(tmp_path, "", STORE, grid=True, keys=keys)
    rows = pd.read_csv(tmp_path / "devices.csv")
    rows.assign(bus=np.where(rows.kind == "battery", 4, 3)).to_csv(
        tmp_path / "devices.csv", index=False
    )
    results = run(path, overrides={"market.method": "admm"})
    assert results.lines.actual_loading_percent.max() == pytest.approx(100, abs=0.2)
    assert results.days.settlement.item() == "redispatch"
    assert results.bills.compensation.iloc[-1] > 0.2
    paid = (results.bills.bill + results.bills.compensation).sum()
    assert paid == pytest.approx(4 * 0.3 - 2 * 0.08, abs=0.01)


def test_sharing_follows_what_happened_and_survives_a_stop(tmp_path):
    keys = "actuals.load_error = 0.3\ntariff.peak_per_kw_month = 5"
    path = study(tmp_path, "keys = { ben = 1 }", STORE, keys=keys, days=2)
    run(path, "parts", {"time.days": 1})
    results = run(path, "parts", resume=True)
    assert_same_results(results.folder, run(path).folder)
    ben = results.devices.query("prosumer == 'ben'")
    received = results.sharing.query("prosumer == 'ben'").received_kwh
    assert received.iloc[11] == pytest.approx(ben.actual_kw.iloc[11]) != ben.scheduled_kw.iloc[11]


def test_assess_sets_the_rules_side_by_side(tmp_path):
    own = "policies.mine.community.keys = { ben = 1 }\ntariff.network_per_mwh = 10"
    path = study(tmp_path, "keys = { anna = 0.7, ben = 0.25 }", STORE, keys=own)
    assess_here(path, tmp_path / "out")
    table = twoloop.assess(path, tmp_path / "out").set_index("policy")
    assert list(table.index[:5]) == [
        "alone",
        "fixed-keys",
        "dynamic-keys",
        "supply-demand",
        "market",
    ]
    expected = {"alone": 3.46 + 0.15, "market": 0.82 + 0.19 + 0.004}
    expected["dynamic-keys"] = 0.9 + 0.2 + 0.004 - 0.09  # which leaves 1 kWh in store
    assert table.total_cost[list(expected)].to_dict() == pytest.approx(expected, abs=0.005)
    assert twoloop.load(tmp_path / "out/mine").manifest["study"]["community"]["keys"] == {"ben": 1}
    members = pd.read_csv(tmp_path / "out/customers.csv")
    savings = table.total_cost["alone"] - table.total_cost
    np.testing.assert_allclose(
        members.groupby("policy").gain.sum()[table.index], savings, atol=1e-9
    )
    np.testing.assert_allclose(members.rebate, 0, atol=1e-9)
    assert (
        "Worse off under dynamic-keys than under alone: store (by 0.15)" in table.attrs["summary"]
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"community.keys": {"anna": 0.7, "ben": 0.4}}, "community.keys add up to 1.1"),
        ({"community.keys": {"anna": 40}}, "share for 'anna' that must be 0 to 1. Write 30 %"),
        ({"community.keys": {"ana": 0.5}}, "'ana', who is no member. Did you mean \"anna\"?"),
        ({"community.keys": "dinamic"}, 'Did you mean "dynamic"?'),
        ({"tariff.energy_per_mwh": None}, "needs tariff.energy_per_mwh"),
        ({"tariff.feed_in_per_mwh": None}, "needs tariff.feed_in_per_mwh"),
        ({"tariff.feed_in_per_mwh": 400}, "is above tariff.energy_per_mwh = 300"),
        ({"community.price": 0.15}, "price = 0.15 must lie between tariff.feed_in_per_mwh = 80"),
        ({"community.price": 301}, "price = 301 must lie between"),
        ({"community.price": "supply-demand", "tariff.feed_in_per_mwh": -5}, "is not defined"),
        ({"prosumers.devices": None}, "has no members"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, words):
    assert words in refusal(load_study, study(tmp_path), keys)


def test_the_example_prints_what_the_manual_shows(tmp_path, capsys):
    assert main(["init", str(tmp_path), "--example", "community"]) == 0
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    shown = (ROOT / "docs/community.md").read_text("utf-8").split("```")[3]
    assert shown.strip() in capsys.readouterr().out
