"""What real servers hold after a stored run is sent."""

import datetime as dt
import random

import numpy as np
import pandas as pd
import pytest

from simulators.stores.influx import points
from simulators.stores.influx.protocol import tag_value
from simulators.stores.influx.sender import BATCH_BYTES, BATCH_POINTS, batches
from tests.metrics.servers import VictoriaMetrics
from tests.metrics.stored import (
    DAYS,
    ODD_NAMES,
    UNWRITABLE_NAMES,
    assert_holds,
    make_run,
    send,
    store_day,
)


def test_points_equal_the_tables_and_a_second_time_changes_nothing(tmp_path, influx, database):
    make_run(tmp_path, DAYS, run=ODD_NAMES[1], names=ODD_NAMES, buses=ODD_NAMES[:3])
    for _ in range(2):
        assert "sent 3 days" in send(tmp_path, influx.url, database)
        assert_holds(influx, database, tmp_path)


def test_random_names_stay_apart_and_unchanged_where_possible(tmp_path, influx, database):
    rng = random.Random(1)
    names = {"".join(rng.choices("a\\ ,=\"'\n\r#é", k=rng.randint(1, 5))) for _ in range(300)}
    names = sorted(names | {*UNWRITABLE_NAMES, "x" * 70_000})
    make_run(tmp_path, names=names, run="line\nbreak\\")
    assert "sent 1 day" in send(tmp_path, influx.url, database)
    found = {row["prosumer"]: row["bill"] for row in influx.rows("bills", database)}
    bills = pd.read_parquet(tmp_path / "bills")
    assert len(found) == len(names)
    for name, bill in zip(bills.prosumer, bills.bill, strict=True):
        is_plain = 0 < len(name) < 1000 and "\n" not in name and name[-1] != "\\"
        assert float(found[name if is_plain else tag_value(name)]) == bill


def test_rows_with_equal_names_do_not_replace_each_other(tmp_path, influx, database):
    make_run(tmp_path, names=["twin"] * 3, buses=[1])
    send(tmp_path, influx.url, database)
    found = influx.rows("bills", database)
    assert sorted(row.get("repeat", "") for row in found) == ["", "2", "3"]
    assert {float(row["bill"]) for row in found} == set(pd.read_parquet(tmp_path / "bills").bill)


def test_whole_numbers_stay_floats_and_missing_values_are_left_out(tmp_path, influx, database):
    make_run(tmp_path, DAYS[:2])

    def change(tables):
        tables["system"] = tables["system"].assign(price=3, loss_kw=np.inf, ac_loss_kw=np.nan)
        tables["accounts"]["amount"] = [np.nan, 1.0]

    store_day(tmp_path, DAYS[0], change=change)
    assert "sent 2 days" in send(tmp_path, influx.url, database)
    first = influx.rows("system", database)[0]
    assert first["price"] == 3
    assert not {"loss_kw", "ac_loss_kw"} & set(first)
    assert sum("amount" in row for row in influx.rows("accounts", database)) == 3


def test_a_large_fleet_is_summed_by_bus_and_kind(tmp_path, influx, database, monkeypatch):
    monkeypatch.setattr(points, "_ROWS_READ", 7_001)
    make_run(tmp_path, names=[f"home {n}" for n in range(1_001)], buses=[1, 2, 3])
    assert "2,002 devices are more than 2,000" in send(tmp_path, influx.url, database)
    assert len(influx.query("SHOW SERIES", database)[0]["values"]) == 28  # of 3 buses

    for name, keys, column in [
        ("devices", ["time", "bus", "kind"], "actual_kw"),
        ("devices", ["time", "bus", "kind"], "stored_kwh"),
        ("bills", ["bus"], "bill"),
        ("violations", ["time", "basis", "kind"], "excess"),
    ]:
        groups = pd.read_parquet(tmp_path / name).groupby(keys)[column]
        found = pd.DataFrame(influx.rows(name, database)).sort_values(keys)
        expected = groups.sum(min_count=1).tolist()
        assert found[column].tolist() == pytest.approx(expected, rel=1e-9, nan_ok=True)
        assert found["count"].fillna(1).tolist() == groups.size().tolist()


def test_a_large_fleet_gives_mean_temperatures_and_no_series_per_house(
    tmp_path, influx, database, monkeypatch
):
    def change(tables):
        devices = tables["devices"]
        devices["temperature_c"] = devices.prosumer.map({"a": 20.0, "b": 23.0})  # NaN for c
        tables["violations"]["kind"] = tables["violations"].kind.replace("ev_shortfall", "comfort")

    monkeypatch.setattr(points, "MAX_DEVICES", 1)
    store_day(make_run(tmp_path, []), DAYS[0], names="abc", buses=[1], change=change)
    send(tmp_path, influx.url, database)
    assert {row["temperature_c"] for row in influx.rows("devices", database)} == {21.5}
    comfort = [row for row in influx.rows("violations", database) if row["kind"] == "comfort"]
    assert {(row.get("element"), row["count"]) for row in comfort} == {(None, 3)}


def test_batches_are_bounded_and_keep_every_line():
    lines = [b"x"] * 12_000 + [b"y" * 300_000] * 10
    parts = list(batches(lines))
    assert [line for part in parts for line in part] == lines
    assert max(map(len, parts)) == BATCH_POINTS
    assert max(len(b"\n".join(part)) for part in parts) <= BATCH_BYTES


def test_victoria_metrics_takes_the_version_2_path(tmp_path):
    folder = make_run(tmp_path / "run", DAYS, names=ODD_NAMES + UNWRITABLE_NAMES)
    future = make_run(tmp_path / "future", [dt.date.today() + dt.timedelta(30)])
    with VictoriaMetrics(tmp_path, "-retentionPeriod=100y") as server:
        assert "sent 3 days" in send(folder, server.url)
        assert "in the future" in send(future, server.url)
        series = server.export("devices_actual_kw")
        (cost,) = server.export("days_cost")
    found = {
        (one["metric"]["prosumer"], one["metric"]["kind"], time): value
        for one in series
        for time, value in zip(one["timestamps"], one["values"], strict=True)
    }
    expected = {
        (tag_value(row.prosumer), row.kind, row.time.value // 10**6): row.actual_kw
        for row in pd.read_parquet(folder / "devices").itertuples()
    }
    assert set(ODD_NAMES) < {name for name, _, _ in found}
    # It stores a block of values as decimals with a common exponent.
    largest = max(map(abs, expected.values()))
    assert found == pytest.approx(expected, rel=1e-9, abs=largest * 1e-15)
    assert len(cost["values"]) == 3


def test_victoria_metrics_would_drop_old_points_silently(tmp_path):
    with VictoriaMetrics(tmp_path) as server:
        summary = send(make_run(tmp_path / "run"), server.url)
    assert "1 of 1 day unsent" in summary
    assert "keeps 31 days" in summary
    assert "-retentionPeriod" in summary
