"""Devices keep their own limits whatever they are told."""

import datetime as dt

import numpy as np
import pytest

from market.devices import physics
from simulators import weather
from tests.cosim.studies import write_study
from twoloop._api import open_study


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    study = open_study(write_study(tmp_path_factory.mktemp("study"), time="step_minutes = 30"))
    return study.day(study.dates[0], lookahead_hours=0).fleet()


def follow(fleet, step, rows, asked_kw, state=0.0, share=0.0):
    """Only some of the devices matter."""
    inputs = np.zeros((3, 5))
    inputs[0, rows], inputs[1, rows], inputs[2, rows] = asked_kw, state, share
    power_kw = physics.respond(fleet, step, *inputs)
    return [v[rows] for v in (power_kw, *physics.advance(fleet, step, power_kw, inputs[1]))]


@pytest.mark.parametrize("seed", range(5))
def test_stores_follow_a_wild_schedule_as_far_as_they_can(fleet, seed):
    random = np.random.default_rng(seed)
    stored_kwh = np.array([60.0, 30.0])
    for step in range(48):
        asked_kw = random.normal(0, [60, 15])
        power_kw, after_kwh, short_kwh = follow(fleet, step, [2, 4], asked_kw, stored_kwh)
        assert (np.abs(power_kw) <= np.minimum([40, 11], np.abs(asked_kw))).all()
        assert ((after_kwh >= [10, 5]) & (after_kwh <= [120, 60])).all()
        gain_kwh = 0.5 * power_kw * np.where(power_kw > 0, 0.9, 1 / 0.9)
        trip_kwh = np.array([0, 18 * (step == 15)])
        assert after_kwh == pytest.approx(stored_kwh + gain_kwh - trip_kwh + short_kwh)

        is_away = np.array([False, 15 <= step < 36])
        at_limit = np.isclose(np.abs(power_kw), [40, 11])
        at_limit |= np.isclose(after_kwh, [10, 5]) | np.isclose(after_kwh, [120, 60])
        assert np.where(is_away, power_kw == 0, (power_kw == asked_kw) | at_limit).all()
        stored_kwh = after_kwh


@pytest.mark.parametrize(
    ("scheduled_kw", "sun_kw", "expected_kw"),
    [(-10, 12, -12), (-10, 7, -7), (-6, 12, -6), (-6, 4, -4), (0, 12, 0), (3, 12, 0)],
)
def test_pv_obeys_the_sun_and_curtailment(fleet, scheduled_kw, sun_kw, expected_kw):
    share = fleet.forecasts.pv[24] / 10  # the figures count in tenths of the forecast
    power_kw = follow(fleet, 24, 1, scheduled_kw * 90 * share, share=sun_kw * share)[0]
    assert power_kw == pytest.approx(expected_kw * 90 * share)


@pytest.mark.parametrize(("wanted_kw", "expected_kw"), [(12, 10), (5, 4), (0, 0)])
def test_a_load_keeps_its_change_within_its_flexibility(fleet, wanted_kw, expected_kw):
    share = fleet.forecasts.load[0] / 10
    power_kw = follow(fleet, 0, 0, 8 * 60 * share, share=wanted_kw * share)[0]
    assert power_kw == pytest.approx(expected_kw * 60 * share)


@pytest.mark.parametrize("shared", [0, 0.5])
def test_errors_have_the_stated_deviation(shared):
    weathers = [weather.Weather(1, dt.date(2024, 7, 1 + n // 96), n % 96) for n in range(1500)]
    factors = np.array([one.factors(weather.SUN, 20, 0.1, shared) for one in weathers])
    assert factors.mean() == pytest.approx(1, abs=0.01)
    assert factors.std() == pytest.approx(0.1, rel=0.05)
    assert np.corrcoef(factors[:, 0], factors[:, 1])[0, 1] == pytest.approx(shared, abs=0.1)
