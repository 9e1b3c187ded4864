"""A user's own `simulators`, `scenarios` or `market` beside their script."""

import os
import subprocess
import sys

import pytest

from tests.shared import ROOT

USE = "import twoloop, scenarios.present.text, market.errors, simulators.stores.schema"


def python(folder, files, *arguments):
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("MINE = 1\n")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["market.py", "scenarios.py", "simulators/__init__.py"])
@pytest.mark.parametrize("first", ["", "import {}; "])
def test_python_names_the_clash(tmp_path, name, first):
    own = name.partition("/")[0]
    done = python(tmp_path, [name], "-c", first.format(own.removesuffix(".py")) + USE)
    last = done.stderr.splitlines()[-1]
    assert last.startswith("ImportError") and str(tmp_path / own) in last and "Rename it" in last


def test_the_command_line_names_every_clash_without_a_traceback(tmp_path):
    done = python(tmp_path, ["market.py", "scenarios.py"], "-m", "twoloop", "run", "--days", "1")
    assert done.returncode == 2
    assert [line.split()[0] for line in done.stderr.splitlines()] == [
        str(tmp_path / "market.py"),
        str(tmp_path / "scenarios.py"),
    ]


def test_plain_folders_do_no_harm_and_their_modules_import(tmp_path):
    files = ["market/prices.csv", "scenarios/runs/a.toml", "simulators/heat.py"]
    done = python(tmp_path, files, "-c", f"{USE}; from simulators.heat import MINE")
    assert (done.returncode, done.stderr) == (0, "")
