"""From a charging log to what is drawn."""

import numpy as np
import pytest

from tests.inputs.files import refusal
from tests.prosumers.street import CHARGER, LOAD, load, noted, run, street

STAY = "2024-01-15 10:00,2024-01-15 14:00,6"


@pytest.mark.parametrize(
    ("start", "following", "hours"),
    [("2024-03-30", "2024-03-31", 7), ("2024-10-26", "2024-10-27", 9)],
)
@pytest.mark.parametrize("lookahead", [0, 12])
def test_a_stay_over_midnight_and_a_clock_change(tmp_path, start, following, hours, lookahead):
    """From 22:30 to 06:30 at 4 kW, 30 kWh fit into the long night but not into the short one."""
    stays = [f"a,box,{start} 22:30,{following} 06:30,30"]
    keys = f"time.lookahead_hours = {lookahead}"
    results = run(street(tmp_path, CHARGER, start=start, days=2, stays=stays, keys=keys))
    kw = results.devices.actual_kw.to_numpy()
    assert kw.sum() == pytest.approx(min(30, 4 * hours), abs=1e-3)
    assert not kw[:22].any() and not kw[23 + hours :].any()
    assert max(kw[22], kw[22 + hours]) <= 2 + 1e-9
    lacking = results.violations.query("kind == 'ev_shortfall'").excess
    assert lacking.sum() == pytest.approx(max(30 - 4 * hours, 0), abs=1e-3)


def test_each_rule_is_counted(tmp_path):
    stays = [
        "a,box,2024-01-14 18:00,2024-01-15 02:00,8",
        "a,box,2024-01-15 05:00,2024-01-15 08:00,3",
        "a,box,2024-01-15 07:00,2024-01-15 09:00,2",
        "a,box,2024-01-15 10:00,,6",
        "a,box,2024-01-15 15:00,2024-01-15 15:30,5",
        "a,box,2024-01-15 23:00,2024-01-16 07:00,16",
        "a,box,2024-01-16 08:00,2024-01-16 09:00,99",
    ]
    study = load(tmp_path, LOAD, CHARGER, CHARGER | {"device": "spare"}, stays=stays)
    stays = [[1, 0, 2, 2], [1, 5, 9, 5], [1, 10, 11.5, 6], [1, 15, 15.5, 5], [1, 23, 31, 16]]
    np.testing.assert_allclose(np.transpose(study.events), stays)
    assert "5 sessions" in noted(study, "for 34.0 kWh")
    assert "6.0 kWh counts as drawn before (row 2)" in noted(study, "study's start")
    assert "(row 4)" in noted(study, "overlapping")
    assert "(row 5)" in noted(study, "for want of an end")
    assert "3.0 kWh will be lacking (row 6)" in noted(study, "too short")
    assert "(row 7)" in noted(study, "study's end")
    assert "'a/spare'" in noted(study, "idle")


def test_charge_points_that_no_row_names(tmp_path):
    stays = [f"{name},plug,{STAY}" for name in ("a", *"uvwxyz")]

    def placed(seed):
        keys = f"prosumers.sessions.kw = 3.7\nprosumers.seed = {seed}"
        return load(tmp_path, LOAD | {"bus": 4}, stays=stays, keys=keys)

    study = placed(1)
    devices = study.devices
    buses = study.source.feeder.bus_ids[devices.prosumer_bus]
    assert (buses[0], sorted(buses[1:])) == (4, [2, 2, 2, 3, 3, 3])
    assert devices.kw[study.events.row].tolist() == [3.7] * 7
    assert "6 charge points" in noted(study, "by the seed")
    assert "'a/plug'" in noted(study, "with their prosumer")
    assert (
        len({tuple(placed(seed).devices.bus) for seed in (1, 1, 2, 3)} | {tuple(devices.bus)}) == 3
    )


def test_the_log_takes_over_a_car_and_needs_no_device_name(tmp_path):
    car = CHARGER | {"kwh": 40, "arrive": "18:00", "depart": "07:00", "trip_kwh": 5}
    results = run(street(tmp_path, LOAD | {"prosumer": "b"}, car, stays=[f"a,,{STAY}"]))
    kw = results.devices.query("device == 'box'").actual_kw
    assert (kw.min(), kw.sum()) == pytest.approx((0, 6), abs=1e-3)
    assert "only charge" in results.summary()


def test_a_log_that_does_not_fit_the_table(tmp_path):
    two = CHARGER, CHARGER | {"device": "other"}
    assert "sessions.device" in refusal(load, tmp_path, *two, stays=[f"a,,{STAY}"])
    assert "kind is not ev" in refusal(load, tmp_path, LOAD, stays=[f"a,load,{STAY}"])
