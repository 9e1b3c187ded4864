"""A month's peaks outlast a stop."""

from tests.cosim.studies import assert_same_results
from tests.prosumers.street import run, street
from tests.prosumers.test_peaks import ALONE, CAR, HOME, with_peaks


def test_a_resumed_run_plans_and_bills_as_one_that_never_stopped(tmp_path):
    keys = ALONE + "tariff.peak_per_kw_month = 30\ntime.lookahead = 'series'\n"
    series = {"profiles": {"home": with_peaks(6, 1, 2)}, "load": with_peaks(4, 1, 2) / 4}
    path = street(tmp_path, HOME, CAR, days=3, keys=keys + "actuals.load_error = 0.1", **series)
    run(path, "parts", {"time.days": 1})
    assert_same_results(run(path, "parts", resume=True).folder, run(path, "whole").folder)
