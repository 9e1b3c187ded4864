"""The circuit's equations, and their derivatives.

The unknowns x are each node's voltage, then each source's current, then the current of each
generator that holds a voltage. They solve

    network @ x + drawn(x) = the sources' voltages

in which the nodes' rows are Kirchhoff's current law. Arrays have a column per case, and powers are
in MVA. A *gradient* g of a real function f means df = Re(conj(g) dx).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import KW_PER_MW, Floats, Ints
from market.model.circuit import EARTH, Circuit, Complexes
from market.network.nodal.factor import Factor, real_entries, real_form, solve

_DENSE_CELLS = 4000


class Idle(NamedTuple):
    """The circuit with no load, at one position of its taps."""

    network: Any  # in real form
    x: Complexes  # with no voltage held either
    start: Complexes  # where a flow sets out from
    factor: Factor


def picking(columns: Ints, width: int) -> Any:
    """A row for each of `columns`, with a 1 there, or nothing for earth."""
    rows = np.flatnonzero(columns != EARTH)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), (len(columns), width))


def compact(matrix: Any) -> Any:
    """A sparse matrix in its quickest form. A small one is dense, since scipy's overhead rules."""
    return matrix.toarray() if np.prod(matrix.shape) <= _DENSE_CELLS else sparse.csr_array(matrix)


class Equations:
    def __init__(self, circuit: Circuit, point_count: int) -> None:
        self.circuit, self.point_count = circuit, point_count
        self.nodes = circuit.positions[0].admittance.shape[0]
        self.source_rows = self.nodes + np.arange(len(circuit.sources.node))
        self.held_rows = self.nodes + len(self.source_rows) + np.arange(len(circuit.held.node))
        self.size = self.nodes + len(self.source_rows) + len(self.held_rows)
        self._idle: dict[int, Idle] = {}

    def idle(self, position: int) -> Idle:
        if position not in self._idle:
            sources, held = self.circuit.sources, self.circuit.held
            fed, holds = picking(sources.node, self.nodes), picking(held.node, self.nodes)
            blocks = [
                [self.circuit.positions[position].admittance, -fed.T, holds.T],
                [fed, sparse.coo_array(sources.impedance_pu), None],
                [None, None, sparse.eye_array(len(held.node))],
            ]
            matrix = sparse.block_array(blocks, dtype=complex)
            network = real_form(matrix, sparse.coo_array(matrix.shape))
            factor = Factor(network, sparse.csc_array(network.shape))
            given = np.zeros((self.size, 1), complex)
            given[self.source_rows, 0] = sources.voltage_pu
            x = solve([factor], given, given)
            start = x.copy()
            if len(held.node):
                # Left alone, the lines' capacitance can lift the voltages far from those held.
                start[: self.nodes] /= np.abs(x[: self.nodes])
                ports = Ports(self, np.zeros(0, int))
                factor = Factor(network, ports.matrix(ports.slopes(start, x[:0])))
            self._idle[position] = Idle(network, x[:, 0], start[:, 0], factor)
        return self._idle[position]

    def import_mw(self, x: Complexes) -> Floats:
        return (x[self.circuit.sources.node] * x[self.source_rows].conj()).real.sum(axis=0)

    def import_gradient(self, x: Complexes) -> Complexes:
        gradient, nodes = np.zeros_like(x), self.circuit.sources.node
        np.add.at(gradient, nodes, x[self.source_rows])
        gradient[self.source_rows] = x[nodes]
        return gradient


