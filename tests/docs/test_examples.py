"""The examples of `twoloop init`, and the scripts in `examples`."""

import runpy

import numpy as np
import pytest

import twoloop
from scenarios.inputs.study.examples import EXAMPLES
from tests.shared import ROOT
from twoloop.cli import main

# The tutorial's test runs winter-street in full.
BINDING = {
    "solar-village": ("voltage_high", "Hill 7"),
    "three-phase": ("line_rating", "grid-station"),
}


@pytest.mark.parametrize("name", BINDING)
def test_an_example_clears_with_a_limit_that_binds(name, tmp_path):
    assert main(["init", str(tmp_path), "--example", name]) == 0
    assert twoloop.check(tmp_path).warnings == []
    results = twoloop.run(tmp_path, tmp_path / "results", days=2)
    assert set(results.days["status"]) == {"cleared"}
    assert set(zip(results.binding["kind"], results.binding["element"], strict=True)) == {
        BINDING[name]
    }
    if name == "three-phase":
        assert set(results.binding["phase"]) == {"1"}
        prices = results.phases.groupby("time")["dlmp"]
        page = (results.folder / "report.html").read_text("utf-8")
        assert f"phases were up to {(prices.max() - prices.min()).max():.2f} apart" in page
    else:
        assert results.system["traded_kvar"].max() > 10


def test_init_knows_every_example_and_overwrites_nothing(tmp_path, capsys):
    folders = (ROOT / "scenarios/inputs/study/examples").glob("*/study.toml")
    assert {study.parent.name for study in folders} == set(EXAMPLES)
    (tmp_path / "devices.csv").write_text("mine")
    assert main(["init", str(tmp_path), "--example", "winter-street"]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(SystemExit):
        main(["init", str(tmp_path), "--example", "../keys"])
    assert "solar-village" in capsys.readouterr().err


def test_the_built_in_week_points_to_the_examples(tmp_path):
    summary = twoloop.run(out=tmp_path, days=1).summary()
    assert all(name in summary for name in ["--example", *EXAMPLES])


def test_the_script_with_a_study_in_memory():
    script = runpy.run_path(str(ROOT / "examples/in_memory.py"), run_name="__main__")
    # The vans fill the cable, so they spread their charging until its hours cost them the same.
    night = script["at_the_yard"].iloc[2:5]
    assert np.ptp(night["dlmp"]) < 0.05 < np.ptp(night["dlmp_energy"])
    assert (night["dlmp_congestion"] > 0).all()


def test_the_script_with_a_scenario_of_ones_own(capsys):
    runpy.run_path(str(ROOT / "examples/own_scenario.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    busy, idle = ([float(row[3]) for row in rows if row[1] == kw] for kw in ("300", "0"))
    assert len(busy) == 2
    assert max(busy) < min(idle) - 0.01
