"""Workbooks of pandapower, folders of PyPSA and files of power-grid-model."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

from tests.feeders.helpers import (
    add_cable,
    add_transformer,
    assert_matches_pandapower,
    chain,
    empty_net,
    from_net,
    load,
    market_result,
    refusal,
)
from tests.feeders.test_own_series import cancelling_net, passive, steps

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def test_a_pandapower_workbook_is_the_network_that_was_saved(tmp_path):
    net = cancelling_net()
    net.f_hz = 60.0
    pp.create_bus(net, 0.4, index=20, geodata=(3.0, 4.0))
    taps = {"tap_side": "hv", "tap_pos": 2, "tap_neutral": 0, "tap_step_percent": 2.5}
    add_transformer(net, 13, 20, tap_changer_type="Ratio", **taps)
    pp.create_load(net, 20, 0.2, name="=1+1")
    pp.create_load(net, 20, 9.0, in_service=False)
    pp.create_switch(net, 13, add_cable(net, 10, 13), "l", closed=False)
    with pd.ExcelWriter(tmp_path / "grid.xlsx") as book:  # as to_excel does, without XlsxWriter
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name[:31])
    source = load(tmp_path / "grid.xlsx")
    assert_matches_pandapower(source, net)
    assert source.coordinates[-1].tolist() == [3, 4]
    day = steps("2016-07-04")
    np.testing.assert_allclose(passive(source, day).kw, passive(from_net(net), day).kw, atol=1e-9)


def test_a_net_in_memory_is_left_as_it_was():
    net = cancelling_net()
    before = pp.to_json(net)
    from_net(net, substation=13, base_kv=20)
    assert pp.to_json(net) == before
    assert "a list is not a pandapower network" in refusal(from_net, [])


PYPSA = {
    "buses": "name,v_nom,carrier,v_mag_pu_set\nmv,20,AC,1.02\na,0.4,AC,1\nb,0.4,AC,1\nc,0.4,AC,1\n"
    "tank,1,heat,1",
    "lines": "name,bus0,bus1,type,x,r,b,s_nom,s_max_pu,active,length,num_parallel\n"
    "l1,a,b,NAYY 4x150 SE,0,0,0,0,1,True,0.3,2\nl2,c,b,,0.02,0.05,0.001,0.1,0.7,True,9,1\n"
    "l3,c,a,,0.02,0.05,0,inf,1,False,0,1",
    "transformers": "name,bus0,bus1,x,r,s_nom,tap_ratio\nt,mv,a,0.04,0.03,0.25,1.025",
    "loads": "name,bus,p_set,q_set\nfarm,c,0,0.01\nmill,b,0.03,0",
    "loads-p_set": ",farm\n" + "\n".join(f"{h},{(h + 1) / 480}" for h in range(24)),
    "snapshots": ",snapshot,objective\n"
    + "\n".join(f"{h},2024-07-08 {h:02}:00:00,1" for h in range(24)),
    "generators": "name,bus,control,p_nom,marginal_cost\ndiesel,b,PQ,0.02,150\nmain,mv,Slack,0,0",
    "links": "name,bus0,bus1\npump,c,tank",
}  # fmt: skip


def pypsa_folder(folder, **changes):
    for name, text in (PYPSA | changes).items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize("named", ["", "lines.csv"])
def test_a_pypsa_folder_matches_the_same_grid_in_pandapower(tmp_path, named):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer_from_parameters(net, 0, 1, 0.25, 20.5, 0.4, 3, 5, 0, 0)
    pp.create_line(net, 1, 2, 0.3, "NAYY 4x150 SE", parallel=2)
    pp.create_line_from_parameters(net, 3, 2, 1, 0.05, 0.02, 1e6 / (100 * np.pi), 1)
    pp.create_loads(net, [3, 2], [0.05, 0.03], [0.01, 0])
    pp.runpp(net, numba=False, tolerance_mva=1e-10)

    source = load(pypsa_folder(tmp_path) / named)
    np.testing.assert_allclose(market_result(source)[1], net.res_bus.vm_pu, atol=1e-7)
    assert source.feeder.bus_ids.tolist() == ["mv", "a", "b", "c"]
    assert source.feeder.lines.rating_kva.tolist() == pytest.approx([250, np.inf, 70])
    farm_kw = passive(source, steps("2024-07-08", minutes=60)).load_kw[:, 3]
    np.testing.assert_allclose(farm_kw, np.arange(1, 25) / 0.48)
    assert source.elements.cost_per_mwh.max() == 150
    assert source.notes == ["PyPSA's links are left out: pump."]


def test_pypsa_without_a_slack_or_times_says_what_it_assumed(tmp_path):
    folder = pypsa_folder(tmp_path, generators="name,bus\ndiesel,b", snapshots=",snapshot\n0,now")
    source = load(folder)
    assert source.feeder.buses.is_substation.tolist() == [True, False, False, False]
    assert source.profiles is None and source.feeder.load_kw[3] == pytest.approx(50)
    assert "bus mv is taken as" in source.notes[0] and "at its largest" in source.notes[1]
    gap = PYPSA["lines"].replace("0.02,0.05,0.001", "0.02,,0.001")
    assert "row 3, column 'r': a number is missing" in refusal(
        load, pypsa_folder(folder, lines=gap)
    )
    renamed = {"loads-p_set": PYPSA["loads-p_set"].replace("farm", "barn")}
    assert "not used: 'barn'" in load(pypsa_folder(folder, **renamed)).notes[0]
    wrong = PYPSA["loads"].replace("mill,b", "mill,d")
    assert "row 3: bus 'd' is not in buses.csv" in refusal(load, pypsa_folder(folder, loads=wrong))


def test_power_grid_model_input_matches_its_own_power_flow(tmp_path):
    pgm = pytest.importorskip("power_grid_model")
    from power_grid_model.utils import json_deserialize, json_serialize

    on = {"from_status": 1, "to_status": 1}
    cable = on | {"r1": 0.5, "x1": 0.25, "c1": 2e-6, "tan1": 0.01, "i_n": 200}
    trafo = {"u1": 11e3, "u2": 410, "sn": 4e5, "uk": 0.04, "pk": 4e3, "i0": 0, "p0": 0, "clock": 5}
    trafo |= {"winding_from": 2, "winding_to": 1, "tap_side": 0, "tap_size": 275, "uk_max": 0.05}
    trafo |= {"tap_pos": 2, "tap_nom": 3, "tap_min": 5, "tap_max": 1}
    power = {"status": 1, "type": 0, "p_specified": 2e5, "q_specified": 5e4}
    data = {
        "node": [{"id": i, "u_rated": 400 if i == 4 else 11e3} for i in (1, 2, 3, 4)],
        "line": [
            cable | {"id": 5, "from_node": 1, "to_node": 2},
            cable | {"id": 6, "from_node": 1, "to_node": 3, "to_status": 0},
        ],
        "link": [on | {"id": 7, "from_node": 2, "to_node": 3}],
        "transformer": [on | trafo | {"id": 8, "from_node": 3, "to_node": 4}],
        "source": [{"id": 9, "node": 1, "status": 1, "u_ref": 1.03, "sk": 1e20}],
        "sym_load": [power | {"id": 10, "node": 4}, power | {"id": 11, "node": 2, "status": 0}],
        "sym_gen": [power | {"id": 12, "node": 2}],
        "shunt": [{"id": 13, "node": 2, "status": 1, "g1": 1e-5, "b1": 1e-3}],
    }
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    arrays = json_deserialize(json.dumps(head | {"data": data}))
    expected = pgm.PowerGridModel(arrays).calculate_power_flow()["node"]["u_pu"]
    for compact in (False, True):
        (tmp_path / "input.json").write_text(json_serialize(arrays, use_compact_list=compact))
        vm_pu = market_result(load(tmp_path / "input.json"))[1]
        np.testing.assert_allclose(vm_pu, expected, atol=1e-6)


def test_pandapower_1_has_kw_and_the_sign_of_a_load():
    net = chain()
    pp.create_sgen(net, 12, 0.2, 0.05)
    old = dict(net)
    old["load"] = pd.DataFrame({"bus": [11, 12, 13], "p_kw": 500.0, "q_kvar": 100.0})
    old["sgen"] = pd.DataFrame({"bus": [12], "p_kw": -200.0, "q_kvar": -50.0})
    assert_matches_pandapower(from_net(old), net)


@pytest.mark.parametrize(
    ("ends", "hv_kv", "words"),
    [((1, 0), 20, "hv_bus and lv_bus are swapped"), ((0, 1), 11, "11 and 0.4 kV do not match")],
)
def test_windings_that_do_not_fit_their_buses_are_refused(ends, hv_kv, words):
    net = empty_net()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    add_transformer(net, *ends, vn_hv_kv=hv_kv)
    assert words in refusal(from_net, net)


def test_the_study_opens_lines_moves_the_substation_and_drops_ratings():
    net = chain()
    add_cable(net, 13, 10)
    pp.create_switch(net, 11, 13, "b")
    net.ext_grid["vm_pu"] = 1.03
    source = from_net(
        net,
        open_lines=[(12, 11), ("13", 11)],
        substation=13,
        own_ratings=False,
        ratings=[(10, 11, 900)],
    )
    lines = source.feeder.lines
    assert dict(zip(lines.names, lines.rating_kva, strict=True)) == {
        "13-10": np.inf, "10-11": 900, "13-12": np.inf,
    }  # fmt: skip
    assert set(source.feeder.v_set_pu) == {1.03}
    assert "joins buses 10 and 12" in refusal(from_net, net, open_lines=[(10, 12)])


def test_a_substations_power_limit_is_noted():
    net = chain()
    net.ext_grid["max_p_mw"], net.ext_grid["min_p_mw"] = 0.05, -1e9
    assert "bus 10 are not applied (max_p_mw = 0.05)" in from_net(net).notes[0]


def test_islands_and_unsupported_parts_can_be_left_out():
    net = chain()
    pp.create_xward(net, 11, 0.1, 0, 0, 0, 1, 1, 1)
    opened = [(12, 13)]
    assert refusal(from_net, net, open_lines=opened).count("feeder.leave_out = true") == 2
    source = from_net(net, open_lines=opened, leave_out=True)
    assert source.feeder.load_kw.tolist() == [0, 500, 500]
    assert "xward at bus 11" in source.notes[0] and "bus 13; an island" in source.notes[1]
