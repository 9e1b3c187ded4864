import dataclasses
import datetime as dt
import errno
import hashlib
import importlib.util
import json
import pickle
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

from market.day import Settings
from scenarios.inputs.prosumers.sheet import NAMES
from scenarios.inputs.study.check import check_study
from scenarios.inputs.study.document import read_document
from scenarios.inputs.study.keys.series import SERIES_KEYS
from scenarios.inputs.study.load import load_packed, load_study, pack, parse_value
from scenarios.inputs.study.resolve import resolve
from scenarios.inputs.study.schema import SCHEMA, dotted_keys
from scenarios.inputs.study.template import study_template, write_sample_study
from tests.inputs.files import counting, refusal, times, write
from tests.shared import ROOT, shared
from twoloop.cli import main


def problems(text):
    return "\n".join(resolve(tomllib.loads(text), {}).problems.values())


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return write_sample_study(tmp_path_factory.mktemp("sample"))[0]


def test_an_empty_study_has_the_documented_defaults(tmp_path):
    study = load_study(write(tmp_path, "", "study.toml"))
    assert study.dates == [dt.date(2024, 7, day) for day in range(8, 15)]
    assert (study.step_minutes, study.timezone, study.lookahead_hours) == (60, "Europe/Berlin", 12)
    assert (study.errors.load, study.errors.pv, study.seed, study.influxdb) == (0, 0, 1, None)
    assert study.settings == Settings()
    assert study.source.feeder.load_kw.sum() == pytest.approx(0.7 * 3802.1)
    assert study.notes == ["The price, load and PV series are synthetic, not measured."]
    assert json.loads(json.dumps(study.resolved)) == study.resolved
    assert len(study.day(study.dates[0]).horizon) == 36


def test_every_market_setting_is_a_key():
    names = [field.name for field in dataclasses.fields(Settings)]
    assert list(SCHEMA["market"]) == names[: names.index("own_method")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time.day = 3", "Did you mean time.days?"),
        ("days = 3", "Did you mean time.days?"),
        ("[marked]", "Did you mean market?"),
        ("market.fee = 3", "Did you mean market.import_fee_per_mwh?"),
        ("series.price = {file = 'a', colum = 'b'}", "Did you mean series.price.column?"),
        ("series.price = {column = 'b'}", "series.price.file is missing"),
        ("series.price = {file = 'a', unit = 'EUR'}", "price per energy"),
        ("series.pv = {file = 'a', full_scale = 0}", "above 0"),
        ("time = 3", "must be a table"),
        ("time.days = 0", "1 to 3660"),
        ("time.days = 1.5", "whole number"),
        ("time.days = true", "whole number"),
        ("time.step_minutes = 20", "15, 30 or 60"),
        ("time.start = '08/07/2024'", "year first"),
        ("time.start = 2024-07-08T12:00:00", "no time"),
        ("time.timezone = 'Berlin'", 'Did you mean "Europe/Berlin"?'),
        ("prosumers.share = 30", "Write 30 % as 0.3"),
        ("feeder.load_scale = nan", "finite"),
        ("feeder = {v_min_pu = 1.1, v_max_pu = 0.9}", "must be below"),
        ("feeder.ratings = [{from_bus = 1, to_bus = 2}]", "lacks kva"),
        ("feeder.ratings = [{from = 1}]", 'Did you mean "from_bus"?'),
        ("feeder.ratings = [{from_bus = 1, to_bus = 2, kva = 0}]", "above 0"),
        ("market.method = 'centrl'", 'Did you mean "central"?'),
        ("market.import_fee_per_mwh = -1", "0 or more"),
        ("influxdb.url = 'localhost:8086'", "must be an address"),
    ],
)
def test_faulty_keys(text, words):
    assert words in problems(text)


