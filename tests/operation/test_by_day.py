"""Simulators that pass on whole days give what they give step by step."""

import pytest

from scenarios import world
from scenarios.inputs.study.load import load_study
from scenarios.run import run_study
from tests.cosim.studies import assert_same_results
from tests.shared import ROOT

STREET = ROOT / "scenarios/inputs/study/examples/winter-street/study.toml"
CONTROLS = {
    "market.method": "independent",
    "operation.guard": "curtail",
    "feeder.tap_changers": [{"from_bus": "Grid", "to_bus": "Station", "band_pu": 0.013}],
    "actuals.persistence_hours": 3,
}


@pytest.mark.parametrize("keys", [{}, CONTROLS, {"operation.guard": "none"}])
def test_a_day_in_one_piece_is_the_same(keys, tmp_path, monkeypatch):
    study = load_study(STREET, {"time.days": 2} | keys)
    days = run_study(study, tmp_path / "days", report=False).days
    monkeypatch.setattr(world, "_MOST_BY_DAY", 0)
    run_study(study, tmp_path / "steps", report=False)
    assert_same_results(tmp_path / "days", tmp_path / "steps")
    interventions = (days["recleared_steps"] + days["curtailed_steps"]).sum()
    assert (0 < interventions < 24) == (study.operation.guard != "none")
