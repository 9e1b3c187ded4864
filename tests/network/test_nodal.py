"""The nodal model against the radial one, OpenDSS, pandapower and general solvers."""

import pickle
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

from benchmarks.circuits import as_nodal
from benchmarks.random_days import random_feeder, small_day, unmanaged_flow
from benchmarks.three_phase import Referee
from benchmarks.three_phase_days import populated, voltage_range_pu, with_band
from market.clearing import clear
from market.day import Settings
from market.network.choice import network_of
from market.network.nodal import dual
from market.network.nodal.factor import Factor, real_form, solve
from market.network.nodal.reduction import reduce
from tests.feeders.helpers import from_net
from tests.network.feeders import three_phase


def with_floor(day, share_of_drop):
    drop_pu = 1 - np.sqrt(unmanaged_flow(day, False).v.min())
    floor_pu = (day.feeder.parent >= 0) * (1 - share_of_drop * drop_pu)
    return replace(day, feeder=replace(day.feeder, v_min_pu=floor_pu))


def both_models(day, settings):
    return clear(day, settings), clear(replace(day, feeder=as_nodal(day.feeder)), settings)


def test_both_models_give_the_same_prices_with_limits_binding():
    day = with_floor(small_day(2, buses=12, prosumers=8), 0.82)
    flow = unmanaged_flow(day, False)
    kva = np.where(np.arange(12) == 1, 900 * np.hypot(flow.p, flow.q).max(axis=0), np.inf)
    tree = replace(day.feeder, rating_up_kva=kva, rating_is_current=np.ones(12, bool))
    radial, nodal = both_models(replace(day, feeder=tree), Settings(import_fee_per_mwh=20))
    assert radial.status == nodal.status == "cleared"
    assert {limit.kind for limit in nodal.binding} == {"line_rating", "voltage_low"}
    assert [limit[:3] for limit in nodal.binding] == [limit[:3] for limit in radial.binding]
    for ours, theirs in zip(nodal.prices, radial.prices, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=0.01)
    assert nodal.gap.is_local
    assert np.isnan(nodal.relaxation_gap_kw).all()


def test_both_models_give_way_alike_where_most_limits_cannot_be_kept():
    radial, nodal = both_models(with_floor(small_day(3, buses=60, prosumers=6), 0.6), Settings())
    assert radial.status == nodal.status == "limits_relaxed"
    assert len(nodal.violations) > 100
    assert [broken[:3] for broken in nodal.violations] == [b[:3] for b in radial.violations]
    np.testing.assert_allclose(nodal.prices.dlmp, radial.prices.dlmp, rtol=1e-4, atol=0.01)


def test_a_day_beyond_collapse_is_reported_as_such():
    day = small_day(0, step_minutes=720)
    feeder = as_nodal(replace(day.feeder, load_kw=day.feeder.load_kw * 100))
    clearing = clear(replace(day, feeder=feeder), Settings())
    assert clearing.status == "not_converged"
    assert any("voltage collapses" in note for note in clearing.notes)


def test_a_day_without_prosumers_has_prices():
    radial, nodal = both_models(small_day(0, prosumers=0), Settings())
    assert nodal.status == "cleared"
    np.testing.assert_allclose(nodal.prices.dlmp, radial.prices.dlmp, atol=1e-5)


@pytest.mark.parametrize(
    ("seed", "lift_pu", "status"), [(1, 0.02, "limits_relaxed"), (4, 0.007, "cleared")]
)
def test_three_phase_prices_are_opendss_finite_differences(seed, lift_pu, status):
    """The first feeder has an earth, and the second none."""
    case = populated(np.random.default_rng(seed), three_phase(seed), 3, 0.4, step_minutes=180)
    feeder = with_band(case.day.feeder, voltage_range_pu(case.day)[0] + lift_pu, 1.1)
    feeder = pickle.loads(pickle.dumps(feeder))
    referee = Referee(case._replace(day=replace(case.day, feeder=feeder)))
    judgement = referee.judge()
    assert (judgement.status, judgement.passed) == (status, True)
    assert judgement.binding > 0
    # Tolerances are shares of the highest price, which a soft limit lifts a hundredfold.
    assert abs(judgement.gap) < (1e-4 if status == "cleared" else 1e-2)
    assert referee.price_error_per_mwh(prosumers=3) < 0.01


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_held_voltages_and_wide_angles_give_pandapowers_import():
    net = pandapower.networks.case118()
    feeder = from_net(net).feeder
    kw, kvar = feeder.load_kw - feeder.generation_kw, feeder.load_kvar - feeder.generation_kvar
    pp.runpp(net, numba=False)
    flow = network_of(feeder).flow(kw[None], kvar[None])
    assert flow.import_kw[0] == pytest.approx(1000 * net.res_ext_grid.p_mw.sum(), rel=1e-6)


