import datetime as dt
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from scenarios.inputs.prosumers import device_table
from tests.inputs.files import refusal, write

BUSES = np.array([1, 2, 7])
LOAD = {"prosumer": "a", "bus": 7, "kind": "load", "kw": 4}
EV = LOAD | {"kind": "ev", "kwh": 40, "arrive": "17:30", "depart": "07:00", "trip_kwh": 5}


def read_devices(path, buses):
    feeder = None if buses is None else SimpleNamespace(bus_ids=buses, has_lines=True)
    population, notes = device_table.read_devices(path, feeder)
    return population.devices, notes


def read(tmp_path, *rows, buses=BUSES):
    pd.DataFrame(rows, dtype=object).to_csv(tmp_path / "devices.csv", index=False)
    return read_devices(tmp_path / "devices.csv", buses)


def test_defaults(tmp_path):
    battery = LOAD | {"kind": "Battery", "kwh": 10}
    devices, notes = read(
        tmp_path, LOAD, LOAD | {"kind": "PV"}, battery, battery | {"efficiency": 0.8}
    )
    assert notes == []
    assert devices.name.tolist() == ["load", "pv", "battery", "battery 2"]
    assert devices.prosumer_bus.tolist() == [2]
    assert not devices.cost_per_mwh.any()
    load = devices.power_factor, devices.flex_share, devices.flex_hours, devices.min_energy_share
    assert [column[0] for column in load] == [0.85, 0, np.inf, 1]
    assert devices.inverter_kw[1] == devices.discharge_kw[2] == 4
    assert (devices.min_kwh[2], devices.initial_kwh[2]) == (0, 5)
    assert devices.discharge_efficiency[2:].tolist() == [0.95, 0.8]


def test_scattered_rows_are_grouped_and_names_stay_as_typed(tmp_path):
    names = ["007", "NA", "<script>", "=1+1", "7", "nan", "#3", "Total"]
    rows = [LOAD | {"prosumer": name, "kw": i} for i, name in enumerate(names * 2)]
    devices, _ = read(tmp_path, *rows)
    assert devices.prosumer_names.tolist() == names
    assert devices.prosumer.tolist() == np.repeat(range(8), 2).tolist()
    assert devices.kw.tolist() == [kw for i in range(8) for kw in (i, i + 8)]


def test_bus_spellings(tmp_path):
    rows = [LOAD | {"prosumer": i, "bus": bus} for i, bus in enumerate(["7.0", "02", " 1 "])]
    assert read(tmp_path, *rows, LOAD | {"prosumer": 0, "bus": ""})[0].prosumer_bus.tolist() == [
        2,
        1,
        0,
    ]
    named = np.array(["North", "07", "7"], dtype=object)
    rows = [LOAD | {"prosumer": i, "bus": bus} for i, bus in enumerate(["7", "07", "north"])]
    assert read(tmp_path, *rows, buses=named)[0].prosumer_bus.tolist() == [2, 1, 0]


@pytest.mark.parametrize(
    ("arrive", "minute"),
    [
        ("17:30", 1050), ("17:30:00", 1050), ("5:30 PM", 1050), ("0.729166667", 1050), ("17", 1020),
        ("17.0", 1020), ("24:00", 0), ("1899-12-30 17:30:00", 1050), ("12:15 am", 15),
    ],
)  # fmt: skip
def test_times(tmp_path, arrive, minute):
    assert read(tmp_path, EV | {"arrive": arrive})[0].arrive[0] == minute


