"""pandapower's power flow on a radial feeder."""

import numpy as np
from scipy import sparse

from market.model.circuit import Complexes
from market.model.feeder import RadialFeeder
from simulators.grid.flow import End, Flow, diverged, solved
from simulators.grid.newton import Newton
from simulators.inputs import Network

_OTHER_SIDE = {"from": "to", "to": "from", "hv": "lv", "lv": "hv"}


class PandapowerEngine:
    def __init__(self, feeder: RadialFeeder, network: Network) -> None:
        self._feeder = feeder
        self._newton = Newton(network.net, network.buses, with_angles=False)
        line_of_branch = np.cumsum(feeder.parent >= 0) - 1
        lines = line_of_branch[[branch for branch, *_ in network.terminals]]
        shape = (line_of_branch[-1] + 1, len(lines))
        parallel = sparse.csr_matrix((np.ones(len(lines)), (lines, np.arange(len(lines)))), shape)
        ups = [(table, element, side, 0) for _, table, element, side in network.terminals]
        downs = [(table, element, _OTHER_SIDE[side], 0) for table, element, side, _ in ups]
        # For the up and the down end: each line's row, and the matrix from voltages to its current.
        self._ends = []
        for rows, currents in map(self._newton.terminals, (ups, downs)):
            line_rows = np.zeros(shape[0], dtype=np.int64)
            np.maximum.at(line_rows, lines, rows)
            self._ends.append((line_rows, parallel @ currents))

    def solve(self, demand_kva: Complexes) -> list[Flow]:
        newton = self._newton
        voltage = newton.solve(demand_kva)
        vm_pu = np.abs(voltage)
        up, down = (
            End(voltage[:, at] * np.conj(current @ voltage.T).T * newton.base_kva, vm_pu[:, at])
            for at, current in self._ends
        )
        import_kw = newton.import_kw(demand_kva, voltage)
        flows = solved(self._feeder, demand_kva, import_kw, vm_pu[:, newton.rows], up, down)
        return [diverged(self._feeder) if np.isnan(flow.import_kw) else flow for flow in flows]
