"""Every file here counts 0, 1, 2 and so on through the study's steps, or must be refused."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.files import BERLIN, NEW_YORK, counting, read, refusal, times, write

CHANGES = [
    ("2024-03-31", BERLIN, 23),
    ("2024-10-27", BERLIN, 25),
    ("2025-03-09", NEW_YORK, 23),
    ("2025-11-02", NEW_YORK, 25),
]


def assert_counts(series, steps=24):
    assert series.values.tolist() == list(range(steps))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S%z", "%Y-%m-%d %H:%M:%S.000", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M Uhr",
        "%d.%m.%y %H.%M", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%m-%d-%y %I %p",
        "%d-%b-%Y %H:%M", "%d %B %Y %H:%M", '"%a, %b %d, %Y %H:%M"', "%Y%m%d%H", "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S", "%Y-%m-%d %H:%M %Z", "%Y-%m-%d %H:%M-%H:59", "%d. Juli %Y %H:%M",
    ],
)  # fmt: skip
def test_date_spellings(tmp_path, spelling):
    assert_counts(read(write(tmp_path, counting(times("2024-07-18"), spelling)), "2024-07-18"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date,Time", lambda t: f"{t:%d.%m.%Y,%H:%M}"),
        ("Date,Time", lambda t: f"{t:%Y-%m-%d},{t.hour / 24:.9f}"),
        ("date,hour", lambda t: f"{'' if t.hour else t.date()},{t.hour}"),
        ("DATE,HOUR", lambda t: f"{t:%Y-%m-%d},{t.hour}"),
        ("date,hour", lambda t: f"{t:%Y%m%d},{t.hour + 1}"),
        ("date,HE", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}"),
        ("date,time", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}:00"),
        ("date,time", lambda t: f"{t:%Y-%m-%d},{t.hour + 1:02}00"),
        ("date,hours", lambda t: f"{t:%Y-%m-%d},{t.hour:02} - {t.hour + 1:02}"),
        ("Datum,Ende,Anfang", lambda t: f"{t:%d.%m.%Y},{(t.hour + 1) % 24}:00,{t:%H:%M}"),
        ("year,month,day,hour", lambda t: f"{t:%Y,%m,%d,%H}"),
        ("timestamp", lambda t: t.timestamp()),
        ("timestamp", lambda t: int(t.timestamp() * 1000)),
        ("time", lambda t: f"{45481 + t.hour / 24:.5f}"),
        ("time (UTC)", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M}"),
        ("time,tz", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M},UTC"),
        ("interval_end", lambda t: f"{t + pd.Timedelta(hours=1):%Y-%m-%d %H:%M}"),
        ("updated,time", lambda t: f"{t - pd.Timedelta(days=1):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}"),
        ("", lambda t: t.isoformat()),
    ],
)
def test_time_columns(tmp_path, header, cells):
    lines = [f"{header},price", *(f"{cells(t)},{i}" for i, t in enumerate(times()))]
    assert_counts(read(write(tmp_path, lines)))


def test_no_header_and_a_zone_in_the_title(tmp_path):
    assert_counts(read(write(tmp_path, counting(times())[1:])))
    assert_counts(read(write(tmp_path, ["Time zone: UTC", *counting(times().tz_convert("UTC"))])))


def test_two_time_columns_need_a_choice(tmp_path):
    rows = (f"{t:%F %R},{t + pd.Timedelta(hours=3):%F %R},{i}" for i, t in enumerate(times()))
    path = write(tmp_path, ["here,there,price", *rows])
    assert "series.price.time_column" in refusal(read, path)
    assert_counts(read(path, time_column="here"))


def test_day_or_month_first(tmp_path):
    path = write(tmp_path, counting(times(), "%d/%m/%Y %H:%M"))
    message = refusal(read, path)
    assert all(word in message for word in ("2024-07-08", "2024-08-07", "series.price.date_order"))
    assert_counts(read(path, date_order="day-first"))
    assert_counts(read(path, "2024-08-07", date_order="month-first"))

    for spelling, order in (("%d/%m/%Y %H:%M", "day-first"), ("%m/%d/%Y %H:%M", "month-first")):
        series = read(write(tmp_path, counting(times(days=3), spelling)), days=3)
        assert_counts(series, 72)
        assert order in series.notes[0]


def test_stamps_that_may_be_ends_need_a_choice(tmp_path):
    path = write(tmp_path, counting(times(days=3) + pd.Timedelta(hours=1)))
    assert "series.price.stamps" in refusal(read, path, "2024-07-09")
    assert_counts(read(path, stamps="end"))


@pytest.mark.parametrize(("day", "zone", "hours"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
class TestClockChanges:
    @pytest.mark.parametrize("newest_first", [False, True])
    def test_local_times(self, tmp_path, day, zone, hours, minutes, newest_first):
        header, *rows = counting(times(day, 1, minutes, zone))
        path = write(tmp_path, [header, *(rows[::-1] if newest_first else rows)])
        assert_counts(read(path, day, 1, minutes, zone), hours * 60 // minutes)

    def test_numbered_periods(self, tmp_path, day, zone, hours, minutes):
        count = hours * 60 // minutes
        path = write(tmp_path, ["date,period,price", *(f"{day},{i + 1},{i}" for i in range(count))])
        assert_counts(read(path, day, 1, minutes, zone), count)

    @pytest.mark.parametrize("in_new_time", [False, True])
    def test_interval_ends(self, tmp_path, day, zone, hours, minutes, in_new_time):
        starts = times(day, 1, minutes, zone)
        ends = (starts if in_new_time else starts.tz_localize(None)) + pd.Timedelta(minutes=minutes)
        path = write(tmp_path, counting(ends, header="ending,price"))
        assert_counts(read(path, day, 1, minutes, zone), len(starts))

    def test_standard_time_is_refused_until_named(self, tmp_path, day, zone, hours, minutes):
        offset = {BERLIN: "UTC+01:00", NEW_YORK: "UTC-05:00"}[zone]
        stamps = times(day, 3, minutes, zone)
        path = write(tmp_path, counting(stamps.tz_convert(offset)))
        later = str(stamps[-1].date())
        assert f'"{offset}"' in refusal(read, path, later, 1, minutes, zone)
        assert_counts(read(path, day, 3, minutes, zone, timezone=offset), len(stamps))


@pytest.mark.parametrize(("day", "zone", "hours"), CHANGES)
def test_hour_ending_by_the_clock(tmp_path, day, zone, hours):
    rows = (f"{day},{t.hour + 1},{i}" for i, t in enumerate(times(day, zone=zone)))
    assert_counts(read(write(tmp_path, ["date,hour,price", *rows]), day, zone=zone), hours)


def test_a_local_file_that_lost_the_repeated_hour(tmp_path):
    stamps = times("2024-03-30", 215).tz_localize(None).unique()
    path = write(tmp_path, counting(stamps))
    assert read(path).values[0] == stamps.get_loc("2024-07-08 00:00")
    assert "2024-10-27 02:00 CET to 2024-10-27 03:00 CET" in refusal(read, path, "2024-10-27")


def test_shuffled_rows(tmp_path):
    rng = np.random.default_rng(0)
    header, *rows = counting(times())
    assert_counts(read(write(tmp_path, [header, *rng.permutation(rows)])))
    header, *rows = counting(times("2024-10-27"))
    path = write(tmp_path, [header, *rng.permutation(rows)])
    assert "which is the earlier" in refusal(read, path, "2024-10-27")


@pytest.mark.parametrize("file_minutes", [5, 15, 30, 60, 180])
@pytest.mark.parametrize("step", [15, 30, 60])
def test_averaging_and_holding_match_pandas(tmp_path, file_minutes, step):
    stamps = times(days=2, minutes=file_minutes)
    values = pd.Series(np.random.default_rng(3).normal(50, 30, len(stamps)), stamps, name="price")
    values.to_csv(tmp_path / "data.csv")
    by_minute = values.reindex(times(days=2, minutes=1), method="ffill")
    series = read(tmp_path / "data.csv", days=2, step=step)
    np.testing.assert_allclose(series.values, by_minute.resample(f"{step}min").mean(), rtol=1e-12)


def test_daily_values_fill_a_long_day(tmp_path):
    path = write(tmp_path, ["date,price", "2024-10-26,1", "2024-10-27,2"])
    assert read(path, "2024-10-26", 2).values.tolist() == [1] * 24 + [2] * 25


def test_a_step_that_changes_within_the_file(tmp_path):
    stamps = times("2025-09-29", 2).append(times("2025-10-01", 1, 15))
    series = read(write(tmp_path, counting(stamps)), "2025-09-30", 2, 15)
    assert series.values.tolist() == [*np.repeat(range(24, 48), 4), *range(48, 144)]
    for row in range(26, len(stamps), 7):
        path = write(tmp_path, counting(stamps.delete(row)))
        assert f"{stamps[row]:%Y-%m-%d %H:%M}" in refusal(read, path, "2025-09-30", 2)


def test_no_missing_row_goes_unnoticed(tmp_path):
    rng = np.random.default_rng(4)
    for minutes in (15, 30, 60) * 8:
        stamps = times(days=2, minutes=minutes)
        lost = rng.choice(len(stamps) - 1, rng.integers(1, 6), replace=False) + 1
        path = write(tmp_path, counting(stamps.delete(lost), "%Y-%m-%d %H:%M%z"))
        assert f"{stamps[lost.min()]:%Y-%m-%d %H:%M}" in refusal(read, path, days=2)


def test_gaps_duplicates_and_range_are_named_together(tmp_path):
    lines = counting(times())
    lines[4] = "2024-07-08 03:00,-"
    lines[9] = "2024-07-08 07:00,99"
    message = refusal(read, write(tmp_path, lines), days=2)
    assert "2024-07-08 03:00 CEST (row 5 has '-')" in message
    assert "duplicate rows for 2024-07-08 07:00 CEST (rows 9, 10)" in message
    assert "no rows for 2024-07-08 08:00 CEST to 2024-07-08 09:00 CEST" in message
    assert "covers 2024-07-08 00:00 CEST to 2024-07-09 00:00 CEST" in message


def test_faults_outside_the_study_do_not_matter(tmp_path):
    later = ["2024-07-09 00:00,n/a", "2024-07-09 05:00,1", "2024-07-09 05:00,2"]
    assert_counts(read(write(tmp_path, counting(times()) + later)))


def test_a_bad_date_names_its_row(tmp_path):
    lines = counting(times())
    lines[5] = "2024-07-32 04:00,4"
    assert "row 6, column 'time': '2024-07-32 04:00'" in refusal(read, write(tmp_path, lines))


def test_a_typical_year_serves_any_year(tmp_path):
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    path = write(tmp_path, counting(hours, "%m,%d,%H", "Month,Day,Hour,price"))
    assert read(path, "2031-12-31", 2).values.tolist() == [*range(8736, 8760), *range(24)]
    assert read(path, "2045-07-08").values[13] == hours.get_loc("2001-07-08 12:00")
    leap = read(path, "2024-02-28", 3)
    assert leap.values.reshape(3, 24)[:, 0].tolist() == [58 * 24, 58 * 24, 59 * 24]
    assert "29 February" in leap.notes[-1]


def test_another_year_only_on_request(tmp_path):
    path = write(tmp_path, counting(times("2019-07-08")))
    assert "series.load.typical_year" in refusal(read, path, role="load", column="price")
    assert_counts(read(path, typical_year=True))


def test_days_with_no_midnight_and_half_hour_changes(tmp_path):
    stamps = pd.date_range("2024-09-08 04:00", periods=23, freq="h", tz="UTC")
    path = write(tmp_path, counting(stamps.tz_convert("America/Santiago")))
    assert_counts(read(path, "2024-09-08", zone="America/Santiago"), 23)
    assert "23.5 hours" in refusal(read, path, "2024-10-06", zone="Australia/Lord_Howe")
