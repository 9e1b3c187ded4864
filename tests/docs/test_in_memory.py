"""A study as a dict, with a pandapower net and data frames in place of files."""

import copy
import datetime as dt
import json
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import twoloop
from scenarios.inputs.study.in_memory import staged
from scenarios.inputs.study.load import load_packed, load_study, pack

# The clocks go back on the first day, so it has 25 hours.
TIMES = pd.date_range("2024-10-27", periods=49, freq="h", tz="Europe/Berlin")
TIME = {"start": dt.date(2024, 10, 27), "days": 2, "lookahead_hours": 0}
PRICE = pd.Series(np.random.default_rng(0).uniform(20, 140, len(TIMES)), TIMES)
LINES = pd.DataFrame(
    {"from_bus": [1, 2], "to_bus": [2, 3], "r_ohm": 0.5, "x_ohm": 0.3, "load_kw": [100, 200]}
)


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, [20, 0.4, 0.4], index=[5, 7, 9])
    pp.create_ext_grid(net, buses[0], vm_pu=1.02)
    pp.create_transformer(net, 5, 7, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 7, 9, 1 / 7, "NAYY 4x150 SE")
    pp.create_load(net, 9, 0.1 / 3, 0.01, name="Müller")
    return net


def everything(net):
    devices = pd.DataFrame(
        [
            {"device": "home", "kind": "load", "profile": "meter 1"},
            {"device": "van", "kind": "ev", "kw": 11, "kwh": 50, "trip_kwh": 5}
            | {"arrive": dt.time(17, 30), "depart": pd.Timedelta(hours=7)},
            {"device": "box", "kind": "ev", "kw": 7},
        ],
        index=[4, 8, 15],
    ).assign(prosumer=pd.Categorical(["007"] * 3), bus=9.0)
    stay = {"prosumer": "007", "device": "box", "arrive": TIMES[3], "depart": TIMES[9], "kwh": 9.5}
    meters = pd.DataFrame({"meter 1": PRICE / 70})
    return {
        "time": TIME,
        "feeder": {"source": net},
        "series": {
            "price": PRICE.tz_convert("Asia/Tokyo"),
            "temperature": {"file": PRICE.rename("outdoors") / 10, "unit": "C"},
            "profiles": [meters[:30], meters[30:]],
        },
        "prosumers": {"devices": devices, "sessions": pd.DataFrame([stay])},
        "actuals.profiles": 2 * meters,
    }


def test_frames_arrive_exactly_and_the_net_is_pandapowers(net):
    checked = twoloop.check(everything(net))
    assert (checked.values.index == TIMES).all()
    np.testing.assert_allclose(checked.values["price"], PRICE, rtol=1e-13)
    np.testing.assert_allclose(checked.values["temperature"], PRICE / 10, rtol=1e-13)
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    loss_kw = 1e3 * (solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum())
    assert checked.feeder.at[0, "loss_kw"] == pytest.approx(loss_kw, rel=1e-6)
    assert "series.price (in memory)" in checked.text
    assert not re.search(r"twoloop-|\.parquet|\.json", checked.text)


def test_a_run_resumes_on_the_same_values_only_and_changes_no_object(net, tmp_path):
    study = everything(net)
    before = copy.deepcopy(study)
    twoloop.run(study, tmp_path, days=1)
    with pytest.raises(twoloop.InputError, match=r"series.price \(in memory\) has changed"):
        twoloop.run(study | {"series.price": PRICE + 1e-9}, tmp_path, resume=True)
    results = twoloop.run(everything(copy.deepcopy(net)), tmp_path, resume=True)

    assert results.days["status"].tolist() == ["cleared"] * 2
    devices = results.devices.groupby(["prosumer", "device"])["actual_kw"].sum()["007"]
    assert devices["box"] == pytest.approx(9.5, abs=1e-3)
    assert devices["home"] == pytest.approx(2 * PRICE.sum() / 70)
    assert not re.search(r"twoloop-\w{8}\b|\.parquet", json.dumps(results.manifest))
    assert (tmp_path / "report.html").exists()
    assert study["prosumers"]["devices"].equals(before["prosumers"]["devices"])
    assert study["series"]["price"].equals(before["series"]["price"])
    for name, table in before["feeder"]["source"].items():
        assert not isinstance(table, pd.DataFrame) or table.equals(net[name]), name


def test_it_travels_to_a_worker(net, tmp_path):
    with staged(everything(net)) as origin:
        study = load_study(origin)
        packed = pack(study)
    there = load_packed(packed, tmp_path)
    assert there.series.equals(study.series)
    assert (there.input_hashes, there.notes) == (study.input_hashes, study.notes)


def test_a_dict_clears_as_its_files_do(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LINES.to_csv("lines.csv", index=False)
    PRICE.rename("price").to_csv("price.csv")
    (PRICE.rename("load") / 140).to_csv("load-1.csv")
    (tmp_path / "study.toml").write_text(
        'time.start = 2024-10-27\nfeeder = { source = "lines.csv", base_kv = 11 }\n'
        'series = { price = "price.csv", load = "load-*.csv" }'
    )
    study = {
        "time.start": TIMES[0].date(),
        "feeder": {"source": LINES.set_index("to_bus"), "base_kv": 11},
        "series": {"price": PRICE.reset_index(name="price"), "load": "load-*.csv"},
    }
    from_dict, from_file = twoloop.clear_day(study), twoloop.clear_day("study.toml")
    pd.testing.assert_frame_equal(from_dict["buses"], from_file["buses"], check_exact=True)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"time": {"dayz": 1}}, "study: time.dayz is not a key. Did you mean time.days"),
        ({"series": {"price": PRICE}}, r"^series.price \(in memory\).*2024-07"),
        ({"series": {"price": PRICE.reset_index(drop=True)}}, r"^series.price \(in memory\).*time"),
        ({"series": {"price": PRICE.to_numpy()}}, "series.price is a NumPy array"),
        ({"time": {"days": PRICE}}, "time.days cannot be a Series. That fits feeder.source"),
        ({"feeder": {"source": LINES.assign(r_ohm=[1, "x"]), "base_kv": 11}}, r"memory\), row 2"),
        ({"feeder": {"source": LINES}}, r"(?s)Add these keys.*\[feeder\]\nbase_kv"),
        ({"prosumers": {"devices": LINES[["r_ohm", "r_ohm"]]}}, "columns are named 'r_ohm'"),
        ({"prosumers": {"devices": pd.DataFrame()}}, "no columns"),
        ({"bus": LINES}, "A pandapower net is not a study"),
        (LINES, "this is a DataFrame"),
    ],
)
def test_a_fault_is_named_by_its_key(study, message):
    with pytest.raises(twoloop.InputError, match=message):
        twoloop.check(study)
