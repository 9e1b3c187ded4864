"""Publishers' layouts with values that count 0, 1, 2 and so on through the study's steps."""

import numpy as np
import pandas as pd
import pytest

from tests.inputs.files import BERLIN, NEW_YORK, counting, read, refusal, times, write

CHICAGO, HOUR = "America/Chicago", pd.Timedelta(hours=1)
US_DAYS = ["2025-03-09", "2025-07-02", "2025-11-02"]
EU_DAYS = ["2024-03-31", "2024-07-02", "2024-10-27"]


def numbered(day, zone, minutes=60):
    """The day and both its neighbours, with the number 0 at the day's first step."""
    stamps = times(str(pd.Timestamp(day) - pd.Timedelta(days=1)), 3, minutes, zone)
    return list(zip(np.arange(len(stamps)) - 24 * 60 // minutes, stamps, strict=True))


def assert_counts(path, day, zone, minutes=60, **keys):
    values = read(path, day, 1, minutes, zone, **keys).values
    np.testing.assert_allclose(values, np.arange(len(times(day, 1, minutes, zone))), atol=1e-9)


@pytest.mark.parametrize("day", US_DAYS)
class TestAmerica:
    def test_caiso(self, tmp_path, day):
        zone, spelling = "America/Los_Angeles", "%Y-%m-%dT%H:%M:%S-00:00"
        rows = [
            f"{(t + HOUR).tz_convert('UTC'):{spelling}},{t.tz_convert('UTC'):{spelling}},{t:%F},"
            f"{t.hour + 1},0,{node},{kind},1,{i + extra + more}"
            for i, t in numbered(day, zone)
            for node, extra in (("A", 0), ("B", 100))
            for kind, more in (("LMP", 0), ("MCC", -100))
        ]
        header = "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,LMP_TYPE,POS,MW"  # noqa: E501
        path = write(tmp_path, [header, *np.random.default_rng(0).permutation(rows)])
        assert_counts(path, day, zone, select="A")
        assert_counts(path, day, zone, select=["B", "MCC"])
        assert "'A'" in refusal(read, path, day, zone=zone)

    @pytest.mark.parametrize("skipped", [2, 3])
    def test_iso_ne(self, tmp_path, day, skipped):
        def hour(t):
            early = skipped == 2 and t.hour == 1 and (t + HOUR).hour == 3
            return f"{t.hour + 1 + early:02}{'X' * t.fold}"

        lines = [
            '"C","Report generated: 01/01/2025 13:00:00 EST"',
            '"H","Date","Hour Ending","Location ID","Locational Marginal Price","Energy Component"',
            '"H","Date","HE","String","Number","Number"',
            *(f'"D","{t:%m/%d/%Y}","{hour(t)}","4000",{i},7' for i, t in numbered(day, NEW_YORK)),
            '"T","72 lines"',
        ]
        assert_counts(write(tmp_path, lines), day, NEW_YORK)

    def test_ercot_real_time(self, tmp_path, day):
        header = "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Name,Type,Settlement Point Price"  # noqa: E501
        rows = [
            f"{t:%m/%d/%Y},{t.hour + 1:02},{t.minute // 15 + 1},{'NY'[t.fold]},LZ_WEST,{kind},{n}"
            for i, t in numbered(day, CHICAGO, 15)
            for kind, n in (("LZ", i), ("LZEW", 999))
        ]
        path = write(tmp_path, [header, *np.random.default_rng(1).permutation(rows)])
        assert_counts(path, day, CHICAGO, 15, select="LZ_WEST")

    def test_ercot_load(self, tmp_path, day):
        rows = (
            f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold},5,{i}"
            for i, t in numbered(day, CHICAGO)
        )
        path = write(tmp_path, ["Hour Ending,COAST,ERCOT", *rows])
        values = read(path, day, zone=CHICAGO, role="load", full_scale=10).values
        np.testing.assert_allclose(values * 10, np.arange(len(times(day, zone=CHICAGO))))

    def test_miso_has_a_file_per_day_in_standard_time(self, tmp_path, day):
        first, paths = times(day, zone=NEW_YORK)[0], []
        for date in pd.date_range(pd.Timestamp(day) - 24 * HOUR, periods=3, tz="Etc/GMT+5"):
            values = ",".join(str((date - first) // HOUR + hour) for hour in range(24))
            lines = [
                f"Day Ahead Market ExPost LMPs\n{date:%m/%d/%Y}\n",
                "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25)),
                f"A.HUB,Hub,LMP,{values}\nA.HUB,Hub,MLC{',0.5' * 24}\nB,Hub,LMP{',9' * 24}",
            ]
            paths.append(write(tmp_path, lines, f"{date:%Y%m%d}.csv"))
        assert_counts(paths, day, NEW_YORK, select="A.HUB")

    def test_spp(self, tmp_path, day):
        spelling = "%m/%d/%Y %H:%M:%S"
        rows = (
            f"{t + HOUR:{spelling}},{(t + HOUR).tz_convert('UTC'):{spelling}},HUB,{i},1"
            for i, t in numbered(day, CHICAGO)
        )
        path = write(tmp_path, ["Interval,GMTIntervalEnd,Settlement Location,LMP,MLC", *rows])
        assert_counts(path, day, CHICAGO)

    def test_ieso(self, tmp_path, day):
        fixed = ((i, t.tz_convert("Etc/GMT+5")) for i, t in numbered(day, NEW_YORK))
        rows = (f"{t:%F},{t.hour + 1},{i},3" for i, t in fixed)
        path = write(tmp_path, ["\\\\For 2025,,,", "Date,Hour,HOEP,OR 10 Min Sync", *rows])
        assert_counts(path, day, "America/Toronto")


@pytest.mark.parametrize("day", EU_DAYS)
class TestEurope:
    def test_nord_pool_keeps_central_european_time(self, tmp_path, day):
        oslo = ((i, t.tz_convert("Europe/Oslo")) for i, t in numbered(day, "Europe/Helsinki"))
        rows = (f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{(t.hour + 1) % 24:02};1,5;{i},0" for i, t in oslo)
        path = write(tmp_path, ["Elspot Prices in EUR/MWh;;;", ";Hours;SYS;FI", *rows])
        assert_counts(path, day, "Europe/Helsinki", column="FI")

    def test_british_settlement_periods(self, tmp_path, day):
        london = ((i, t.tz_convert("Europe/London")) for i, t in numbered(day, BERLIN, 30))
        rows = (f"{t:%F},{(t - t.normalize()) * 2 // HOUR + 1},{i}" for i, t in list(london)[2:])
        path = write(tmp_path, ["SettlementDate,SettlementPeriod,Price", *rows])
        assert_counts(path, day, BERLIN, 30)

    def test_open_meteo_has_one_offset_and_means_of_the_hour_before(self, tmp_path, day):
        lines = [
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
            "50.1,10.2,200.0,3600,Europe/Berlin,GMT+1\n",
            "time,temperature_2m (°F),dew_point_2m (°F),shortwave_radiation (W/m²)",
            *(
                f"{t.tz_convert('Etc/GMT-1'):%FT%R},{32 + 1.8 * i:.1f},5,{(i - 1) * 10}"
                for i, t in numbered(day, BERLIN)[23:]
            ),
            f"\ntime,a,b,c,rain_sum (mm)\n{day},1,2,3,4",
        ]
        path = write(tmp_path, lines)
        assert_counts(path, day, BERLIN, role="temperature")
        assert read(path, day, role="pv").values[:4].tolist() == [0, 0.01, 0.02, 0.03]

    @pytest.mark.parametrize(
        ("titles", "header", "zone", "late"),
        [
            ([], "time,price (UTC)", "UTC", 0),
            ([], "Timestamp (end of interval),price", BERLIN, 1),
            ([], "PeriodEnd,price", BERLIN, 1),
            ([], "time,price (hour ending)", BERLIN, 1),
            ([], "Time (ET),price", NEW_YORK, 0),
            ([], "time (local standard time),price", "Etc/GMT-1", 0),
            (["All times are Eastern Standard Time"], "time,price", "Etc/GMT+5", 0),
            (["# Timestamps in UTC, and mark the end of each hour"], "time,price", "UTC", 1),
            (["UTC offset:,-3"], "time,price", "Etc/GMT+3", 0),
            (["Site,Height,Time zone", "Farm,12,Asia/Tokyo"], "time,price", "Asia/Tokyo", 0),
            (["Data in AEST"], "time,price", "Etc/GMT-10", 0),
            (["UTC offset (hours): 5.5"], "time,price", "Asia/Kolkata", 0),
            (["Timezone: Etc/GMT+5"], "time,price", "Etc/GMT+5", 0),
            (["Time zone: (UTC+02:00) Helsinki Kyiv"], "time,price", "Europe/Helsinki", 0),
            (["From 2024-01-01 00:00 to 2025-01-01 00:00 (UTC)"], "time,price", "UTC", 0),
            ([], "time,price_hour_ending", BERLIN, 1),
            (["La date est locale"], "time,price_est", BERLIN, 0),
            ([], "Time (weekend),price", BERLIN, 0),
            (["Prices (GMT+2)"], "time,price", "Etc/GMT-2", 0),
            (["Generated 2024-01-05 12:00 UTC", "Hours of WEST"], "time,price", BERLIN, 0),
            (["Billing period ending 31.12.2024"], "time,price", BERLIN, 0),
        ],
    )
    def test_what_a_file_says_about_its_times(self, tmp_path, day, titles, header, zone, late):
        rows = (f"{(t + late * HOUR).tz_convert(zone):%F %R},{i}" for i, t in numbered(day, BERLIN))
        assert_counts(write(tmp_path, [*titles, header, *rows]), day, BERLIN)

    @pytest.mark.parametrize("name", ["{}", "H{:02}", "Hour {}"])
    def test_a_column_per_hour(self, tmp_path, day, name):
        lines = ["Date," + ",".join(name.format(hour) for hour in range(1, 26)) + ",Mean"]
        frame = pd.DataFrame(numbered(day, BERLIN), columns=["i", "t"])
        for date, values in frame.groupby(frame["t"].dt.date)["i"]:
            lines.append(f"{date},{','.join(map(str, values))}{',' * (25 - len(values))},7.5")
        assert_counts(write(tmp_path, lines), day, BERLIN)


def test_a_column_per_half_hour_named_by_its_end(tmp_path):
    ends = ",".join(f"{t.hour}:{t:%M}" for t in times(minutes=30) + HOUR / 2)
    values = ",".join(map(str, range(48)))
    rows = [f"1,GC,8-Jul-24,{values}", f"1,GG,8-Jul-24{',0' * 48}", f"2,GC,8-Jul-24{',1' * 48}"]
    path = write(tmp_path, [f"Customer ID,Category,date,{ends}", *rows])
    assert_counts(path, "2024-07-08", BERLIN, 30, select=["1", "GC"])
    assert 'select = ["1", "..."]' in refusal(read, path, select="1")


@pytest.mark.parametrize("day", ["2021-09-30", "2021-10-01", "2021-10-03"])
def test_aemo_ends_in_market_time_while_its_step_changes(tmp_path, day):
    coarse = pd.date_range("2021-09-29 00:30", "2021-10-01", freq="30min", tz="Etc/GMT-10")
    fine = pd.date_range("2021-10-01 00:05", "2021-10-05", freq="5min", tz="Etc/GMT-10")
    first = times(day, zone="Australia/Sydney")[0]
    rows = (
        f"NSW1,{t:%Y/%m/%d %T},7000,{(t - first - HOUR / 60) * 2 // HOUR},TRADE"
        for t in coarse.append(fine)
    )
    path = write(tmp_path, ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", *rows])
    assert_counts(path, day, "Australia/Sydney", 30)


def test_rows_between_the_regular_ones_count_by_their_time(tmp_path):
    stamps = [f"{t:%T}" for t in times(minutes=5)]
    cells = dict.fromkeys(stamps, 10) | {"00:07:20": 46, "00:09:35": 10}
    rows = (f"07/08/2024 {clock},EDT,WEST,1,{cells[clock]}" for clock in sorted(cells))
    path = write(tmp_path, ["Time Stamp,Time Zone,Name,PTID,Load", *rows])
    values = read(path, zone=NEW_YORK, role="load", full_scale=10).values
    assert values[:2] == pytest.approx([1 + 3.6 * 135 / 3600, 1])


@pytest.mark.parametrize("minute", [0, 60])
def test_epw_is_a_typical_year_of_hour_ends_in_standard_time(tmp_path, minute):
    hours = pd.date_range("1999-07-07", periods=72, freq="h")
    rows = [
        f"{t.year},{t.month},{t.day},{t.hour + 1},{minute},?9?9,{i - 23},3,60,9,1,1,3,{i},0,0,0,0"
        for i, t in enumerate(hours)
    ]
    titles = ["LOCATION,Town,-,DEU,IWEC,0,50.1,10.2,1.0,200", "COMMENTS 1,a; b", "DATA PERIODS,1,1"]
    path = write(tmp_path, titles + rows, "town.epw")
    assert_counts(path, "2024-07-08", BERLIN, role="temperature")
    assert read(path, role="pv").values[0] == 0.023
    rows[30] = rows[30].replace("?9?9,7,", "?9?9,99.9,")
    assert "row 34 has '99.9'" in refusal(read, write(tmp_path, titles + rows), role="temperature")


def test_tmy3_has_its_zone_in_the_first_row(tmp_path):
    hours = pd.date_range("1991-07-07", periods=72, freq="h")
    lines = [
        '723170,"GREENSBORO",NC,-5.0,36.1,-79.95,273',
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),GHI source,Dry-bulb (C),Dry-bulb source",
        *(f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{i},1,{i - 24},A" for i, t in enumerate(hours)),
    ]
    assert_counts(write(tmp_path, lines), "2024-07-08", CHICAGO, role="temperature")
    assert read(write(tmp_path, lines), zone=NEW_YORK, role="pv").values[0] == 0.023


def test_renewables_ninja(tmp_path):
    lines = [
        "# Renewables.ninja Solar PV (Point API) - 52.5, 13.4 - Version: 1.3",
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW",
        '# {"units": {"time": "UTC", "local_time": "Europe/Berlin"}, "params": {"lat": "52.5"}}',
        "time,local_time,electricity",
        *(f"{t.tz_convert('UTC'):%F %R},{t:%F %R},{t.hour / 100}" for t in times()),
    ]
    assert read(write(tmp_path, lines), role="pv").values[12] == 0.12


def test_a_zone_that_is_not_understood_is_noted(tmp_path):
    path = write(tmp_path, ["Time zone: Romance", *counting(times())])
    assert "'Romance', was not understood" in read(path).notes[0]
    assert not read(path, timezone=BERLIN).notes


def test_ends_are_suspected_in_any_zone(tmp_path):
    ends = times("2024-07-07", 3, 15, "Etc/GMT+5") + HOUR / 4
    path = write(tmp_path, counting(ends))
    assert "end of its interval" in refusal(read, path, zone=NEW_YORK, timezone="UTC-5")
    whole_days = times(zone="Etc/GMT+1").tz_convert("UTC")
    assert_counts(write(tmp_path, counting(whole_days)), "2024-07-08", "Etc/GMT+1", timezone="UTC")
