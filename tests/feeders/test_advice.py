"""Tables as researchers keep them: each is read rightly, at once or with the advice pasted in."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from scenarios.inputs.study.load import load_packed, load_study, pack
from tests.feeders.helpers import load, refusal

# Every table below is this feeder: 1 - 2 - 3 and 2 - 4 at 11 kV, where 1 p.u. on 10 MVA is 12.1 Ω.
R_OHM, KW, KVAR = np.array([0, 1.21, 2.42, 0.605]), [0, 400, 240, 320], [0, 300, 180, 240]
ROWS = "1,2,1.21,0.605,400,300\n2,3,2.42,1.21,240,180\n2,4,0.605,0.3025,320,240\n"
LINES = "".join(row.rsplit(",", 2)[0] + "\n" for row in ROWS.splitlines())
PER_UNIT = "1,2,0.1,0.05\n2,3,0.2,0.1\n2,4,0.05,0.025\n"
LOADS = "1,0,0\n2,400,300\n3,240,180\n4,320,240\n"


def with_cells(rows, *cells):
    return "".join(f"{row},{cell}\n" for row, cell in zip(rows.splitlines(), cells, strict=True))


def read(folder, files, keys=""):
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    head = "[time]\ndays = 1\n[prosumers]\nshare = 0\n"
    keys = keys if keys.startswith("[") else f'[feeder]\nsource = "{next(iter(files))}"\n{keys}'
    (folder / "study.toml").write_text(head + keys, encoding="utf-8")
    return load_study(folder)


def assert_is_the_feeder(feeder, scale=1):
    order = np.argsort(feeder.bus_ids)
    assert feeder.bus_ids[order].tolist() == [1, 2, 3, 4]
    assert feeder.bus_ids[feeder.buses.is_substation].tolist() == [1]
    np.testing.assert_allclose(feeder.r_pu[feeder.bus_node[order]] * 121, R_OHM)
    np.testing.assert_allclose(feeder.x_pu[feeder.bus_node[order]] * 121, R_OHM / 2)
    np.testing.assert_allclose(feeder.load_kw[order] / scale, KW)
    np.testing.assert_allclose(feeder.load_kvar[order] / scale, KVAR)
    assert np.isinf(feeder.lines.rating_kva).all()


READABLE = {
    "units after a slash": {"f.csv": "from,to,R/Ω,X in Ohm,P/kW,Q/kvar\n" + ROWS},
    "long names": {
        "f.csv": "Sending Bus No.,Receiving end,Resistance (ohms),Reactance (ohms),"
        "Real load (kW),Reactive load (kVAr)\n" + ROWS
    },
    "a power factor": {
        "f.csv": "from,to,r_ohm,x_ohm,kW,cos φ\n" + with_cells(LINES, "400,.8", "240,.8", "320,.8")
    },
    "kVA and a power factor in percent": {
        "f.csv": "from,to,r_ohm,x_ohm,Load (kVA),PF (%)\n"
        + with_cells(LINES, "500,80", "300,80", "400,80")
    },
    "lines that run inward": {
        "lines.csv": "to,from,r_ohm,x_ohm\n" + LINES,
        "buses.csv": "bus,kW,kvar\n" + LOADS,
    },
    "only the loaded buses": {
        "33bus_LineData.csv": "from,to,r_ohm,x_ohm\n" + LINES,
        "33bus_LoadData.csv": "node,kW,kvar\n" + LOADS[6:],
    },
    "side by side": {
        "f.csv": "from,to,r_ohm,x_ohm,,Bus No.,kW,kvar\n"
        + with_cells(LINES + ",,,\n", *(f",{row}" for row in LOADS.split()))
    },
    "three tables": {
        "buses.csv": "Bus,Type,V\n4,PQ,1\n3,PQ,1\n2,PQ,1\n1,Slack,1\n",
        "branches.csv": "from,to,r_ohm,x_ohm\n" + LINES,
        "loads.csv": "id,bus,kW,kvar\n7,2,400,300\n8,3,240,180\n9,4,300,200\n10,4,20,40\n",
    },
}
UNCLEAR = {
    "bare headers": {
        "Lines_4.csv": "FROM,TO,R,X,B,STATUS,TAP\n" + with_cells(LINES, *["0,1,1"] * 3),
        "Nodes_4.csv": "NODES,PD,QD,Tb\n" + with_cells(LOADS, 1, 0, 0, 0),
    },
    "no header": {"f.csv": "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.split(), 1))},
    "two blocks of numbers": {
        "linedata.txt": LINES.replace(",", "   "),
        "loaddata.txt": LOADS.replace(",", " "),
    },
    "another language": {
        "f.csv": 'Von,Nach,Widerstand,Reaktanz,"Last ""kW""",Blindleistung\n' + ROWS
    },
    "an unknown name for kvar": {"f.csv": "from,to,r_ohm,x_ohm,kW,Reaktiv (kVAr)\n" + ROWS},
    "twin headers, and the voltage among the lines": {
        "lines.csv": "from,to,r_ohm,x_ohm,Vbase\n" + with_cells(LINES, *[11000] * 3),
        "nodes.csv": "index,Load_A,Load_R\n" + LOADS,
    },
    "kVA beside kW": {
        "f.csv": "from,to,r_ohm,x_ohm,kW,kVAr,kVA\n" + with_cells(ROWS, 500, 300, 400)
    },
    "two loads": {"f.csv": "from,to,r_ohm,x_ohm,kW,kVAr,P [MW]\n" + with_cells(ROWS, 1, 1, 1)},
    "MATPOWER's columns": {
        "branch.csv": "fbus,tbus,r,x,rateA\n" + with_cells(PER_UNIT, 0, 0, 0),
        "bus.csv": "bus_i,type,Pd,Qd,baseKV\n1,3,0,0,11\n"
        "2,1,.4,.3,11\n3,1,.24,.18,11\n4,1,.32,.24,11",
    },
    "bases in the title": {
        "f.csv": "Base 11 kV and 10 MVA\nfrom,to,R (p.u.),X (p.u.),P (pu),Q (pu)\n"
        + with_cells(PER_UNIT, ".04,.03", ".024,.018", ".032,.024")
    },
    "type 1 is the slack": {
        "lines.csv": "from,to,r_ohm,x_ohm\n" + LINES,
        "buses.csv": "bus,kW,kvar,type\n" + with_cells(LOADS, 1, 3, 3, 3),
    },
    "type 0 is the slack": {
        "lines.csv": "from,to,r_ohm,x_ohm\n" + LINES,
        "buses.csv": "bus,kW,kvar,type\n" + with_cells(LOADS, 0, 1, 1, 1),
    },
    "loaded lines that run inward": {"f.csv": "to,from,r_ohm,x_ohm,kW,kvar\n" + ROWS},
}