def test_a_workbook_with_its_own_types(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Prosumer", "Bus", "Kind", "kW", "kWh", "Arrive", "Depart", "Trip kWh"])
    book.active.append(["=1+1", 7, "EV", 7.4, 60, dt.time(17, 30), dt.timedelta(hours=7), 1.234])
    book.save(tmp_path / "devices.xlsx")
    devices, _ = read_devices(tmp_path / "devices.xlsx", BUSES)
    assert devices.prosumer_names.tolist() == ["=1+1"]
    assert (devices.arrive[0], devices.depart[0], devices.trip_kwh[0]) == (
        1050,
        420,
        1.234,
    )


def test_percentages_units_and_placeholders(tmp_path):
    lines = ["prosumer;bus;kind;kw;kwh;efficiency;flex_share", "a;7;load;1,5 kW;NA;NA;5%"]
    devices, _ = read_devices(write(tmp_path, [*lines, "a;7;battery;2;4;NA;NA"]), BUSES)
    assert (devices.kw[0], devices.flex_share[0], devices.efficiency[1]) == (1.5, 0.05, 0.95)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"kind": "heat pump"}, "column kind: 'heat pump' is not a kind"),
        ({"bus": 99}, "column bus: '99' is not a bus"),
        ({"bus": 2}, "differs from the bus of 'a' in row 2"),
        ({"prosumer": "b", "bus": ""}, "column bus: the cell is empty"),
        ({"prosumer": ""}, "column prosumer"),
        ({"device": "car"}, "duplicate"),
        ({"kw": ""}, "column kw: the cell needs a value"),
        ({"kw": -1}, "column kw: '-1' is out of range"),
        ({"kw": "5 MW"}, "'5 MW' is not a number"),
        ({"kwh": "inf"}, "'inf' is not a number"),
        ({"efficiency": "nan"}, "'nan' is not a number"),
        ({"efficiency": 95}, "write 95 % as 0.95"),
        ({"efficiency": 0}, "out of range"),
        ({"cost_per_mwh": -1}, "negative"),
        ({"min_kwh": 41}, "above the capacity"),
        ({"initial_kwh": 41}, "above the capacity"),
        ({"initial_kwh": 1, "min_kwh": 2}, "below min_kwh"),
        ({"arrive": "25:00"}, "not a time of day"),
        ({"arrive": "17.50"}, "not a time of day"),
        ({"depart": ""}, "Give both"),
        ({"depart": "17:30"}, "never leaves"),
        ({"arrive": "", "depart": ""}, "never leaves"),
    ],
)
def test_a_fault_names_its_row_and_nothing_else(tmp_path, change, words):
    message = refusal(read, tmp_path, EV | {"device": "car"}, EV | change)
    assert "devices.csv, row 3" in message
    assert words in message
    assert "\n" not in message


def test_all_faults_at_once_and_each_kind_capped(tmp_path):
    rows = [LOAD | {"kw": "x"}] * 100 + [LOAD | {"bus": 3}]
    problems = refusal(read, tmp_path, *rows).splitlines()
    assert len(problems) == 6
    assert "95 more, down to row 101" in problems[-1]


def test_headers(tmp_path):
    assert "Did you mean efficiency?" in refusal(read, tmp_path, EV | {"efficency": 0.9})
    assert "Did you mean cost_per_mwh?" in refusal(read, tmp_path, LOAD | {"cost": 9})
    assert "lacks kw" in refusal(read, tmp_path, {"prosumer": "a", "bus": 7, "kind": "pv"})
    assert "is read in kWh" in refusal(read, tmp_path, EV | {"min_kwh (MWh)": 0.01})
    assert "mean the same" in refusal(read, tmp_path, LOAD | {"KW": 1})
    _, notes = read(tmp_path, LOAD | {"street": "Elm", "kwh": 5})
    assert "'street'" in notes[0]
    assert "kwh" in notes[1]


def test_no_devices_and_too_many(tmp_path, monkeypatch):
    devices, notes = read_devices(write(tmp_path, "prosumer,bus,kind,kw"), BUSES)
    assert len(devices) == 0
    assert "no devices" in notes[0]
    monkeypatch.setattr(device_table, "MAX_DEVICES", 1)
    assert "limit is 1" in refusal(read, tmp_path, LOAD, LOAD)
