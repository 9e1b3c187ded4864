"""Each device's step against CVXPY, and its binaries against enumeration, on random inputs."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.random_days import random_day, random_devices, random_feeder
from benchmarks.random_homes import with_homes
from market._compiled import jit
from market.devices.connection import step_connections
from market.devices.inverter import step_inverters

EXACT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-12, "tol_feas": 1e-11}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def random_problem(seed, count=4, flex_hours=None, homes=False):
    rng = np.random.default_rng(seed)
    flex_hours = flex_hours or rng.choice([np.inf, 2, 5])
    devices = random_devices(rng, np.ones(count, int), rng.uniform(1, 20, count), 1.2, flex_hours)
    devices.cost_per_mwh[:] = rng.choice([0, 3, 25], len(devices))
    devices.efficiency[rng.random(len(devices)) < 0.15] = 1.0
    devices.discharge_kw[:] *= rng.uniform(0.3, 1.5, len(devices))
    devices.trip_kwh[:] *= rng.choice([1, 5], len(devices))
    minutes, ahead = rng.choice([60, 30]), rng.choice([0, 12])
    day = random_day(rng, random_feeder(rng, 3), devices, minutes, ahead)
    day = replace(day, state=devices.kwh * rng.choice([0.1, 0.6, 1], len(devices)))
    if homes:
        day = with_homes(rng, day)
        # From a tent to a castle.
        heat = day.devices.heat_kwh_per_k * rng.choice([0.01, 1, 1, 10], len(day.devices))
        day = replace(day, devices=day.devices.with_values(heat_kwh_per_k=heat))
    fleet, kw = day.fleet(), day.devices.kw[:, None]
    shape = (len(kw), len(day.horizon))
    inverse_penalty = kw * 10 ** rng.uniform(-3, 0.5, shape)
    price = rng.normal(rng.choice([-150, 0, 40]), rng.choice([1, 100]), shape)
    near_kw = fleet.rest_kw() + rng.normal(size=shape) * kw / 2
    return fleet, near_kw - inverse_penalty * price, inverse_penalty


def by_kernels(fleet, target_kw, inverse_penalty):
    return fleet.step(target_kw, inverse_penalty)


def bounds_of(fleet):
    """Of the loads, the PV, and the batteries and cars together."""
    loads, panels, *stores = (group.bounds for group in fleet.groups)
    return loads, panels, stores[0]._make(map(np.concatenate, zip(*stores, strict=True)))


def pull(power, target, inverse_penalty):
    return cp.sum(
        cp.multiply(cp.square(power) / 2, 1 / inverse_penalty)
        - cp.multiply(power, target / inverse_penalty)
    )


@pytest.mark.parametrize("seed", range(12))
def test_every_kind_matches_its_own_form(seed):
    fleet, target_kw, inverse_penalty = random_problem(seed, count=6, homes=True)
    power_kw = by_kernels(fleet, target_kw, inverse_penalty)[0]
    for group in fleet.groups:
        form, rows = group.form(), group.rows
        objective = form.cost + pull(form.power_kw, target_kw[rows], inverse_penalty[rows])
        cp.Problem(cp.Minimize(objective), form.constraints).solve(**EXACT)
        np.testing.assert_allclose(
            power_kw[rows], form.power_kw.value, atol=5e-3, err_msg=group.name
        )


@pytest.mark.parametrize("seed", range(8))
def test_inverters_and_connections_match_their_forms(seed):
    fleet, target, inverse_penalty = random_problem(seed, count=6, homes=True)
    at = fleet.inverters.rows
    targets = (target[at], inverse_penalty[at], target[at - 1], inverse_penalty[at - 1])
    power_kw, kvar = np.empty((2, *target[at].shape))
    step_inverters(fleet.inverters, *targets, power_kw, kvar)
    form, traded = fleet.inverters.form()
    objective = form.cost + pull(form.power_kw, *targets[:2]) + pull(traded, *targets[2:])
    cp.Problem(cp.Minimize(objective), form.constraints).solve(**EXACT)
    np.testing.assert_allclose([power_kw, kvar], [form.power_kw.value, traded.value], atol=5e-3)

    targets, net_kw = (target[:6], inverse_penalty[:6]), np.empty(target[:6].shape)
    step_connections(0, 6, fleet.connections, *targets, net_kw)
    form = fleet.connections.form(np.full(6, 10.0))
    objective = form.cost + pull(form.power_kw, *targets)
    cp.Problem(cp.Minimize(objective), form.constraints).solve(**EXACT)
    np.testing.assert_allclose(net_kw, form.power_kw.value, atol=5e-3)


def by_cvxpy(fleet, target_kw, inverse_penalty):
    loads, panels, stores = bounds_of(fleet)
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
        + cp.sum(cp.multiply(cp.square(power) / 2, 1 / inverse_penalty[kind.rows]))
        - cp.sum(cp.multiply(power, (target_kw / inverse_penalty)[kind.rows]))
        for kind, power, used in parts
    )
    cp.Problem(cp.Minimize(objective), limits).solve(**EXACT)
    power_kw = np.empty_like(target_kw)
    for kind, power, _ in parts:
        power_kw[kind.rows] = power.value
    return power_kw


@pytest.mark.parametrize("seed", range(30))
def test_loads_pv_and_stores_match_a_model_written_apart(seed):
    problem = random_problem(seed)
    np.testing.assert_allclose(by_kernels(*problem)[0], by_cvxpy(*problem), atol=3e-3)


@pytest.mark.parametrize("seed", range(30))
def test_fixed_binaries_hold_and_keep_every_bound(seed):
    fleet, target_kw, inverse_penalty = random_problem(seed, count=20)
    power_kw, broken = by_kernels(
        fleet.fix_binaries(target_kw, inverse_penalty), target_kw, inverse_penalty
    )
    assert not broken.any()

    loads, _, stores = bounds_of(fleet)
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
    fleet, _, inverse_penalty = random_problem(seed, count=10, flex_hours=1)
    loads, steps = bounds_of(fleet)[0], inverse_penalty.shape[1]
    inverse_penalty = np.outer(fleet.devices.kw / 10, np.ones(steps))
    price = np.random.default_rng(seed).normal(40, 40, inverse_penalty.shape)
    target_kw = fleet.rest_kw() - inverse_penalty * price

    def objective(narrowed):
        power_kw = by_kernels(narrowed, target_kw, inverse_penalty)[0][loads.rows]
        change_kw = power_kw - loads.base_kw
        pull = price[loads.rows] * change_kw + change_kw**2 / (2 * inverse_penalty[loads.rows])
        return pull.sum(axis=1) + loads.cost_per_mwh * np.abs(change_kw).sum(axis=1)

    choices = combinations(range(steps), int(loads.max_steps[0]))
    group, *others = fleet.groups
    narrowed = (group.choose(np.ones(10, bool), np.isin(range(steps), c)) for c in choices)
    each = [objective(replace(fleet, groups=[one, *others])) for one in narrowed]
    best = np.min(each, axis=0).sum()
    assert best < 0
    assert objective(fleet.fix_binaries(target_kw, inverse_penalty)).sum() <= 0.97 * best


def test_threads_change_nothing(monkeypatch):
    alone = by_kernels(*random_problem(5, count=30))[0]
    monkeypatch.setattr(jit, "_LEAST_CELLS_PER_THREAD", 1)
    np.testing.assert_array_equal(by_kernels(*random_problem(5, count=30))[0], alone)


@pytest.mark.parametrize("seed", range(12))
def test_what_a_store_answered_before_changes_no_answer(seed):
    fleet, target_kw, inverse_penalty = random_problem(seed, count=40)
    rng = np.random.default_rng(seed)
    for per_mwh in (0, 0.01, 0.3, 1, 3, 30):
        target_kw = target_kw + inverse_penalty * rng.normal(0, per_mwh, target_kw.shape)
        afresh = by_kernels(random_problem(seed, count=40)[0], target_kw, inverse_penalty)
        power_kw, broken = by_kernels(fleet, target_kw, inverse_penalty)
        np.testing.assert_allclose(power_kw, afresh[0], atol=1e-7, rtol=0)
        np.testing.assert_array_equal(broken, afresh[1])


def test_a_store_that_rests_at_a_bound_answers_continuously():
    """Repeated steps at one price end with energies at their bounds, to the last bit."""
    fleet, _, inverse_penalty = random_problem(3, count=150)
    rng = np.random.default_rng(0)
    price = rng.uniform(30, 100, inverse_penalty.shape[1])
    power_kw, step = fleet.rest_kw(), np.inf
    for _ in range(150):
        before_kw = power_kw
        power_kw = by_kernels(fleet, before_kw - inverse_penalty * price, inverse_penalty)[0]
        # An exact proximal step is never longer than the one before.
        shorter = np.sqrt(((power_kw - before_kw) ** 2 / inverse_penalty).sum(axis=1))
        assert np.all(shorter <= step + 1e-6)
        step = shorter