@pytest.mark.parametrize("name", READABLE)
def test_tables_that_state_their_units_are_read(tmp_path, name):
    assert_is_the_feeder(read(tmp_path, READABLE[name], "base_kv = 11").source.feeder)


@pytest.mark.parametrize("name", UNCLEAR)
def test_one_message_holds_a_table_that_works_when_pasted(tmp_path, name):
    with pytest.raises(InputError) as caught:
        read(tmp_path, UNCLEAR[name], "load_scale = 0.5")
    advice = str(caught.value)[str(caught.value).index("[feeder]") :]
    assert all("# guess" in line for line in advice.splitlines()[3:])
    assert tomllib.loads(advice)["feeder"]["load_scale"] == 0.5
    assert_is_the_feeder(read(tmp_path, UNCLEAR[name], advice).source.feeder, scale=0.5)


def test_the_keys_say_what_the_tables_leave_out(tmp_path):
    files = {"a.csv": "u,v,rr,xx\n" + PER_UNIT, "b.csv": "n,re,im\n4,.32,240\n3,.24,180\n2,.4,300"}
    keys = """buses = "b.csv"\nbase_kv = 11\nbase_mva = 10\nsubstation = 1
    columns = { from_bus = "u", to_bus = "V", r_pu = "rr", x_pu = 4, bus = "n", load_mw = "re", \
load_kvar = "im" }"""
    study = read(tmp_path, files, keys)
    assert_is_the_feeder(study.source.feeder)
    assert set(study.input_hashes) == {"a.csv", "b.csv"}
    for old, new, words in [
        ('"rr"', '"RRR"', "has no column 'RRR'. It has 'u', 'v', 'rr', 'xx'"),
        ("r_pu", "rho", "'rho' is not known"),
        ("substation = 1", "substation = 9", "has no bus 9"),
        ("b.csv", "c.csv", "neither a file nor a sheet"),
    ]:
        with pytest.raises(InputError, match=words):
            read(tmp_path, files, keys.replace(old, new))


@pytest.mark.parametrize("sheets", [("Line Data", "Bus Data"), ("Sheet1", "Sheet2")])
def test_sheets_under_other_names(tmp_path, sheets):
    tables = ["From,To,R (ohm),X (ohm)\n" + LINES, "Bus,P (kW),Q (kVAr)\n" + LOADS]
    with pd.ExcelWriter(tmp_path / "f.xlsx") as book:
        for sheet, text in reversed(list(zip(sheets, tables, strict=True))):
            rows = [line.split(",") for line in text.splitlines()]
            pd.DataFrame(rows).to_excel(book, sheet_name=sheet, index=False, header=False)
    assert_is_the_feeder(load(tmp_path / "f.xlsx", base_kv=11).feeder)


