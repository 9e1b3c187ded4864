from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from scenarios.inputs.series.sessions import COLUMN_KEYS, read_sessions
from scenarios.inputs.series.spec import SeriesSpec
from tests.inputs.files import BERLIN, refusal, steps_of, write
from tests.shared import shared

HEADER = "prosumer,device,arrive,depart,kwh"


def sessions(path, day="2024-07-18", **keys):
    named = {key: keys.pop(key, None) for key in COLUMN_KEYS}
    spec = SeriesSpec("sessions", path.name, entry="prosumers.sessions", **keys)
    return read_sessions([path], spec, steps_of(day, 31), named, lambda *point: 10)


def instant(text):
    return pd.Timestamp(text, tz=BERLIN).timestamp()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (HEADER, "Max,box,2024-07-18 22:30,2024-07-19 06:00,12.5"),
        (
            "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration",
            "7,Max,18/07/2024,22:30:00,19/07/2024,06:00:00,12.5,7.5",
        ),
        (
            "connectionTime,disconnectTime,doneChargingTime,kWhDelivered,kWhRequested,stationID,userID",
            "2024-07-18T20:30Z,2024-07-19T04:00Z,2024-07-19T01:00Z,12.5,20,Max,9",
        ),
        (
            "Ladepunkt;Start (UTC);Ende (UTC);Energie [Wh]",
            "Max;18.07.2024 20:30;19.07.2024 04:00;12.500,0",
        ),
        (
            "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,Energy (kWh)",
            "Max,7/18/2024 20:30,UTC,7/19/2024 4:00,UTC,12.5",
        ),
        ("device,start,stop,energyWh", "Max,1721334600,1721361600,12500"),
    ],
)
def test_columns_are_recognised(tmp_path, header, row):
    log = sessions(write(tmp_path, [header, row]))
    assert (log.prosumer[0], log.kwh[0], log.row[0]) == ("Max", 12.5, 2)
    assert (log.arrive[0], log.depart[0]) == (
        instant("2024-07-18 22:30"),
        instant("2024-07-19 06:00"),
    )


def test_columns_by_key(tmp_path):
    path = write(tmp_path, ["who,a,b,c", "x,2024-07-18 08:00,2024-07-18 09:00,4000"])
    assert "prosumers.sessions.prosumer" in refusal(sessions, path)
    keys = {"prosumer": "who", "arrive": "a", "depart": "b", "kwh": "c"}
    assert 'prosumers.sessions.unit = "Wh"' in refusal(sessions, path, **keys)
    assert sessions(path, unit="Wh", **keys).kwh.tolist() == [4]


@pytest.mark.parametrize(
    ("arrive", "depart", "hours"),
    [
        ("2024-03-30 22:00", "2024-03-31 06:00", 7),
        ("2024-10-26 22:00", "2024-10-27 06:00", 9),
        ("2024-10-27 02:45", "2024-10-27 02:15", 0.5),
    ],
)
def test_clock_changes(tmp_path, arrive, depart, hours):
    log = sessions(write(tmp_path, [HEADER, f"a,b,{arrive},{depart},1"]), arrive[:10])
    assert log.depart - log.arrive == hours * 3600


def test_a_missing_end_is_the_time_at_full_power(tmp_path):
    log = sessions(write(tmp_path, [HEADER, "a,b,2024-07-18 08:00,NA,25"]))
    assert log.depart[0] == instant("2024-07-18 10:30")
    assert "1 session was given the time" in log.notes[0]


