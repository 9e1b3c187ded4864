"""Profiles, phases, limits, units and scaling in the device table."""

import numpy as np
import pytest

from scenarios.inputs.prosumers.places import spell_phases
from scenarios.inputs.study.load import load_study
from tests.inputs.files import refusal
from tests.opendss.helpers import SMALL
from tests.prosumers.street import CHARGER, LOAD, PUMP, load, noted, street

PV = LOAD | {"kind": "pv"}
BATTERY = LOAD | {"kind": "battery", "kwh": 10}


def test_a_profile_multiplies_kw_or_is_the_power_itself(tmp_path):
    rows = [
        LOAD | {"profile": "share"},
        LOAD | {"prosumer": "b", "kw": None, "profile": "meter"},
        PV | {"kw": None, "profile": "meter"},
    ]
    study = load(tmp_path, *rows, profiles={"share": [0.5, 1.25], "meter [W]": [300, 2000]})
    fleet = study.day(study.dates[0]).fleet()
    np.testing.assert_allclose(fleet.unchanged_kw()[:, :2], [[2, 5], [-0.3, -2], [0.3, 2]])
    assert study.devices.kw.tolist() == [4, 2, 2]
    assert study.devices.inverter_kw[1] == np.inf  # or the peak of later days would cap it


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([LOAD | {"profile": "metre"}], ["row 2, column profile", "Did you mean 'meter'"]),
        ([LOAD | {"profile": "out"}], ["row 2", "Turn its sign"]),
        ([PV | {"kw": None, "profile": "sun"}], ["row 2, column kw", "no unit of power"]),
        ([PV | {"kw": None}], ["row 2, column kw", "needs a value"]),
        ([BATTERY | {"profile": "meter"}], ["does not fit the kind battery", "load, pv, gen"]),
        ([PUMP, LOAD | {"cop": 3}], ["row 3, column cop", "for heat_pump"]),
        ([PUMP | {"kwh": 30}], ["row 2, column kwh", "does not fit the kind heat_pump"]),
        ([LOAD | {"kind": "generator", "efficiency": 0.4}], ["column efficiency", "does not fit"]),
        ([PUMP | {"kva": 3}], ["column kva", "does not fit"]),
        ([PUMP | {"loss_kw_per_k": 0}], ["column loss_kw_per_k", "above 0"]),
        ([PUMP | {"min_c": 24}], ["column min_c", "above max_c"]),
        ([PUMP | {"max_c": "75 °F"}], ["column max_c", "(°C)"]),
        ([PUMP | {"max_c [F]": 75}], ["'max_c [F]' is read in °C"]),
        ([LOAD | {"loss_kw_per_k [W/K]": 200}], ["is read in kW/K"]),
        ([PV | {"kva (MVA)": 1}], ["is read in kVA"]),
        ([PV | {"kva": 4, "cost_per_mvarh [ct/kvarh]": 1}], ["is read in per Mvarh"]),
        ([PV | {"max_kvar": 1}], ["column max_kvar", "Fill in kva"]),
        ([LOAD | {"import_limit": 1}], ["Did you mean import_limit_kw"]),
        ([LOAD | {"import_limit_kw": 5}, PV | {"import_limit_kw": 6}], ["row 3", "in row 2"]),
        ([LOAD | {"phase": "A"}, PV | {"phase": 2}], ["row 3, column phase", "one connection"]),
        ([LOAD | {"phase": "4"}], ["row 2", "is not a phase"]),
        ([CHARGER], ["column kwh", "needs a value"]),
    ],
)
def test_a_fault_names_its_row_and_the_fix(tmp_path, rows, words):
    profiles = {"meter": [1, 2], "out": [-1, 0], "sun [W/m2]": [0, 800]}
    message = refusal(load, tmp_path, *rows, profiles=profiles)
    assert all(word in message for word in words), message


def test_a_profile_needs_its_table(tmp_path):
    assert "under [series]" in refusal(load, tmp_path, LOAD | {"profile": "meter"})