class Ports:
    """The nonlinear part of the equations: the legs of some points, and the held voltages.

    Its derivative is a list of terms. Each takes z = reads @ dx, and adds a z + b conj(z) to the
    equations that `writes` names. The legs' terms come first.
    """

    def __init__(self, equations: Equations, points: Ints) -> None:
        circuit, size = equations.circuit, equations.size
        chosen = np.isin(circuit.legs.point, points)
        self.equations, self.legs = equations, circuit.legs.where(chosen)
        legs, self.count = self.legs, int(chosen.sum())
        across = picking(legs.node, size) - picking(legs.return_node, size)
        at_nodes, own = picking(circuit.held.node, size), picking(equations.held_rows, size)
        voltages = sparse.vstack([across, at_nodes], format="csr")
        reads = sparse.vstack([voltages, own], format="csr")
        writes = sparse.vstack([across, own, own], format="csr")
        self._pattern = _pairs(writes, reads)
        self.across, self.voltages = compact(across), compact(voltages)
        self.reads, self.reads_back = compact(reads), compact(reads.T)
        self.writes, self.writes_back = compact(writes), compact(writes.T)
        of_points = picking(legs.point, equations.point_count)
        self.kw_shares = sparse.diags_array(legs.kw_share) @ of_points
        self.kvar_shares = sparse.diags_array(legs.kvar_share) @ of_points
        self._varying = np.flatnonzero((legs.kw_exponent != 0) | (legs.kvar_exponent != 0))

    def nominal(self, kw: Floats, kvar: Floats) -> Complexes:
        """(leg, case) at rated voltage, from (case, point)."""
        return (self.kw_shares @ kw.T + 1j * (self.kvar_shares @ kvar.T)) / KW_PER_MW

    def power(self, voltage: Complexes, nominal: Complexes) -> Complexes:
        """What the legs draw at the voltages across them."""
        rows, legs, power = self._varying, self.legs, nominal.copy()
        if len(rows):
            level = np.log(np.abs(voltage[rows]) / legs.rated_pu[rows, None])
            power.real[rows] *= np.exp(level * legs.kw_exponent[rows, None])
            power.imag[rows] *= np.exp(level * legs.kvar_exponent[rows, None])
        return power

    def drawn(self, x: Complexes, nominal: Complexes) -> Complexes:
        u, held, current = self._split(x)
        # A holding generator's row says that its active power is zero, and its voltage as set.
        off = (np.abs(held) ** 2 - self.equations.circuit.held.voltage_pu[:, None] ** 2) / 2
        holds = (held * current.conj()).real + 1j * off
        return self.writes_back @ np.concatenate(
            [(self.power(u, nominal) / u).conj(), holds, -current]
        )

    def slopes(self, x: Complexes, nominal: Complexes) -> tuple[Complexes, Complexes]:
        """Each term's a and b."""
        u, held, current = self._split(x)
        power = self.power(u, nominal)
        rise = power.real * self.legs.kw_exponent[:, None] / 2
        rise = rise - 0.5j * power.imag * self.legs.kvar_exponent[:, None]
        a = [rise / np.abs(u) ** 2, (current.conj() + 1j * held.conj()) / 2, held.conj() / 2 - 1]
        b = [(rise - power.conj()) / u.conj() ** 2, (current + 1j * held) / 2, held / 2]
        return np.concatenate(a), np.concatenate(b)

    def matrix(self, slopes: tuple[Complexes, Complexes]) -> Any:
        """The derivative of `drawn` in one case, in real form."""
        term, row, column, sign = self._pattern
        a, b = (sign * slope[term, 0] for slope in slopes)
        return real_entries(row, column, a + b, a - b, self.equations.size)

    def demand_gradient(self, x: Complexes, nominal: Complexes) -> Complexes:
        """Of the active power that all legs draw."""
        u = self.across @ x
        rise = self.power(u, nominal).real * self.legs.kw_exponent[:, None]
        return self.reads_back @ self.padded(rise / u.conj())

    def load_curvature(
        self, x: Complexes, nominal: Complexes, price: Complexes, moves: Complexes
    ) -> Floats:
        """(move, move): of the legs' powers at their prices, along (leg, move) voltages."""
        rows, u = self._varying, (self.across @ x)[:, None]
        power, price = self.power(u, nominal[:, None])[rows, 0], price[rows]
        costs = np.array([price.real * power.real, price.imag * power.imag])
        exponents = np.array([self.legs.kw_exponent[rows], self.legs.kvar_exponent[rows]])
        along, across = (costs * exponents * (exponents - 1)).sum(0), (costs * exponents).sum(0)
        moves = moves[rows] / u[rows]
        return (moves.real.T * along) @ moves.real + (moves.imag.T * across) @ moves.imag

    def padded(self, of_legs: Complexes) -> Complexes:
        """Values for all terms, zero but for the legs'."""
        rest = np.zeros((self.reads.shape[0] - self.count, of_legs.shape[1]))
        return np.concatenate([of_legs, rest])

    def prices(self, x: Complexes, adjoint: Complexes) -> Complexes:
        """(leg, case): a function's derivative by a leg's MW, plus j times that by its Mvar."""
        return -((self.across @ adjoint) / (self.across @ x)).conj()

    def _split(self, x: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        read, end = self.reads @ x, self.voltages.shape[0]
        return read[: self.count], read[self.count : end], read[end:]


def _pairs(writes: Any, reads: Any) -> tuple[Ints, Ints, Ints, Floats]:
    """The entries of writes' diag(d) reads: each one's place in d, its row, column and factor."""
    written = writes.tocoo()
    pairs = reads[written.row].tocoo()
    of = pairs.row
    return written.row[of], written.col[of], pairs.col, written.data[of] * pairs.data
