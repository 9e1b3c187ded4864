"""The reader takes the language as OpenDSS does, and runs none of it."""

import random
import shutil

import numpy as np
import pytest

from market.errors import InputError
from scenarios.inputs.feeders.opendss.script import read_script
from scenarios.inputs.feeders.opendss.words import ScriptError, Word, spelled, split
from tests.opendss.helpers import HAMLET, SMALL, read, refusal, small


@pytest.mark.parametrize(
    "text",
    [
        "Edit Load.home kW=250",
        "ed LOAD.Home kw = 250 ! kw=1",
        "load.home.kw=250 // kw=1",
        "Select load.home\nkw=250",
        "edit object=load.home\n~kw=250",
        "edit load.home\nmore kv=11, 250",
        "edit load.home 3 b 11 250",
        "edit load.home kw=(500 2 /)",
        "var @p=125 @twice={@p 2 *}\nedit load.home kw=@twice",
        "/* load.home.kw=1\n*/\nload.home.kw=250\n/* one line */",
        "batchedit load.^h.* kw=250",
        "set loadmult=2.5",
        "New Load.home kw=250",
        "set allowduplicates=yes\nNew Load.home bus1=b kv=11 kw=150",
        "New Load.\u00e5s like=home bus1=b kw=250\ndisable load.home",
        'New "Load.two words" bus1=b kv=11 kw=150\nNew Monitor.m line.ab\n~ mode=1',
        "edit\u00a0load.home\tkw=\u201c250\u201d",
    ],
)
def test_ways_to_say_the_same(tmp_path, text):
    assert small(tmp_path, text).feeder.load_kw.sum() == pytest.approx(250)


def test_words_are_those_of_the_engines_own_parser():
    import dss

    parser, rng = dss.DSS.NewContext().Parser, random.Random(1)
    for _ in range(400):
        value = "".join(rng.choices("ab1. ,/!|()[]{}\"'\t\x0b", k=rng.randint(1, 8)))
        try:
            text = spelled(Word("name", value))
        except ScriptError:
            continue
        parser.CmdString = f"{text} next=1"
        heard = [(parser.NextParam, parser.StrValue) for _ in range(3)]
        assert heard == [("name", split(text)[0].value), ("next", "1"), ("", "")], text


def test_paths_are_found_as_on_windows(tmp_path):
    (tmp_path / "Feeder/Sub Folder").mkdir(parents=True)
    (tmp_path / "Common.DSS").write_text("load.home.kw=200")
    (tmp_path / "Feeder/Sub Folder/A.dss").write_text("redirect ..\\..\\common.dss")
    (tmp_path / "Feeder/Sub Folder/b.dss").write_bytes("load.home.kvar=9".encode("utf-16"))
    source = small(tmp_path / "Feeder", 'compile "C:\\Users\\x\\SUB FOLDER\\a.dss"\nredirect B')
    assert (source.feeder.load_kw.sum(), source.feeder.load_kvar.sum()) == pytest.approx((200, 9))
    assert [file.name for file in source.files] == ["small.dss", "A.dss", "Common.DSS", "b.dss"]
    assert any("outside" in note and "Common.DSS" in note for note in source.notes)


@pytest.mark.parametrize(
    "shape",
    [
        "npts=3 mult=(file=one.txt)",
        "npts=99 mult=[file=two.csv, col=2]",
        "mult=(sngfile=three.sng)",
        "npts=3 csvfile=one.txt",
        "npts=3 interval=0 csv=two.csv",
        "npts=3 mult=(1 2 4) action=normalize",
    ],
)
def test_shapes_are_read_from_their_files(tmp_path, shape):
    (tmp_path / "one.txt").write_text(" 0.25\r\n0.5 \r\n1\r\n\r\n")
    (tmp_path / "two.csv").write_text("1,0.25\n2, 0.5\n3\t1\n")
    np.array([0.25, 0.5, 1], "<f4").tofile(tmp_path / "three.sng")
    source = small(tmp_path, f"new loadshape.s {shape}\nload.home.daily=s")
    assert source.profiles.shapes["s"].p.tolist() == [0.25, 0.5, 1]
    assert not any("file" in statement for statement in source.net.statements)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DOScmd echo", "start a program"),
        ("dos echo", "start a program"),
        ("FileEdit a.txt", "start a program"),
        ("set editor=a", "start a program"),
        ("solve edi=a", "start a program"),
        ("new generator.g bus1=b UserModel=a.dll", "load a library"),
        ("new generator.g bus1=b userm=a.dll", "load a library"),
        ("new generator.g bus1=b D=1 a.dll", "load a library"),
        ("new generator.g bus1=b shaftmodel=a.dll", "load a library"),
        ("storage.s.dynad=a.dll", "load a library"),
        ("batchedit pvsystem..* usermodel=a.dll", "load a library"),
        ("new capcontrol.c eventlog=no a.dll", "load a library"),
        ("reconductor line1=ab line2=ab editstring='length=1'", "Make other changes with Edit"),
        ("load.home.bus1=(b usermodel=a.dll)", "cannot have the value"),
        ("load.home.kw=@lastfile", "@lastfile has no value"),
        ("redirect small.dss", "form a loop: small.dss > small.dss"),
        ("redirect gone.dss", "'gone.dss' is not in"),
        ("new lode.x", "'lode' is no class"),
        ("new upfc.x", "no model of a upfc"),
        ("load.home.kww=1", "Did you mean kw"),
        ("load.home.kw=much", "OpenDSS says"),
        ("line.ab.linecode=gone", "gone"),
        ("load.home.phases=0", "from 1 to 100"),
        ("frobnicate", "'frobnicate' is no OpenDSS command"),
    ],
)
def test_what_is_refused_names_its_line(tmp_path, text, expected):
    message = refusal(tmp_path, text)
    assert "small.dss, line 6:" in message
    assert expected in message


