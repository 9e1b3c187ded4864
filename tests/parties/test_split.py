"""A study's folders hold all that their parties need, and nothing of another's."""

import datetime as dt
import os
import shutil

import numpy as np
import pytest

from market.errors import InputError
from scenarios.inputs.study.origin import BUILT_IN_WEEK
from scenarios.parties.files import Keys
from scenarios.parties.journal import open_journal
from scenarios.parties.prosumer import ProsumerParty
from scenarios.parties.split import not_followed, split
from tests.parties import rig

STREET = rig.EXAMPLES / "winter-street"
TRANSFORMER = {"from_bus": "Grid", "to_bus": "Station"}
FEW = {"prosumers__share": 0.5, "prosumers__devices": None, "time__lookahead_hours": 3}
STUDIES = {
    "generated households, over a change of the clocks": FEW
    | {
        "days": 2,
        "time__start": dt.date(2025, 3, 30),
        "time__lookahead": "series",
        "prosumers__daily_trips": True,
        "prosumers__reactive": True,
        "prosumers__seed": 7,
        "tariff__peak_per_kw_month": 2,
        "tariff__windows": [{"from": "17:00", "to": "20:00", "network_per_mwh": 80}],
        "grid_code__export_share": 0.3,
    },
    "a tap changer, and a limit that gives way": FEW
    | {
        "feeder__ratings": [TRANSFORMER | {"kva": 4}],
        "feeder__tap_changers": [
            TRANSFORMER | {"steps": 4, "step_percent": 0.2, "v_set_pu": 1, "band_pu": 0.002}
        ],
    },
    "three phases": {"path": rig.EXAMPLES / "three-phase", "time__lookahead_hours": 0},
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_parties_clear_as_a_simulation_does(name, tmp_path):
    study = rig.study_of(**{"path": STREET} | STUDIES[name])
    results = rig.simulated(study, tmp_path / "run")
    market = rig.Market(study, tmp_path / "parties").run()
    assert market.table("lmo", "days").status.tolist() == results.days.status.tolist()
    assert (rig.price_errors(market.folder, results) < 0.1).all()
    bills = market.table("prosumers/*", "bills").groupby("prosumer").bill.sum()
    np.testing.assert_allclose(bills, results.bills.groupby("prosumer").bill.sum(), atol=1e-3)
    buses = market.table("dso", "buses")
    np.testing.assert_allclose(buses.vm_pu, results.buses.vm_pu, atol=1e-5)
    assert len(market.table("dso", "binding")) == len(results.binding)
    assert list(not_followed(study)) == []


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    assert len(split(rig.study_of(STREET), folder)) == 36
    return folder


def text_of(folder):
    return "".join(file.read_text() for file in folder.rglob("*") if file.is_file())


def test_a_folder_holds_its_owners_data_alone(street):
    home = text_of(street / "prosumers/Elm 1a")
    assert "heat_pump" in home
    assert not any(word in home for word in ("Elm 1b", "Station", "price_per_mwh", ",pv"))
    assert not any(word in text_of(street / "dso") for word in ("Elm 1a", "heat_pump", "price_per"))
    assert not any(word in text_of(street / "lmo") for word in ("heat_pump", "r_ohm", "load"))
    keys = [file.read_text().strip() for file in street.rglob("key.txt")]
    assert len(set(keys)) == 37
    assert [text_of(street).count(key) for key in keys[:3]] == [1] * 3
    if os.name == "posix":
        files = [*street.rglob("key*"), street / "lmo", street / "prosumers/Elm 1a"]
        assert {file.stat().st_mode & 0o077 for file in files} == {0}
    with pytest.raises(InputError, match="is not empty"):
        split(rig.study_of(STREET), street)


def test_any_name_gets_a_folder_of_its_own_inside(tmp_path):
    names = ["../up", "a/b", "A/B", "=1+1", "dso", ".", "Zoë", "x" * 300]
    rows = "".join(f"{name},2,load,1\n" for name in names)
    (tmp_path / "devices.csv").write_text("prosumer,bus,kind,kw\n" + rows, "utf-8")
    study = rig.study_of(BUILT_IN_WEEK, prosumers__devices=str(tmp_path / "devices.csv"))
    parties = split(study, tmp_path / "out")
    assert len({party.lower() for party in parties}) == len(names)
    for party in parties:
        assert (tmp_path / "out" / party).resolve().parent == tmp_path / "out/prosumers"
        assert ProsumerParty(Keys(tmp_path / "out" / party), print).name == party
    assert "\n'=1+1," in (tmp_path / "out/lmo/prosumers.csv").read_text("utf-8")


@pytest.mark.parametrize(
    "file, old, new, said",
    [
        ("devices.csv", ",1.3,", ",much,", "row 2, column kw: 'much' is not a number"),
        ("devices.csv", ",1.3,", ",-1,", "row 2, column kw: '-1' is out of range"),
        ("devices.csv", ",1.3,", ",,", "column kw: the cell needs a value"),
        ("devices.csv", ",ev,", ",car,", "row 4, column kind"),
        ("devices.csv", ",75,", ",5,", "row 4, column"),
        ("devices.csv", "15:30", "half past", "Write it like 17:30"),
        ("devices.csv", "trip_kwh", "trips_kwh", "Did you mean trip_kwh?"),
        ("series.csv", "T05:00", "T05:10", "no row for 2025-01-13T05:00:00+01:00"),
        ("series.csv", "temperature_c", "warmth", "heat pumps need the column temperature_c"),
        ("party.toml", "days = 1", "days = 2", "no row for 2025-01-14"),
        ("party.toml", "days = 1", 'days = "1"', "time.days must be a whole number"),
        ("party.toml", "peak_per_kw_day", "peak", "tariff.peak is not a key"),
    ],
)
def test_a_faulty_edit_is_named(street, tmp_path, file, old, new, said):
    folder = shutil.copytree(street / "prosumers/Elm 1a", tmp_path / "home")
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(InputError) as caught:
        ProsumerParty(Keys(folder), print)
    assert said in str(caught.value)
    assert str(folder) in str(caught.value)


def test_a_journal_mends_what_a_kill_left_half_written(tmp_path):
    dates, table = ["2025-01-01", "2025-01-02", "2025-01-03"], tmp_path / "results/bills.csv"
    with open_journal(tmp_path, dates) as journal:
        for bill in (1.5, 2.5):
            journal.add({"bills": {"bill": [bill]}})
        journal.keep("next", {"bills": {"bill": [9.0]}})
        with pytest.raises(InputError, match="Another process"), open_journal(tmp_path, dates):
            pass
    table.write_text("bill\n1.5\n2")
    with open_journal(tmp_path, dates) as journal:
        assert journal.next_day == dates[2]
        journal.add({"bills": {"bill": [3.5]}})
    assert table.read_text() == "bill\n1.5\n2.5\n3.5\n"
    with (
        pytest.raises(InputError, match="does not hold the days from"),
        open_journal(tmp_path, dates[1:]),
    ):
        pass