def test_no_value_of_any_type_crashes_a_key():
    odd = ["", "\0", "a" * 5000, -1, 10**400, 1e308, True, [], [1], {}, {"a": 1}, dt.time(1), b"x"]
    for key in [*dotted_keys(), *SCHEMA, "series.pv"]:
        for value in odd:
            json.dumps(resolve({}, {key: value}).tables, allow_nan=False)


@pytest.mark.parametrize(
    "line",
    [
        'token = "hunter2"',
        "token = hunter2",
        'password = "hunter2"',
        'url = "http://me:hunter2@localhost:8086"',
        'url = "http://localhost:8086?p=hunter2"',
        'grafana_url = "http://me:hunter2@localhost:3000"',
    ],
)
def test_secrets_are_refused_and_not_repeated(tmp_path, line):
    message = refusal(load_study, write(tmp_path, ["[influxdb]", line], "study.toml"))
    assert "hunter2" not in message


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert "pip install gurobipy" in problems("market.solver = 'gurobi'")
    assert "pip install power-grid-model" in problems("feeder.ac_engine = 'power-grid-model'")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_study_file_as_editors_save_it(tmp_path, encoding):
    text = "# Süd\r\n[feeder]\r\nsource\xa0= \u201cSüd.m\u201d\r\n"
    path = write(tmp_path, text, "study.toml", encoding)
    assert read_document(path) == {"feeder": {"source": "Süd.m"}}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (r'source = "C:\Users\grid.m"', "with / instead"),
        ("load_scale = 0,7", "decimal point"),
        ("source = ieee69", "quotation marks"),
        ("start = 08.07.2024", "year first"),
        ("[feeder]", "once"),
    ],
)
def test_toml_faults_name_the_line_and_the_fix(tmp_path, line, words):
    message = refusal(read_document, write(tmp_path, ["[feeder]", line], "study.toml"))
    assert "study.toml, line 2" in message
    assert words in message


def test_all_problems_come_at_once(tmp_path):
    write(tmp_path, counting(times()), "prices.csv")
    write(tmp_path, "prosumer,bus,kind,kw\na,1,toaster,3", "devices.csv")
    lines = ["market.method = 'x'", "feeder.source = 'grid.m'", "prosumers.devices = 'devices.csv'"]
    lines += ["series.price = 'prices.csv'", "series.pv.file = 'sun.csv'"]
    message = refusal(load_study, write(tmp_path, lines, "study.toml"))
    for words in ("market.method", "grid.m", "'toaster'", "the study needs", "sun.csv"):
        assert words in message


def test_overrides_reach_nested_keys(sample):
    overrides = {
        "time.start": dt.date(2024, 7, 9),
        "time.days": np.int64(2),
        "series.price.column": "load",
        "series.load": None,
        "prosumers.seed": 5,
        "feeder.generation": "pv",
        "influxdb.bucket": "b",
    }
    study = load_study(sample, overrides)
    written = pd.read_csv(sample.with_name("series.csv"))[24:72]
    assert study.series["price"].tolist() == written["load"].tolist()
    assert study.series["generation"].tolist() == written["pv"].tolist()
    assert "The load series is synthetic, not measured." in study.notes
    assert (study.seed, study.influxdb) == (5, {"url": "http://localhost:8086", "bucket": "b"})
    digest = hashlib.sha256(sample.with_name("series.csv").read_bytes()).hexdigest()
    assert study.input_hashes == {"series.csv": digest}


def test_values_from_the_command_line():
    assert parse_value("prosumers.share", "0.45") == 0.45
    assert parse_value("prosumers.aggregate", "False") is False
    assert parse_value("time.start", "2024-01-02") == "2024-01-02"
    assert parse_value("series.price.select", "007") == "007"
    assert parse_value("feeder.ratings", "[{from_bus=1, to_bus=2, kva=9}]")[0]["kva"] == 9
    assert "whole number" in refusal(parse_value, "time.days", "many")
    assert "Did you mean prosumers.share?" in refusal(parse_value, "prosumers.shar", "1")


