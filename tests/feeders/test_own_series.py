"""A feeder's own series, against SimBench's arithmetic and pandapower's power flow."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twoloop
from market.model.passive import passive_demand
from market.network.radial.flow import power_flow
from market.network.radial.grid import build_grid, passive_at_nodes
from scenarios.inputs.feeders.elements import own_shapes
from scenarios.inputs.feeders.own_devices import own_devices
from scenarios.inputs.feeders.profiles import OwnSeries
from scenarios.inputs.series.steps import study_steps
from scenarios.inputs.study.load import load_study
from tests.feeders.helpers import chain, from_net, simbench_net, solve

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
YEAR = pd.date_range("2016-01-01", periods=35136, freq="15min", tz="Europe/Berlin")
COUNTING = OwnSeries(pd.DataFrame({"row": np.arange(35136.0)}, YEAR.tz_localize(None)))


def steps(start, days=1, minutes=15, zone="Europe/Berlin"):
    return study_steps(dt.date.fromisoformat(start), days, minutes, ZoneInfo(zone))


def passive(source, at, load=0.5):
    ones = np.ones(len(at.edges) - 1)
    return passive_demand(source.feeder, load * ones, ones, own_shapes(source, at))


def with_profiles(net, first="2016-07-04", **tables):
    rows = len(next(iter(next(iter(tables.values())).values())))
    time = pd.date_range(first, periods=rows, freq="15min").strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {name: pd.DataFrame({"time": time, **t}) for name, t in tables.items()}
    return net


def test_the_series_own_year_and_zone_are_taken_as_they_are():
    assert COUNTING(steps("2016-01-01", 366)).row.tolist() == list(range(35136))
    hourly = COUNTING(steps("2016-10-30", minutes=60)).row
    assert len(hourly) == 25 and (np.diff(hourly) == 4).all() and hourly.iloc[0] % 4 == 1.5


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Asia/Kathmandu"])
@pytest.mark.parametrize("year", [1999, 2024, 2031])
def test_other_years_keep_the_weekday_the_season_and_the_clock(zone, year):
    found = COUNTING(steps(f"{year}-01-01", 365, zone=zone))
    ours, theirs = found.index, YEAR[found.row.astype(int)]
    assert (ours.dayofweek == theirs.dayofweek).all()
    assert np.abs((ours.dayofyear - theirs.dayofyear + 183) % 366 - 183).max() <= 7
    skipped = (theirs.date == dt.date(2016, 3, 27)) & (ours.hour == 2)
    assert (ours.time == theirs.time)[~skipped].all()


def test_import_equals_pandapowers_on_simbenchs_own_series():
    simbench = pytest.importorskip("simbench")
    net, at = simbench_net(), steps("2016-10-30")
    source = from_net(net)
    demand = passive(source, at)
    flow = power_flow(
        build_grid(source.feeder), *passive_at_nodes(source.feeder, demand.kw, demand.kvar)
    )
    absolute = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    first = YEAR.get_loc(at.index()[0])
    for step in (9, 13, 52, 78):
        for (table, column), values in absolute.items():
            if len(net[table]):
                net[table][column] = values.iloc[first + step]
        import_kw = demand.kw[step].sum() + flow.loss_mw[step] * 1e3
        assert import_kw == pytest.approx(solve(net).res_ext_grid.p_mw.sum() * 1e3, abs=1e-4)


def cancelling_net():
    net, ramp = chain(), np.linspace(0, 1, 96)
    net.load["profile"] = ["shop", None, "gone"]
    pp.create_sgen(net, 12, 0.2, profile="same")
    pp.create_storage(net, 12, 0.2, 0.4, profile="same")
    load = {"shop_pload": ramp, "shop_qload": -ramp}
    return with_profiles(net, load=load, renewables={"same": ramp}, storage={"same": 1 - ramp})


def test_powers_that_cancel_keep_their_series_and_the_rest_follows_the_study():
    source, ramp = from_net(cancelling_net(), load_scale=2), np.linspace(0, 1, 96)
    demand = passive(source, steps("2016-07-04"))
    np.testing.assert_allclose(demand.generation_kw[:, 2], 200 * (2 * ramp - 1), atol=1e-4)
    np.testing.assert_allclose(demand.load_kw[:, 1], 1000 * ramp, atol=1e-9)
    np.testing.assert_allclose(demand.load_kvar[:, 1], -200 * ramp, atol=1e-9)
    np.testing.assert_allclose(demand.load_kw[:, 2:], 500)
    assert "missing or have gaps" in source.notes[0] and "gone_pload" in source.notes[0]


@pytest.mark.parametrize(
    ("keys", "follows", "words"),
    [
        ({}, True, "as 2024-07-08 takes 2016-07-04"),
        ({"feeder.profiles": False}, False, "feed in 200.0 kW day and night"),
        ({"feeder.generation": "constant"}, False, "it draws 200.0 kW day and night"),
        ({"feeder.generation": "pv"}, False, "does not trade: it rests"),
        ({"feeder.generation": "pv", "feeder.profiles": True}, True, "follows its own series"),
        ({"series.load.file": "load.csv"}, False, "Set feeder.profiles = true"),
    ],
)
def test_a_saved_file_follows_its_series_unless_the_study_says_otherwise(
    tmp_path, keys, follows, words
):
    pp.to_json(cancelling_net(), tmp_path / "grid.json")
    rows = "".join(f"2024-07-08 {hour:02}:00,{1 + hour}\n" for hour in range(24))
    (tmp_path / "load.csv").write_text("time,load\n" + rows)
    (tmp_path / "study.toml").write_text('[time]\ndays = 1\n[feeder]\nsource = "grid.json"')
    study = load_study(tmp_path, keys)
    assert (study.shapes is not None) == follows
    assert words in " ".join(study.notes)


def test_simbench_devices_take_their_energy_with_them():
    pytest.importorskip("simbench")
    net, at = simbench_net(), steps("2016-01-11", 7)
    source = from_net(net)
    left, rows, profiles, sessions, _ = own_devices(source, at)
    assert rows.kind.value_counts().to_dict() == {"pv": 8, "heat_pump": 8, "ev": 7, "battery": 5}
    assert not left.feeder.generation_kw.any()
    pv = rows[rows.kind == "pv"]
    before, after = passive(source, at), passive(left, at)
    week = net.profiles["renewables"].iloc[960 : 960 + 672]
    np.testing.assert_allclose(
        profiles[pv.profile] @ pv.kw.to_numpy(), week[net.sgen.profile] @ net.sgen.p_mw.values * 1e3
    )

    week = net.profiles["load"].iloc[960 : 960 + 672]
    pumps = net.load[net.load.profile.str.match("Air|Soil")]
    pumps_kwh = (week[pumps.profile + "_pload"] @ pumps.p_mw.to_numpy()).sum() * 250
    gone_kwh = (before.load_kw - after.load_kw).sum() / 4
    assert sessions.kwh.sum() == pytest.approx(gone_kwh - pumps_kwh, rel=1e-3)
    stays = sessions.merge(rows[["prosumer", "device", "kw"]])
    hours = (stays.depart - stays.arrive).dt.total_seconds() / 3600
    assert (stays.kwh <= stays.kw * hours + 1e-9).all() and hours.median() == 8
    assert not (stays.arrive < stays.groupby(["prosumer", "device"]).depart.shift()).any()

    # At 0 °C outdoors the buildings use about what the profiles do in a January week.
    houses = rows[rows.kind == "heat_pump"]
    needed_kw = (20 * houses.loss_kw_per_k - houses.gains_kw) / houses.cop.fillna(2.6)
    assert needed_kw.sum() * 168 == pytest.approx(pumps_kwh, rel=0.3)


def test_dispatchable_generators_and_stores_keep_their_limits_and_costs():
    net = chain()
    engine = pp.create_sgen(net, 11, 0, 0.01, controllable=True, min_p_mw=0.1, max_p_mw=0.4)
    pp.create_poly_cost(net, engine, "sgen", 60, cp2_eur_per_mw2=50)
    turbine = pp.create_sgen(net, 11, 0, controllable=True, min_p_mw=0, max_p_mw=0.3)
    pp.create_pwl_cost(net, turbine, "sgen", [[0, 0.1, 30], [0.1, 0.3, 90]])
    pp.create_sgen(net, 12, 0.05, type="PV")
    pp.create_storage(net, 13, 0, 0.8, soc_percent=25, min_p_mw=-0.2, max_p_mw=0.1)
    net.load.loc[0, "name"] = "Heat pump"
    left, rows, _, sessions, notes = own_devices(from_net(net), steps("2024-07-08"))
    rows = rows.set_index(["prosumer", "device"])
    assert rows.kw.to_dict() == {
        ("bus 11", "heat_pump 1"): 500, ("bus 11", "generator 1"): 400,
        ("bus 11", "generator 2"): 300, ("bus 12", "pv 1"): 50, ("bus 13", "battery 1"): 100,
    }  # fmt: skip
    assert rows.cost_per_mwh.dropna().tolist() == pytest.approx([80, 70])
    assert rows.iloc[-1][["discharge_kw", "kwh", "initial_kwh"]].tolist() == [200, 800, 200]
    assert left.feeder.load_kw.tolist() == [0, 0, 500, 500]
    assert left.feeder.generation_kvar.tolist() == [0, 10, 0, 0]
    assert sessions.empty and "least power: generator 1 of bus 11" in notes[-1]


def test_a_feeder_without_devices_says_so():
    found = own_devices(from_net(chain()), steps("2024-07-08"))
    assert found.rows.empty and "found no PV" in found.notes[0]


def test_a_measured_load_leaves_those_with_their_own_series_their_errors(tmp_path):
    net = with_profiles(chain(), "2024-07-08", load={"a_pload": [0.5] * 96, "a_qload": [0.5] * 96})
    net.load["profile"] = ["a", None, None]
    metered = pd.Series(0.8, pd.date_range("2024-07-08", periods=24, freq="h"))
    study = {"time": {"days": 1}, "feeder": {"source": net}, "prosumers": {"share": 0}}
    study["actuals"] = {"load_error": 0.2, "load": {"file": metered, "full_scale": 1}}
    results = twoloop.run(study, tmp_path / "out")
    drawn_kw = results.buses.pivot(index="time", columns="bus", values="actual_passive_kw")
    assert list(drawn_kw[12]) == pytest.approx([400] * 24)
    assert drawn_kw[11].std() == pytest.approx(0.2 * 250, rel=0.4)
    assert "actuals.load does not hold for loads that follow the feeder's own" in results.summary()