def test_a_file_that_is_no_script_is_not_quoted(tmp_path):
    (tmp_path / "notes.txt").write_text("token:1234")
    message = refusal(tmp_path, "redirect notes.txt")
    assert "notes.txt, line 1" in message
    assert "1234" not in message.replace(str(tmp_path), "")


WRITERS = """var @out=written
New EnergyMeter.m line.ab action=save
New Monitor.m line.ab action=save
New LoadShape.s npts=1 mult=(1) action=dblsave
New Generator.g bus1=b kv=11 kw=1 debugtrace=yes
set demandinterval=yes diverbose=yes log=yes recorder=yes querylog=yes tracecontrol=yes
set casename=@out datapath=@out overloadreport=yes
solve
set mode=daily number=2
solve
export voltages @out
exp currents
show voltages
save circuit dir=@out
dump
plot profile
closedi
alignfile small.dss
distribute kw=1 file=@out
"""


def test_output_commands_are_skipped_and_write_nothing(tmp_path, monkeypatch):
    """The statements run here too, where no limit on files would hide a write."""
    import dss

    monkeypatch.chdir(tmp_path)
    source = small(tmp_path, WRITERS)
    dss.DSS.AllowChangeDir = False
    engine = dss.DSS.NewContext()
    engine.DataPath = str(tmp_path)
    for statement in source.net.statements:
        engine.Text.Command = statement
    assert [path.name for path in tmp_path.iterdir()] == ["small.dss"]
    assert {text.split()[0] for text in source.net.statements} == {
        "new", "edit", "set", "solve", "calcvoltagebases"
    }  # fmt: skip
    assert any("Skipped" in note and "action (small.dss, line 7)" in note for note in source.notes)


def test_a_crash_of_the_engine_is_an_error_with_its_line(tmp_path):
    """The engine follows a null pointer when it solves a late load that has no bus."""
    assert "line 7: this crashes the OpenDSS engine" in refusal(tmp_path, "new load.x\nsolve")
    assert "small.dss: the circuit cannot be solved" in refusal(tmp_path, "new load.x")
    assert small(tmp_path).feeder.load_kw.sum() == 100


def test_a_part_of_a_feeder_is_not_its_master_file():
    with pytest.raises(InputError, match="Name the feeder's master file"):
        read_script(HAMLET.parent / "Parts/Codes.dss")


def test_the_base_frequency_does_not_outlast_its_file(tmp_path):
    text = SMALL.replace("c1=0 c0=0", "c1=300 c0=300")
    charging = []
    for lead in ("", "set defaultbasefrequency=50\n", ""):
        (tmp_path / "f.dss").write_text(lead + text)
        charging.append(read(tmp_path / "f.dss").feeder.circuit.positions[0].admittance.sum().imag)
    assert np.divide(charging, charging[0]) == pytest.approx([1, 50 / 60, 1])


def test_coordinates_are_optional(tmp_path):
    shutil.copytree(HAMLET.parent, tmp_path, dirs_exist_ok=True)
    assert read(HAMLET).coordinates[1].tolist() == [6, 0]
    (tmp_path / "places.csv").unlink()
    source = read(tmp_path / "Master.dss")
    assert np.isnan(source.coordinates).all()
    assert any("places.csv" in note for note in source.notes)
