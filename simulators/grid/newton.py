"""pandapower's Newton-Raphson on the user's own network.

`runpp` spends nine tenths of its time converting tables. So it runs once, and each step calls its
solver directly on the admittances that it built. `runpp` itself judges any case that this fails on.
"""

import copy
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.newtonpf import newtonpf
from scipy import sparse
from scipy.sparse.linalg import splu

from market.arrays import KW_PER_MW, Ints
from market.circuit import Complexes
from market.errors import RunError

_OPTIONS: dict[str, Any] = {
    "max_iteration": 30,
    "voltage_depend_loads": False,
    "numba": False,  # compiling takes longer than a week's flows
    "lightsim2grid": False,
}
_TOLERANCE_MVA = 1e-8
_ROUGH_TOLERANCE_PU = 1e-6
_GUESS_SWEEPS = 5  # leaves Newton one iteration on an ordinary day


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
        self._sources, self._held, self._others = case["ref"], case["pv"], case["pq"]
        self._idle_voltage, self._idle_injection = case["V"].copy(), case["Sbus"].copy()
        self._factors = splu(self._admittance[self._others][:, self._others].tocsc())
        self._side_by_side = {1: self._admittance}

        # A very short line makes the mismatch noisy, however right the voltages are.
        noise_pu = 20 * np.finfo(float).eps * abs(self._admittance).max()
        self._tolerance_pu = max(_TOLERANCE_MVA / case["baseMVA"], noise_pu)
        self._options = {**net._options, "tolerance_mva": self._tolerance_pu, "max_iteration": 8}

    def solve(self, demand_kva: Complexes) -> list[Complexes | None]:
        """The voltages for each row of (case, bus) demands, where there are any."""
        injection = np.tile(self._idle_injection, (len(demand_kva), 1))
        np.subtract.at(injection.T, self.rows, demand_kva.T / self.base_kva)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # a singular Jacobian ends as divergence
            voltages = self._newton(injection)
        return list(map(self.solve_with_runpp, demand_kva) if voltages is None else voltages)

    def solve_with_runpp(self, demand_kva: Complexes) -> Complexes | None:
        self._net.load["p_mw"] = demand_kva.real / KW_PER_MW
        self._net.load["q_mvar"] = demand_kva.imag / KW_PER_MW
        if not np.isfinite(demand_kva).all() or not self._runpp(self._tolerance_pu):
            return None
        return self._net._ppc["internal"]["V"]

    def import_kw(self, demand_kva: Complexes, voltage: Complexes) -> float:
        injection_kva = voltage * np.conj(self._admittance @ voltage) * self.base_kva
        at_sources_kw = demand_kva.real[np.isin(self.rows, self._sources)].sum()
        return injection_kva.real[self._sources].sum() + at_sources_kw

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

    def _newton(self, injection: Complexes) -> Complexes | None:
        """Solve the cases side by side as one network: a call costs the same for one or two."""
        count, size = injection.shape
        if count not in self._side_by_side:
            self._side_by_side[count] = sparse.block_diag([self._admittance] * count, format="csr")
        offsets = size * np.arange(count)[:, None]
        voltage, converged, *_ = newtonpf(
            self._side_by_side[count],
            injection.ravel(),
            self._guess(injection).ravel(),
            (offsets + self._sources).ravel(),
            (offsets + self._held).ravel(),
            (offsets + self._others).ravel(),
            self._case,
            self._options,
        )
        return voltage.reshape(count, size) if converged else None

    def _guess(self, injection: Complexes) -> Complexes:
        """A start for Newton, from the currents that the loads draw at the last guess."""
        others = self._others
        voltage = np.tile(self._idle_voltage, (len(injection), 1))
        for _ in range(0 if len(self._held) else _GUESS_SWEEPS):
            missing = np.conj(injection / voltage).T - self._admittance @ voltage.T
            voltage[:, others] += self._factors.solve(missing[others]).T
        return voltage
