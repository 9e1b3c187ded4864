"""Small feeders for the network models."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.circuits import as_nodal
from benchmarks.random_days import random_feeder
from benchmarks.three_phase_days import random_source, with_band
from market.network.choice import network_of
from market.network.interface import RATING
from market.network.radial.flow import power_flow
from market.network.radial.grid import build_grid


def featured(seed, buses=9):
    """A tree with taps, shunts and limits close to the flows of its own load."""
    rng = np.random.default_rng(seed)
    feeder = random_feeder(rng, buses)
    fed = feeder.parent >= 0
    shunts = ("g_up_pu", "b_up_pu", "g_down_pu", "b_down_pu", "g_shunt_pu", "b_shunt_pu")
    feeder = replace(
        feeder,
        ratio=1 + fed * rng.uniform(-0.01, 0.01, buses),
        v_set_pu=np.full(buses, 1.02),
        **{name: fed * rng.uniform(0, 0.002 if name[0] == "g" else 0.02, buses) for name in shunts},
    )
    p_mw, q_mvar = feeder.load_kw[None] / 1000, feeder.load_kvar[None] / 1000
    flow = power_flow(build_grid(feeder), p_mw, q_mvar)
    kva = 1000 * np.hypot(flow.p[0], flow.q[0]) * rng.uniform(0.85, 1.3, buses)
    vm_pu = np.sqrt(flow.v[0])
    feeder = replace(
        feeder,
        rating_up_kva=kva,
        rating_down_kva=kva,
        rating_is_current=rng.random(buses) < 0.5,
        v_min_pu=fed * (vm_pu.min() + 0.003),
        v_max_pu=np.where(fed, vm_pu.max() + 0.02, np.inf),
    )
    return rng, feeder


@cache
def three_phase(seed):
    """An OpenDSS feeder of a few buses, as the reader gives it."""
    return random_source(np.random.default_rng(seed), 7)


def limited(seed):
    """That feeder with a floor and ratings close to the flows of its own load."""
    rng, feeder = np.random.default_rng(seed), three_phase(seed).feeder
    network = network_of(feeder)
    readings = network.readings(network.flow(feeder.load_kw[None], feeder.load_kvar[None]))[0]
    is_rating, conductors = network.limits.kind == RATING, feeder.circuit.conductors
    rating_kva = np.maximum(readings[is_rating] * rng.uniform(0.95, 1.3, is_rating.sum()), 100)
    conductors = conductors._replace(rating_kva=rating_kva)
    feeder = with_band(feeder, readings[~is_rating].min() + 0.003, 1.1)
    return rng, replace(feeder, circuit=feeder.circuit._replace(conductors=conductors))


def featured_as_nodal(seed):
    rng, tree = featured(seed)
    return rng, as_nodal(tree)
