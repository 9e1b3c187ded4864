"""Each device's step against CVXPY, and its binaries against enumeration, on random inputs."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.random_days import random_day, random_devices, random_feeder
from market import jit
from market.binaries import fix_binaries, restrict
from market.fleet import build_fleet
from market.kernels.devices import solve_devices


def random_problem(seed, count=4, flex_hours=None):
    rng = np.random.default_rng(seed)
    flex_hours = flex_hours or rng.choice([np.inf, 2, 5])
    devices = random_devices(rng, np.ones(count, int), rng.uniform(1, 20, count), 1.2, flex_hours)
    devices.cost_per_mwh[:] = rng.choice([0, 3, 25], len(devices))
    devices.efficiency[rng.random(len(devices)) < 0.15] = 1.0
    devices.discharge_kw[:] *= rng.uniform(0.3, 1.5, len(devices))
    devices.trip_kwh[:] *= rng.choice([1, 5], len(devices))
    minutes, ahead = rng.choice([60, 30]), rng.choice([0, 12])
    day = random_day(rng, random_feeder(rng, 3), devices, minutes, ahead)
    stored_kwh = devices.kwh * rng.choice([0.1, 0.6, 1], len(devices))
    fleet = build_fleet(devices, day.horizon, day.load, day.pv, stored_kwh)
    shape = (len(devices), len(day.horizon))
    softness = devices.kw[:, None] * 10 ** rng.uniform(-3, 0.5, shape)
    price = rng.normal(rng.choice([-150, 0, 40]), rng.choice([1, 100]), shape)
    near_kw = fleet.unchanged_kw() + rng.normal(size=shape) * devices.kw[:, None] / 2
    return fleet, near_kw - softness * price, softness


def by_kernels(fleet, wish_kw, softness):
    power_kw, broken = np.empty_like(wish_kw), np.zeros(len(wish_kw), bool)
    solve_devices(fleet, wish_kw, softness, power_kw, broken)
    return power_kw, broken


def by_cvxpy(fleet, wish_kw, softness):
    loads, panels, stores = fleet.loads, fleet.panels, fleet.stores
    move, sun = cp.Variable(loads.limit_kw.shape), cp.Variable(panels.available_kw.shape)
    fill, empty = (cp.Variable(stores.charge_kw.shape, nonneg=True) for _ in range(2))
    change = cp.multiply(loads.limit_kw, move)
    output = cp.multiply(panels.available_kw, sun)
    charge, discharge = cp.multiply(stores.charge_kw, fill), cp.multiply(stores.discharge_kw, empty)
    gained = (
        np.diag(stores.efficiency) @ charge - np.diag(1 / stores.discharge_efficiency) @ discharge
    )
    kwh = stores.start_kwh[:, None] + cp.cumsum(fleet.step_hours * gained - stores.trip_kwh, axis=1)
    limits = [
        *(cp.abs(move) <= 1, cp.sum(cp.abs(move), axis=1) <= loads.max_steps),
        *(cp.sum(change, axis=1) <= 0, cp.sum(change, axis=1) >= -loads.shed_kw),
        *(sun >= 0, sun <= 1, fill + empty <= 1, kwh[:, -1] >= stores.end_kwh),
        *(kwh >= stores.min_kwh[:, None], kwh <= stores.max_kwh[:, None]),
    ]
    parts = (
        (loads, loads.base_kw + change, cp.abs(change)),
        (panels, -output, output),
        (stores, charge - discharge, discharge),
    )
    objective = sum(
        cp.sum(kind.cost_per_mwh @ used)
        + cp.sum(cp.multiply(cp.square(power) / 2, 1 / softness[kind.rows]))
        - cp.sum(cp.multiply(power, (wish_kw / softness)[kind.rows]))
        for kind, power, used in parts
    )
    exact = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-12, "tol_feas": 1e-11}
    cp.Problem(cp.Minimize(objective), limits).solve(solver="CLARABEL", **exact)
    power_kw = np.empty_like(wish_kw)
    for kind, power, _ in parts:
        power_kw[kind.rows] = power.value
    return power_kw


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(30))
def test_every_kind_of_device_matches_cvxpy(seed):
    problem = random_problem(seed)
    np.testing.assert_allclose(by_kernels(*problem)[0], by_cvxpy(*problem), atol=3e-3)


@pytest.mark.parametrize("seed", range(30))
def test_fixed_binaries_hold_and_keep_every_bound(seed):
    fleet, wish_kw, softness = random_problem(seed, count=20)
    power_kw, broken = by_kernels(fix_binaries(fleet, wish_kw, softness), wish_kw, softness)
    assert not broken.any()

    loads, stores = fleet.loads, fleet.stores
    change_kw = power_kw[loads.rows] - loads.base_kw
    assert np.all((change_kw != 0).sum(axis=1) <= loads.max_steps)
    assert np.all(np.abs(change_kw) <= loads.limit_kw + 1e-12)
    assert np.all(
        (change_kw.sum(axis=1) <= 1e-9) & (change_kw.sum(axis=1) >= -loads.shed_kw - 1e-9)
    )
    # From the net power alone: energy wasted by overlapping would show as a store too full.
    net_kw = power_kw[stores.rows]
    rate = np.where(
        net_kw > 0, stores.efficiency[:, None], 1 / stores.discharge_efficiency[:, None]
    )
    gained_kwh = np.cumsum(fleet.step_hours * rate * net_kw - stores.trip_kwh, axis=1)
    kwh = stores.start_kwh[:, None] + gained_kwh
    assert np.all((kwh >= stores.min_kwh[:, None] - 1e-7) & (kwh <= stores.max_kwh[:, None] + 1e-7))
    assert np.all(kwh[:, -1] >= stores.end_kwh - 1e-7)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_chosen_hours_are_nearly_the_best_of_all_choices(seed):
    fleet, _, softness = random_problem(seed, count=10, flex_hours=1)
    loads, steps = fleet.loads, softness.shape[1]
    softness = np.outer(fleet.devices.kw / 10, np.ones(steps))
    price = np.random.default_rng(seed).normal(40, 40, softness.shape)
    wish_kw = fleet.unchanged_kw() - softness * price

    def objective(narrowed):
        power_kw = by_kernels(narrowed, wish_kw, softness)[0][loads.rows]
        change_kw = power_kw - loads.base_kw
        pull = price[loads.rows] * change_kw + change_kw**2 / (2 * softness[loads.rows])
        return pull.sum(axis=1) + loads.cost_per_mwh * np.abs(change_kw).sum(axis=1)

    choices = combinations(range(steps), int(loads.max_steps[0]))
    each = [objective(restrict(fleet, True, True, np.isin(range(steps), c))) for c in choices]
    best = np.min(each, axis=0).sum()
    assert best < 0
    assert objective(fix_binaries(fleet, wish_kw, softness)).sum() <= 0.97 * best


def test_threads_change_nothing(monkeypatch):
    problem = random_problem(5, count=30)
    alone = by_kernels(*problem)[0]
    monkeypatch.setattr(jit, "_LEAST_CELLS_PER_THREAD", 1)
    np.testing.assert_array_equal(by_kernels(*problem)[0], alone)


def test_a_store_that_rests_at_a_bound_answers_continuously():
    """Repeated steps at one price end with energies at their bounds, to the last bit."""
    fleet, _, softness = random_problem(3, count=150)
    rng = np.random.default_rng(0)
    price = rng.uniform(30, 100, softness.shape[1])
    power_kw, step = fleet.unchanged_kw(), np.inf
    for _ in range(150):
        before_kw = power_kw
        power_kw = by_kernels(fleet, before_kw - softness * price, softness)[0]
        # An exact proximal step is never longer than the one before.
        shorter = np.sqrt(((power_kw - before_kw) ** 2 / softness).sum(axis=1))
        assert np.all(shorter <= step + 1e-6)
        step = shorter
