"""Files of pandapower 1 and 2 give what the same network gives in pandapower today."""

import copy
import re

import pandapower as pp
import pytest

import twoloop
from tests.feeders.helpers import load


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 10, 20, 0.4)]
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, *buses[:3], "63/25/38 MVA 110/20/10 kV", tap_pos=-5)
    pp.create_transformer(net, 3, 4, "0.63 MVA 20/0.4 kV", tap_pos=1)
    pp.create_line(net, 1, 3, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, [2, 3, 4], [5, 4, 0.3], [1, 1, 0.1])
    pp.create_sgen(net, 3, 1.5, 0.2)
    pp.runpp(net, numba=False)
    return net


def in_version_1(name, frame):
    powers = [c for c in frame if re.search("_m(w|var|va)$", c)]
    frame = frame.assign(**{c: frame[c] * (-1000 if name == "sgen" else 1000) for c in powers})
    frame = frame.rename(columns={c: re.sub("_m(w|var|va)$", r"_k\1", c) for c in powers})
    old = {
        "^tap_(?!at|dep)": "tp_",
        "_step_": "_st_",
        "_neutral": "_mid",
        "^vk": "vsc",
        "max_i_": "imax_",
    }
    for new, then in old.items():
        frame.columns = [re.sub(new, then, c) for c in frame]
    return frame


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_network_is_converted(net, version):
    old = pp.pandapowerNet({"f_hz": 50})
    for name in ("bus", "ext_grid", "trafo3w", "trafo", "line", "load", "sgen"):
        frame = net[name].drop(columns=net[name].filter(regex="changer_type|const_").columns)
        old[name] = in_version_1(name, frame) if version == 1 else frame
    before = {name: list(old[name]) for name in ("trafo3w", "load")}
    found = twoloop.check({"feeder.source": old, "prosumers.share": 0, "time.days": 1}).feeder.iloc[
        0
    ]
    assert found["max_vm_pu"] >= net.res_bus.vm_pu.max() > 1.05
    assert found["min_vm_pu"] == pytest.approx(net.res_bus.vm_pu[1:].min(), abs=1e-6)
    loss_mw = net.res_ext_grid.p_mw.sum() - 9.3 + 1.5
    assert found["loss_kw"] == pytest.approx(1000 * loss_mw, rel=1e-5)
    assert before == {name: list(old[name]) for name in before}


def test_a_switchs_rated_current_limits_its_line(net, tmp_path):
    net = copy.deepcopy(net)
    pp.create_switch(net, 3, 0, "l", in_ka=0.1)
    pp.create_switch(net, 3, 0, "t", in_ka=0.63)
    pp.create_switch(net, 1, 0, "t3", in_ka=0.63)
    pp.to_json(net, tmp_path / "grid.json")
    source = load(tmp_path / "grid.json")
    ratings = dict(zip(source.feeder.lines.names, source.feeder.lines.rating_kva, strict=True))
    assert [ratings["1-3"], ratings["3-4"]] == pytest.approx([3**0.5 * 20 * 100, 630])
    assert len([note for note in source.notes if "in_ka" in note]) == 2
