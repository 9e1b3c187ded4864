"""A series in several files, in archives and in Parquet; and what is made of odd rows."""

import gzip
import pickle
import shutil
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from market.errors import InputError
from scenarios.inputs.series.read import read_series
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.study.load import load_packed, load_study, pack
from scenarios.inputs.tabular import body
from scenarios.inputs.tabular.cells import text_rows
from tests.inputs.files import counting, read, refusal, steps_of, times, write


def daily_files(folder, start="2024-10-26", name="{:%d.%m}.csv"):
    header, *rows = counting(times(start, 3))
    days = sorted({row[:10] for row in rows})
    return [
        write(folder, [header, *(r for r in rows if r[:10] == day)], name.format(pd.Timestamp(day)))
        for day in days
    ]


def test_files_may_come_in_any_order_and_overlap(tmp_path):
    paths = daily_files(tmp_path)
    again = write(tmp_path, paths[1].read_text(), "again.csv")
    series = read([*paths[::-1], again], "2024-10-26", 3)
    assert series.values.tolist() == list(range(73))
    assert "25 duplicate rows were dropped" in series.notes[0]

    again.write_text(again.read_text().replace(",30\n", ",31\n"))
    assert "rows 8 of 27.10.csv, 8 of again.csv" in refusal(read, [*paths, again], "2024-10-27")
    again.write_text("time,load\n2024-10-29 00:00,1")
    assert "'price', 'load'" in refusal(read, [*paths, again], "2024-10-27")


def test_a_pattern_is_hashed_and_packed(tmp_path):
    (tmp_path / "home" / "days [2024]").mkdir(parents=True)
    daily_files(tmp_path / "home" / "days [2024]")
    lines = ["time = { start = 2024-10-26, days = 3 }", "series.price = 'days [2024]/2?.*.csv'"]
    path = write(tmp_path / "home", lines, "study.toml")
    study = load_study(path)
    assert list(study.input_hashes) == [f"days [2024]/{day}.10.csv" for day in (26, 27, 28)]
    listed = load_study(path, {"series.price.file": list(study.input_hashes)})
    assert "no file fits" in refusal(load_study, path, {"series.price.file": "*.xlsx"})
    packed = pickle.dumps(pack(study))
    shutil.rmtree(path.parent)
    for same in (listed, load_packed(pickle.loads(packed), tmp_path / "worker")):
        assert same.series["price"].tolist() == list(range(73))
        assert same.input_hashes == study.input_hashes


