"""Which column and rows are read, and in what unit."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from tests.inputs.files import counting, read, refusal, times, write


def table(tmp_path, header, *cells, days=1):
    rows = (f"{t:%Y-%m-%d %H:%M},{cell}" for t in times(days=days) for cell in cells)
    return write(tmp_path, [f"time,{header}", *rows])


@pytest.mark.parametrize(
    ("header", "per_mwh", "currency"),
    [
        ("price", 2, ""),
        ("Price [EUR/MWh]", 2, "EUR"),
        ("PRICE (EUR/KWH)", 2000, "EUR"),
        ("price_usd_per_kwh", 2000, "USD"),
        ("Preis in ct/kWh", 20, ""),
        ("Prix (c€/kWh)", 20, "EUR"),
        ("Unit rate (p/kWh)", 20, "GBP"),
        ("2024 price (ct/kWh)", 20, ""),
        ("SpotPriceDKK", 2, "DKK"),
        ("pricePerKWh", 2000, ""),
        ("P [$/MWh]", 2, "$"),
    ],
)
def test_price_units_in_headers(tmp_path, header, per_mwh, currency):
    series = read(table(tmp_path, header, 2))
    assert (series.values[0], series.currency) == (per_mwh, currency)


def test_price_units_elsewhere(tmp_path):
    assert read(table(tmp_path, "price", "2 ct/kWh")).values[0] == 20
    assert read(table(tmp_path, "price,unit", "2,EUR/kWh")).values[0] == 2000
    assert read(table(tmp_path, "price\n,EUR/kWh", 2)).values[0] == 2000
    assert read(table(tmp_path, "price", 2), unit="ct/kWh").values[0] == 20
    assert read(write(tmp_path, ["Prices in ct/kWh", *counting(times())])).values[1] == 10


def test_doubtful_price_units(tmp_path):
    assert "series.price.unit" in read(table(tmp_path, "price", 0.08)).notes[0]
    assert "series.price.unit" in refusal(read, table(tmp_path, "price_ct", 8))
    assert "series.price.unit" in refusal(read, table(tmp_path, "price (EUR/MWh)", "8 ct/kWh"))


def test_choice_of_column(tmp_path):
    path = table(tmp_path, "North [MW],North coast [MW],South 1,South 2", "1,2,3,4")
    assert "series.price.column to one of 'North [MW]'" in refusal(read, path)
    assert read(path, column="NORTH").values[0] == 1
    assert read(path, column="north c").values[0] == 2
    assert "'South 1', 'South 2'" in refusal(read, path, column="south")
    assert "no header starts with 'East'" in refusal(read, path, column="East")


def test_a_column_named_after_the_series_needs_no_key(tmp_path):
    path = table(tmp_path, "Real-time load,price,pv", "45481,30,0.5")
    assert [read(path, role=role).values[0] for role in ("load", "price", "pv")] == [1, 30, 0.5]
    assert "series.load.column" in refusal(read, table(tmp_path, "price", 30), role="load")
    assert "is empty" in refusal(read, table(tmp_path, "price,volume", ",30"))


def test_a_column_per_hour_is_not_taken_for_a_column_per_node(tmp_path):
    numbers = ",".join(map(str, range(1, 25)))
    path = write(tmp_path, [f"date,{numbers}", f"2024-07-08,{numbers}"])
    assert "a column per hour" in refusal(read, path, column="2")
    assert read(table(tmp_path, numbers, numbers), column="2").values[0] == 2


def test_choice_of_node(tmp_path):
    path = table(tmp_path, "node_id,node,price", "7,West,1", "8,West Hub,2")
    message = refusal(read, path)
    assert "series.price.select" in message
    assert "'West', 'West Hub'" in message
    assert [read(path, select=name).values[0] for name in ("west", "WEST HUB", "8")] == [1, 2, 2]
    assert "'West', 'West Hub'" in refusal(read, path, select="East")


def test_load_is_divided_by_the_whole_files_peak(tmp_path):
    path = write(tmp_path, counting(times(days=2), header="time,load"))
    np.testing.assert_allclose(read(path, role="load").values, np.arange(24) / 47)
    np.testing.assert_allclose(read(path, role="load", full_scale=10).values, np.arange(24) / 10)
    assert "series.load.full_scale" in refusal(read, path, role="load", full_scale=1)
    assert "negative" in refusal(read, table(tmp_path, "load", -999), role="load")
    assert "zero throughout" in refusal(read, table(tmp_path, "load", 0), role="load")


def test_energy_per_interval_needs_one_step(tmp_path):
    stamps = times().append(times("2024-07-09", minutes=15))
    path = write(tmp_path, counting(stamps, header="time,load [kWh]"))
    assert "energy per interval" in refusal(read, path, days=2, role="load")


def test_pv_scale(tmp_path):
    assert "series.pv.full_scale" in refusal(read, table(tmp_path, "pv", 800), role="pv")
    assert read(table(tmp_path, "pv", 800), role="pv", full_scale=1000).values[0] == 0.8
    assert read(table(tmp_path, "sun (W/m²)", 800), role="pv").values[0] == 0.8
    assert read(table(tmp_path, "pv", "80%"), role="pv").values[0] == 0.8
    assert "negative" in refusal(read, table(tmp_path, "pv", -0.8), role="pv")


def test_a_workbook_reads_like_its_csv(tmp_path):
    frame = pd.DataFrame({"time": times().tz_localize(None), "price": np.arange(24) + 1.234})
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        frame.to_excel(book, sheet_name="DE", startrow=2, startcol=1, index=False)
        frame.assign(price=0).to_excel(book, sheet_name="FR")
    assert "series.price.sheet" in refusal(read, tmp_path / "book.xlsx")
    np.testing.assert_allclose(read(tmp_path / "book.xlsx", sheet="DE").values, frame["price"])


def test_damaged_files_never_crash(tmp_path):
    rng = np.random.default_rng(5)
    pieces = [*',;"\n\t:-/.09 ', "99999999999999999999", "1e308", "\u0663", "\n\n", "24:00", "UTC"]
    samples = [
        counting(times(), "%d.%m.%Y %H:%M"),
        counting(times(), "%Y-%m-%d,%H,A", "date,hour,zone,price"),
        counting(times(), "%Y,%m,%d,%H,%M", "year,month,day,hour,minute,price"),
    ]
    for sample in samples * 40:
        text = "\n".join(sample[: rng.choice([2, 3, 25, 25])])
        for at in rng.integers(0, len(text), rng.integers(1, 4)):
            text = text[:at] + rng.choice(pieces) + text[at + rng.integers(3) :]
        with suppress(InputError):
            assert np.isfinite(read(write(tmp_path, text)).values).all()
