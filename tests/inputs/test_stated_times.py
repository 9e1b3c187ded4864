"""Times whose meaning stands elsewhere: in the file's span, its titles, or the study's keys."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.files import counting, read, refusal, times, write


@pytest.mark.parametrize(("first", "then"), [(60, 30), (15, 60), (60, 15), (10, 30)])
@pytest.mark.parametrize("days", [(1, 3), (3, 1)])
def test_ends_are_suspected_and_read_when_the_step_changes(tmp_path, first, then, days):
    starts = times("2024-07-08", days[0], first).append(
        times(f"2024-07-{8 + days[0]:02}", days[1], then)
    )
    ends = starts[1:].append(pd.DatetimeIndex([pd.Timestamp("2024-07-12", tz=starts.tz)]))
    path = write(tmp_path, counting(ends))
    assert "stamps" in refusal(read, path, "2024-07-09")
    expected = pd.Series(range(len(starts)), starts).resample("h").mean()
    assert read(path, days=4, stamps="end").values == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    ("title", "are_ends"),
    [
        ('17,Roof,52.5,13.4,"Hourly / Averaging: period ending"', True),
        ("Station 10384 at 52.5 N gives hour ending values", True),
        ("Start date,2024-07-07,Averaging,period ending,52.5", True),
        ("Exported,2024-08-01 10:00,Timestamps,end of interval", True),
        ("Time stamps,End,Year,2024", True),
        ("Period ending,31 July 2024", False),
        ("Report for the period ending July 2024", False),
        ("Period start,2024-07-07,Period end,2024-07-09", False),
        ("Columns,Interval start,Interval end", False),
    ],
)
def test_a_phrase_in_a_row_of_metadata(tmp_path, title, are_ends):
    path = write(tmp_path, [title, *counting(times("2024-07-07", 3))])
    assert read(path).values[0] == 24 + are_ends


def test_a_days_date_may_stand_in_its_title(tmp_path):
    def day(date, first):
        rows = (
            f"{hour + 1},{n},N:LMP,{first + hour},0" for hour in range(24) for n in range(1, 13)
        )
        head = f"CREATED AT 2025/07/01 12:32:11 FOR {date}"
        lines = [head, "Delivery Hour,Interval,Pricing Location,LMP,Energy Loss Price", *rows]
        return write(tmp_path, lines, f"{first}.csv")

    paths = [day("2025/07/07", 0), day("2025/07/08", 24)]
    found = read(paths, "2025-07-08", zone="America/Toronto")  # an hour ahead of standard time
    assert found.values == pytest.approx(np.arange(23, 47))
    lines = ["Prices for 8 Jul 2024", "time,price", *(f"{hour:02}:00,{hour}" for hour in range(24))]
    assert read(write(tmp_path, lines)).values == pytest.approx(np.arange(24))


@pytest.mark.parametrize(
    ("header", "spelling", "names", "first"),
    [
        ("Vuosi,Kk,Pv,Klo,Vyöhyke", "%Y,%m,%d,%H:%M,UTC", "Vuosi Kk Pv Klo", 22),
        ("Vuosi,Kk,Pv,Klo,Vyöhyke", "%Y,%m,%d,%H:%M,EEST", "Vuosi Kk Pv Klo Vyöhyke", 25),
        ("Nap,Hó,Év,Óra,Perc", "%d,%m,%Y,%H,%M", "Év Hó Nap Óra Perc", 24),
        ("Päivä,Tunti", "%d.%m.%Y,%H", "Päivä Tunti", 24),
    ],
)
def test_the_study_names_the_parts_of_the_time(tmp_path, header, spelling, names, first):
    path = write(tmp_path, counting(times("2024-07-07", 3), spelling, f"{header},price"))
    assert "time_column" in refusal(read, path)
    assert read(path, time_column=names.split()).values == pytest.approx(np.arange(24) + first)
    assert "which is no date" in refusal(read, path, time_column=names.split()[1])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('{"_items": [{"kWh": 1}]}', "JSON"),
        ('[\n {"time": "2024-07-08", "price": 1}\n]', "JSON"),
        ('<?xml version="1.0"?>\n<Document/>', "XML"),
        ("<!DOCTYPE html><html>", "HTML"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_format_that_is_not_read_is_named(tmp_path, text, name, encoding):
    assert f"{name} is not read" in refusal(read, write(tmp_path, text, encoding=encoding))
