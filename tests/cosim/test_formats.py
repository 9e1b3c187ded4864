"""Runs that an earlier release stored open whole, and resume.

The folders `format_1` and `format_1_begun` were written by release 0.1.0, and `format_2_begun`
by commit 99197b1. Never write them anew.
"""

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import twoloop
from scenarios.inputs.study.keys.key import Key
from scenarios.inputs.study.schema import SCHEMA
from scenarios.results.manifest import changed_inputs, keys_to_keep
from simulators.stores import reading, recovery
from simulators.stores.influx.points import RunPoints
from simulators.stores.layout import finished_days
from simulators.stores.parquet import store_day
from simulators.stores.schema import FORMAT_1_WIDTHS, TABLES, Column
from tests.cosim.studies import USUAL_TABLES, contents, plain_table, run
from tests.shared import ROOT
from twoloop._api import open_study
from twoloop.cli import main

BEGUN = ROOT / "tests/cosim/format_1_begun"


@pytest.fixture
def begun(tmp_path):
    """A study of two days, and the folder of a run that was killed after the first."""
    shutil.copytree(BEGUN, tmp_path / "begun")
    return tmp_path / "begun/study.toml", tmp_path / "begun/out"


@pytest.fixture
def grown(monkeypatch):
    """The schemas as some later release has them."""
    added = (
        Column("later_kw", "float", ""),
        Column("later_count", "int", "", absent=0),
        Column("later_rule", "text", "", absent="nodal"),
    )
    monkeypatch.setitem(TABLES, "devices", (*TABLES["devices"], *added))
    monkeypatch.setitem(TABLES, "later", TABLES["buses"][:3])
    monkeypatch.setitem(SCHEMA, "later", {"share": Key("number", 0.5, "")})
    monkeypatch.setitem(SCHEMA["time"], "later", Key("text", "auto", ""))


def test_a_finished_run_opens_exports_and_reports(tmp_path, grown):
    folder = shutil.copytree(ROOT / "tests/cosim/format_1", tmp_path / "run")
    before = contents(folder)
    results = twoloop.load(folder)
    assert results.manifest["format_version"] == 1
    for table in FORMAT_1_WIDTHS:
        stored, read = pd.read_parquet(folder / table), getattr(results, table)
        assert list(read) == [column.name for column in TABLES[table]]
        assert stored.shape[1] == FORMAT_1_WIDTHS[table]
        pd.testing.assert_frame_equal(read[list(stored)], stored)
    devices = results.devices
    assert devices.later_kw.dtype == float and devices.later_kw.isna().all()
    assert set(devices.later_count) == {0} and set(devices.later_rule) == {"nodal"}
    assert results.later.empty
    assert results.later.dtypes.equals(results.buses.dtypes[:3])
    assert "1 of 1 days cleared" in results.summary()

    (tmp_path / "csv").mkdir()  # as the earlier release exported it
    pd.read_parquet(folder / "devices").to_csv(tmp_path / "csv/devices.csv", index=False)
    assert main(["export", str(folder), "--to", str(tmp_path / "csv")]) == 0
    assert list(pd.read_csv(tmp_path / "csv/devices.csv")) == list(devices)
    lines = list(RunPoints(folder).lines(finished_days(folder)[0]))
    assert sum(line.startswith(b"devices,") for line in lines) == len(devices)
    assert contents(folder) == before
    assert main(["report", str(folder)]) == 0


def test_a_half_finished_run_resumes_to_one_consistent_run(begun, tmp_path):
    study, out = begun
    resumed, unbroken = run(study, out, resume=True), run(study, tmp_path / "unbroken")
    assert resumed.manifest["run"] == twoloop.load(BEGUN / "out").manifest["run"]
    assert "2 of 2 days cleared" in resumed.summary()
    assert "up to 2024-07-08 were stored in format 1" in resumed.summary()
    # The earlier release refuses any higher number, and says to upgrade.
    assert json.loads((out / "run.json").read_text())["format_version"] == 2
    for table in USUAL_TABLES:
        pd.testing.assert_frame_equal(pd.read_parquet(out / table), getattr(resumed, table))
        assert plain_table(out, table).dtypes.equals(plain_table(unbroken.folder, table).dtypes)
    for table in FORMAT_1_WIDTHS:
        old = pd.read_parquet(BEGUN / "out" / table)
        pd.testing.assert_frame_equal(getattr(resumed, table)[list(old)][: len(old)], old)
    np.testing.assert_allclose(resumed.buses.dlmp, unbroken.buses.dlmp, atol=0.05)
    store = resumed.devices.query("device == 'store'")
    gain_kwh = np.where(store.actual_kw > 0, 0.9 * store.actual_kw, store.actual_kw / 0.9)
    np.testing.assert_allclose(store.stored_kwh, 20 + gain_kwh.cumsum(), atol=1e-6)


