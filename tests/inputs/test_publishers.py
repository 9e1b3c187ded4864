"""Exports as publishers write them, against the values that are printed in them."""

import numpy as np
import pytest

from tests.inputs.files import BERLIN, NEW_YORK, read, refusal, times, write
from tests.shared import shared

DENVER = "America/Denver"
QUARTERS_OF_LOAD = {"role": "load", "step": 15, "full_scale": 1e4}


@pytest.mark.parametrize(
    ("name", "day", "zone", "select", "hours", "currency"),
    [
        ("pjm_da_hrl_lmps", "2025-11-02", NEW_YORK, "WESTERN HUB", 25, "USD"),
        ("nyiso_damlbmp_zone", "2025-11-02", NEW_YORK, "WEST", 25, "USD"),
        ("entsoe_old", "2024-03-31", BERLIN, None, 23, "EUR"),
        ("entsoe_new", "2025-10-26", BERLIN, None, 25, "EUR"),
    ],
)
def test_price_layouts(tmp_path, name, day, zone, select, hours, currency):
    path = shared("data", "layouts", f"{name}.csv")
    header, *rows = path.read_text().splitlines()
    for file in (path, write(tmp_path, [header, *rows[::-1]])):
        series = read(file, day, zone=zone, select=select)
        assert series.values.tolist() == list(range(20, 20 + hours))
        assert series.currency == currency
    if select:
        assert select in refusal(read, path, day, zone=zone)


def test_smard_prices():
    path = shared("data", "real", "smard_prices.csv")
    series = read(path, "2024-03-31", 211, column="deutschland")
    by_time = dict(zip(times("2024-03-31", 211).map(str), series.values, strict=True))
    assert by_time["2024-07-08 12:00:00+02:00"] == 31.79
    assert by_time["2024-03-31 03:00:00+02:00"] == 64.98
    assert by_time["2024-10-27 02:00:00+02:00"] == 82.23
    assert by_time["2024-10-27 02:00:00+01:00"] == 80.43
    assert "series.price.column" in refusal(read, path)
    assert "has '-'" in refusal(read, path, column="DE/AT/LU")


@pytest.mark.parametrize(
    ("name", "keys", "step", "expected"),
    [
        ("smard_load", QUARTERS_OF_LOAD, 48, 1.45255),
        ("smard_load", QUARTERS_OF_LOAD | {"column": "Netzlast"}, 48, 1.45255),
        ("smard_generation", {"step": 15, "full_scale": 2e4}, 48, 10333.5 / 2e4),
        ("pvgis_tmy", {}, 13, 0.461),
        ("pvwatts_8760", {"zone": DENVER}, 13, 374.952 / 4000),
        ("nsrdb", {"zone": DENVER, "start": "2023-07-08", "step": 30}, 26, 1.017),
    ],
)  # fmt: skip
def test_real_exports(name, keys, step, expected):
    series = read(shared("data", "real", f"{name}.csv"), **{"role": "pv", **keys})
    assert series.values[step] == pytest.approx(expected, rel=1e-12)


def test_sun_at_night_is_pointed_out():
    series = read(shared("data", "real", "nsrdb.csv"), "2023-07-08", zone="Asia/Kolkata", role="pv")
    assert "at night" in series.notes[-1]


def pjm(tmp_path, header, *rows):
    spelling = "%m/%d/%Y %I:%M:%S %p"
    lines = (
        f"{t.tz_convert('UTC'):{spelling}},{t:{spelling}},{row}"
        for t in times(zone=NEW_YORK)
        for row in rows
    )
    return write(tmp_path, [f"datetime_beginning_utc,datetime_beginning_ept,{header}", *lines])


def test_pjm_load_of_an_area_or_a_zone(tmp_path):
    header = "nerc_region,mkt_region,zone,load_area,mw,is_verified"
    rows = ["RFC,WEST,AEP,AEPAPT,30,True", "RFC,WEST,AEP,AEPKPT,10,True", "RTO,RTO,RTO,RTO,90,True"]
    path = pjm(tmp_path, header, *rows)
    for select, expected in (("AEPKPT", 0.1), ("AEP", 0.4), ("RTO", 0.9)):
        series = read(path, zone=NEW_YORK, role="load", select=select, full_scale=100)
        np.testing.assert_allclose(series.values, expected)
    assert "AEPKPT" in refusal(read, path, zone=NEW_YORK, role="load")


def test_pjm_solar_is_not_negative_at_night(tmp_path):
    path = pjm(tmp_path, "area,solar_generation_mw", "RTO,-3.2", "WEST,50")
    series = read(path, zone=NEW_YORK, role="pv", select="RTO", full_scale=1000)
    assert not series.values.any()
    assert "24 slightly negative" in series.notes[0]


def test_pjm_superseded_rows_are_dropped(tmp_path):
    path = pjm(tmp_path, "pnode_name,total_lmp_da,row_is_current", "A,99,False", "A,30,True")
    assert set(read(path, zone=NEW_YORK).values) == {30}


def test_pvgis_hourly_power(tmp_path):
    rows = [f"{t:%Y%m%d:%H}10,{100 * t.hour},500.0" for t in times(zone="UTC")]
    title = "Nominal power of the PV system (c-Si) (kWp):\t4.0"
    path = write(tmp_path, [title, "time,P,G(i)", *rows, "", "P: PV system power (W)"])
    np.testing.assert_allclose(read(path, zone="UTC", role="pv").values, np.arange(24) / 40)
