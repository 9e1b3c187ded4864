"""What `check` and a run's summary say of a feeder's limits."""

import copy

import pandapower as pp
import pytest

import twoloop
from tests.feeders.helpers import add_transformer, chain, solve
from tests.shared import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def village(generation_mw=0.0):
    net = chain()
    pp.create_bus(net, 0.4, index=14)
    add_transformer(net, 13, 14, sn_mva=0.16)
    pp.create_load(net, 14, 0.1, 0.02)
    pp.create_sgen(net, 14, generation_mw)
    return net


def study(folder, net, keys=""):
    pp.to_json(net, folder / "grid.json")
    (folder / "study.toml").write_text(f'[time]\ndays = 1\n[feeder]\nsource = "grid.json"\n{keys}')
    return folder / "study.toml"


def test_check_gives_pandapowers_voltages_and_loadings_at_full_load_and_generation(tmp_path):
    net = village(0.3)
    check = twoloop.check(study(tmp_path, net))
    for case, idle in (("full load", "sgen"), ("full generation", "load")):
        alone = copy.deepcopy(net)
        alone[idle]["in_service"] = False
        vm_pu, loading = solve(alone).res_bus.vm_pu, alone.res_trafo.loading_percent[0]
        shown = check.text.split(f"at {case}:")[1].splitlines()[:2]
        assert f"highest loading {loading:.0f} % on transformer 13-14" in shown[0]
        assert f"{vm_pu.min():.5f} p.u." in shown[1] and f"highest {vm_pu.max():.5f}" in shown[1]
    assert check.feeder.max_loading_percent[0] == pytest.approx(loading, rel=1e-5)
    assert "no problems" not in check.text
    assert check.warnings[0].startswith("Before anybody trades, on 2024-07-08 at ")
    assert "transformer 13-14 is overloaded" in check.warnings[0]
    assert "160.0 kVA (the feeder's own)" in check.warnings[0]
    assert "feeder.ratings" in check.warnings[1]


@pytest.mark.parametrize(
    ("generation_mw", "keys", "words"),
    [
        (0, "", "no problems found"),
        (0.2, "", "At full generation, though not in this study's steps, transformer 13-14"),
        (0, "v_min_pu = 0.999", "below its voltage floor of 0.999 p.u. (from feeder.v_min_pu)"),
        (0, "v_max_pu = 0.9999", "That ceiling is below the substation's 1 p.u."),
        (0, "load_scale = 300", "the AC power flow has no solution"),
        (0, "load_scale = 0", "no load and no prosumers"),
    ],
)
def test_check_finds_no_problems_only_where_there_are_none(tmp_path, generation_mw, keys, words):
    if "300" in keys:
        keys += "\n[prosumers]\nshare = 0"
    text = twoloop.check(study(tmp_path, village(generation_mw), keys)).text
    assert words in text
    assert ("no problems" in text) == (words == "no problems found")


def test_loads_that_are_all_zero_are_noted(tmp_path):
    net = chain()
    net.load["max_p_mw"], net.load["p_mw"] = 0.5, 0.0
    pp.create_sgen(net, 12, 0, controllable=True, max_p_mw=0.2)
    notes = " ".join(twoloop.check(study(tmp_path, net)).notes)
    assert "no load, so no households are generated" in notes and "1,500.0 kW" in notes
    assert "controllable generators at bus 12 do not trade" in notes


def test_a_relaxed_day_names_each_limit_its_origin_and_its_key(tmp_path):
    net = village()
    net.bus["min_vm_pu"] = 0.995
    keys = "ratings = [{ from_bus = 14, to_bus = 13, kva = 20 }]\n[prosumers]\nshare = 0"
    summary = twoloop.run(study(tmp_path, net, keys), out=tmp_path / "out").summary()
    for words in (
        "transformer 13-14 over its rating",
        "a rating of 20.0 kVA (from feeder.ratings)",
        "a voltage floor of 0.995 p.u. (the feeder's own)",
        "Lower feeder.v_min_pu, or lower feeder.load_scale",
        "hold the penalty",
    ):
        assert words in summary


def test_check_shows_the_feeders_own_devices_and_the_weather_they_need(tmp_path):
    net = village(0.05)
    net.load.loc[3, "name"] = "heat pump"
    check = twoloop.check(study(tmp_path, net, "[prosumers]\nfrom_feeder = true"))
    assert check.devices.kw[["heat_pump", "generator"]].tolist() == [100, 50]
    assert check.feeder[["load_kw", "generation_kw"]].iloc[0].tolist() == [1600, 50]
    assert check.series.loc["temperature", "max"] == check.values.temperature.max()
    assert "1 with the feeder's own devices" in check.text and "Outdoors" in check.text


def test_a_rating_from_the_study_is_called_so_in_any_letter_case():
    feeder = {"source": str(ROOT / "tests/opendss/hamlet/Master.dss")}
    feeder["ratings"] = [{"from_bus": "Top", "to_bus": "Cross", "kva": 500}]
    check = twoloop.check({"time": {"days": 1}, "feeder": feeder})
    assert "500.0 kVA (from feeder.ratings)" in check.warnings[0]
