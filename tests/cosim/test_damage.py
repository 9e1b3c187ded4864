"""A damaged result is never read as a sound one, and the advice that comes with it works."""

import json
import shutil

import numpy as np
import pytest

import twoloop
from simulators.stores.layout import finished_days
from simulators.stores.reading import check_day
from tests.cosim.studies import USUAL_TABLES, assert_same_results, contents, run
from tests.shared import ROOT
from twoloop.cli import main

FIRST, LAST = "2024-07-08.parquet", "2024-07-09.parquet"


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Two days on three buses: the study, and its results."""
    study = ROOT / "tests/cosim/format_1_begun/study.toml"
    return study, run(study, tmp_path_factory.mktemp("sound") / "run").folder


@pytest.fixture
def out(sound, tmp_path):
    return shutil.copytree(sound[1], tmp_path / "out")


def zero(file, start=600, count=64):
    data = file.read_bytes()
    file.write_bytes(data[:start] + bytes(count) + data[start + count :])


def swap(file):
    other = file.with_name(LAST)
    data = file.read_bytes()
    file.write_bytes(other.read_bytes())
    other.write_bytes(data)


def edit(file):
    file.write_text(file.read_text().replace("0.9,", "0.8,").replace("0.05,", "0.06,"))


def read_all(folder):
    results = twoloop.load(folder)
    return [getattr(results, table) for table in USUAL_TABLES]


def test_a_change_anywhere_in_any_file_is_named(out):
    rng = np.random.default_rng(1)
    day = finished_days(out)[0]
    for file in [*out.glob(f"*/{FIRST}"), *out.glob("*.json")]:
        data = file.read_bytes()
        mark = data.rfind(b"checksum")
        starts = [0, len(data) - 4, *range(mark, mark + 36, 4), *rng.integers(len(data), size=12)]
        versions = [data[:start] + bytes(8) + data[start + 8 :] for start in starts]
        versions += [data[:size] for size in rng.integers(len(data) - 1, size=3)]
        for place in rng.integers(len(data) - 1, size=12):
            versions.append(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        for version in set(versions) - {data}:
            file.write_bytes(version)
            with pytest.raises(twoloop.InputError) as error:
                twoloop.load(out)
                check_day(out, day)
            assert str(file) in str(error.value)
        file.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "harm", "kept"),
    [
        (f"buses/{LAST}", zero, 1),
        (f"buses/{FIRST}", lambda file: zero(file, 0, 4096), 0),
        (f"devices/{FIRST}", swap, 0),
        (f"binding/{FIRST}", swap, 0),  # neither day has a row
        (f"lines/{LAST}", lambda file: file.write_bytes(b""), 1),
        (f"bills/{LAST}", lambda file: file.unlink(), 1),
        (f"days/{FIRST}", lambda file: file.unlink(), 0),
        (f"days/{LAST}", lambda file: file.unlink(), 1),
        ("run.json", zero, 2),
        ("run.json", edit, 2),
        ("run.json", lambda file: file.unlink(), 2),
        ("feeder.json", edit, 2),
        ("feeder.json", lambda file: file.unlink(), 2),
    ],
)
def test_every_reader_names_the_file_and_resume_mends_it(sound, out, name, harm, kept, capsys):
    harm(out / name)
    with pytest.raises(twoloop.InputError, match="--resume") as error:
        read_all(out)
    assert f"{out / name} is missing or damaged" in str(error.value)
    for command in (["report"], ["export", "--to", str(out.with_name("csv"))]):
        assert main([*command, str(out)]) == 2
        assert str(out / name) in capsys.readouterr().err
    assert not list(out.parent.glob("csv/*"))

    resumed = run(sound[0], out, resume=True)
    assert (f"Resumed with {kept} of" in resumed.summary()) == bool(kept)
    assert resumed.manifest == twoloop.load(sound[1]).manifest
    assert_same_results(out, sound[1])


def test_a_file_of_another_run_is_noticed(sound, out, tmp_path):
    other = run(sound[0], tmp_path / "other", days=1).folder
    shutil.copy(other / "buses" / FIRST, out / "buses")
    with pytest.raises(twoloop.InputError, match=FIRST):
        read_all(out)
    assert "Ran again from 2024-07-08" in run(sound[0], out, resume=True).summary()


def test_a_restored_manifest_still_guards_the_inputs(sound, out):
    zero(out / "run.json")
    before = contents(out)
    with pytest.raises(twoloop.InputError, match=r"market\.method was"):
        run(sound[0], out, resume=True, method="central")
    assert contents(out) == before


def test_resume_is_not_advised_where_it_cannot_help(sound, out):
    zero(out / "run.json")
    zero(out / "feeder.json")
    before = contents(out)
    for attempt in (lambda: twoloop.load(out), lambda: run(sound[0], out, resume=True)):
        with pytest.raises(twoloop.InputError, match=r"run\.json is .* another --out") as error:
            attempt()
        assert "--resume" not in str(error.value)
    assert contents(out) == before


def test_other_line_ends_and_indents_are_no_damage(out):
    for file in out.glob("*.json"):
        file.write_text(json.dumps(json.loads(file.read_text()), indent=4), newline="\r\n")
    assert len(read_all(out)[0]) == 2