def test_a_run_in_format_2_opens_whole_and_resumes(tmp_path):
    kept = ROOT / "tests/cosim/format_2_begun"
    folder = shutil.copytree(kept, tmp_path / "begun")
    assert "Total cost      118.92" in twoloop.load(folder / "out").summary()  # as it said then
    assert main(["report", str(folder / "out")]) == 0
    resumed = run(folder / "study.toml", folder / "out", resume=True)
    assert "2 of 2 days cleared" in resumed.summary()
    store = resumed.devices.query("device == 'store'")
    gain_kwh = np.where(store.actual_kw > 0, 0.9 * store.actual_kw, store.actual_kw / 0.9)
    np.testing.assert_allclose(store.stored_kwh, 20 + gain_kwh.cumsum(), atol=1e-6)
    for table in USUAL_TABLES:
        old = pd.read_parquet(kept / "out" / table)
        pd.testing.assert_frame_equal(getattr(resumed, table)[list(old)][: len(old)], old)


def test_an_upgrade_that_is_cut_short_is_done_again(begun, monkeypatch):
    study, out = begun

    def store_some(folder, days):
        ((day, tables),) = days.items()
        store_day(folder, day, {"buses": tables["buses"]})
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(recovery, "store_days", store_some)
        run(study, out, resume=True)
    assert len(twoloop.load(out).buses) == 72
    assert "Resumed with 1 of 1 days" in run(study, out, resume=True, days=1).summary()


@pytest.mark.parametrize("first_format", [True, False])
def test_stored_days_gain_later_columns_tables_and_keys(begun, request, first_format):
    study, out = begun
    if not first_format:
        run(study, out, resume=True, days=1)
    request.getfixturevalue("grown")
    assert "Resumed with 1 of 1 days" in run(study, out, resume=True, days=1).summary()
    assert set(pd.read_parquet(out / "devices").later_rule) == {"nodal"}
    assert list(pd.read_parquet(out / "later")) == ["time", "bus", "dlmp"]


def test_a_key_that_the_run_lacks_counts_as_its_default(begun, grown):
    study, out = begun
    study.write_text(study.read_text() + "[later]\nshare = 0.6\n")
    with pytest.raises(twoloop.InputError, match=r"later\.share was 0\.5 and is now 0\.6"):
        run(study, out, resume=True)


def test_an_old_run_does_not_take_up_its_feeders_profiles(begun, monkeypatch):
    monkeypatch.setitem(SCHEMA["feeder"], "profiles", Key("boolean", None, ""))
    study, manifest = open_study(begun[0]), twoloop.load(begun[1]).manifest
    study.resolved["feeder"]["generation"] = None
    assert (keys_to_keep(study, manifest), changed_inputs(study, manifest)) == ({}, [])
    with_profiles = dataclasses.replace(study, shapes=object())
    assert keys_to_keep(with_profiles, manifest) == {"feeder.profiles": False}
    assert changed_inputs(with_profiles, manifest)


def test_an_optional_table_is_missed_only_where_it_was_stored(begun, grown, monkeypatch, tmp_path):
    study, out = begun
    monkeypatch.setattr(reading, "OPTIONAL_TABLES", ("later", *reading.OPTIONAL_TABLES))
    assert run(study, out, resume=True, days=1).later.empty
    assert main(["export", str(out), "--to", str(tmp_path / "csv")]) == 0
    assert not (out / "later").exists() and not (tmp_path / "csv/later.csv").exists()

    (day,) = finished_days(out)
    tables = {table: reading.read_table(out, table, day) for table in USUAL_TABLES}
    store_day(out, day, tables | {"later": tables["buses"].select(range(3))})
    assert len(twoloop.load(out).later) == 72
    shutil.rmtree(out / "later")
    with pytest.raises(twoloop.InputError, match=r"later.2024-07-08\.parquet is missing"):
        _ = twoloop.load(out).later


def test_a_newer_format_is_refused(begun):
    study, out = begun
    manifest = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(manifest | {"format_version": 99}))
    with pytest.raises(twoloop.InputError, match=r"format 99.*Upgrade"):
        twoloop.load(out)
    with pytest.raises(twoloop.InputError, match="format 99"):
        run(study, out, resume=True)


@pytest.mark.parametrize("harm", ["zeroed", "swapped"])
def test_what_can_be_noticed_without_checksums_is_redone(begun, harm):
    study, out = begun
    file = out / "buses/2024-07-08.parquet"
    zeroed = bytes(4096) + file.read_bytes()[4096:]
    other = (out / "lines/2024-07-08.parquet").read_bytes()
    file.write_bytes(zeroed if harm == "zeroed" else other)
    with pytest.raises(twoloop.InputError, match="--resume"):
        _ = twoloop.load(out).buses
    assert len(run(study, out, resume=True, days=1).buses) == 72
