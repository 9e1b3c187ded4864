import copy
import json
import random
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from market.errors import InputError
from tests.feeders.helpers import (
    add_transformer,
    assert_matches_pandapower,
    chain,
    load,
    refusal,
)


@pytest.fixture(scope="module")
def net():
    net = chain()
    pp.create_load(net, pp.create_bus(net, 0.4, index=14, geodata=(7.5, 48.0)), 0.3)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 2.5}
    add_transformer(net, 13, 14, shift_degree=150, tap_changer_type="Ratio", **tap)
    pp.create_switch(net, 11, 1, "l")
    pp.create_shunt(net, 12, -0.1)
    pp.control.ContinuousTapControl(net, 0, 1.0)
    net.f_hz = np.float64(60)
    return net


@pytest.fixture(scope="module")
def saved(net):
    return json.loads(pp.to_json(net))


def write(folder, content, encoding="utf-8"):
    path = folder / "grid.json"
    path.write_text(json.dumps(content), encoding=encoding)
    return path


def frame_entry(frame, orient="split"):
    text = frame.to_json(orient=orient)
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": text}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_network_gives_pandapowers_result(net, saved, tmp_path, encoding):
    path = write(tmp_path, saved, encoding)
    source = load(path)
    assert_matches_pandapower(source, net)
    assert source.files == [path]
    assert source.coordinates[-1].tolist() == [7.5, 48.0]
    assert "Controllers are not run" in source.notes[0]


@pytest.mark.parametrize("orient", ["split", "columns"])
def test_the_layout_of_pandapower_2(net, tmp_path, orient):
    old = {name: net[name].copy() for name in ("bus", "line", "trafo", "load", "shunt", "ext_grid")}
    old["trafo"] = old["trafo"].drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    old["load"] = old["load"][["bus", "p_mw", "q_mvar"]].assign(const_z_percent=0.0)
    old["bus"] = old["bus"].drop(columns="geo")
    old["bus_geodata"] = pd.DataFrame({"x": [1.0], "y": [2.0]}, index=[10])

    def save():
        entries = {name: frame_entry(frame, orient) for name, frame in old.items()} | {"f_hz": 60}
        return write(tmp_path, {"_module": "pandapower.auxiliary", "_object": json.dumps(entries)})

    source = load(save())
    assert_matches_pandapower(source, net)
    assert source.coordinates[0].tolist() == [1, 2]
    old["load"]["const_z_percent"] = 50.0
    assert "depend on the voltage" in load(save()).notes[0]


def test_no_module_is_imported(saved, tmp_path, monkeypatch):
    (tmp_path / "feeder_canary.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "feeder_canary", "_class": "Thing", "_object": "{}"}
    content = copy.deepcopy(saved)
    content["_object"]["controller"] = frame_entry(pd.DataFrame({"object": [thing]}))
    assert len(load(write(tmp_path, content)).feeder.bus_ids) == 5
    content["_object"]["extra"] = thing
    assert "may hold only data" in refusal(load, write(tmp_path, content))
    assert "feeder_canary" not in sys.modules


def test_a_path_in_place_of_a_table_is_not_read(saved, tmp_path):
    content, other = copy.deepcopy(saved), tmp_path / "bus.json"
    other.write_text(content["_object"]["bus"]["_object"])
    content["_object"]["bus"]["_object"] = str(other)
    assert "table bus is not valid JSON" in refusal(load, write(tmp_path, content))


@pytest.mark.parametrize("text", ["", "[1]", '{"a": 1}', '{"bus": 3}', '{"bus": {', "[" * 100_000])
def test_other_files_are_refused(tmp_path, text):
    (tmp_path / "grid.json").write_text(text)
    assert "pandapower.to_json" in refusal(load, tmp_path / "grid.json")


def damage(saved, rng):
    content = copy.deepcopy(saved)
    entry = content["_object"][rng.choice(["bus", "line", "trafo", "load", "switch", "shunt"])]
    table = json.loads(entry["_object"])
    cells = rng.choice([*table["data"] * 4, table["index"], table["columns"]])
    odd = [None, "x", -1, 0, 1e300, 1e-300, 10**400, 0.5, [1], {"a": 1}, True, float("inf")]
    cells[rng.randrange(len(cells))] = rng.choice(odd)
    entry["_object"] = json.dumps(table)
    return content


@pytest.mark.parametrize("seed", range(15))
def test_a_damaged_cell_gives_a_message_or_a_sound_feeder(saved, tmp_path, seed):
    try:
        feeder = load(write(tmp_path, damage(saved, random.Random(seed)))).feeder
    except InputError as error:
        assert "grid.json" in str(error)
    else:
        assert np.isfinite([feeder.r_pu, feeder.x_pu, feeder.ratio, feeder.b_up_pu]).all()
