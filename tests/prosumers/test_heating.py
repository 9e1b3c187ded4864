"""Indoor temperatures in whole runs, against the equation of the docs."""

import math

import numpy as np
import pytest

from tests.prosumers.street import PUMP, run, street

PRICES = [40] * 6 + [200] * 4 + [60] * 6 + [300] * 4 + [80] * 4


def indoors(powers_kw, outdoors_c, gains_kw=0.0, cop=None):
    kept, now_c, schedule = math.exp(-0.2 / 6), 21.0, []
    for kw, outside in zip(powers_kw, outdoors_c, strict=True):
        lift = max(40 - 2 * outside, 15)
        ratio = cop or 0.85 * (6.08 - 0.0941 * lift + 0.000464 * lift**2)
        now_c = kept * now_c + (1 - kept) * (outside + (ratio * kw + gains_kw) / 0.2)
        schedule.append(now_c)
    return np.array(schedule)


@pytest.mark.parametrize("method", ["admm", "independent"])
def test_the_temperature_follows_the_equation_over_midnight(tmp_path, method):
    outdoors = np.linspace(-6, 14, 48)
    pump, keys = PUMP | {"gains_kw": 0.4}, f"market.method = '{method}'"
    rows = run(
        street(tmp_path, pump, days=2, price=PRICES, temperature=outdoors, keys=keys)
    ).devices
    np.testing.assert_allclose(
        rows.temperature_c, indoors(rows.actual_kw, outdoors, 0.4), atol=1e-9
    )
    assert rows.temperature_c.between(20 - 1e-9, 23 + 1e-9).all()
    assert rows.temperature_c.max() > 22.5  # it heats ahead of the dear hours
    assert abs(rows.temperature_c[23] - 21) > 0.2  # so the second day did not start afresh
    assert not rows.actual_kvar.any()


def test_a_pump_that_is_too_small_runs_flat_out_and_is_named(tmp_path):
    outdoors = [-10, -11] * 24
    results = run(street(tmp_path, PUMP | {"kw": 1, "cop": 3}, days=2, temperature=outdoors))
    np.testing.assert_allclose(results.devices.actual_kw, 1, atol=1e-6)
    lacking = 20 - indoors([1] * 48, outdoors, cop=3)
    named = results.violations.query("kind == 'comfort'")
    np.testing.assert_allclose(named.excess, lacking[lacking > 0], atol=1e-5)
    assert set(named.element) == {"a/heat_pump"}


def test_in_a_house_that_is_too_warm_the_pump_rests(tmp_path):
    outdoors = [34, 35] * 12
    results = run(street(tmp_path, PUMP, temperature=outdoors, price=[-50, -60]))
    np.testing.assert_allclose(results.devices.actual_kw, 0, atol=1e-6)
    np.testing.assert_allclose(
        results.devices.temperature_c, indoors([0] * 24, outdoors), atol=1e-5
    )
    assert results.violations.empty