def test_archives(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "month.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in daily_files(tmp_path):
            archive.write(path, f"month/{path.name}")
        archive.writestr("__MACOSX/month/._26.10.csv", b"\0\5")
        archive.writestr("about.txt", "Prices")
    assert read(tmp_path / "month.zip", "2024-10-26", 3).values.tolist() == list(range(73))
    (tmp_path / "day.gz").write_bytes(gzip.compress("\n".join(counting(times())).encode()))
    assert read(tmp_path / "day.gz").values.tolist() == list(range(24))
    (tmp_path / "large.gz").write_bytes(gzip.compress(b"a,1\n" * 300_000))
    monkeypatch.setattr("scenarios.inputs.series.source.MAX_FILE_MB", 1)
    assert "unpacks to more than" in refusal(read, tmp_path / "large.gz")


@pytest.mark.parametrize("with_zone", [False, True])
def test_parquet(tmp_path, with_zone):
    stamps = times("2024-10-27")
    frame = pd.DataFrame({"price": np.arange(25) + 1.234}, stamps.tz_localize(None))
    (frame.set_axis(stamps) if with_zone else frame).to_parquet(tmp_path / "data.parquet")
    assert read(tmp_path / "data.parquet", "2024-10-27").values.tolist() == frame["price"].tolist()


def test_damaged_archives_and_parquet_never_crash(tmp_path):
    pd.DataFrame({"price": 1.0}, times()).to_parquet(tmp_path / "a")
    with zipfile.ZipFile(tmp_path / "b", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "\n".join(counting(times())))
    rng = np.random.default_rng(0)
    for path in (tmp_path / "a", tmp_path / "b"):
        data = path.read_bytes()
        for at in rng.integers(4, len(data), 30):
            path.write_bytes(data[:at] + b"\xff" + data[at + 1 :] if at % 4 else data[:at])
            with suppress(InputError):
                assert np.isfinite(read(path).values).all()


def test_arrow_splits_text_as_the_csv_module_does(tmp_path, monkeypatch):
    def cells(blocks):
        try:
            return [
                (number, *(column[i].as_py().strip() for column in block.columns))
                for block in blocks
                for i, number in enumerate(block.row_numbers)
                if any(column[i].as_py().strip() for column in block.columns)
            ]
        except InputError as error:
            return str(error)

    monkeypatch.setattr(body, "_BLOCK_CHARACTERS", 12)
    rng = np.random.default_rng(1)
    pieces = ["1"] * 12 + ["", " a", '"b,c"', ' "d"', '"e\nf"', 'g"h', '"i""j"', '"k"l', "m,n", '"']
    for _ in range(400):
        text = "\n".join(",".join(rng.choice(pieces, 2)) for _ in range(5)) + "\n"
        slowly = body.row_blocks(text_rows(text, ",", tmp_path), 2)
        assert cells(body.text_blocks(text, 1, ",", 2, tmp_path)) == cells(slowly), text


def test_short_gaps_are_bridged_on_request(tmp_path):
    lines = counting(times())
    lines[4] = "2024-07-08 03:00,n/a"
    path = write(tmp_path, lines[:5] + lines[6:10] + lines[11:])
    assert "series.price.fill_hours" in refusal(read, path)
    assert "03:00" in refusal(read, path, fill_hours=1)
    series = read(path, fill_hours=2)
    assert series.values.tolist() == list(range(24))
    assert "3 missing values were filled in" in series.notes[0]


def test_codes_are_not_taken_for_values(tmp_path):
    rows = (f"{t:%F %R},1,West,{t.hour % 5}" for t in times())
    series = read(write(tmp_path, ["time,LoadType,load_zone,MW", *rows]), role="load")
    assert series.values[:5].tolist() == [0, 0.25, 0.5, 0.75, 1]
    rows = (f"{t:%F %R},3,{t.hour % 5}" for t in times())
    path = write(tmp_path, ["time,load_profile,kWh", *rows])
    assert "series.load.column" in refusal(read, path, role="load")


@pytest.mark.parametrize(("value", "words"), [(0, "zero throughout"), (0.3, "constant at 0.3")])
def test_a_flat_series_is_noted(tmp_path, value, words):
    path = write(tmp_path, ["time,pv", *(f"{t:%F %R},{value}" for t in times())])
    assert words in read(path, role="pv").notes[0]


@pytest.mark.parametrize("header", ["Meter reading", "kWh", "value"])
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_cumulative_readings(tmp_path, header, stamps):
    used = np.random.default_rng(2).uniform(0.1, 2, 25).round(2)
    rows = zip(times(days=2), 5000 + used.cumsum(), strict=False)
    path = write(tmp_path, [f"time,{header}", *(f"{t:%F %R},{kwh:.2f}" for t, kwh in rows)])
    keys = {"role": "load", "stamps": stamps}
    assert "series.load.cumulative" in refusal(read, path, **keys)
    assert read(path, cumulative=False, **keys).values.min() > 0.99
    np.testing.assert_allclose(read(path, cumulative=True, full_scale=1, **keys).values, used[1:])


def test_actuals_share_the_scale_of_their_forecast(tmp_path):
    forecast = write(tmp_path, ["time,load [MW]", *(f"{t:%F %R},{t.hour % 3}" for t in times())])
    rows = (f"{t:%F %R},750" for t in times(minutes=15))
    metered = write(tmp_path, ["time,load [kWh]", *rows], "metered.csv")
    spec = SeriesSpec("load", "metered.csv", entry="actuals.load")
    series = read_series(metered, spec, steps_of("2024-07-08"), read(forecast, role="load").basis)
    assert set(series.values) == {1.5}  # 3 MW of a peak of 2
    assert "actuals.load.column" in series.notes[0]
