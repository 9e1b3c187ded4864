"""The grid code's curves and tap changers, against pandapower's and OpenDSS's own controllers."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.DERController import DERController, QModelQVCurve, QVCurve

import twoloop
from market.control.local import Controls
from market.methods.admm import TwoLoopAdmm
from market.methods.base import ClearingMethod
from tests.cosim.studies import assert_same_results, run
from tests.operation.village import PV_KW, SCRIPT, TAP, run_script, village_net, village_study
from twoloop._api import open_study

ERRORS = {"actuals.load_error": 0.2, "actuals.pv_error": 0.15}
BOTH = {
    "grid_code.volt_var": "ieee-1547",
    "feeder.tap_changers": [TAP | {"v_set_pu": 1.0178, "band_pu": 0.008}],
}


def load_step(net, results, time, with_kvar):
    """Put what was really drawn into the net, with an sgen per PV."""
    devices, buses = (t[t["time"] == time] for t in (results.devices, results.buses))
    net.load["p_mw"] = buses.set_index("bus")["actual_passive_kw"][net.load.bus].to_numpy() / 1e3
    net.load["q_mvar"] = net.load["p_mw"] / 4
    if not len(net.sgen):
        pp.create_sgens(net, devices["bus"].tolist(), p_mw=0.0)
    net.sgen["p_mw"] = -devices["actual_kw"].to_numpy() / 1e3
    net.sgen["q_mvar"] = -devices["actual_kvar"].to_numpy() / 1e3 * with_kvar
    return buses["actual_vm_pu"].to_numpy()


@pytest.mark.parametrize("is_meshed", [False, True])
def test_volt_var_is_pandapowers_der_controller(is_meshed, tmp_path):
    net, keys = village_net(is_meshed), {"grid_code.volt_var": "vde-4105", **ERRORS}
    results = run(village_study(net, **keys), tmp_path, method="unmanaged")
    noon = results.system["time"][12]
    vm_pu, now = load_step(net, results, noon, False), results.devices.query("time == @noon")
    for sgen in np.flatnonzero(now["kind"] == "pv"):
        net.sgen.loc[sgen, "sn_mva"] = mva = PV_KW[net.sgen.bus[sgen]] / 0.9 / 1e3
        share = 0.312 if mva <= 4.6e-3 else 0.436
        curve = QVCurve([0, 0.93, 0.97, 1.03, 1.07, 2], np.array([1, 1, 0, 0, -1, -1]) * share)
        DERController(net, [sgen], q_model=QModelQVCurve(curve), max_q_error=1e-7, damping_coef=2)
    pp.runpp(net, run_control=True, max_iter=100, numba=False)
    assert 1.03 < vm_pu[5] < 1.07  # on the slope
    assert vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=2e-5)


@pytest.mark.parametrize("is_meshed", [False, True])
def test_a_tap_changer_is_pandapowers_and_keeps_its_place_overnight(is_meshed, tmp_path):
    net = village_net(is_meshed, source_pu=1.025)
    study = village_study(net, **ERRORS, **{"feeder.tap_changers": [TAP], "time.days": 2})
    results = run(study, tmp_path / "whole", method="independent")
    run(study, tmp_path / "parts", method="independent", days=1)
    run(study, tmp_path / "parts", method="independent", resume=True)
    assert_same_results(tmp_path / "parts", tmp_path / "whole")
    DiscreteTapControl(net, 0, 0.99, 1.01)
    positions = results.controls["actual_position"]
    assert positions.nunique() > 1
    for step in np.flatnonzero((positions.diff() != 0) | (positions.index % 12 == 0)):
        net.trafo["tap_pos"] = positions.get(step - 1, 0)
        vm_pu = load_step(net, results, results.system["time"][step], True)
        pp.runpp(net, run_control=True, numba=False)
        assert net.trafo.tap_pos[0] == positions[step]
        assert vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


def test_curves_and_taps_on_three_phases_are_opendss(tmp_path):
    (tmp_path / "village.dss").write_text(SCRIPT)
    panels = [("end", "1", 30.0), ("middle", "3", 9.0), ("end", "", 45.0)]
    rows = [(f"p{n}", bus, phase, "pv", kw) for n, (bus, phase, kw) in enumerate(panels)]
    study = {
        "time": {"start": "2025-06-16", "days": 1, "lookahead_hours": 0},
        "feeder.source": tmp_path / "village.dss",
        "feeder.tap_changers": [{"from_bus": "grid", "to_bus": "station", "v_set_pu": 1.07}],
        "prosumers.devices": pd.DataFrame(rows, columns=["prosumer", "bus", "phase", "kind", "kw"]),
        "grid_code": {"volt_var": "ieee-1547", "volt_watt": "ieee-1547"},
    }
    results = run(study, tmp_path / "out", method="unmanaged")
    noon = results.system["time"][12]
    now = results.devices[results.devices["time"] == noon]
    sun = twoloop.check(study).values["pv"].iloc[12]
    position = results.controls["actual_position"][12]
    home_kw = results.buses.query("time == @noon")["actual_passive_kw"].sum()
    statements = [*SCRIPT.splitlines(), f"edit load.home kw={home_kw} pf=0.95"]
    statements.append(f"edit transformer.station taps=[{1 + 0.025 * position} 1]")
    for n, (bus, phase, kw) in enumerate(panels):
        where = f"bus1={bus}.{phase} phases=1 kv={0.4 / 3**0.5}" if phase else f"bus1={bus} kv=0.4"
        size = f"pmpp={kw} kva={kw / 0.9} kvarmax={kw / 0.9} kvarmaxabs={kw / 0.9}"
        statements.append(f"new pvsystem.p{n} {where} {size} irradiance={sun} vmaxpu=1.5")
    statements += [
        "new xycurve.vv npts=6 xarray=[0.5 0.92 0.98 1.02 1.08 1.5] yarray=[.44 .44 0 0 -.44 -.44]",
        "new xycurve.vw npts=4 xarray=[0.5 1.06 1.1 1.5] yarray=[1 1 0.2 0.2]",
        "new invcontrol.both combimode=vv_vw vvc_curve1=vv voltwatt_curve=vw deltaq_factor=0.1 "
        "voltwattyaxis=kvaratingpu refreactivepower=varmax deltap_factor=0.1 "
        "varchangetolerance=1e-5 voltagechangetolerance=1e-7 activepchangetolerance=1e-5",
    ]
    expected, phases = run_script(statements), results.phases.query("time == @noon")
    assert position < 0 and now["spilled_kwh"].max() > 1
    assert phases.query("bus == 'station'")["actual_vm_pu"].mean() == pytest.approx(1.07, abs=0.015)
    for row in phases.itertuples():
        assert row.actual_vm_pu == pytest.approx(expected[f"{row.bus}.{row.phase}"], abs=1e-4)
    assert results.system["loss_kw"].to_numpy() == pytest.approx(
        results.system["ac_loss_kw"], abs=1e-3
    )


@pytest.mark.parametrize(
    ("method", "is_meshed"),
    [("admm", False), ("admm", True), ("envelopes", False), ("central", False)],
)
def test_a_schedule_keeps_its_limits_once_the_controls_have_acted(method, is_meshed, tmp_path):
    ceiling_pu = 1.035
    keys = BOTH | {"feeder.v_max_pu": ceiling_pu, "operation.guard": "none"}
    results = run(village_study(village_net(is_meshed), **keys), tmp_path, method=method)
    assert set(results.days["status"]) == {"cleared"} and results.violations.empty
    assert results.buses.query("bus > 0")["actual_vm_pu"].max() == pytest.approx(
        ceiling_pu, abs=0.01 if method == "envelopes" else 2e-4
    )
    assert results.controls["position"].nunique() > 1
    assert (results.controls["position"] == results.controls["actual_position"]).all()
    assert results.devices["actual_kvar"].max() > 5
    devices = results.devices
    assert devices["actual_kvar"].to_numpy() == pytest.approx(devices["scheduled_kvar"], abs=0.01)


def test_sketches_save_rounds_and_leave_the_prices_as_they_are(tmp_path, monkeypatch):
    study = village_study(village_net(), **BOTH, **{"feeder.v_max_pu": 1.035})
    quick = run(study, tmp_path / "quick")
    monkeypatch.setattr(TwoLoopAdmm, "sketch", ClearingMethod.sketch)
    monkeypatch.setattr("market.methods.admm.start_from", lambda *_: None)
    plain = run(study, tmp_path / "plain")
    assert list(quick.rounds["stage"].iloc[[0, -1]] == "sketch") == [True, False]
    assert len(quick.rounds) < len(plain.rounds)
    assert list(quick.buses["dlmp"]) == pytest.approx(list(plain.buses["dlmp"]), abs=0.1)


@pytest.mark.parametrize(("method", "guard"), [("independent", "curtail"), ("admm", "market")])
def test_the_guard_cuts_only_what_the_controls_leave(method, guard, tmp_path):
    keys = ERRORS | {"feeder.v_max_pu": 1.035, "operation.guard": guard}
    results = run(village_study(village_net(), **keys, **BOTH), tmp_path, method=method)
    highest_pu = results.buses.query("bus > 0").groupby("time")["actual_vm_pu"].max().to_numpy()
    system = results.system
    assert highest_pu.max() < 1.0351 and (system["recleared"] | (system["curtailed_kw"] > 0)).any()
    assert highest_pu[system["curtailed_kw"] > 0] == pytest.approx(1.035, abs=2e-4)
    pv = results.devices.query("kind == 'pv'").merge(results.buses, on=["time", "bus"])
    share = np.interp(pv["actual_vm_pu"], [0.92, 0.98, 1.02, 1.08], [-0.44, 0, 0, 0.44])
    assert pv["actual_kvar"].to_numpy() == pytest.approx(
        share * pv["bus"].map(PV_KW) / 0.9, abs=1e-3
    )


@pytest.mark.parametrize("method", ["unmanaged", "admm"])
def test_no_prosumer_exports_more_than_its_share(method, tmp_path):
    keys = ERRORS | {"grid_code.export_share": 0.5, "feeder.v_max_pu": 1.2}
    devices = run(village_study(village_net(), **keys), tmp_path, method=method).devices
    most_kw = -devices.groupby(["bus", "time"])["actual_kw"].sum().groupby("bus").min()
    assert most_kw.to_dict() == pytest.approx({bus: kw / 2 for bus, kw in PV_KW.items()}, abs=1e-6)


def test_a_tap_changer_that_hunts_is_named(tmp_path):
    narrow = {"feeder.tap_changers": [TAP | {"band_pu": 0.002}]}
    results = run(village_study(village_net(), **narrow), tmp_path, method="unmanaged")
    first = results.system["time"][~results.system["controls_settled"]].iloc[0]
    assert f"did not settle in operation at {first:%H:%M}" in results.summary()


def test_steep_random_curves_settle_on_their_own_points():
    study = open_study(village_study(village_net()))
    day, random = study.day(study.dates[0]), np.random.default_rng(1)
    wanted_kw, passive = day.fleet().unchanged_kw(), day.passive
    for _ in range(8):
        low, width = random.uniform(1.02, 1.08, 2), 10 ** random.uniform(-2.5, -1.3, 2)
        var, watt = ([[low[k], k], [low[k] + width[k], 0.6 - 0.5 * k]] for k in (0, 1))
        code = day.grid_code._replace(volt_var=var, volt_watt=watt)
        controls = Controls(type(day)(**vars(day) | {"grid_code": code}), False)
        steps = np.arange(len(day.horizon))
        action = controls.act(steps, wanted_kw, passive.kw, passive.kvar, day.first_taps)
        assert action.is_settled.all(), (var, watt)
        kw, kvar = passive.kw, passive.kvar
        np.add.at(kw.T, day.devices.bus, controls.limited_kw(wanted_kw, action))
        np.add.at(kvar.T, day.devices.bus, action.kvar)
        network = controls.network(day.first_taps)
        vm_pu = network.voltages_pu(network.flow(kw, kvar))[:, 4]
        row = list(day.devices.kw).index(70)
        assert action.kvar[row] == pytest.approx(
            70 / 0.9 * np.interp(vm_pu, *np.transpose(var)), abs=1e-3
        )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"feeder.tap_changers": [{"from_bus": 1, "to_bus": 2}]}, "Transformers go from 0 to 1"),
        ({"feeder.tap_changers": [{"from_bus": 1, "to_bus": 0}]}, "Exchange the two buses"),
        ({"feeder.tap_changers": [TAP, TAP]}, "0-1 has two"),
        ({"feeder.tap_changers": [TAP | {"steps": 0}]}, "steps in entry 1 that must be 1 to 32"),
        ({"grid_code.volt_var": "vde4105"}, 'Did you mean "vde-4105"'),
        ({"grid_code.volt_watt": [[253, 1], [260, 0.2]]}, "voltages in p.u. that rise"),
        ({"grid_code.export_share": 60}, "Write 30 % as 0.3"),
    ],
)
def test_bad_keys_name_their_fix(keys, words):
    with pytest.raises(twoloop.InputError, match=words):
        open_study(village_study(village_net(), **keys))
