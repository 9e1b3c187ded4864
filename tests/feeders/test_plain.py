import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from tests.feeders.helpers import (
    assert_matches_pandapower,
    empty_net,
    load,
    market_result,
    refusal,
)

ONE_TABLE = """from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,base_kv,rating_kva
1,2,0.5,0.25,400,100,11,2000
2,3,1.5,0.75,300,50,11,
2,10,0.8,0.4,200,0,11,0
"""
BUSES = "bus,base_kv,load_kw,load_kvar\n1,11,,\n2,11,400,100\n3,11,300,50\n10,11,200,\n"
LINES = "from_bus,to_bus,r_ohm,x_ohm\n1,2,0.5,0.25\n3,2,1.5,0.75\n2,10,0.8,0.4\n"


@pytest.fixture(scope="module")
def net():
    net = empty_net()
    pp.create_buses(net, 4, 11.0, index=[1, 2, 3, 10])
    pp.create_ext_grid(net, 1)
    r_ohm = np.array([0.5, 1.5, 0.8])
    pp.create_lines_from_parameters(net, [1, 2, 2], [2, 3, 10], 1.0, r_ohm, r_ohm / 2, 0.0, 1.0)
    pp.create_loads(net, [2, 3, 10], [0.4, 0.3, 0.2], [0.1, 0.05, 0.0])
    return net


def write(folder, text, name="feeder.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding=encoding)
    return folder / name


def test_one_table(net, tmp_path):
    source = load(write(tmp_path, ONE_TABLE))
    assert_matches_pandapower(source, net)
    assert source.feeder.bus_ids.tolist() == [1, 2, 3, 10]
    assert source.feeder.rating_up_kva.tolist() == [np.inf, 2000, np.inf, np.inf]
    assert source.notes == []


def test_other_spellings_and_units(net, tmp_path):
    text = """North feeder
From;To;Length (m);R (Ω/km);X [Ohm/km];P (MW);Q (kVAr);Vn (V);Imax (A);Status;Owner
2;3;3000;0,5;0,25;0,3;50;;;closed;us
1;2;1000;0,5;0,25;0,4;100;11000;100;1;us

2;10;1600;0,5;0,25;0,2;0;;;;us
3;10;100;0,5;0,25;;;;;open;us
"""
    source = load(write(tmp_path, text, encoding="utf-16"))
    assert_matches_pandapower(source, net)
    assert source.feeder.rating_up_kva[1] == pytest.approx(3**0.5 * 11 * 100)
    assert source.feeder.rating_is_current[1]
    assert "not used: 'Owner'" in source.notes[0]


@pytest.mark.parametrize("named", ["north_lines.csv", "north_buses.csv"])
def test_a_pair_of_files(net, tmp_path, named):
    files = [write(tmp_path, LINES, "north_lines.csv"), write(tmp_path, BUSES, "north_buses.csv")]
    source = load(tmp_path / named)
    assert_matches_pandapower(source, net)
    assert source.files == files
    assert "Bus 1 is taken as the substation" in source.notes[0]


def test_a_workbook(net, tmp_path):
    buses = pd.read_csv(write(tmp_path, BUSES)).assign(slack=[True, False, False, False], x=1, y=2)
    with pd.ExcelWriter(tmp_path / "feeder.xlsx") as book:
        buses[::-1].to_excel(book, sheet_name="Buses", index=False)
        pd.read_csv(write(tmp_path, LINES)).to_excel(book, sheet_name="Lines", index=False)
    source = load(tmp_path / "feeder.xlsx")
    assert_matches_pandapower(source, net)
    assert (source.coordinates == [1, 2]).all()


def test_named_buses_two_substations_and_a_transformer(tmp_path):
    text = """from_bus,to_bus,r_ohm,x_ohm,load_kw,base_kv,v_set_pu,generation_kw
,Mill,,,,20,1.05,
,007,,,,0.4,,
Mill,Mill Lane,0.016,0,100,0.4,,
007,Farm,0.016,0,30,0.4,,30
"""
    source = load(write(tmp_path, text))
    assert source.feeder.bus_ids.tolist() == ["Mill", "007", "Mill Lane", "Farm"]
    far_pu = (1.05 + np.sqrt(1.05**2 - 4 * 0.1 * 0.1)) / 2
    np.testing.assert_allclose(market_result(source)[1], [1.05, 1, far_pu, 1])
    assert "transformer Mill-Mill Lane (row 4)" in source.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("r_ohm", "r_pu", "need their base power"),
        ("load_kw", "Load (kVA)", "need a power factor"),
        ("load_kvar", "P [MW]", "both give load_kw"),
        ("base_kv", "level", "no column base_kv"),
        ("1.5", "l.5", "row 3, column 'r_ohm': 'l.5' is not a number"),
        ("1.5", "", "row 3: r_ohm must be a number"),
        ("2,3,", "2,,", "row 3: to_bus is empty"),
        ("2,3,", "22,3,", "buses 1, 22 are never a to_bus"),
        (",11,", ",0,", "base voltage is zero"),
    ],
)
def test_wrong_tables_are_named(tmp_path, old, new, words):
    assert words in refusal(load, write(tmp_path, ONE_TABLE.replace(old, new)))


def test_a_line_to_an_unlisted_bus_is_named(tmp_path):
    write(tmp_path, BUSES, "buses.csv")
    path = write(tmp_path, LINES.replace("2,10", "2,11"), "lines.csv")
    assert "to_bus 11 (row 4): not in the table of buses" in refusal(load, path)
