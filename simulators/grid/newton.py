"""pandapower's Newton-Raphson on the user's own network.

`runpp` spends nine tenths of its time converting tables. So it runs once, and each step goes to its
solver on the admittances that it built. `runpp` itself judges any case that this fails on.
"""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.newtonpf import _check_for_convergence, _evaluate_Fx, newtonpf
from scipy import sparse
from scipy.sparse.linalg import splu

from market.arrays import KW_PER_MW, Floats, Ints
from market.errors import RunError
from market.model.circuit import Complexes

_OPTIONS: dict[str, Any] = {
    "max_iteration": 30,
    "voltage_depend_loads": False,
    "numba": False,  # compiling takes longer than a week's flows
    "lightsim2grid": False,
}
_TOLERANCE_MVA = 1e-8
_ROUGH_TOLERANCE_PU = 1e-6
_MOST_SWEEPS, _SETTLED_PU = 30, 1e-11
# With more at once, or with dense blocks in the factors, BLAS wakes threads that cost far more.
_MOST_CASES = 64


class Newton:
    """Voltages are per row of pandapower's own matrices, and `rows` finds the buses among them."""

    def __init__(self, given: Any, buses: Sequence[int], *, with_angles: bool) -> None:
        # In a tree, a phase shift only turns angles. Without it a flat start works.
        self._starting = {
            "calculate_voltage_angles": with_angles,
            "init": "dc" if with_angles else "flat",
        }
        net = self._net = copy.deepcopy(given)
        net.user_pf_options = {}
        pandapower.create_loads(net, list(buses), p_mw=0.0)
        if not self._runpp(_ROUGH_TOLERANCE_PU):
            raise RunError("pandapower finds no power flow for the feeder even without any load.")

        case = net._ppc["internal"]
        self._case = {**net._ppc, **case, "internal": {}}
        self._admittance = sparse.csr_matrix(case["Ybus"])
        self.base_kva = case["baseMVA"] * KW_PER_MW
        self.rows = net._pd2ppc_lookups["bus"][list(buses)]
        self._kinds = case["ref"], case["pv"], case["pq"]
        self._sources, self._held, self._others = self._kinds
        self._at_source = np.isin(self.rows, self._sources)
        self._idle_voltage, self._idle_injection = case["V"].copy(), case["Sbus"].copy()
        among_others = self._admittance[self._others][:, self._others].tocsc()
        self._factors = splu(among_others, "MMD_AT_PLUS_A", relax=1)  # a tree gets no dense blocks
        self._idle_current = (self._admittance @ self._idle_voltage)[self._others]

        # A very short line makes the mismatch noisy, however right the voltages are.
        noise_pu = 20 * np.finfo(float).eps * abs(self._admittance).max()
        self._tolerance_pu = max(_TOLERANCE_MVA / case["baseMVA"], noise_pu)
        self._options = {**net._options, "tolerance_mva": self._tolerance_pu, "max_iteration": 8}

    def solve(self, demand_kva: Complexes) -> Complexes:
        """(case, row) voltages for (case, bus) demands. NaN where there is no solution."""
        injection = np.tile(self._idle_injection, (len(demand_kva), 1))
        np.subtract.at(injection.T, self.rows, demand_kva.T / self.base_kva)
        with np.errstate(all="ignore"):
            parts = np.split(injection, range(_MOST_CASES, len(injection), _MOST_CASES))
            voltage = np.concatenate([self._guess(part) for part in parts])
            # This test is Newton's first act too, but setting it up takes ten times as long.
            mismatch = _evaluate_Fx(self._admittance, voltage.T, injection.T, *self._kinds).T
            for case, left in enumerate(mismatch):
                if not _check_for_convergence(left, self._tolerance_pu):
                    voltage[case] = self._iterate(demand_kva[case], injection[case], voltage[case])
        return voltage

    def import_kw(self, demand_kva: Complexes, voltage: Complexes) -> Floats:
        """Per case."""
        injection_kva = voltage * np.conj(self._admittance @ voltage.T).T * self.base_kva
        at_sources_kw = demand_kva.real[:, self._at_source].sum(axis=1)
        return injection_kva.real[:, self._sources].sum(axis=1) + at_sources_kw

    def terminals(self, ends: Sequence[tuple[str, int, str, int]]) -> tuple[Ints, Any]:
        """The row of each end of an element, and the matrix from voltages to their currents.

        An end is a table, an element, a side, and which of three windings. One that pandapower
        left out carries nothing.
        """
        net, case = self._net, self._case
        count, row_in_service = len(case["branch"]), np.cumsum(case["branch_is"]) - 1
        found, sides = [], []  # `sides` counts the from sides of all elements, then their to sides
        for end, (table, element, side, winding) in enumerate(ends):
            index = net[table].index
            index = index[net._impedance_bb_switches] if table == "switch" else index
            first = net._pd2ppc_lookups["branch"][table][0] + winding * len(index)
            if case["branch_is"][row := first + index.get_loc(element)]:
                found.append(end)
                sides.append(row_in_service[row] + (0 if side in ("from", "hv") else count))
        rows = np.zeros(len(ends), dtype=np.int64)
        rows[found] = case["branch"][:, [F_BUS, T_BUS]].real.T.ravel()[sides]
        chosen = sparse.csr_matrix((np.ones(len(found)), (found, sides)), (len(ends), 2 * count))
        return rows, chosen @ sparse.vstack([case["Yf"], case["Yt"]], format="csr")

    def _iterate(self, demand_kva: Complexes, injection: Complexes, start: Complexes) -> Complexes:
        with warnings.catch_warnings(action="ignore"):  # a singular Jacobian ends as divergence
            voltage, converged, *_ = newtonpf(
                self._admittance, injection, start, *self._kinds, self._case, self._options
            )
        if converged:
            return voltage
        self._net.load["p_mw"] = demand_kva.real / KW_PER_MW
        self._net.load["q_mvar"] = demand_kva.imag / KW_PER_MW
        if np.isfinite(demand_kva).all() and self._runpp(self._tolerance_pu):
            return self._net._ppc["internal"]["V"]
        return np.full_like(start, np.nan)

    def _runpp(self, tolerance_pu: float) -> bool:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                # Despite its name, pandapower compares this with the mismatch in per unit.
                pandapower.runpp(
                    self._net, tolerance_mva=tolerance_pu, **_OPTIONS, **self._starting
                )
            except pandapower.LoadflowNotConverged:
                return False
        return True

    def _guess(self, injection: Complexes) -> Complexes:
        """A start for Newton, from the currents that the loads draw at the last guess.

        Unless generators hold voltages or the feeder is near collapse, this finds the solution.
        """
        power, idle = injection[:, self._others], self._idle_voltage[self._others]
        guess, moving = np.tile(idle, (len(power), 1)), np.arange(len(power))
        for _ in range(0 if len(self._held) else _MOST_SWEEPS):
            before = guess[moving]
            current = np.conj(power[moving] / before) - self._idle_current
            guess[moving] = after = idle + self._factors.solve(current.T).T
            moving = moving[np.abs(after - before).max(axis=1, initial=0) > _SETTLED_PU]
            if not len(moving):
                break
        voltage = np.tile(self._idle_voltage, (len(power), 1))
        voltage[:, self._others] = guess
        return voltage
