"""Devices keep their own limits whatever they are told."""

import datetime as dt

import numpy as np
import pytest

from market.day import Horizon
from simulators import physics
from twoloop._api import open_study


@pytest.mark.parametrize("seed", range(5))
def test_stores_follow_a_wild_schedule_as_far_as_they_can(study, seed):
    devices = open_study(study).devices
    day = physics.StoreDay(devices, Horizon(0.5, 48, np.arange(48) * 30))
    random = np.random.default_rng(seed)
    stored_kwh = np.array([60.0, 30.0])
    for step in range(48):
        asked_kw = random.normal(0, [60, 15])
        power_kw, after_kwh, short_kwh = day.follow(step, asked_kw, stored_kwh)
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
def test_pv_obeys_the_sun_and_curtailment(scheduled_kw, sun_kw, expected_kw):
    assert physics.pv_power(np.array(scheduled_kw), np.array(10), np.array(sun_kw)) == expected_kw


def test_a_load_keeps_its_change_within_its_flexibility():
    actual_kw = physics.load_power(np.full(3, 8.0), np.full(3, 10.0), np.array([12, 5, 0]), 0.2)
    assert actual_kw == pytest.approx([10, 4, 0])


@pytest.mark.parametrize("shared", [0, 0.5])
def test_errors_have_the_stated_deviation(shared):
    weathers = [physics.Weather(1, dt.date(2024, 7, 1 + n // 96), n % 96) for n in range(1500)]
    factors = np.array([weather.factors(physics.SUN, 20, 0.1, shared) for weather in weathers])
    assert factors.mean() == pytest.approx(1, abs=0.01)
    assert factors.std() == pytest.approx(0.1, rel=0.05)
    assert np.corrcoef(factors[:, 0], factors[:, 1])[0, 1] == pytest.approx(shared, abs=0.1)
