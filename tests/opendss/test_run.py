"""Whole runs on feeders that need the nodal model."""

import shutil

import numpy as np
import pandapower as pp
import pytest

import twoloop
from market.errors import InputError
from scenarios.inputs.study.load import load_packed, load_study, pack
from scenarios.present.report.run_page import write_report
from tests.cosim.studies import assert_same_results, run, write_study
from tests.opendss.helpers import HAMLET, by_opendss_alone
from tests.opendss.test_meshed import ring
from tests.report.browser import browser, opened, trace, undrawn_charts  # noqa: F401

DEVICES = """\
prosumer,bus,phase,device,kind,kw,kwh,cost_per_mwh,flex_share
ada,lane,A,home,load,6,,5,0.3
ada,lane,A,store,battery,9,30,2,
bo,lane,2,roof,pv,14,,,
cy,shop,1.2,store,battery,20,50,2,
"""


def hamlet_study(folder, feeder="", days=2):
    shutil.copytree(HAMLET.parent, folder / "grid", dirs_exist_ok=True)
    feeder = f'source = "grid/Master.dss"\n{feeder}'
    time = f"days = {days}\nlookahead_hours = 0"
    return write_study(folder, time=time, feeder=feeder, devices=DEVICES)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return hamlet_study(tmp_path_factory.mktemp("hamlet"), "v_min_pu = 0.93")


@pytest.fixture(scope="module")
def results(study):
    return run(study, study.parent / "out")


def test_the_market_and_opendss_agree(results):
    system, phases = results.system, results.phases
    assert (results.days.status == "cleared").all()
    assert system.loss_kw.to_numpy() == pytest.approx(system.ac_loss_kw, rel=1e-5)
    assert system.import_kw.to_numpy() == pytest.approx(system.ac_import_kw, abs=1e-3)
    devices_kw = results.devices.groupby("time").scheduled_kw.sum().to_numpy()
    supplied_kw = system.passive_kw + devices_kw + system.ac_loss_kw
    assert supplied_kw.to_numpy() == pytest.approx(system.ac_import_kw, abs=1e-3)
    assert results.accounts.amount.sum() == pytest.approx(0, abs=1e-6)

    floors = results.binding.query("kind == 'voltage_low'")
    assert set(floors.element + "." + floors.phase) == {"lane.1"}
    at_floor = phases.query("bus == 'lane' and phase == '1'").set_index("time").loc[floors.time]
    assert at_floor.vm_pu.to_numpy() == pytest.approx(0.93, abs=1e-4)
    assert (at_floor.dlmp_voltage > 0).all()


def test_the_stored_taps_are_those_of_the_flow(results):
    taps = results.controls.query("element == 'transformer.regb'").position.to_numpy()
    vm_pu = results.phases.query("phase == '2'").pivot(index="time", columns="bus", values="vm_pu")
    assert (vm_pu.top / vm_pu.hill).to_numpy() == pytest.approx(taps, abs=5e-4)
    assert len(set(taps)) > 1


def test_a_bus_has_the_mean_price_and_the_lowest_voltage(results):
    by_bus = results.phases.groupby(["time", "bus"], sort=False)
    assert by_bus.dlmp.mean().to_numpy() == pytest.approx(results.buses.dlmp, abs=1e-6)
    assert by_bus.vm_pu.min().tolist() == results.buses.vm_pu.tolist()
    assert results.phases.query("bus == 'shop'").phase.unique().tolist() == ["1.2", "2.3", "3.1"]


def test_a_prosumer_pays_the_price_of_its_phase(results):
    priced = results.devices.merge(results.phases, on=["time", "bus", "phase"])
    paid = (priced.scheduled_kw * priced.dlmp / 1000).groupby(priced.prosumer).sum()
    assert paid.to_dict() == pytest.approx(
        results.bills.groupby("prosumer").energy_cost.sum().to_dict()
    )


def test_the_report_draws_each_phase(results, browser):  # noqa: F811
    lane = results.phases.query("bus == 'lane' and phase == '3'")
    with opened(browser, write_report(results.folder)) as page:
        assert undrawn_charts(page) == []
        page.select_option("#phase-bus", label="lane")
        assert trace(page, "bus-price-chart", "Phase 3")["y"][1:-1] == pytest.approx(
            lane.dlmp, abs=0.006
        )
        highest = max(trace(page, "voltage-chart", "Highest")["y"])
        assert highest == pytest.approx(results.phases.vm_pu.max(), abs=1e-5)


