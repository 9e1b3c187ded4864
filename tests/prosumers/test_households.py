"""Shares, houses and daily trips of generated households, and a feeder's own devices."""

import numpy as np
import pandas as pd
import pytest

from market.devices.kinds import kind_names
from market.model.passive import passive_demand
from scenarios.inputs.prosumers.population import owners
from scenarios.inputs.study.load import load_study
from tests.inputs.files import steps_of
from tests.prosumers.street import LOAD, noted, run, street


def generated(time={}, **keys):  # noqa: B006
    return load_study(None, {"time": {"days": 1} | time, "prosumers": keys})


def table(study):
    devices = study.devices
    columns = {"kind": kind_names(devices), **devices.values}
    return pd.DataFrame(columns, owners(devices) + "/" + devices.name)


def test_shares_choose_owners_and_change_no_device():
    everything = table(generated(heat_pump_share=1))
    some = table(generated(pv_share=0.5, battery_share=0, ev_share=0.1, heat_pump_share=0.4))
    assert some.kind.value_counts().to_dict() == {"load": 239, "pv": 120, "heat_pump": 96, "ev": 24}
    pd.testing.assert_frame_equal(some, everything.loc[some.index])
    assert set(some.index) < set(table(generated(ev_share=0.2, heat_pump_share=0.5)).index)


def test_pumps_hold_twenty_degrees_at_minus_thirteen():
    rows = table(generated(heat_pump_share=1))
    pumps, size = rows[rows.kind == "heat_pump"], rows.kw[rows.kind == "load"].to_numpy() / 5
    houses = pumps[["loss_kw_per_k", "heat_kwh_per_k", "gains_kw"]].div(size, axis=0).round(2)
    expected = {(0.56, 5.5, 0.37), (0.4, 6.8, 0.45), (0.2, 6.6, 0.44)}
    assert set(houses.itertuples(index=False, name=None)) == expected
    np.testing.assert_allclose(pumps.kw * 1.607, pumps.loss_kw_per_k * 33, rtol=1e-3)


def test_reactive_rates_the_inverters_above_their_power():
    rows = table(generated(reactive=True))
    rated = rows[np.isfinite(rows.kva)]
    feeds_in = rated.inverter_kw.fillna(rated.discharge_kw)
    np.testing.assert_allclose(np.hypot(feeds_in, rated.max_kvar), rated.kva)
    assert set(rated.kind) == {"pv", "battery", "ev"}


def trips(start, days, **keys):
    study = generated({"start": start, "days": days}, daily_trips=True, **keys)
    events, first = study.events, study.series.index[0]
    depart, arrive = (first + pd.to_timedelta(np.round(t * 60), "min") for t in events[1:3])
    car = table(study).index[events.row]
    return pd.DataFrame({"car": car, "depart": depart, "arrive": arrive, "kwh": events.kwh})


def test_a_date_has_its_trips_whatever_the_study():
    long, short = trips("2024-03-20", 20), trips("2024-03-30", 2, ev_share=0.5)
    same = long[long.depart.between(short.depart.min(), short.depart.max())]
    same = same[same.car.isin(short.car)].reset_index(drop=True)
    pd.testing.assert_frame_equal(same, short)
    assert len(long) / 239 / 23 == pytest.approx(0.5, abs=0.02)
    assert (long.depart.dt.hour.min(), long.depart.dt.hour.max()) == (5, 9)  # in both seasons
    assert long.groupby("car").arrive.agg(lambda times: times.dt.time.nunique()).min() > 1


@pytest.mark.parametrize("lookahead", [0, 12])
def test_daily_trips_are_all_made(tmp_path, lookahead):
    keys = {"share": 1, "daily_trips": True, "pv_share": 0, "battery_share": 0}
    overrides = {"prosumers": keys, "time.lookahead_hours": lookahead, "feeder.load_scale": 2}
    path = street(tmp_path, start="2024-03-29", days=4, keys="feeder.v_min_pu = 0.5")
    study, results = load_study(path, overrides), run(path, overrides=overrides)
    assert results.violations.empty
    cars, rows = table(study).query("kind == 'ev'"), results.devices.query("kind == 'ev'")
    kw, efficiency = rows.actual_kw.to_numpy().reshape(95, -1), cars.efficiency.to_numpy()
    charged = np.where(kw > 0, kw * efficiency, kw / efficiency).sum()
    gained = rows.stored_kwh.tail(len(cars)).sum() - cars.initial_kwh.sum()
    assert charged - gained == pytest.approx(study.events.kwh[study.events.start < 95].sum())


@pytest.fixture
def simbench_study(tmp_path):
    pytest.importorskip("simbench")
    path = street(tmp_path, LOAD | {"bus": 5})
    keys = {"feeder.source": "simbench:1-LV-rural1--2-sw", "prosumers.devices": None}
    return lambda **more: load_study(path, keys | {f"prosumers.{k}": v for k, v in more.items()})


def demand_kw(study, *kinds):
    """(step, bus): the feeder's own, and that of the devices of these kinds left alone."""
    day = study.unsettled_day(study.dates[0])
    total = passive_demand(day.feeder, day.load, day.generation, day.shapes).kw.copy()
    if len(day.devices):
        chosen = np.isin(kind_names(day.devices), kinds)
        np.add.at(total.T, day.devices.bus[chosen], day.fleet().unchanged_kw()[chosen])
    return total


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_households_and_own_devices_of_a_feeder_with_series(simbench_study):
    whole = demand_kw(simbench_study(share=0))
    np.testing.assert_allclose(demand_kw(simbench_study(share=0.6), "load"), whole, atol=1e-9)

    study = simbench_study(from_feeder=True, devices="devices.csv", heat_pump_share=1)
    kinds = set(kind_names(study.devices))
    assert kinds == {"load", "pv", "battery", "heat_pump", "ev"}
    assert study.devices.prosumer_names[0] == "a"
    assert noted(study, "heat_pump_share has no effect")
    own = simbench_study(share=0)
    elements = own.source.elements
    panels = elements[(elements.role == "generation") & ~elements.is_store]
    fleet = study.unsettled_day(study.dates[0]).fleet()
    made_kw = -fleet.unchanged_kw()[kind_names(study.devices) == "pv"].sum(axis=0)
    shares = own.source.profiles(steps_of("2024-01-15"))[panels.p_profile]
    np.testing.assert_allclose(made_kw, shares.to_numpy() @ panels.kw.to_numpy(), atol=1e-9)
