"""The AC check names a market whose model is not the feeder. A study may also have no feeder."""

from dataclasses import replace

import pandas as pd
import pytest

from scenarios.run import run_study
from tests.cosim.studies import run, write_study
from twoloop._api import open_study


def test_resistances_that_are_too_high_are_a_fault(tmp_path):
    study = open_study(write_study(tmp_path), days=1)
    feeder = replace(study.source.feeder, r_pu=1.1 * study.source.feeder.r_pu)
    study = replace(study, source=replace(study.source, feeder=feeder))
    results = run_study(study, tmp_path / "out", report=False)
    assert results.days["status"].tolist() == ["not_converged"]
    assert "Fault: the market's losses differ from the AC flow's in 24 steps" in results.summary()


def test_without_a_grid_all_pay_the_wholesale_price(tmp_path):
    rows = [{"prosumer": "a", "kind": "load", "kw": 3}, {"prosumer": "b", "kind": "pv", "kw": 9}]
    study = {"time.days": 1, "feeder.source": "none", "prosumers.devices": pd.DataFrame(rows)}
    results = run(study, tmp_path)
    assert results.buses["dlmp"].to_numpy() == pytest.approx(results.system["price"])
    drawn_kw = results.devices.groupby("time")["actual_kw"].sum().to_numpy()
    assert results.system["actual_import_kw"].to_numpy() == pytest.approx(drawn_kw)