def test_a_resumed_run_is_the_same_and_minds_every_file(study, results):
    out = study.parent / "resumed"
    run(study, out, days=1)
    run(study, out, resume=True)
    assert_same_results(out, results.folder)
    copy = hamlet_study(study.parent / "copy", "v_min_pu = 0.93", days=3)
    with (copy.parent / "grid/Parts/homes.csv").open("a") as file:
        file.write("24,0.1\n")
    with pytest.raises(InputError, match=r"grid/Parts/homes\.csv has changed"):
        run(copy, out, resume=True)


def test_a_packed_study_keeps_its_folders(study, tmp_path):
    loaded = load_study(study)
    copy = load_packed(pack(loaded), tmp_path)
    assert copy.input_hashes == loaded.input_hashes
    assert len(copy.input_hashes) == 6
    assert all(path.is_relative_to(tmp_path) for path in copy.input_files)


def test_prices_are_opendsss_finite_differences(tmp_path):
    feeder = f'source = "{HAMLET}"\ncontrols = "fixed"\nprofiles = false\nown_ratings = false'
    (tmp_path / "flat.csv").write_text(
        "time,load\n" + "".join(f"2024-07-08 {hour:02}:00,1\n" for hour in range(24))
    )
    series = '[series]\nload = { file = "flat.csv", full_scale = 1 }'
    file = write_study(tmp_path, feeder=feeder, prosumers="share = 0", devices="", more=series)
    phases = twoloop.clear_day(file)["phases"].drop_duplicates(["bus", "phase"])
    held = ["set controlmode=off tolerance=1e-10 maxiterations=99"]
    held += [f"batchedit {kind}..* vminpu=0 vmaxpu=9" for kind in ("load", "generator", "pvsystem")]
    for bus, phase, nodes in (("lane", "1", "1.4"), ("shop", "3.1", "3.1"), ("yard", "2", "2.0")):
        row = phases.set_index(["bus", "phase"]).loc[bus, phase]
        costs = []
        for kw in (-0.05, 0.05):
            probe = f"new load.x bus1={bus}.{nodes} phases=1 kv=0.3 kw={kw} kvar=0 vlowpu=0"
            _, circuit = by_opendss_alone(HAMLET, probe, *held, "solve")
            costs.append(-circuit.TotalPower[0] * row.dlmp_energy + circuit.Losses[0] / 1000 * 50)
        assert row.dlmp == pytest.approx(np.diff(costs)[0] / 0.1, abs=0.01)


def test_a_ceiling_is_judged_on_every_phase(tmp_path):
    file = hamlet_study(tmp_path, 'controls = "fixed"\nv_max_pu = 1.07', days=1)
    results = run(file, tmp_path / "out", method="independent")
    high = results.violations.query("kind == 'voltage_high' and basis == 'schedule'")
    found = high.merge(
        results.phases, left_on=["time", "element", "phase"], right_on=["time", "bus", "phase"]
    )
    over = (
        results.phases.query("vm_pu > 1.0701 and bus != 'grid'")
        .groupby(["time", "bus"])
        .vm_pu.max()
    )
    assert len(over) > (results.buses.vm_pu > 1.0701).sum()
    assert sorted(found.vm_pu) == pytest.approx(sorted(over))
    assert results.days.max_voltage_violation_pu[0] == pytest.approx(over.max() - 1.07)


def test_a_meshed_feeder_runs_and_has_no_phases(tmp_path):
    pp.to_json(ring(), tmp_path / "ring.json")
    feeder = 'source = "ring.json"'
    file = write_study(
        tmp_path, time="days = 1", feeder=feeder, devices="", prosumers="share = 0.05"
    )
    results = run(file, tmp_path / "out")
    assert results.days.status.tolist() == ["cleared"]
    assert results.system.loss_kw.to_numpy() == pytest.approx(results.system.ac_loss_kw, rel=1e-4)
    assert results.phases.empty
    assert not (results.folder / "phases").exists()