def test_units_that_are_right_pass(tmp_path):
    pump = {"loss_kw_per_k (kW/°C)": "0.2 kW/K", "heat_kwh_per_k [kWh/K]": 6, "min_c [°C]": "19 °C"}
    inverter = {"kva [kVA]": "5 kVA", "max_kvar (kVAr)": 2, "cost_per_mvarh [EUR/Mvarh]": "3 €"}
    study = load(tmp_path, LOAD | {"kind": "heat_pump", "cop [-]": 3} | pump, PV | inverter)
    devices = study.devices
    assert (devices.loss_kw_per_k[0], devices.min_c[0], devices.cop[0]) == (0.2, 19, 3)
    assert (devices.kva[1], devices.max_kvar[1], devices.cost_per_mvarh[1]) == (5, 2, 3)
    assert noted(study, "temperature series is synthetic")


def test_phases_as_people_write_them():
    spellings = {
        "1": "A 1.0 L1 an",
        "1.2": "1.2 1,2 AB b-a L1-L2",
        "1.3": "3.1 CA",
        "": "ABC 1.2.3",
    }
    for phases, texts in spellings.items():
        assert {spell_phases(text) for text in texts.split()} == {phases}
    assert {spell_phases(text) for text in ("0", "4", "1.1", "-1", "x", ".")} == {None}


def test_prosumers_and_households_connect_to_their_phases(tmp_path):
    lateral = (
        "New Line.bc bus1=b.2 bus2=c.2 phases=1 r1=0.5 x1=0.3\n"
        "New Load.farm bus1=c.2 phases=1 kv=6.35 kw=20 kvar=3 model=2\nCalcVoltageBases"
    )
    (tmp_path / "small.dss").write_text(SMALL + lateral)

    def places(*rows):
        study = load_study(street(tmp_path, *rows), {"feeder.source": "small.dss"})
        feeder, points = study.source.feeder, study.devices.prosumer_bus
        assert not feeder.load_kw[points].any()  # the file's own loads have points of their own
        return list(feeder.bus_ids[feeder.point_bus[points]] + ":" + feeder.point_phases[points])

    at_b = LOAD | {"bus": "B"}
    rows = [at_b, at_b | {"phase": "C"}, at_b | {"prosumer": "b", "phase": "AB"}]
    assert places(*rows, at_b | {"prosumer": "c"}) == ["b:3", "b:1.2", "b:"]
    assert "bus c. Write one of 2," in refusal(places, LOAD | {"bus": "c", "phase": 1})
    assert places() == ["b:", "c:2"]


def test_a_phase_on_a_balanced_feeder_is_noted(tmp_path):
    assert noted(load(tmp_path, LOAD | {"phase": 2}), "feeder is balanced")


def test_scale_multiplies_sizes_and_needs_but_no_limit(tmp_path):
    car = LOAD | {"kind": "ev", "kwh": 40, "arrive": "18:00", "depart": "07:00", "trip_kwh": 5}
    rows = [PV | {"export_limit_kw": 3}, PV | {"prosumer": "b"}, CHARGER | {"kva": 5}, car, PUMP]
    stays = ["a,box,2024-01-15 10:00,2024-01-15 14:00,6"]
    keys = "prosumers.scale = { ev = 2, heat_pump = 3, pv = 0, battery = 2 }"
    study = load(tmp_path, *rows, stays=stays, keys=keys)
    devices = study.devices
    assert devices.prosumer_names.tolist() == ["a"]
    assert (devices.kw.tolist(), devices.kva[0], devices.max_kvar[0]) == ([8, 8, 12], 10, 10)
    assert (devices.initial_kwh[1], devices.trip_kwh[1], devices.efficiency[1]) == (40, 10, 0.95)
    assert (devices.heat_kwh_per_k[2], devices.min_c[2]) == (18, 20)
    assert devices.export_limit_kw.min() == 3
    assert (study.events.row.tolist(), study.events.kwh.tolist()) == ([0], [12])
    assert noted(study, "scale.battery has no effect")
