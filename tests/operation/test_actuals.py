"""Errors that persist, and measured values."""

import datetime as dt

import numpy as np
import pytest

from market.errors import InputError
from simulators import weather
from tests.operation import three_buses as tb

DATE = dt.date(2024, 7, 8)
INDEPENDENT = {"market.method": "independent"}


def errors(moments, persistence, count=4000, shared=0.0):
    steps = (weather.Weather(1, DATE, 0, persistence, 10**6 + moment) for moment in moments)
    return np.array([step.factors(weather.LOADS, count, 0.1, shared) - 1 for step in steps])


@pytest.mark.parametrize("persistence", [0.01, 3, 40])
def test_lasting_errors_keep_their_deviation_and_fade_as_stated(persistence):
    drawn = errors(range(60), persistence)
    lags = np.abs(np.subtract.outer(range(60), range(60)))
    assert np.cov(drawn) / 0.1**2 == pytest.approx(np.exp(-lags / persistence), abs=0.09)


def test_a_lasting_error_depends_on_no_earlier_draw():
    in_turn = errors(range(100), 8, count=5)
    assert np.array_equal(errors([99, 3, 50], 8, count=5), in_turn[[99, 3, 50]])


def test_errors_last_through_midnight(tmp_path):
    rows = [tb.load(2, 1, name=f"home {n} at") for n in range(200)]
    keys = INDEPENDENT | {"actuals.load_error": 0.1, "actuals.persistence_hours": 6}
    drawn = tb.by_hour(tb.run(tmp_path, rows, keys, days=2))
    assert np.corrcoef(drawn.loc[23], drawn.loc[24])[0, 1] == pytest.approx(np.exp(-1 / 6), 0.1)


def test_measured_values_replace_the_random_errors_of_their_series(tmp_path):
    real = np.linspace(0.5, 1.2, 24)
    keys = INDEPENDENT | {"actuals.load_error": 0.3, "actuals.pv_error": 0.3}
    keys |= tb.measured(tmp_path, load=real)
    results = tb.run(tmp_path, [tb.load(2, 10), tb.pv(2, 10)], keys, passive_kw=4, pv=0.5)
    assert list(tb.by_hour(results, "scheduled_kw")["home 2"]) == pytest.approx([10] * 24)
    assert list(tb.by_hour(results)["home 2"]) == pytest.approx(10 * real)
    assert list(results.buses.query("bus == 3")["actual_passive_kw"]) == pytest.approx(4 * real)
    assert tb.by_hour(results)["roof 2"].std() > 0.5


def with_profiles(folder, **metered):
    tb.write_series(folder / "meters.csv", **{"anna [kW]": 2, "ben [kW]": 3})
    tb.write_series(folder / "read.csv", **metered)
    keys = INDEPENDENT | {"series.profiles": "meters.csv", "actuals.profiles": "read.csv"}
    rows = ["anna,2,home,load,anna", "ben,3,home,load,ben"]
    return tb.run(folder, rows, keys, header="prosumer,bus,device,kind,profile")


def test_measured_profiles_may_have_another_unit_and_lack_a_column(tmp_path):
    results = with_profiles(tmp_path, **{"ben [W]": 3500})
    assert list(tb.by_hour(results).loc[5]) == pytest.approx([2, 3.5])
    assert "actuals.profiles lacks 'anna'" in results.summary()


def test_measured_profiles_that_nobody_follows_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"actuals.profiles has none of the profiles.*'anna'"):
        with_profiles(tmp_path, carl=1)


def test_a_key_without_effect_is_noted(tmp_path):
    keys = INDEPENDENT | {"operation.guard": "market", "market.risk": 0.05}
    notes = " ".join(tb.study(tmp_path, [tb.load(2, 1)], keys).notes)
    assert "only curtails" in notes and "only admm keeps margins" in notes
