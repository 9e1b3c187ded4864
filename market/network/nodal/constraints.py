"""The limits' excess, and its first and second derivatives by the unknowns."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import KW_PER_MW, Floats, Ints
from market.model.circuit import EARTH, Circuit, Complexes
from market.network.interface import FLOOR, Limits
from market.network.nodal.equations import compact, picking
from market.network.nodal.limits import Places


class _Probes(NamedTuple):
    """Matrices on the unknowns."""

    currents: Any  # per rating
    levels: Any  # the voltage of the same conductors
    voltages: Any  # per monitored leg


class Constraints:
    """`expansions` give every node's voltage from the unknowns, if the circuit has been reduced."""

    def __init__(
        self,
        circuit: Circuit,
        limits: Limits,
        places: Places,
        size: int,
        expansions: dict[int, Any] | None = None,
    ) -> None:
        self.limits, self.ratings = limits, len(places.conductor)
        self._circuit, self._places = circuit, places
        self._size, self._expansions = size, expansions
        self._rating_mva = limits.bound[: self.ratings] / KW_PER_MW
        self._is_neutral = (places.node == EARTH)[:, None]
        self._bound_pu = limits.bound[self.ratings :]
        sign = np.where(limits.kind[self.ratings :] == FLOOR, -1, 1)
        self._scale = sign * limits.mw_per_unit[self.ratings :] / (2 * self._bound_pu)
        self._probes: dict[int, _Probes] = {}

    def readings(self, position: Ints, x: Complexes) -> Floats:
        """(case, limit), in kVA and p.u."""
        current, level, voltage = self._sizes(position, x)
        return np.hstack([current * level * KW_PER_MW, voltage[:, self._places.voltage]])

    def excess_mw(self, position: Ints, x: Complexes) -> Floats:
        current, level, voltage = self._sizes(position, x)
        allowed_mva = self._rating_mva * np.where(self._places.is_current, level, 1)
        squared = (voltage**2).take(self._places.voltage, axis=1)
        return np.hstack(
            [current * level - allowed_mva, (squared - self._bound_pu**2) * self._scale]
        )

    def priced_gradient(self, position: Ints, x: Complexes, price: Floats) -> Complexes:
        """(unknown, case): of the excesses times their (case, limit) prices."""
        found = np.zeros_like(x)
        for each, cases in _groups(position):
            chosen = np.flatnonzero(price[cases].any(axis=0))
            if len(chosen):
                weights = price[np.ix_(cases, chosen)].T
                found[:, cases] = self.gradient(each, x.take(cases, axis=1), chosen, weights)
        return found

    def gradient(self, position: int, x: Complexes, chosen: Ints, weights: Any) -> Complexes:
        """Of the `chosen` limits, in rising order, with (limit, column) weights.

        `x` has one column for all, or one for each. An imaginary weight gives the move of the
        limit's current or voltage at right angles to itself.
        """
        probes, rated = self._probe(position), chosen[chosen < self.ratings]
        found = np.zeros((self._size, weights.shape[1]), complex)
        if len(rated):
            currents, levels, weight = (
                probes.currents[rated],
                probes.levels[rated],
                weights[: len(rated)],
            )
            current, voltage = currents @ x, levels @ x + self._is_neutral[rated]
            size, level = np.abs(current) + 1e-100, np.abs(voltage) + 1e-100
            beyond = size - (self._rating_mva * self._places.is_current)[rated, None]
            found += currents.conj().T @ (weight * (level / size * current))
            found += levels.conj().T @ (weight.real * (beyond / level * voltage))
        if len(others := chosen[len(rated) :] - self.ratings):
            voltages = probes.voltages[self._places.voltage[others]]
            slope = 2 * self._scale[others, None] * (voltages @ x)
            found += voltages.conj().T @ (weights[len(rated) :] * slope)
        return found

    def rating_curvature(self, excess_mw: Floats, rated: Ints) -> Floats:
        """The curvature of these ratings' excess, at right angles to their current."""
        return 1 / (self._rating_mva[rated] + excess_mw.clip(0))

    def curvature(
        self, position: int, x: Complexes, price: Floats, moves: Complexes, apart: Ints
    ) -> Floats:
        """(move, move): the second derivative of price @ excess along (unknown, move).

        The ratings `apart` lack what `rating_curvature` gives.
        """
        probes, rated = self._probe(position), np.flatnonzero(price[: self.ratings])
        both = np.column_stack([x, moves])
        current, voltage = probes.currents[rated] @ both, probes.levels[rated] @ both
        voltage[:, :1] += self._is_neutral[rated]
        size, level = np.abs(current[:, 0]), np.abs(voltage[:, 0])
        # Real parts lie along the present current or voltage, and imaginary ones across it.
        current, voltage = (z[:, 1:] * np.exp(-1j * np.angle(z[:, :1])) for z in (current, voltage))
        rating_mva, weight = self._rating_mva[rated], price[rated]
        by_current = weight * level / np.maximum(size, rating_mva) * ~np.isin(rated, apart)
        by_voltage = weight * (size - rating_mva * self._places.is_current[rated]) / level
        mixed = (current.real.T * weight) @ voltage.real
        of_ratings = mixed + mixed.T + (current.imag.T * by_current) @ current.imag
        of_ratings += (voltage.imag.T * by_voltage) @ voltage.imag

        others = np.flatnonzero(price[self.ratings :])
        moved = probes.voltages[self._places.voltage[others]] @ moves
        scale = 2 * price[self.ratings + others] * self._scale[others]
        return of_ratings + ((moved.conj().T * scale) @ moved).real

    def _sizes(self, position: Ints, x: Complexes) -> list[Floats]:
        """(case, row): the size of what each of the probes reads."""
        rows = (self.ratings, self.ratings, self._places.voltages.shape[0])
        sizes = [np.empty((len(position), count)) for count in rows]
        for each, cases in _groups(position):
            at = x.take(cases, axis=1)
            for size, probe in zip(sizes, self._probe(each), strict=True):
                size[cases] = np.abs(probe @ at).T
        sizes[1] += self._is_neutral.T
        return sizes

    def _probe(self, position: int) -> _Probes:
        if position not in self._probes:
            places, nodes = self._places, self._places.voltages.shape[1]
            expansion = (
                sparse.eye_array(nodes) if self._expansions is None else self._expansions[position]
            )
            expansion = expansion @ sparse.eye_array(expansion.shape[1], self._size, dtype=complex)
            currents = sparse.csr_array(self._circuit.positions[position].conductor_admittance)
            on_nodes = (currents[places.conductor], picking(places.node, nodes), places.voltages)
            self._probes[position] = _Probes(*(compact(m @ expansion) for m in on_nodes))
        return self._probes[position]


def _groups(position: Ints) -> Iterator[tuple[int, Ints]]:
    for each in np.unique(position).tolist():
        yield each, np.flatnonzero(position == each)