def test_the_flow_reaches_the_nose_of_the_curve_and_no_further():
    tree = random_feeder(np.random.default_rng(0), 2)
    r, x = tree.r_pu[1], tree.x_pu[1]
    p_mw = np.array([0.5, 0.99, 1.01]) / (2 * (r + np.hypot(r, x)))
    network = network_of(as_nodal(tree))
    flow = network.flow(np.outer(1000 * p_mw, [0, 1]), np.zeros((3, 2)))
    assert flow.converged.tolist() == [True, True, False]
    half = 0.5 - r * p_mw[:2]
    v = half + np.sqrt(half**2 - (r**2 + x**2) * p_mw[:2] ** 2)
    assert network.leg_voltages_pu(flow)[:2, 1] == pytest.approx(np.sqrt(v), abs=1e-9)


def test_each_step_has_its_own_taps():
    day = small_day(1, step_minutes=360)
    trees = [replace(day.feeder, ratio=np.where(np.arange(6) == 1, tap, 1)) for tap in (1, 0.95)]
    feeder, which = as_nodal(trees[0]), np.array([1, 0, 0, 1])
    positions = tuple(as_nodal(tree).circuit.positions[0] for tree in trees)
    feeder = replace(
        feeder, circuit=feeder.circuit._replace(positions=positions), position_of_step=which
    )
    clearing = clear(replace(day, feeder=feeder), Settings())
    kw, kvar = day.passive.kw, day.passive.kvar
    np.add.at(kw.T, day.devices.bus, clearing.device_kw)
    np.add.at(kvar.T, day.devices.bus, day.fleet().fixed_kvar())
    losses_kw = np.array([network_of(tree).flow(kw, kvar).loss_kw for tree in trees])
    assert clearing.loss_kw == pytest.approx(losses_kw[which, np.arange(4)], rel=1e-8)
    assert abs(clearing.gap.total) < 1e-5 * clearing.cost


@pytest.mark.parametrize("seed", range(3))
def test_the_reduced_circuit_draws_the_same_currents(seed):
    rng, feeder = np.random.default_rng(seed), three_phase(seed).feeder
    points = np.flatnonzero(feeder.load_kw)[-2:]
    smaller, expansions = reduce(feeder.circuit, points, np.zeros(1, int))
    whole, reduced = (circuit.positions[0].admittance for circuit in (feeder.circuit, smaller))
    assert reduced.shape[0] < whole.shape[0] / 2
    voltage = rng.standard_normal(reduced.shape[0])
    current = whole @ (expansions[0] @ voltage)
    assert np.sort_complex(current[np.abs(current) > 1e-8]) == pytest.approx(
        np.sort_complex(reduced @ voltage), abs=1e-8
    )


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("columns", [1, 40])
def test_the_factors_solve_as_a_dense_solver_does(columns, transposed):
    rng = np.random.default_rng(columns)

    def draw(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    a, b = (draw(12, 12) * (rng.random((12, 12)) < 0.4) for _ in range(2))
    network, loads = real_form(a, 0 * a), real_form(sparse.eye_array(12), b)
    given, last = draw(12, columns), draw(12, columns)
    x = solve([Factor(network, loads)] * columns, given, last, transposed)
    if transposed:
        a, b = a.conj().T, b.T
    np.testing.assert_allclose(a @ x + x + b @ x.conj(), given + last + b @ last.conj(), atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_bounded_programme_matches_scipys(seed):
    rng = np.random.default_rng(seed)
    root, wanted, upper = (
        rng.standard_normal((14, 12)),
        rng.normal(0, 3, 14),
        rng.uniform(0.1, 2, 12),
    )
    root /= np.linalg.norm(root, axis=0)
    found = rng.uniform(-1, 3, 12)
    dual.minimise_in_box(root.T @ root, root.T @ wanted, found, upper)
    assert found == pytest.approx(lsq_linear(root, wanted, (0, upper), "bvls").x, abs=1e-8)


@pytest.mark.parametrize(("rank", "count"), [(0, 0), (3, 0), (0, 2), (4, 3)])
def test_a_steps_programme_meets_its_optimality_conditions(rank, count):
    rng, rows = np.random.default_rng(rank + count), 7
    bid_slope, rest, cap = rng.uniform(0.1, 2, rows), rng.uniform(0, 1, rows), 1.5
    convex, normals = rng.normal(size=(rank, rows)), rng.normal(size=(count, rows))
    at, slope, target = rng.normal(size=(3, rows))
    excess, start, values = rng.uniform(0, 2, count), np.zeros(count), np.zeros(count)
    mw, price = np.empty((2, rows))
    limits = (normals, excess, start, np.full(count, cap))
    prepared = dual.prepare(bid_slope, rest, convex, normals)
    dual.solve(*prepared, *limits, at, slope, target, bid_slope, values, mw, price)

    move = mw - at
    np.testing.assert_allclose(mw, target - bid_slope * price)
    marginal = slope + rest * move + convex.T @ convex @ move + values @ normals
    np.testing.assert_allclose(price, marginal, atol=1e-9)
    left = excess + normals @ move
    assert np.all((left < 1e-8) | (values == cap))
    assert np.all((left > -1e-8) | (values == 0))
