"""pandapower's Newton-Raphson on the user's own network.

`runpp` spends nine tenths of its time converting tables. So it runs once, and each step calls its
solver directly on the admittances that it built. `runpp` itself judges any case that this fails on.
"""

import copy
import warnings
from typing import Any

import numpy as np
import pandapower
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.newtonpf import newtonpf
from scipy import sparse
from scipy.sparse.linalg import splu

from market.arrays import KW_PER_MW, Ints
from market.errors import RunError
from market.feeder import Feeder
from simulators.grid.flow import Complexes, End, Flow, diverged, solved
from simulators.inputs import Network

_OPTIONS: dict[str, Any] = {
    # In a tree, a phase shift turns angles and changes nothing else. Without it a flat start works.
    "calculate_voltage_angles": False,
    "init": "flat",
    "max_iteration": 30,
    "voltage_depend_loads": False,
    "numba": False,  # compiling takes longer than a week's flows
    "lightsim2grid": False,
}
_TOLERANCE_MVA = 1e-8
_ROUGH_TOLERANCE_PU = 1e-6
_GUESS_SWEEPS = 5  # leaves Newton one iteration on an ordinary day


class PandapowerEngine:
    def __init__(self, feeder: Feeder, network: Network) -> None:
        self._feeder = feeder
        net = self._net = copy.deepcopy(network.net)
        net.user_pf_options = {}
        pandapower.create_loads(net, list(network.buses), p_mw=0.0)
        if not self._runpp(_ROUGH_TOLERANCE_PU):
            raise RunError("pandapower finds no power flow for the feeder even without any load.")

        case = net._ppc["internal"]
        self._case = {**net._ppc, **case, "internal": {}}
        self._admittance = sparse.csr_matrix(case["Ybus"])
        self._base_kva = case["baseMVA"] * KW_PER_MW
        self._rows = net._pd2ppc_lookups["bus"][list(network.buses)]
        self._sources, self._others = case["ref"], case["pq"]
        self._idle_voltage, self._idle_injection = case["V"].copy(), case["Sbus"].copy()
        self._factors = splu(self._admittance[self._others][:, self._others].tocsc())
        self._ends = _line_ends(feeder, network, net)
        self._side_by_side = {1: self._admittance}

        # A very short line makes the mismatch noisy, however right the voltages are.
        noise_pu = 20 * np.finfo(float).eps * abs(self._admittance).max()
        self._tolerance_pu = max(_TOLERANCE_MVA / case["baseMVA"], noise_pu)
        self._options = {**net._options, "tolerance_mva": self._tolerance_pu, "max_iteration": 8}

    def solve(self, demand_kva: Complexes) -> list[Flow]:
        injection = np.tile(self._idle_injection, (len(demand_kva), 1))
        np.subtract.at(injection.T, self._rows, demand_kva.T / self._base_kva)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # a singular Jacobian ends as divergence
            voltages = self._newton(injection)
        if voltages is None:
            return [self.solve_with_runpp(demand) for demand in demand_kva]
        return [self._flow(*case) for case in zip(demand_kva, voltages, strict=True)]

    def solve_with_runpp(self, demand_kva: Complexes) -> Flow:
        self._net.load["p_mw"] = demand_kva.real / KW_PER_MW
        self._net.load["q_mvar"] = demand_kva.imag / KW_PER_MW
        if not np.isfinite(demand_kva).all() or not self._runpp(self._tolerance_pu):
            return diverged(self._feeder)
        return self._flow(demand_kva, self._net._ppc["internal"]["V"])

    def _runpp(self, tolerance_pu: float) -> bool:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                # Despite its name, pandapower compares this with the mismatch in per unit.
                pandapower.runpp(self._net, tolerance_mva=tolerance_pu, **_OPTIONS)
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
            np.zeros(0, dtype=np.int64),
            (offsets + self._others).ravel(),
            self._case,
            self._options,
        )
        return voltage.reshape(count, size) if converged else None

    def _guess(self, injection: Complexes) -> Complexes:
        """A start for Newton, from the currents that the loads draw at the last guess."""
        others = self._others
        voltage = np.tile(self._idle_voltage, (len(injection), 1))
        for _ in range(_GUESS_SWEEPS):
            missing = np.conj(injection / voltage).T - self._admittance @ voltage.T
            voltage[:, others] += self._factors.solve(missing[others]).T
        return voltage

    def _flow(self, demand_kva: Complexes, voltage: Complexes) -> Flow:
        injection_kva = voltage * np.conj(self._admittance @ voltage) * self._base_kva
        at_sources_kw = demand_kva.real[np.isin(self._rows, self._sources)].sum()
        import_kw = injection_kva.real[self._sources].sum() + at_sources_kw
        up, down = (
            End(voltage[at] * np.conj(current @ voltage) * self._base_kva, np.abs(voltage[at]))
            for at, current in self._ends
        )
        return solved(self._feeder, demand_kva, import_kw, np.abs(voltage[self._rows]), up, down)


def _line_ends(feeder: Feeder, network: Network, net: Any) -> list[tuple[Ints, Any]]:
    """For the up and the down end: each line's bus, and the matrix from voltages to its current."""
    case = net._ppc["internal"]
    count = len(case["branch"])
    row_in_service = np.cumsum(case["branch_is"]) - 1
    line_of_branch = np.cumsum(feeder.parent >= 0) - 1
    lines, ups = [], []  # `ups` counts the from sides of all elements, then their to sides
    for branch, table, element, up_side in network.terminals:
        index = (
            net.switch.index[net._impedance_bb_switches] if table == "switch" else net[table].index
        )
        row = net._pd2ppc_lookups["branch"][table][0] + index.get_loc(element)
        if case["branch_is"][row]:
            lines.append(line_of_branch[branch])
            ups.append(row_in_service[row] + (0 if up_side in ("from", "hv") else count))

    side_bus = case["branch"][:, [F_BUS, T_BUS]].real.T.ravel().astype(np.int64)
    side_current = sparse.vstack([case["Yf"], case["Yt"]], format="csr")
    shape = (line_of_branch[-1] + 1, 2 * count)
    ends = []
    for sides in (np.array(ups), (np.array(ups) + count) % (2 * count)):
        bus = np.zeros(shape[0], dtype=np.int64)
        bus[lines] = side_bus[sides]
        parallel = sparse.csr_matrix((np.ones(len(lines)), (lines, sides)), shape=shape)
        ends.append((bus, parallel @ side_current))
    return ends
