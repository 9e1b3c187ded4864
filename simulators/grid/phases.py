"""The phases of a three-phase feeder, as results list them."""

import numpy as np

from market.arrays import Floats, Ints
from market.model.circuit import Complexes
from market.model.feeder import Feeder, NodalFeeder

_TURN = np.exp(2j * np.pi / 3)


def phase_points(feeder: Feeder) -> Ints:
    """The point of each phase of each bus in turn, or of each pair where there is no earth."""
    if not (isinstance(feeder, NodalFeeder) and feeder.has_phases):
        return np.zeros(0, np.int64)
    legs = feeder.circuit.legs
    return legs.point[legs.is_monitored]


def across(feeder: NodalFeeder, voltage_pu: Complexes) -> Complexes:
    """From the nodes' voltages to those that have limits: per phase, or per bus if balanced."""
    legs = feeder.circuit.legs
    to_earth, seen = np.append(voltage_pu, 0), legs.is_monitored
    return (to_earth[legs.node[seen]] - to_earth[legs.return_node[seen]]) / legs.rated_pu[seen]


def over_phases(how: np.ufunc, feeder: Feeder, values: Floats) -> Floats:
    """Reduce the last axis from phases to buses, as by `np.minimum`."""
    buses = feeder.point_bus[phase_points(feeder)]
    return how.reduceat(values, np.flatnonzero(np.diff(buses, prepend=-1)), axis=-1)


def unbalance_percent(feeder: Feeder, voltage_pu: Complexes) -> Floats:
    """Negative over positive sequence (IEC 61000-4-30) per bus. NaN without three phases."""
    buses = feeder.point_bus[phase_points(feeder)]
    has_three = np.bincount(buses, minlength=len(feeder.bus_ids)) == 3
    three = voltage_pu[has_three[buses]].reshape(-1, 3)
    sequences = np.abs([three @ _TURN ** (order * np.arange(3)) for order in (1, -1)])
    percent = np.full(len(has_three), np.nan)
    percent[has_three] = 100 * sequences.min(axis=0) / sequences.max(axis=0)  # in either rotation
    return percent