def test_a_loaded_far_end_is_not_the_substation(tmp_path):
    (tmp_path / "lines.csv").write_text("from,to,r_ohm,x_ohm\n1,0,1,1\n2,1,1,1\n")
    (tmp_path / "buses.csv").write_text("bus,kw,kv\n0,0,11\n1,50,11\n2,50,11\n")
    assert load(tmp_path / "lines.csv").feeder.buses.is_substation.tolist() == [True, False, False]
    (tmp_path / "buses.csv").write_text("bus,kw,kv\n0,50,11\n1,50,11\n2,50,11\n")
    assert "the substation is unclear" in refusal(load, tmp_path / "lines.csv")


def test_what_is_not_read_is_named(tmp_path):
    files = {
        "lines.csv": "from,to,r_ohm,x_ohm,B\n" + with_cells(LINES, 0.01, 0, 0),
        "buses.csv": "bus,kW,kvar,PV (kW),Zone\n" + with_cells(LOADS, "0,0", "9,0", "0,0", "0,0"),
        "generators.csv": "bus,kW\n2,50\n",
    }
    notes = " ".join(read(tmp_path, files, "base_kv = 11").notes)
    assert "not used: 'B'." in notes and "not used: 'PV (kW)'." in notes
    assert "not read: 'generators.csv'" in notes


def test_a_folder_of_tables_travels_to_another_machine(tmp_path):
    (tmp_path / "grid").mkdir()
    files = {
        "grid/lines.csv": "from,to,r_ohm,x_ohm\n" + LINES,
        "grid/nodes.csv": "bus,kW,kvar\n" + LOADS,
    }
    study = read(tmp_path, files, '[feeder]\nsource = "grid/"\nbase_kv = 11')
    copy = load_packed(pack(study), tmp_path / "elsewhere")
    assert_is_the_feeder(copy.source.feeder)
    assert copy.input_hashes == study.input_hashes and set(study.input_hashes) == set(files)


@pytest.mark.parametrize(
    ("buses", "loads", "keys"),
    [
        (",name,vn_kv", ",name,bus,kW,kvar", "columns.bus = 1"),
        ("n,name,vn_kv", "n,name,node,kW,kvar", 'columns.bus = "n"'),
        (",name,vn_kv", ",name,at,kW,kvar", 'columns.bus = 1\ncolumns.loads.bus = "at"'),
        ("bus,name,Un", "n,name,bus,kW,kvar", "columns.base_kv = 3"),
        (
            "bus,name,vn_kv",
            "n,name,a,b,c",
            "columns.loads = { bus = 3, load_kw = 4, load_kvar = 5 }",
        ),
    ],
)
def test_a_key_holds_for_the_table_that_needs_it(tmp_path, buses, loads, keys):
    files = {
        "lines.csv": "from,to,r_ohm,x_ohm\n" + LINES,
        "buses.csv": buses + "".join(f"\n{bus},Mill,11" for bus in range(1, 5)),
        "loads.csv": loads + "\n1,k,4,320,240\n2,k,2,400,300\n3,k,3,240,180",
    }
    study = read(tmp_path, files, keys)
    assert_is_the_feeder(study.source.feeder)
    assert_is_the_feeder(load_packed(pack(study), tmp_path / "elsewhere").source.feeder)


def test_a_running_number_is_not_taken_for_the_loads_bus(tmp_path):
    files = {
        "lines.csv": "from,to,r_ohm,x_ohm\n" + LINES,
        "buses.csv": "n,vn_kv\n1,11\n2,11\n3,11\n4,11",
        "loads.csv": "n,at,kW,kvar\n1,4,320,240\n2,2,400,300\n3,3,240,180",
    }
    with pytest.raises(InputError, match=r'columns.loads.bus = "at"'):
        read(tmp_path, files, 'columns.bus = "n"')


@pytest.mark.parametrize(
    "legend", [",,,,1=on", ",,,,Schalter", "-,-,(ohm),,0/1", "bus,bus,resistance,,1: closed"]
)
def test_a_legend_under_the_header_is_skipped(tmp_path, legend):
    files = {
        "lines.csv": f"from,to,r_ohm,x_ohm,status\n{legend}\n" + with_cells(LINES, 1, 1, 1),
        "buses.csv": "bus,kW,kvar,type\n,0,,3=slack\n" + with_cells(LOADS, 3, 1, 1, 1),
    }
    study = read(tmp_path, files, "base_kv = 11")
    assert_is_the_feeder(study.source.feeder)
    assert any("buses.csv, row 2 is skipped" in note for note in study.notes)


def test_a_refusal_names_what_was_not_read(tmp_path):
    files = {
        "lines.csv": "from,to,r_ohm,x_ohm,code\n2,3,1,1,7",
        "buses.csv": "bus,kW,kv,slack\n1,0,20,1\n2,5,11,0\n3,5,11,0",
        "trafo.csv": "hv_bus,lv_bus\n1,2",
    }
    with pytest.raises(InputError, match="an island") as caught:
        read(tmp_path, files)
    for words in ("not read: 'trafo.csv'", "not used: 'code'", "is not enough"):
        assert words in str(caught.value)