def test_a_packed_study_needs_none_of_its_files(sample, tmp_path):
    home = shutil.copytree(sample.parent, tmp_path / "home")
    (home / "inner").mkdir()
    path = write(home / "inner", "series.price = '../series.csv'", "study.toml")
    overrides = {"feeder.source": "../feeder.csv", "prosumers.devices": home / "devices.csv"}
    study = load_study(path, overrides)
    packed = pickle.dumps(pack(study))
    shutil.rmtree(home)
    copy = load_packed(pickle.loads(packed), tmp_path / "worker")
    assert (copy.resolved, copy.input_hashes) == (study.resolved, study.input_hashes)
    assert len(copy.input_hashes) == 3
    assert copy.series.equals(study.series)
    assert copy.devices.name.tolist() == study.devices.name.tolist()


def test_the_template_shows_every_key_with_a_valid_value():
    uncommented = re.sub(r"(?m)^# (?=\w+ = |\[)", "", study_template())
    document = tomllib.loads(uncommented)
    assert not resolve(document, {}).problems
    assert all(document[table].keys() == keys.keys() for table, keys in SCHEMA.items())


def test_init_then_check(tmp_path, capsys):
    assert main(["init", str(tmp_path / "new")]) == 0
    path = tmp_path / "new" / "study.toml"
    assert main(["check", str(path)]) == 0
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("69 buses", "3,802.1 kW", "224.99 kW", "per MWh"))

    path.write_text("time.days = 0")
    assert main(["init", str(path.parent)]) == 2
    assert main(["check", str(path)]) == 2
    assert "time.days = 0" in capsys.readouterr().err


def test_check_gives_tables():
    check = check_study(shared("cases", "smard-week", "study.toml"))
    assert check.feeder["min_vm_pu"][0] == pytest.approx(0.90919, abs=1e-5)
    assert check.series.loc["price", ["min", "unit"]].tolist() == [-48.07, "EUR per MWh"]
    assert check.devices["kw"]["load"] == pytest.approx(0.3 * 3802.1)
    assert len(check.values) == 168


def test_the_docs_list_every_key_and_column():
    study, series, devices = (
        (ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in ("study", "series", "devices")
    )
    for name, key in dotted_keys().items():
        if name.count(".") == 1:
            row = re.search(rf"^\| `{name}` \| (.*?) \|", study, re.M)
            assert row, name
            if key.default not in (None, ()):
                assert parse_value(name, row[1].strip("`")) == key.default
    assert all(f"`{name}`" in devices for name in (*NAMES, *SCHEMA["prosumers"]["sessions"]))
    assert all(f"| `{name}` |" in series for name in SERIES_KEYS)


def test_generators_that_run_all_night_are_noted(tmp_path):
    header = "from_bus,to_bus,r_ohm,x_ohm,load_kw,base_kv,generation_kw"
    write(tmp_path, [header, "1,2,0.5,0.2,100,11,40", "2,3,0.5,0.2,100,11,25"], "feeder.csv")
    path = write(tmp_path, "feeder.source = 'feeder.csv'", "study.toml")
    (note,) = [note for note in load_study(path).notes if "feeder.generation" in note]
    assert "65.0 kW day and night" in note
    for overrides in ({"feeder.generation": "pv"}, {"feeder.source": "ieee69"}):
        assert "feeder.generation" not in " ".join(load_study(path, overrides).notes)


def test_init_on_a_full_disk_leaves_nothing_in_the_way(tmp_path, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        assert main(["init", str(tmp_path)]) == 1
    assert "study.toml: the disk is full" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
    assert main(["init", str(tmp_path)]) == 0


@pytest.mark.parametrize(
    "text",
    [
        "a." * 100_000 + "a = 1",
        "[" + '"a" . ' * 100_000 + "a]",
        "a = " + ("{ " + "a." * 20 + "a = ") * 100 + "1" + " }" * 100,
    ],
    ids=["key", "table", "both"],
)
def test_deep_keys_are_refused(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    assert "nested too deeply" in refusal(load_study, tmp_path)