def test_merged_stays_keep_the_energy_and_the_plugged_in_minutes(tmp_path):
    rng, midnight = np.random.default_rng(0), pd.Timestamp("2024-07-18")
    point, first, length = (
        rng.integers(0, 3, 60),
        rng.integers(0, 5000, 60),
        rng.integers(1, 400, 60),
    )
    kwh, plugged = rng.integers(1, 30, 60), np.zeros((3, 5400), int)
    lines = [HEADER]
    for p, start, end, energy in zip(point, first, first + length, kwh, strict=True):
        plugged[p, start:end] = 1
        arrive, depart = (midnight + pd.Timedelta(minutes=m) for m in (start, end))
        lines.append(f"a,{p},{arrive},{depart},{energy}")
    log = sessions(write(tmp_path, [*lines, lines[5]]))
    for p, *stay in zip(log.device, log.arrive, log.depart, strict=True):
        plugged[int(p), slice(*((np.array(stay) - instant(midnight)) // 60).astype(int))] -= 1
    assert not plugged.any()
    assert np.bincount(log.device.astype(int), log.kwh).tolist() == np.bincount(point, kwh).tolist()
    assert "1 exact repeat" in log.notes[0]
    assert f"{60 - len(log.kwh)} sessions were merged" in log.notes[1]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("a,b,2024-03-30 09:00,2024-03-30 08:00,1", "before the arrival"),
        ("a,b,2024-03-30 09:00,soon,1", "'soon' is not a date"),
        ("a,b,,2024-03-30 09:00,1", "empty cell is not a date"),
        ("a,b,2024-03-30 09:00,2024-03-30 10:00,-1", "0 or more"),
        ("a,b,2024-03-30 09:00,2024-03-30 10:00,", "0 or more"),
        (",b,2024-03-30 09:00,2024-03-30 10:00,1", "names no prosumer"),
        ("a,b,2024-03-31 02:30,2024-03-31 10:00,1", "prosumers.sessions.timezone"),
    ],
)
def test_bad_rows_are_named(tmp_path, row, words):
    good = [f"a,b,2024-03-2{day} 09:00,2024-03-2{day} 10:00,1" for day in range(3)]
    message = refusal(sessions, write(tmp_path, [HEADER, *good, row]), "2024-03-20")
    assert "row 5" in message
    assert words in message


def test_bad_rows_on_other_days_are_left_out(tmp_path):
    path = write(tmp_path, [HEADER, "a,b,2024-03-30 09:00,2024-03-30 10:00,-1"])
    log = sessions(path)
    assert not len(log.kwh)
    assert "1 faulty row was left out" in log.notes[0]


def test_damaged_logs_never_crash(tmp_path):
    rng = np.random.default_rng(3)
    pieces = [*',;"\n:-/.09 ', "99999999999999999999", "1e308", "NA", "24:00", "UTC", ""]
    rows = [f"a,b,2024-07-2{day} 09:00,2024-07-2{day} 10:00,1" for day in range(3)]
    for _ in range(200):
        text = "\n".join([HEADER, *rows[: rng.integers(1, 4)]])
        for at in rng.integers(0, len(text), rng.integers(1, 4)):
            text = text[:at] + rng.choice(pieces) + text[at + rng.integers(17) :]
        with suppress(InputError):
            log = sessions(write(tmp_path, text))
            assert (log.depart > log.arrive).all()


def test_trondheim():
    log = sessions(shared("data", "real", "ev_sessions_trondheim_2020-01.csv"), "2020-01-01")
    assert (len(set(log.prosumer)), log.kwh.sum()) == (82, pytest.approx(15553.5))
    assert log.arrive.min() == instant("2020-01-01 00:56")


@pytest.mark.parametrize(
    ("row", "is_far"),
    [
        ("2024-06-10 09:12,,", True),
        ("2024-06-10 09:12,ongoing,3", True),
        (",2024-10-01 09:12,3", True),
        ("2024-07-17 22:00,,", False),
        (",2024-08-18 07:00,3", False),
    ],
)
def test_an_unfinished_row_matters_only_near_the_study(tmp_path, row, is_far):
    path = write(tmp_path, [HEADER, f"a,1,{row}", "a,1,2024-07-18 08:00,2024-07-18 09:00,4"])
    if is_far:
        assert sessions(path).row.tolist() == [3] and "left out" in sessions(path).notes[0]
    else:
        assert "row 2" in refusal(sessions, path)


def test_a_large_stay_needs_its_unit_or_the_time_for_it(tmp_path):
    def stay(depart):
        return write(tmp_path, [HEADER, f"depot,1,2024-07-18 01:00,{depart} 09:00,2400"])

    assert "too much" in refusal(sessions, stay("2024-07-18"))
    assert sessions(stay("2024-07-18"), unit="kWh").kwh.tolist() == [2400]
    assert sessions(stay("2024-07-28")).kwh.tolist() == [2400]  # 248 hours at 10 kW
